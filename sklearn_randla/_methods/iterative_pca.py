"""Regularised iterative PCA, from Josse and Husson, "Handling missing values in exploratory
multivariate data analysis methods" (2012): fit a PCA, shrink it, fill the holes from it, repeat.

Departures: each fit is one warm step of subspace iteration. And since filled entries look free of
noise, the covariance gets back what they lack, from each column's missing share and leave-one-out
error. That stands for what the EM algorithm finds with a solve for each row. The
fills are extrapolated, as in Nesterov's method: with little noise, plain steps take hundreds. And
columns are weighted to equal errors: under one noise level, a column that the others predict poorly
gets a component of its own, whose fills magnify their noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _thresholds as limits
from .._backends import HOST, HostArray
from .._backends.operand import FLOAT64, epsilon
from .._routines.orthonormal import orthonormalize, padded

_SPARE_VECTORS = 6  # which let a step find the next component before its rank is tried
_UNSETTLED_SHARE = 1e-3  # of the largest variance, under which fills that still move can make one
# Of the median column's. A duplicate has no error, and must not outweigh all the others.
_LEAST_RELATIVE_ERROR = 0.1
_MOMENTUM = 0.7  # more makes the steps swing where most entries are missing


@dataclass
class Block:
    """Standardised rows. Those of a sparse table are read anew for each pass."""

    read: Callable[[], tuple[HostArray, HostArray]]  # with zeros in the holes; which are observed
    is_kept: bool
    held_out: HostArray  # flat positions of observed entries that count as holes
    rows: HostArray | None = None
    observed: HostArray | None = None
    fills: HostArray | float = 0.0
    scores: HostArray | None = None  # of the last step

    def load(self) -> tuple[HostArray, HostArray]:
        if self.rows is not None and self.observed is not None:
            return self.rows, self.observed
        rows, observed = self.read()
        observed.flat[self.held_out] = False
        rows[~observed] = self.fills
        if self.is_kept:
            self.rows, self.observed = rows, observed
        return rows, observed

    def save(self, rows: HostArray, observed: HostArray) -> None:
        if not self.is_kept:
            self.fills = rows[~observed]


class _Refill(NamedTuple):
    """What a pass learns of the filled table."""

    mean: HostArray
    variances: HostArray
    image: HostArray  # of some vectors, under the covariance
    errors: HostArray  # each column's sum of squared residuals, on the observed entries
    change: float


class IterativePca:
    def __init__(self, blocks: list[Block], dtype: np.dtype, rng: np.random.Generator) -> None:
        self.blocks, self.dtype, self.rng = blocks, dtype, rng
        self.m, self.counts, sums, squares = 0, np.zeros(1), np.zeros(1), np.zeros(1)
        for block in blocks:
            rows, observed = block.load()
            self.m, self.counts = self.m + len(rows), self.counts + observed.sum(axis=0)
            sums = sums + rows.sum(axis=0, dtype=FLOAT64, where=observed)
            squares = squares + np.einsum("ij,ij->j", rows, rows, dtype=FLOAT64)
        self.n = len(sums)
        self.observed_mean = self.mean = sums / np.maximum(self.counts, 1)
        self._observed_variances = squares / np.maximum(self.counts, 1)
        self.directions = max(min(self.m - 1, int(np.count_nonzero(squares))), 1)
        self.basis = self.vectors = np.empty((self.n, 0), dtype)
        self.variances, self.noise = np.empty(0), 1.0
        # The vectors, variances and noise are those of the columns times their weights.
        self.weights, self._left_out = np.ones(self.n), np.zeros(self.n)
        self._factor, self._steps = np.empty((0, self.n), dtype), 0

    @property
    def shrinkage(self) -> HostArray:
        return np.maximum(1 - self.noise / np.maximum(self.variances, self.noise), 0)

    @property
    def clear_rank(self) -> int:
        """The number of components that stand well above the noise."""
        least = max(2 * self.noise, _UNSETTLED_SHARE * self.variances.max(initial=0))
        return int(np.count_nonzero(self.variances > least))

    def restore_held_out(self) -> None:
        for block in self.blocks:
            (rows, observed), places = block.load(), block.held_out
            rows.flat[places], observed.flat[places] = block.read()[0].flat[places], True
            self.counts += np.bincount(places % self.n, minlength=self.n)
            block.held_out = places[:0]
            block.save(rows, observed)

    def _prediction(self) -> tuple[HostArray, HostArray, HostArray]:
        """Rows are predicted by ``(rows @ first - second) @ third``. A last score of one adds
        the mean."""
        dtype, weights = self.dtype, self.weights.astype(self.dtype)[:, None]
        shrunk = np.zeros((self.n, len(self.variances) + 1), dtype)
        shrunk[:, :-1] = self.vectors * self.shrinkage.astype(dtype) * weights
        shift = np.r_[self.mean @ shrunk[:, :-1], -1].astype(dtype)
        return shrunk, shift, np.c_[self.vectors / weights, self.mean.astype(dtype)].T

    def _next_weights(self) -> HostArray:
        """Half way to those that make all columns equally hard to predict."""
        errors = self._left_out
        if not errors.any():
            return self.weights
        relative = np.maximum(errors / np.median(errors[errors > 0]), _LEAST_RELATIVE_ERROR)
        return np.sqrt(self.weights / np.sqrt(relative))

    def _warm_basis(self, width: int, weights: HostArray) -> HostArray:
        """The last basis, carried over to the new weights and filled up to the width."""
        basis = self.basis[:, :width] * (weights / self.weights).astype(self.dtype)[:, None]
        if basis.size:
            basis = orthonormalize(HOST, basis)[0]
        return padded(HOST, basis, width, self.rng)

    def _refill(self, vectors: HostArray) -> _Refill:
        """One pass that moves the fills to the model's, and multiplies by the vectors."""
        dtype, earlier = self.dtype, self._factor
        shrunk, shift, factor = self._prediction()
        self._steps = self._steps + 1 if len(factor) == len(earlier) else 0
        self._factor = factor
        momentum = min(self._steps / (self._steps + 2), _MOMENTUM)
        image, change = np.zeros((self.n, vectors.shape[1] + 1), dtype), 0.0
        errors, squares = np.zeros((2, self.n))
        for block in self.blocks:
            rows, observed = block.load()
            last, block.scores = block.scores, HOST.matmul(rows, shrunk) - shift
            residuals = HOST.matmul(block.scores, factor)
            residuals -= rows
            errors += np.einsum("ij,ij->j", residuals * observed, residuals)
            if momentum and last is not None:
                HOST.subtract_product(residuals, -momentum * block.scores, factor)
                HOST.subtract_product(residuals, momentum * last, earlier)
            residuals *= ~observed
            rows += residuals
            block.save(rows, observed)
            change += HOST.squared_norm(residuals)
            HOST.add_squared_row_norms(squares, rows.T, 1.0)
            ones = np.ones(len(rows), dtype)  # whose image is the columns' sums
            image += HOST.matmul(rows.T, np.c_[HOST.matmul(rows, vectors), ones])
        image /= self.m
        mean, image = image[:, -1].astype(FLOAT64), image[:, :-1]
        HOST.subtract_product(image, mean[:, None], (mean @ vectors)[None, :])
        holes = max(self.m * self.n - self.counts.sum(), 1)
        change = (1 - momentum) * float(np.sqrt(change / holes))
        return _Refill(mean, squares / self.m - mean**2, image, errors, change)

    def step(self, rank: int) -> float:
        """Fill from the current model, and fit one of this rank. Returns the root mean square
        change of the filled entries, less the part that is momentum."""
        weights = self._next_weights()
        basis = self._warm_basis(min(rank + _SPARE_VECTORS, self.n), weights)
        row_weights = weights.astype(self.dtype)[:, None]
        weighted = row_weights * basis
        filled = self._refill(weighted)

        diagonal, shared = self._lacking_covariance(filled.errors)
        image = filled.image + diagonal.astype(self.dtype)[:, None] * weighted
        HOST.subtract_product(image, shared, -HOST.matmul(shared.T, weighted))
        variances = filled.variances + diagonal + np.square(shared).sum(axis=1)

        self.mean, self.weights = filled.mean, weights
        self._fit(basis, image * row_weights, float(variances @ weights**2), rank)
        return filled.change

    def _lacking_covariance(self, errors: HostArray) -> tuple[HostArray, HostArray]:
        """What the true entries vary by about their fills: a diagonal, plus a matrix times its
        transpose. `errors` are the columns' sums of squared residuals."""
        squares, missing = np.square(self.vectors), 1 - self.counts / self.m
        freedom = np.maximum(1 - squares @ self.shrinkage, epsilon(self.dtype))
        left_out = errors / np.maximum(self.counts, 1) / freedom**2
        # No column is harder to predict than by its mean. Without this bound, it can feed itself.
        self._left_out = np.minimum(left_out, self._observed_variances)
        # A row's few observed entries leave its scores in doubt, and all its fills share that.
        signals = self.variances * self.shrinkage
        doubts = signals * self.noise / (self.noise + signals * ((1 - missing) @ squares))
        shared = self.vectors * np.sqrt(doubts).astype(self.dtype)
        shared *= (missing / self.weights)[:, None]
        return missing * self._left_out, shared

    def _fit(self, basis: HostArray, image: HostArray, trace: float, rank: int) -> None:
        """Nyström's approximation of the covariance, from its trace and its image of the basis."""
        floor = limits.FLOOR_ROUNDINGS * epsilon(self.dtype) * trace or 1.0
        quotients, turn = HOST.top_eigenpairs(HOST.inner(basis, image), basis.shape[1])
        q, r = orthonormalize(
            HOST, HOST.matmul(image, turn / np.sqrt(np.maximum(quotients, floor)))
        )
        variances, turn = HOST.top_eigenpairs(HOST.gram(r.T, FLOAT64), len(r))
        self.basis = HOST.matmul(q, turn)
        self.vectors, self.variances = self.basis[:, :rank], variances[:rank]
        explained = min(rank, self.directions - 1)
        self.noise = max(
            (trace - variances[:explained].sum()) / (self.directions - explained), floor
        )

    def held_out_predictions(self) -> Iterator[HostArray]:
        """For each block, a column for each rank from zero to the model's."""
        (shrunk, shift, factor), trust = self._prediction(), self.trust
        for block in self.blocks:
            at, columns = np.divmod(block.held_out, self.n)
            terms = np.empty((len(at), len(factor)))
            terms[:, 0] = self.observed_mean[columns]
            if len(factor) > 1 and len(at):
                scores = HOST.matmul(block.load()[0], shrunk) - shift
                np.cumsum(scores[at, :-1] * factor.T[columns, :-1], axis=1, out=terms[:, 1:])
                terms[:, 1:] += self.mean[columns, None] - terms[:, :1]
                terms[:, 1:] = terms[:, :1] + terms[:, 1:] * trust[columns, None]
            yield terms

    def allow_for_overfitting(self, held_out_error: float) -> None:
        """With few entries for each component, the model comes to interpolate them, and its noise
        vanishes. New rows would then be fitted without a ridge. The error is a relative one."""
        freedom = len(self.variances) / max(self.counts.mean(), 1)
        typical = np.mean(self._observed_variances * self.weights**2)
        self.noise = max(self.noise, float(typical * (min(freedom, 1) * held_out_error) ** 2))

    @property
    def trust(self) -> HostArray:
        """The share of each column's prediction to keep. Few observed entries let the components
        explain some of a column by chance, which its F statistic tells (James and Stein)."""
        used = self.shrinkage.sum()
        spare = self.counts - 1 - used
        explained = np.maximum(self._observed_variances - self._left_out, np.finfo(float).eps)
        by_chance = np.where(spare > 0, self._left_out * used / np.maximum(spare, 1), np.inf)
        missing = np.maximum(1 - self.counts / self.m, 1 / self.m)
        return np.maximum(1 - missing * by_chance / explained, 0)

    def principal_directions(self) -> HostArray:
        """Of the model's signal in the unweighted columns, as orthonormal rows."""
        if self.vectors.size == 0:
            return self.vectors.T
        q, r = orthonormalize(HOST, self.vectors / self.weights[:, None])
        return HOST.matmul(q, HOST.svd((r * np.sqrt(self.variances * self.shrinkage)).T)[1]).T
