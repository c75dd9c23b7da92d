"""QUIC-SVD in the partitioned form of Foster, Mahadevan and Wang, "A GPU-based approximate
SVD algorithm": a cosine tree for each partition of rows, over one shared basis.

Departures: the Monte Carlo bound only decides when to look, and the projection gives the
true error; the extraction uses QR, not the Gram matrix; a basis that leaves a real error
gets power steps, after which far fewer of its vectors meet the tolerance.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._backends import Array, HostArray
from .._backends.operand import epsilon
from .._matrices import ColumnStatistics, LocalMatrix, Matrix
from .._progress import task
from .adaptive import grow_to_tolerance, is_wide_enough, padded
from .cosine_tree import CosineTree
from .decomposition import Decomposition, from_triangle, measured, of_rows, project
from .goal import Goal, Tail, error_floor
from .orthonormal import Columns, orthonormalize, remove_span
from .passes import exact_tail, power_step
from .summary import Summary

_OVERSAMPLING = 10
_POWER_STEPS = 2
# An error this far under the tolerance cannot change the rank.
_NEGLIGIBLE = 1e-3
# A stream may lose this share of the squared tolerance for good, and keeps this margin
# for the negligible errors that it ignores.
_STREAM_LOSS = 0.25
_STREAM_MARGIN = 1 - 5 * _NEGLIGIBLE
_FREE_DIRECTIONS = 128  # cheap enough for a stream to keep in any case


@dataclass(frozen=True)
class TreeOptions:
    delta: float
    partition_size: int | None


def _grow_trees(
    matrix: Matrix,
    start: Array,
    goal: Goal,
    widest: int,
    options: TreeOptions,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """The shared basis, and the estimated energy outside it."""
    basis = Columns(matrix.backend, matrix.shape[1], matrix.dtype, start.shape[1] + 128, widest)
    basis.append(start)
    seen = left = 0.0
    with task("partition") as tick:
        for partition in matrix.partitions(options.partition_size):
            tree = CosineTree(partition, options.delta, rng)
            seen += tree.total
            # Under a rank limit, later partitions need their share of the columns.
            limited = widest < min(matrix.shape) and matrix.energy > 0
            quota = min(widest, math.ceil(widest * seen / matrix.energy)) if limited else widest
            left += tree.grow(basis, goal.tol or 0.0, quota)
            tick()
    return basis.array, left


def _stepped_and_trimmed(matrix: Matrix, basis: Array, goal: Goal) -> Array:
    """A power step, without the directions that the tolerance is then far from needing."""
    backend, step = matrix.backend, power_step(matrix, basis)
    basis, triangle = orthonormalize(backend, step.normalised_image(backend), rough=True)
    values, rotation = backend.svd(triangle.T)
    tail = Tail.by_subtraction(matrix.energy, float(np.square(values).sum()), matrix.noise)
    if goal.tol is None or not goal.is_met(tail, matrix.energy, matrix.dtype):
        return basis
    rank = goal.choose_rank(values**2, tail, matrix.energy, matrix.dtype)
    return backend.matmul(basis, rotation[:, : _width_for(rank)])


def _width_for(rank: int) -> int:
    return rank + max(_OVERSAMPLING, rank // 4)


def _with_sketch(matrix: Matrix, basis: Array) -> tuple[Decomposition, HostArray, float]:
    """The projection, and from the same pass ``Q.T @ X`` and the energy that it lacks."""
    backend, step = matrix.backend, power_step(matrix, basis)
    found = from_triangle(matrix, basis, step.triangle)
    if not found.tail.is_trusted:
        found = replace(found, tail=exact_tail(matrix, found.vectors))
    image = step.normalised_image(backend)
    sketch = np.array(backend.to_host(image).T, np.float64)
    remove_span(backend, basis, image)
    return (found, sketch, max(found.tail.energy + found.tail.doubt - backend.energy(image), 0.0))


def quic_svd(
    matrix: Matrix,
    goal: Goal,
    options: TreeOptions,
    rng: np.random.Generator,
    start: Array | None = None,
) -> tuple[Decomposition, HostArray, float]:
    """The decomposition, cut to the goal; and the rows and loss of a `Summary`."""
    backend, dtype, total = matrix.backend, matrix.dtype, matrix.energy
    widest = min(_width_for(goal.rank), *matrix.shape)
    if start is None or start.shape[1] >= widest:
        start = backend.empty((matrix.shape[1], 0), dtype)
    basis, left = _grow_trees(matrix, start, goal, widest, options, rng)
    rounding = min(16 * error_floor(dtype), 4e-6)  # means of few rows amplify it
    negligible = max(_NEGLIGIBLE * (goal.tol or 0.0), rounding) ** 2 * total

    if left <= negligible:
        basis = padded(matrix, basis, goal.rank if goal.tol is None else 1, rng)
        found = measured(matrix, project(matrix, basis), goal, rng)
        # Unless it is to be reported, the tail may be known by subtraction only.
        spare = 0.0 if goal.reports_error else found.tail.doubt
        if found.tail.energy <= negligible + spare and is_wide_enough(found, goal, dtype):
            sketch = (backend.to_host(found.vectors) * found.values).T
            return found.cut(goal, dtype), sketch, found.tail.energy
    basis = padded(
        matrix,
        basis,
        widest if goal.tol is None else min(basis.shape[1] + _OVERSAMPLING, widest),
        rng,
    )
    while True:
        for _ in range(_POWER_STEPS):
            basis = _stepped_and_trimmed(matrix, basis, goal)
        found, sketch, lost = _with_sketch(matrix, orthonormalize(backend, basis)[0])
        if found.rank >= widest or is_wide_enough(found, goal, dtype):
            return found.cut(goal, dtype), sketch, lost
        # The samples missed something.
        basis = grow_to_tolerance(matrix, found.vectors, goal, widest, rng).vectors


def _stream_rank(goal: Goal) -> int:
    """Directions to keep for a rank limit: early ones may yet be overtaken."""
    return max(2 * goal.rank + 2 * _OVERSAMPLING, _FREE_DIRECTIONS)


def _summarise_batch(
    batch: LocalMatrix,
    statistics: ColumnStatistics,
    earlier: Summary | None,
    goal: Goal,
    options: TreeOptions,
    rng: np.random.Generator,
) -> Summary:
    centred = earlier is None or earlier.centred
    batch = batch.standardized(statistics, statistics.mean if centred else None)
    backend, known = batch.backend, 0 if earlier is None else len(earlier.rows)
    if min(batch.shape) <= max(_FREE_DIRECTIONS, known):
        return Summary(statistics, batch.triangle(), centred)
    start = None
    if earlier is not None and goal.tol is not None:
        start = orthonormalize(backend, backend.asarray(earlier.rows.T, batch.dtype))[0]
    tol = goal.tol and goal.tol * math.sqrt(_STREAM_LOSS / 2)
    _, rows, lost = quic_svd(
        batch, Goal(min(_stream_rank(goal), *batch.shape), tol), options, rng, start
    )
    return Summary(statistics, rows, centred, lost)


def absorb(
    earlier: Summary | None,
    batch: LocalMatrix,
    goal: Goal,
    options: TreeOptions,
    rng: np.random.Generator,
) -> Summary:
    """The summary after one more batch, which is given as stored."""
    summary = _summarise_batch(batch, batch.statistics(), earlier, goal, options, rng)
    if earlier is not None:
        summary = earlier.stacked_on(summary)
    values, vectors = of_rows(batch.backend, summary.rows)
    # Losses are measured against the centred norm, the smaller one, so that the
    # variances stay right when the mean dominates.
    allowance = _STREAM_LOSS * (goal.tol or 0.0) ** 2 * summary.total - summary.lost
    from_each = np.cumsum(values[::-1] ** 2)[::-1]
    needed = np.count_nonzero(from_each > max(allowance, epsilon(batch.dtype) ** 2 * summary.total))
    kept = int(np.clip(needed, _FREE_DIRECTIONS, _stream_rank(goal)))
    rows = (vectors[:, :kept] * values[:kept]).T
    return replace(summary, rows=rows, lost=summary.lost + float(from_each[kept:][:1].sum()))


def with_stream_margin(goal: Goal) -> Goal:
    return replace(goal, tol=goal.tol and goal.tol * _STREAM_MARGIN)
