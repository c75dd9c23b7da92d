"""The parts of docstrings that several estimators and functions have in common."""

import re
from collections.abc import Callable
from string import Template
from textwrap import dedent, indent
from typing import TypeVar

Documented = TypeVar("Documented", bound=Callable[..., object])

_PARTS = {
    "n_components": """
        n_components : int, float or None, default=None
            The number of components, at most ``min(X.shape)``. A float f between 0 and 1
            keeps that share of the squared norm, the same as ``tol=sqrt(1 - f)``.
        tol : float or None, default=None
            Use as few components as the method needs for a relative Frobenius error of at
            most `tol` on the training data. Together with `n_components`, whichever stops
            first; a ``ConvergenceWarning`` tells if `tol` was missed.""",
    "rank": """
        A : {array-like, sparse matrix} of shape (m, n)
            The matrix. It is never changed.
        rank : int, float or None, default=None
            The number of components, k, at most ``min(m, n)``. A float f between 0 and 1 keeps
            that share of the squared norm, the same as ``tol=sqrt(1 - f)``. With neither `rank`
            nor `tol` it is ``min(100, m, n)``, unless stated otherwise above.
        tol : float or None, default=None
            Use as few components as the method needs for a relative Frobenius error of at most
            `tol`. Together with `rank`, whichever stops first; a ``ConvergenceWarning`` tells if
            `tol` was missed.""",
    "center": """
        center : bool, default=False
            Subtract the column means first, without a copy and without making sparse
            data dense.
        scale : bool, default=False
            Divide each column by its standard deviation first, as ``StandardScaler`` does, but
            without a copy. Errors, components and factors are then in the scaled units.""",
    "whiten": """
        whiten : bool, default=False
            Scale the output columns to unit variance. Directions that are only rounding errors are
            left at zero.""",
    "axis": """
        axis : {"features", "samples"}, default="features"
            Whether to choose columns or rows. Columns can also be chosen from files, Dask and
            Spark, in one pass.""",
    "include": """
        include : array-like of int, str or bool, default=None
            Positions, feature names or a mask of those that are chosen first, in this order. They
            count towards the rank.
        exclude : array-like of int, str or bool, default=None
            Positions, feature names or a mask of those that are never chosen. They are still
            rebuilt, and count in the error.""",
    "n_iter": """
        n_iter : int or "auto", default="auto"
            Multiplications of the basis by ``X.T @ X`` after the first, or with `tol` after the
            basis has grown; fewer only if it spans the data. A solver that takes over makes them
            again, and a refinement can add more. "gram" makes none, and "exact" refuses a number.
            "auto" goes on until the values have settled, for 30 steps at most, and allows "gram".
        n_oversamples : int, default=10
            Further vectors in the basis, which speed up convergence.""",
    "precision": """
        precision : {"auto", "int8", "int16", "bfloat16", "float16", "float32"}, default="auto"
            The format of the products. "auto" takes the narrowest that is faster than float32 on
            this machine, and floats for small problems. Any format gives way to a wider one if
            its rounding would hide a singular value. One that the hardware lacks is emulated,
            with the same rounding and no gain in speed. The integers are for NumPy data and
            files, of which they keep a copy in a quarter or half the memory of float32. Sparse
            data is always multiplied in floats.
        refinement : {"split", "residual", None}, default="split"
            "split" makes the last products in two 16-bit words, or after integers in floats,
            and adds about 1e-5 to the error at most. "residual" approximates the error matrix
            as well (Baboulin et al., Algorithm 5). None adds up to 3e-2 in int8, 1e-2 in bfloat16
            and 2e-3 in the others, singular values included.""",
    "sketch_blocks": """
        block_size : int or "auto", default="auto"
            Pivots taken from the sketch at a time. "auto" is 16 to 96, growing with the rank,
            and at ranks from 600 to 2500 adds 32 candidates to each block.
        n_oversamples : int, default=10
            Further rows of the sketch, and further candidates for each block.""",
    "candidate_blocks": """
        block_size : int or "auto", default="auto"
            Candidates drawn at a time; 1 is sequential random pivoting. "auto" starts at 8,
            and grows to at most 48.
        n_oversamples : int, default=0
            Draw this many further candidates, and keep those that greedily remove the most
            error. Together with those kept, they may be more than the data's rank.
        pivoting : {"random", "greedy"}, default="random"
            "greedy" takes the largest residuals instead of drawing.
        filter_tol : float or "auto", default="auto"
            Keep the fewest candidates that leave less than this share of the block's squared
            norm. "auto" is one over the block size; 0 is plain blockwise pivoting.""",
    "solver": """
        solver : {"auto", "subspace", "krylov", "gram", "exact"}, default="auto"
            "subspace" is power iteration, which resolves the smallest singular values.
            "krylov" needs fewer passes but more memory. "gram" takes the eigenvectors of the
            Gram matrix of the short side in one pass, and does not iterate. Both hand over
            to "subspace" if squaring would hide what was asked for. "auto" takes the
            cheapest, and never "gram" if `n_iter` is a number. "exact" is as accurate as
            ARPACK, by Lanczos iteration, the Gram matrix or LAPACK, whichever is cheapest; it
            iterates as long as that takes, and so refuses a number for `n_iter`.""",
    "trees": """
        delta : float, default=1e-6
            The chance that the Monte Carlo bound stops a tree too early. That costs time,
            never accuracy, since the result is checked against the true error.
        partition_size : int or "auto", default="auto"
            The rows of one tree. A partition that the basis already represents is skipped.
        n_iter : int or "auto", default="auto"
            Power steps from the trees' basis. 0 is the paper's algorithm, which can miss a
            component at a fixed rank, and takes steps only if its basis has missed `tol`.
            With "auto", the basis stands if it leaves no
            error to speak of, and otherwise ``RandomizedSVD``'s solvers take over.
        device : str or None, default=None
            "cuda" or "cuda:N" sends dense host data through that GPU a partition at a time,
            so that it may be larger than the GPU's memory; the results are NumPy arrays.
            None computes where the data is.""",
    "triangle_solver": """
        solver : {"tsqr", "gram"}, default="tsqr"
            Both are accurate in every column. "gram" is about twice as fast on blocks whose
            columns are far from dependent. Other float32 blocks get a float64 Gram matrix. Other
            float64 blocks go to "tsqr", as do all with no more rows than columns.""",
    "n_jobs": """
        n_jobs : int or None, default=None
            Blocks of rows in memory or on disk to work on at once, in threads. The kernels
            are threaded in any case, so this helps most where reading is slow. Dask and
            Spark do their own scheduling.""",
    "random_state": """
        random_state : int, RandomState, Generator or None, default=None
            An int gives one result on one machine with one number of threads.""",
    "sample_weight": """
        sample_weight : array-like of shape (n_samples,), str or None, default=None
            How many times each row counts, by position. Where the estimator takes Dask or Spark,
            it may be a Dask array or the name of a column.""",
    "attributes": """
        n_components_ : int
            The number of output columns.
        mean_ : array of shape (n_features,)
            The column means, or zeros unless `center` is set.
        scale_ : array of shape (n_features,)
            The standard deviations; one for a constant column, and unless `scale` is set.
        relative_error_ : float
            ``norm(X - inverse_transform(transform(X))) / norm(X - mean_)`` on the
            training data, in the Frobenius norm, with the columns divided by `scale_`.
        error_curve_ : array of shape (n_components,)
            That error with the first 1, 2, ... components.
        solver_ : str
            The algorithm that produced the result, which may have taken over from the one that
            was asked for. The manual's page on the methods lists the names.
        n_features_in_ : int
            The number of features seen in `fit`.
        feature_names_in_ : ndarray of shape (n_features_in,)
            Their names, if X had names that are all strings.""",
    "svd_attributes": """
        components_ : array of shape (n_components, n_features)
            The right singular vectors. Each one's entry of largest magnitude is positive.
        singular_values_ : array of shape (n_components,)
            The singular values, descending.
        explained_variance_ : array of shape (n_components,)
            The variance along each component, as in ``PCA`` if `center` is set and as in
            ``TruncatedSVD`` otherwise.
        explained_variance_ratio_ : array of shape (n_components,)
            The variance along each component, as a share of the total.
        n_samples_seen_ : int or float
            The number of rows that the model describes, or the sum of their weights.""",
    "selector_attributes": """
        indices_ : array of shape (n_components,)
            The chosen columns or rows, in the order chosen.
        components_ : array of shape (n_components, n_features)
            For features, the least-squares weights that rebuild all columns, a row for
            each output column. For samples, ``(X[indices_] - mean_) / scale_``.""",
    "n_samples": """
        n_samples : int or float, default=0.1
            The number of rows to keep, or their share. A share is rounded to the nearest
            count, and raised if there would be too few rows for every class.""",
    "sampler_attributes": """
        sample_indices_ : array of shape (n_kept,)
            The positions of the rows kept, class by class.
        n_features_in_ : int
            The number of features seen in `fit`.
        feature_names_in_ : ndarray of shape (n_features_in,)
            Their names, if X had names that are all strings.""",
    "search": """
        scoring : str, callable, list, tuple, dict or None, default=None
            One or more scorers. None takes the estimator's `score`.
        n_jobs : int or None, default=None
            Workers, each of which holds the shared outputs of one split at a time.
        refit : bool, str or callable, default=True
            Whether, and by which score, to fit `best_estimator_`. That is an ordinary fit.
        cv : int, splitter, iterable or None, default=None
            The splits; five by default.
        verbose : int, default=0
            How much to print. Candidates are reported split by split.
        pre_dispatch : int or str, default="2*n_jobs"
            How many jobs are handed out ahead.
        error_score : "raise" or float, default=np.nan
            The score of a candidate that fails.
        return_train_score : bool, default=False
            Also score the training rows.""",
    "truncated": """
        n_components : int, float or None, default=None
            The number of components to keep, or a share as in the constructor.
        tol : float or None, default=None
            Keep the fewest components whose relative Frobenius error on the training data is at
            most `tol`. Together with `n_components`, whichever is fewer.

        Returns
        -------
        model : estimator
            A new fitted estimator, whose `n_components` is its number of components.

        Raises
        ------
        ValueError
            If that takes more components than were fitted.""",
    "svd_returns": """
        U : array of shape (m, k)
            Orthonormal columns.
        s : array of shape (k,)
            The singular values, descending.
        Vt : array of shape (k, n)
            Orthonormal rows.""",
}


def documented(item: Documented) -> Documented:
    """Fill the ``$name`` placeholders of a docstring."""
    if item.__doc__:
        margin = re.findall(r"\n( *)\$", item.__doc__)[0]  # newer Pythons strip it
        parts = {name: indent(dedent(text), margin).strip() for name, text in _PARTS.items()}
        item.__doc__ = Template(item.__doc__).substitute(parts)
    return item
