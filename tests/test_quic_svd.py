import numpy as np
import pytest
import scipy.sparse
from sklearn.datasets import load_digits

from sklearn_randla import QuicSVD, datasets, linalg
from sklearn_randla._methods.cosine_tree import CosineTree
from sklearn_randla._routines import passes

from .truth import assert_sound, decaying, least_rank, svd_error, with_spectrum

LOW_RANK = datasets.make_low_rank(900, 400, 40, distribution="uniform", random_state=0)


@pytest.fixture
def splits(monkeypatch):
    """For each round of splits, the tree that made it."""
    trees, split = [], CosineTree._split
    monkeypatch.setattr(
        CosineTree, "_split", lambda tree, leaves: trees.append(tree) or split(tree, leaves)
    )
    return trees


@pytest.mark.parametrize("container", [np.asarray, np.asfortranarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("center", [False, True])
def test_the_trees_alone_find_the_exact_rank(monkeypatch, splits, container, center):
    monkeypatch.setattr("sklearn_randla._routines.passes._block_step", None)
    model = QuicSVD(tol=1e-6, center=center, partition_size=300, random_state=0).fit(
        container(LOW_RANK)
    )
    assert model.n_components_ == 40 and assert_sound(model, LOW_RANK) < 1e-12
    assert model.solver_ == "tree"
    assert len(set(splits)) == 1  # the other partitions are represented already


@pytest.mark.parametrize("partition_size", [1, 7, 100, "auto"])
@pytest.mark.parametrize("goal", [{"tol": 1e-8}, {"n_components": 12}])
def test_partitions_with_subspaces_of_their_own(partition_size, goal):
    X = np.concatenate([10**seed * with_spectrum(100, 50, [3, 2, 1, 1], seed) for seed in range(3)])
    model = QuicSVD(partition_size=partition_size, random_state=0, **goal).fit(X)
    assert model.n_components_ == 12 and assert_sound(model, X) < 1e-8
    if "tol" in goal:
        trees = model.set_params(n_iter=0).fit(X)
        assert (trees.solver_, trees.n_components_) == ("tree", 12)
        assert assert_sound(trees, X) < 1e-8


@pytest.mark.parametrize("tol", [0.3, 0.1])
def test_real_data_takes_nearly_the_least_rank(tol):
    X = load_digits().data
    model = QuicSVD(tol=tol, random_state=0).fit(X)
    assert assert_sound(model, X) <= tol and model.n_components_ <= least_rank(X, tol) + 1


@pytest.mark.parametrize("tol", [0.4, 0.2, 0.05])
@pytest.mark.parametrize("partition_size", [500, "auto"])
def test_without_power_steps_the_trees_keep_the_papers_guarantee(monkeypatch, tol, partition_size):
    """Their Monte Carlo bound alone holds the error under the tolerance."""
    monkeypatch.setattr("sklearn_randla._routines.passes._block_step", None)
    X = load_digits().data
    for seed in range(10):
        model = QuicSVD(tol=tol, n_iter=0, partition_size=partition_size, random_state=seed).fit(X)
        assert model.solver_ == "tree" and assert_sound(model, X) <= tol


def test_each_power_step_is_made_and_lowers_the_error(monkeypatch, splits):
    X, steps, step = with_spectrum(500, 300, np.arange(1.0, 301) ** -0.5), [], passes._block_step
    monkeypatch.setattr(passes, "_block_step", lambda *a: steps.append(1) or step(*a))
    errors = []
    for n_iter in range(4):
        steps.clear(), splits.clear()
        errors.append(svd_error(X, *linalg.quic_svd(X, 10, n_iter=n_iter, random_state=0)))
        assert len(steps) == n_iter and splits
    assert (np.diff(errors) < 0).all()


@pytest.mark.parametrize("n_iter", [0, 1, "auto"])
@pytest.mark.parametrize("delta", [1e-12, 0.99])
def test_the_tolerance_holds_when_the_samples_miss_a_row(delta, n_iter):
    X = LOW_RANK.copy()
    X[-1] = 1e-2 * np.random.default_rng(0).random(400)
    model = QuicSVD(tol=1e-6, delta=delta, n_iter=n_iter, random_state=0).fit(X)
    assert model.n_components_ == 41 and assert_sound(model, X) <= 1e-6


def test_power_steps_make_up_for_a_wrong_bound_and_say_so():
    X = decaying(300, 100, 1e-3)
    model = QuicSVD(tol=0.5, delta=1 - 1e-12, n_iter=0, random_state=0).fit(X)
    assert model.solver_ == "subspace" and assert_sound(model, X) <= 0.5


def test_a_surer_bound_grows_the_trees_further(splits):
    def rounds(delta):
        splits.clear()
        for tol in np.linspace(0.2, 0.8, 12):
            QuicSVD(tol=tol, delta=delta, n_iter=0, random_state=0).fit(decaying(300, 100, 1e-3))
        return len(splits)

    assert rounds(1e-12) > rounds(1 - 1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_trees_alone_are_exact_at_full_rank_though_their_samples_miss_rows(seed):
    X = scipy.sparse.random(200, 500, 0.03, random_state=0).toarray()
    model = QuicSVD(200, n_iter=0, random_state=seed).fit(X)
    assert model.solver_ == "tree"
    np.testing.assert_allclose(model.singular_values_, np.linalg.svd(X, compute_uv=False))


@pytest.mark.parametrize("goal", [{"n_components": 10}, {"tol": 0.7}])
def test_no_tree_is_grown_where_a_sample_shows_that_it_would_not_stand(splits, goal):
    X = decaying(900, 400, 1e-2)
    model = QuicSVD(**goal, random_state=0).fit(X)
    assert not splits and model.solver_ != "tree"
    assert_sound(model, X)
    assert QuicSVD(**goal, n_iter=0, random_state=0).fit(X) and splits
