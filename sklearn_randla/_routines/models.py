"""The maps from rows to their reduced form and back, as plain functions of the fitted arrays."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from .. import _thresholds as limits
from .._backends import HOST, Array, Backend, HostArray, Operand, backend_of
from .._backends.operand import FLOAT64, epsilon, part_of, row_norms
from .._matrices import LocalMatrix


def _checked(block: LocalMatrix, result: Array) -> Array:
    """A product with the block shows its NaN and infinity, which spares a pass."""
    with np.errstate(over="ignore"):
        if not math.isfinite(block.backend.squared_norm(result)):
            block.statistics()
    return result


def _with_rows_scaled(array: Array, weights: HostArray) -> Array:
    return backend_of(array).times_rows(array, weights)


def independent_pivots(lower: HostArray, dtype: np.dtype) -> HostArray:
    """Which rows of a triangular factor add more than rounding errors to those above."""
    noise = limits.FLOOR_ROUNDINGS * epsilon(dtype) * row_norms(lower)
    return np.abs(lower.diagonal()) > np.maximum(noise, np.finfo(dtype).tiny)


def live_triangle(lower: HostArray, live: HostArray) -> HostArray:
    return lower if live.all() else lower * live * live[:, None] + np.diag(~live)


def least_squares_weights(
    backend: Backend, coordinates: Array, lower: HostArray, live: HostArray
) -> Array:
    """``coordinates @ inv(lower)`` on the `live` rows, else zero. Overwrites the first."""
    if not live.all():
        coordinates = coordinates * backend.asarray(live, backend.working_dtype(coordinates))
    return backend.divide_by_lower(coordinates, live_triangle(lower, live))


def weights_of_fewer(lower: HostArray, order: HostArray, rank: int) -> HostArray:
    """The matrix that turns the weights on all chosen columns into those on the first `rank`.

    `lower` is their triangular factor. `order` gives each one's row among the weights."""
    leading = lower[:rank, :rank]
    # What a dropped column has rebuilt is now rebuilt by its own weights on the kept ones.
    dropped = least_squares_weights(
        HOST, lower[rank:, :rank].copy(), leading, leading.diagonal() != 0
    )
    in_pivot_order = np.concatenate([np.eye(rank), dropped]).T
    return in_pivot_order[np.ix_(np.argsort(order[:rank]), np.argsort(order))]


@dataclass(frozen=True)
class Model(ABC):
    mean: HostArray | None  # in float64
    components: Array  # in the scaled units
    factors: HostArray | None = field(default=None, kw_only=True)  # one over each column's scale

    @abstractmethod
    def encode(self, block: LocalMatrix) -> Array: ...

    @abstractmethod
    def approximation(self, centred: LocalMatrix) -> tuple[Array, Array]:
        """A and B of the block's approximation ``A @ B.T``."""

    def _centred_rows(self, reduced: LocalMatrix) -> Array:
        return reduced @ self.components

    def decode(self, reduced: LocalMatrix) -> Array:
        rebuilt = _checked(reduced, self._centred_rows(reduced))
        if self.factors is not None:
            unscaled = Operand(rebuilt, column_factors=1 / self.factors)
            rebuilt = reduced.backend.dense(unscaled, reduced.dtype)
        if self.mean is not None:
            # In two parts, so that the mean's own rounding does not bias every row.
            high = self.mean.astype(reduced.dtype)
            for part in (self.mean - high, high):
                if part.any():
                    rebuilt += reduced.backend.asarray(part, reduced.dtype)
        return rebuilt


def on_host(array: Array) -> HostArray:
    return np.asarray(backend_of(array).to_host(array) if hasattr(array, "device") else array)


def _marks(components: Array) -> HostArray:
    """A number for each component that tells it from the others, whatever its sign. Pickles
    hold these, so the probe must never change."""
    rows = on_host(components)
    probe = np.sin(np.arange(1.0, rows.shape[1] + 1) ** 2)
    return np.abs(HOST.matmul(rows, probe[:, None], FLOAT64)[:, 0])


# Rounding a variance to float32 moves its root by less than this share.
_ROUNDED_ROOT = 1e-6
# A variance of rounding errors is still one after a user has multiplied it by up to this.
_RESCALED_NOISE = 100.0


@dataclass(frozen=True)
class Whitening:
    """What a fit knows of its components, and their public variances do not say.

    A spread is the root of the variance, with three exceptions. It is zero at rounding level,
    it is the size of a constant output, and it stays in range where its square does not.
    """

    spreads: HostArray
    variances: HostArray  # as published
    marks: HostArray | None  # only with exceptions, which have to follow their components

    @classmethod
    def of(cls, spreads: HostArray, components: Array, variances: Array) -> Self:
        variances = on_host(variances).astype(FLOAT64)
        are_roots = np.abs(np.sqrt(variances) - spreads) < _ROUNDED_ROOT * spreads
        return cls(spreads, variances, None if are_roots.all() else _marks(components))

    def spreads_for(self, components: Array, variances: Array) -> HostArray:
        """Of the public attributes, which the user may have replaced, cut or reordered."""
        variances, count = on_host(variances).astype(FLOAT64), components.shape[0]
        if variances.shape != (count,):
            raise ValueError(
                f"Whitening needs a variance for each of the {count} rows of components_, but "
                f"explained_variance_ has shape {variances.shape}."
            )
        if self.marks is None:
            places = np.arange(count) % len(self.spreads)
        else:
            places = np.abs(_marks(components)[:, None] - self.marks).argmin(axis=1)
        spreads, fitted = self.spreads[places], self.variances[places]
        was_noise = (spreads == 0) | (np.sqrt(fitted) < spreads / 2)
        stands = (variances == fitted) | (was_noise & (variances / _RESCALED_NOISE <= fitted))
        return np.where(stands, spreads, np.sqrt(np.maximum(variances, 0)))


def whitened(reduced: Array, spreads: HostArray | None) -> Array:
    """A spread of zero leaves its column at zero. Overwrites the first argument."""
    if spreads is not None:
        backend, divisors = backend_of(reduced), np.where(spreads > 0, spreads, np.inf)
        reduced /= backend.asarray(divisors, backend.working_dtype(reduced))
    return reduced


_FEW_ENTRIES = 8  # columns for each stored entry, from which gathering theirs is faster


@dataclass(frozen=True)
class Projection(Model):
    spreads: HostArray | None = None  # to whiten by

    def encode(self, block: LocalMatrix) -> Array:
        if block.is_sparse and _FEW_ENTRIES * max(block.stored_entries, 1) < block.shape[1]:
            return whitened(_checked(block, self._encode_few_entries(block)), self.spreads)
        standardized = block.shifted(self.mean, 1.0, self.factors)
        return whitened(_checked(block, standardized @ self.components.T), self.spreads)

    def _encode_few_entries(self, block: LocalMatrix) -> Array:
        """A product would copy all of the components, to use a few of their columns."""
        backend, (narrow, places) = block.backend, block.without_empty_columns()
        mean, factors = part_of(self.mean, places), part_of(self.factors, places)
        used = backend.take_rows(self.components.T, np.asarray(places), block.dtype)
        reduced = narrow.shifted(mean, 1.0, factors) @ used
        if self.mean is not None:
            absent = self.mean * (1.0 if self.factors is None else self.factors)
            absent[places] = 0
            reduced -= backend.matmul(self.components, absent[:, None], block.dtype).T
        return reduced

    def _centred_rows(self, reduced: LocalMatrix) -> Array:
        if self.spreads is None:
            return reduced @ self.components
        return reduced @ _with_rows_scaled(self.components, self.spreads)

    def approximation(self, centred: LocalMatrix) -> tuple[Array, Array]:
        live = self.components
        basis = (live if self.spreads is None else _with_rows_scaled(live, self.spreads > 0)).T
        return centred @ basis, basis


@dataclass(frozen=True)
class ColumnInterpolation(Model):
    """`components` has a row of weights for each of the columns in `support`."""

    support: HostArray

    def encode(self, block: LocalMatrix) -> Array:
        return block.T.take(self.support).T

    def _centred_rows(self, reduced: LocalMatrix) -> Array:
        shift, factors = part_of(self.mean, self.support), part_of(self.factors, self.support)
        return reduced.shifted(shift, 1.0, factors) @ self.components

    def approximation(self, centred: LocalMatrix) -> tuple[Array, Array]:
        return self.encode(centred), self.components.T


@dataclass(frozen=True)
class RowInterpolation(Model):
    """``components * scale == lower @ basis.T``, with an orthonormal basis. A zero on the
    diagonal marks a row that adds no direction, and gets no weight."""

    basis: Array
    lower: HostArray
    scale: float

    @property
    def _live(self) -> HostArray:
        return self.lower.diagonal() != 0

    def encode(self, block: LocalMatrix) -> Array:
        coordinates = _checked(
            block, block.shifted(self.mean, self.scale, self.factors) @ self.basis
        )
        return least_squares_weights(block.backend, coordinates, self.lower, self._live)

    def approximation(self, centred: LocalMatrix) -> tuple[Array, Array]:
        basis = _with_rows_scaled(self.basis.T, self._live).T
        return centred @ basis, basis
