"""solver="exact" agrees with LAPACK by each of its routes."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning

from sklearn_randla import RandomizedSVD, decomposition, linalg
from sklearn_randla._drivers.svd.solvers import gram, lanczos

from .truth import assert_sound, decaying, host, least_rank, orthonormality, with_spectrum

J = np.arange(1.0, 401)
CONTAINERS = {
    "dense": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "operator": aslinearoperator,
    "blocks": lambda X: da.from_array(X, (250, -1)),
}


def give_lanczos(monkeypatch, budget):
    """That many steps, whatever the costs say."""
    monkeypatch.setattr(
        lanczos.Lanczos,
        "tuned",
        lambda options, *_: lanczos.Lanczos(options, budget=budget) if budget else None,
    )


@pytest.fixture(params=["lanczos", "gram", "lanczos on the Gram matrix"])
def route(request, monkeypatch):
    give_lanczos(monkeypatch, np.inf if request.param == "lanczos" else 0)
    monkeypatch.setattr(gram, "_lanczos_budget", lambda *_: 1000 * ("Gram" in request.param))
    return request.param


@pytest.mark.parametrize("kind", CONTAINERS)
@pytest.mark.parametrize("shape", [(700, 400), (400, 700)])
@pytest.mark.parametrize(("dtype", "center"), [("float64", True), ("float32", False)])
def test_values_and_vectors_are_lapacks(route, used, kind, shape, dtype, center):
    X = with_spectrum(*shape, 1 + J**-0.5).astype(dtype)
    _, values, vectors = np.linalg.svd(
        X - X.mean(axis=0, dtype=float) * center, full_matrices=False
    )
    U, s, Vt = linalg.randomized_svd(
        CONTAINERS[kind](X), 12, center=center, solver="exact", random_state=0
    )
    eps = np.finfo(dtype).eps
    assert_allclose(s, values[:12], rtol=50 * eps)
    assert_allclose(np.abs(Vt), np.abs(vectors[:12]), atol=1000 * eps)
    assert max(orthonormality(host(U)), orthonormality(Vt.T)) < 100 * eps
    assert len(used) == 1 and (used == ["lanczos"]) == (route == "lanczos")


@pytest.mark.parametrize("copies", [3, 9, 20])
def test_every_copy_of_a_repeated_value_is_found(route, copies):
    values = np.r_[np.full(copies, 2), J[: 400 - copies] ** -0.5]
    X = scipy.sparse.diags_array(values).tocsr()
    model = RandomizedSVD(22, solver="exact", random_state=0).fit(X)
    assert_allclose(model.singular_values_, values[:22], rtol=1e-13)


@pytest.mark.parametrize("values", [[3, 2, 1], np.ones(400), np.geomspace(1, 1e-13, 12)])
def test_spectra_that_end_an_iteration_early(route, values):
    X = with_spectrum(500, 400, values)
    model = RandomizedSVD(10, solver="exact", random_state=0).fit(X)
    assert_allclose(model.singular_values_, np.r_[values, np.zeros(10)][:10], atol=1e-14)
    assert_sound(model, X)


@pytest.mark.parametrize("smallest", [1e-3, 1e-7, 1e-13])
def test_all_values_of_a_square_matrix(smallest):
    X = decaying(250, 250, smallest)
    model = RandomizedSVD(250, solver="exact").fit(X)
    assert_allclose(model.singular_values_, np.geomspace(1, smallest, 250), rtol=1e-11, atol=1e-14)
    assert assert_sound(model, X) < 1e-14 and model.solver_ == "exact"


@pytest.mark.parametrize("tol", [0.8, 0.3])
def test_a_tolerance_gets_the_least_rank(route, tol):
    X = with_spectrum(700, 400, J**-0.5)
    model = RandomizedSVD(tol=tol, solver="exact", random_state=0).fit(X)
    assert model.n_components_ == least_rank(X, tol)
    assert_allclose(model.singular_values_, J[: model.n_components_] ** -0.5, rtol=1e-12)


def test_lanczos_soon_hands_a_flat_spectrum_to_the_gram_matrix(monkeypatch, used):
    steps, product = [], lanczos.normal_product
    monkeypatch.setattr(lanczos, "normal_product", lambda *a: steps.append(1) or product(*a))
    give_lanczos(monkeypatch, 30)
    RandomizedSVD(5, solver="exact", random_state=0).fit(
        np.random.default_rng(0).standard_normal((9000, 300))
    )
    assert used == ["lanczos", "gram"] and len(steps) < 10


def test_options_of_other_solvers_are_refused():
    with pytest.raises(ValueError, match="n_iter"):
        RandomizedSVD(2, solver="exact", n_iter=3).fit(decaying())


@pytest.mark.parametrize(("tol", "solver"), [(0.1, "gram"), (0.85, "krylov")])
def test_a_tolerance_that_needs_a_large_rank_goes_direct(used, tol, solver):
    X = np.random.default_rng(0).standard_normal((1500, 1500)) * np.arange(1, 1501) ** -0.5
    assert RandomizedSVD(tol=tol, random_state=0).fit(X).relative_error_ <= tol
    assert used == [solver]


@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize("scale", [1, 1e9])
def test_fit_transform_from_the_fits_own_projection(whiten, scale):
    X = scale * (with_spectrum(3000, 400, J**-0.5) + 1)
    model = RandomizedSVD(9, center=True, whiten=whiten, solver="krylov", random_state=0)
    Z = model.fit_transform(X)
    assert_allclose(Z, model.transform(X), atol=1e-13 * np.abs(Z).max())


def test_a_start_from_a_sketch_misses_no_rare_row():
    X = np.random.default_rng(0).standard_normal((5000, 300)) * np.arange(1, 301) ** -0.5
    X[:, -1] = np.eye(1, 5000, 1234) * 50
    model = RandomizedSVD(5, solver="krylov", random_state=0).fit(X)
    assert_allclose(model.singular_values_, np.linalg.svd(X, compute_uv=False)[:5], rtol=1e-3)


@pytest.mark.parametrize(
    ("dtype", "largest"), [("float64", 1e4), ("float64", 1e8), ("float32", 300)]
)
def test_one_dominant_value_does_not_stall_lanczos(monkeypatch, used, dtype, largest):
    give_lanczos(monkeypatch, np.inf)
    values = np.r_[largest, J[:-1] ** -0.3]
    X = with_spectrum(500, 400, values).astype(dtype)
    model = RandomizedSVD(20, solver="exact", random_state=0).fit(X)
    assert_allclose(model.singular_values_, values[:20], atol=20 * np.finfo(dtype).eps * largest)
    assert used == ["lanczos"]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("density", [0.004, 0.05])
def test_a_timestamp_does_not_make_sparse_data_dense(used, dtype, density):
    words = scipy.sparse.random_array((2500, 800), density=density, rng=0).toarray()
    times = 1.7e9 + 3e7 * np.random.default_rng(0).random(2500)
    X = np.c_[words * np.arange(1, 801) ** -0.5, times].astype(dtype)
    model = decomposition.PCA(6, random_state=0).fit(scipy.sparse.csr_array(X))
    assert used == ["lanczos"]
    # Beside so large a column, the other values are those of what it leaves unexplained.
    centred = X - X.mean(axis=0, dtype=float)
    unit = centred[:, -1] / np.linalg.norm(centred[:, -1])
    rest = centred[:, :-1] - np.outer(unit, unit @ centred[:, :-1])
    expected = np.sqrt(np.linalg.eigvalsh(rest.T @ rest)[:-6:-1])
    assert_allclose(model.singular_values_[1:], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda X: RandomizedSVD(5, solver="exact").fit(X).singular_values_,
        lambda X: linalg.randomized_svd(X, 5, solver="exact")[1],
        lambda X: decomposition.TruncatedSVD(5, algorithm="arpack").fit(X).singular_values_,
    ],
)
def test_giving_up_on_an_exact_result_is_warned_of(monkeypatch, call):
    iterate = lanczos.block_lanczos
    give_lanczos(monkeypatch, np.inf)
    monkeypatch.setattr(lanczos, "block_lanczos", lambda *a: (*iterate(*a)[:2], False))
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert_allclose(call(with_spectrum(500, 400, J**-0.5)), J[:5] ** -0.5, rtol=1e-2)


@pytest.mark.parametrize("n_iter", [0, "auto"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_sparse_sketch_misses_no_row_of_coherent_data(n_iter, order):
    X = np.zeros((900, 700), order=order)
    X[::15] = with_spectrum(60, 700, J[:60] ** -0.5)
    model = RandomizedSVD(60, solver="krylov", n_iter=n_iter, random_state=0).fit(X)
    assert_allclose(model.singular_values_, J[:60] ** -0.5, rtol=1e-12)


@pytest.mark.parametrize("second", [500, 499, -500])
def test_a_rare_record_entered_twice_does_not_cancel_in_the_sketch(second):
    rng = np.random.default_rng(0)
    X = (rng.standard_normal((4000, 60)) / J[:60]) @ rng.standard_normal((60, 300))
    X[:, -1] = X[100:102] = 0
    X[100:102, -1] = 500, second
    expected = np.linalg.svd(X, compute_uv=False)[:6]
    for seed in range(8):
        model = RandomizedSVD(6, solver="krylov", random_state=seed).fit(X)
        assert_allclose(model.singular_values_, expected, rtol=0.01)


@pytest.mark.parametrize("goal", [{"tol": 1e-3}, {"n_components": 60}])
@pytest.mark.parametrize("density", [0.15, 0.5])
def test_all_components_of_sparse_float32_leave_no_error(goal, density):
    X = scipy.sparse.random(1500, 60, density, "csr", np.float32, random_state=0)
    model = RandomizedSVD(solver="exact", center=True, scale=True, **goal)
    assert model.fit(X, sample_weight=np.arange(1500) % 4).relative_error_ < 1e-6
