"""Measuring what an approximation leaves.

Subtracting squared norms goes blind below the square root of the rounding error. Probes see
further for one thin product, and the residual itself is exact.
"""

import operator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .. import _thresholds as limits
from .._backends import Array, HostArray
from .._matrices import LocalMatrix, Matrix
from .._results.goal import Approximation, Goal, Residual, error_floor
from .._routines.orthonormal import remove_span

Result = TypeVar("Result", bound=Approximation)
_CHEAP_TERMS = 2e8  # a residual of fewer products costs no more than probing it
_UNNOTICED_SHARE = 0.01  # of a square, which moves its value by half a per cent at most
# These cost one read, and show a square as a hundredth of itself with a chance of 1e-7.
_FEW_PROBES = 8
_PROBES = 64  # whose estimate of a norm is off by a factor of 1.5 with a chance of under 1e-4
# A sparse matrix of more cells is never rebuilt densely: probes and expectations stand in.
_LARGEST_DENSE_RESIDUAL = 1e8
# Expanding the square of a sparse residual keeps enough digits above this share of its terms.
_EXPANDED_SQUARE_SHARE = 1e-3


def is_too_large_to_rebuild(matrix: Matrix) -> bool:
    return matrix.is_sparse and matrix.shape[0] * matrix.shape[1] > _LARGEST_DENSE_RESIDUAL


def squared_residual_norms(block: LocalMatrix, coordinates: Array, basis: Array) -> HostArray:
    """The squared row norms of ``block - coordinates @ basis.T``, a chunk at a time."""
    squares = []
    for at, chunk in block.dense_chunks():
        block.backend.subtract_product(chunk, coordinates[at, :], basis.T)
        squares.append(block.backend.squared_row_norms(chunk))
    return np.concatenate(squares)


def squared_residual(block: LocalMatrix, coordinates: Array, basis: Array) -> float:
    """Their sum, for a basis that need not be orthonormal."""
    if block.is_sparse:  # expand the square, unless it cancels
        backend, wide = block.backend, block.backend.widest
        cross = backend.inner(coordinates, block @ basis).trace()
        terms = backend.gram(coordinates, wide) * backend.gram(basis, wide)
        expanded = float(block.squared_norm - 2 * cross + terms.sum())
        if expanded > _EXPANDED_SQUARE_SHARE * (block.squared_norm + np.abs(terms).sum()):
            return expanded
    return float(squared_residual_norms(block, coordinates, basis).sum())


def exact_residual(matrix: Matrix, basis: Array) -> Residual:
    """Outside an orthonormal basis."""

    def measure(block: LocalMatrix) -> float:
        return float(squared_residual_norms(block, block @ basis, basis).sum())

    return Residual(matrix.reduce(measure, operator.add))


def probes_outside(
    matrix: Matrix, basis: Array, rng: np.random.Generator, count: int = _PROBES
) -> Array:
    """Random columns whose product with X has, on average, the residual's row norms."""
    probes = matrix.backend.random(rng, (basis.shape[0], count), matrix.dtype)
    probes *= count**-0.5
    for _ in range(2):
        remove_span(matrix.backend, basis, probes)
    return probes


def _probed_square(matrix: Matrix, basis: Array, count: int, rng: np.random.Generator) -> float:
    probes = probes_outside(matrix, basis, rng, count)
    return matrix.reduce(lambda block: block.backend.squared_norm(block @ probes), operator.add)


def misses_no_component(
    matrix: Matrix, result: Approximation, basis: Array, rank: int, rng: np.random.Generator
) -> bool:
    """Whether the projection on `basis` leaves too little to hold one of the first `rank`
    components. Only this vouches for a basis that was not iterated on from a random start."""
    rounding = (limits.NEAR_FLOOR * error_floor(matrix.dtype)) ** 2 * result.total
    allowed = max(_UNNOTICED_SHARE * result.gains[rank - 1], rounding)
    if result.residual.bound <= allowed:
        return True
    return _probed_square(matrix, basis, _FEW_PROBES, rng) <= allowed


def measured(
    matrix: Matrix, result: Result, basis: Array, goal: Goal, rng: np.random.Generator
) -> Result:
    """The projection on `basis`, with a residual that can be relied on where the goal cuts."""

    def outcome(residual: Residual) -> tuple[int, bool]:
        return goal.choose_rank(result.gains, residual, result.total), goal.is_met(
            residual, result.total
        )

    least = Residual(max(result.residual.squared_norm - result.residual.margin, 0.0))
    if result.leading(outcome(least)[0]).residual.is_trusted:
        return result
    if not goal.reports_error and outcome(result.residual) == outcome(least) and result.meets(goal):
        return result
    if matrix.shape[0] * matrix.shape[1] * result.rank > _CHEAP_TERMS:
        probed = Residual.by_probes(_probed_square(matrix, basis, _PROBES, rng))
        if outcome(probed) == outcome(Residual(probed.squared_norm / limits.PROBE_EXCESS)):
            return replace(result, residual=probed)
    return replace(result, residual=exact_residual(matrix, basis))
