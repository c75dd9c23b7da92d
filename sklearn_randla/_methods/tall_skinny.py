"""Algorithms 1 to 4 of Li, Kluger and Tygert, "Randomized algorithms for distributed
computation of principal component analysis and singular value decomposition".

One pass reduces the rows to a triangle, which has the same singular values and right
vectors. Departures: Householder QR is stable without the random mixing, so that is
applied to the triangle alone, where it lets an unpivoted QR reveal the rank; and Gram
matrices are factored block by block, which lets every block have its own mean and scale.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from .._backends import HOST, Backend, HostArray
from .._backends.operand import FLOAT64, epsilon
from .._matrices import LocalMatrix, Matrix
from .decomposition import Decomposition, measured, of_rows
from .goal import SUBTRACTION_ROUNDINGS, Goal, Tail, working_precision
from .orthonormal import orthonormalize
from .passes import image_energies
from .summary import Summary


class RandomRotation:
    """Remark 5: two rounds of a permutation, a Fourier transform and random phases, on
    pairs of entries read as complex numbers. It is orthogonal and costs O(n log n)."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        self.paired = n // 2 * 2
        self.rounds = [
            (rng.permutation(n), np.exp(2j * np.pi * rng.random(n // 2)))
            for _ in range(2 if n > 1 else 0)
        ]

    def _pairs(self, rows: HostArray) -> HostArray:
        return rows[:, : self.paired].view(np.complex128)

    def mix(self, rows: HostArray) -> HostArray:
        for order, phases in self.rounds:
            rows = np.ascontiguousarray(rows.take(order, axis=1))
            self._pairs(rows)[:] = scipy.fft.fft(self._pairs(rows), norm="ortho") * phases
        return rows

    def unmix(self, rows: HostArray) -> HostArray:
        rows = np.array(rows, order="C")
        for order, phases in reversed(self.rounds):
            self._pairs(rows)[:] = scipy.fft.ifft(self._pairs(rows) / phases, norm="ortho")
            rows = np.ascontiguousarray(rows.take(np.argsort(order), axis=1))
        return rows


def gram_factor(matrix: LocalMatrix) -> tuple[HostArray, float]:
    """Rows with the matrix's Gram matrix, up to its rounding errors, and the least share
    of its squared norm that any column has outside the span of the others before it."""
    gram = matrix.gram()
    # Nearly equal columns, tilted so that rounding does not decide the first pivot.
    lengths = np.sqrt(gram.diagonal()) * np.linspace(1, 1.1, len(gram))
    divisors = np.where(lengths > 0, lengths, 1.0)
    pivots, factor = HOST.pivoted_cholesky(
        gram / divisors / divisors[:, None], 8 * epsilon(matrix.dtype)
    )
    if len(pivots) == 0:
        return np.zeros((1, len(gram))), 1.0
    complete = len(pivots) == np.count_nonzero(lengths)
    return factor * lengths, float(factor[-1, pivots[-1]] ** 2) if complete else 0.0


def _summarise_block(block: LocalMatrix, solver: str, lossless: bool) -> Summary:
    statistics = block.statistics()
    block = block.standardized(statistics, statistics.mean)
    if solver == "gram" and block.shape[0] > block.shape[1]:
        rows, independence = gram_factor(block)
        if not lossless or independence > epsilon(block.dtype) ** 0.25:
            return Summary(statistics, rows, True)
    return Summary(statistics, block.triangle(), True)


def summarise(matrix: Matrix, solver: str, lossless: bool = False) -> Summary:
    """One pass over a matrix as stored. `lossless` forms only harmless Gram matrices."""
    return matrix.reduce(
        lambda block: _summarise_block(block, solver, lossless), Summary.merged_with
    )


def _leading_by_gram(
    rows: HostArray, rank: int, backend: Backend
) -> tuple[HostArray, HostArray, float] | None:
    """A few leading triplets and the energy after them, where squaring costs no digits."""
    if 6 * rank > min(rows.shape) or rows.shape[1] > 2 * len(rows) or len(rows) < 128:
        return None
    gram = HOST.gram(rows, FLOAT64)
    energies, vectors = backend.top_eigenpairs(gram, rank)
    left = float(gram.trace() - energies.sum())
    if min(energies[-1], left) <= 1e-4 * energies[0]:
        return None
    return np.sqrt(energies), vectors, left


def _all_triplets(
    rows: HostArray, least: int, backend: Backend, rng: np.random.Generator
) -> tuple[HostArray, HostArray, float]:
    """Steps 1 to 6 of Algorithm 1, without the rows of R that are rounding errors."""
    n = rows.shape[1]
    if len(rows) < least:
        rows = np.concatenate([rows, np.zeros((least - len(rows), n))])
    if n > 2 * len(rows):
        return *of_rows(backend, rows), 0.0
    rotation = RandomRotation(n, rng)
    triangle = HOST.triangle(rotation.mix(rows), FLOAT64)
    from_each_row = np.cumsum(HOST.row_energies(triangle)[::-1])[::-1]
    kept = max(
        least, int(np.count_nonzero(from_each_row > (4 * epsilon(FLOAT64)) ** 2 * from_each_row[0]))
    )
    values, vectors = of_rows(backend, triangle[:kept])
    return values, rotation.unmix(vectors.T).T, float(from_each_row[kept:][:1].sum())


def _numerical_rank(found: Decomposition, precision: float) -> int:
    return max(1, int(np.count_nonzero(found.values > precision * found.values[0])))


def decompose_summary(
    summary: Summary, goal: Goal, dtype: np.dtype, backend: Backend, rng: np.random.Generator
) -> Decomposition:
    """The decomposition of the rows summarised, cut to the goal."""
    rows, fixed = summary.rows, goal.tol is None and not goal.numerical
    found = _leading_by_gram(rows, goal.rank, backend) if fixed else None
    values, vectors, left = found or _all_triplets(rows, goal.rank if fixed else 1, backend, rng)
    result = Decomposition(values, vectors, Tail(left + summary.lost), summary.total).cut(
        goal, dtype
    )
    if result.rank == rows.shape[1]:  # a complete basis also holds what was lost
        result = replace(result, tail=Tail(0.0))
    if goal.numerical:
        shape = summary.statistics.count, rows.shape[1]
        result = result.leading(_numerical_rank(result, working_precision(shape, dtype)))
    return replace(result, vectors=backend.asarray(result.vectors, dtype))


def _gram_precision(matrix: Matrix) -> float:
    return math.sqrt(working_precision(matrix.shape, matrix.dtype)) / 2


def checked_gram_result(
    matrix: Matrix, found: Decomposition, goal: Goal, rng: np.random.Generator
) -> Decomposition | None:
    """What Gram matrices gave, if their lost digits do not matter; None if they do.

    The numerical rank ends at the square root of the working precision. Small values
    are measured on the data (Remark 6), and so is a small error.
    """
    dtype = matrix.dtype
    visible = _numerical_rank(found, _gram_precision(matrix))
    if goal.numerical:
        found = found.leading(visible)
    elif visible < found.rank and found.total > 0:
        return None
    if found.values[-1] < epsilon(dtype) ** 0.2 * found.values[0]:
        norms = np.sqrt(image_energies(matrix, found.vectors))
        found = replace(found, values=np.minimum.accumulate(norms))
    if found.rank < matrix.shape[1]:
        doubt = SUBTRACTION_ROUNDINGS * epsilon(dtype) * found.total
        found = measured(matrix, replace(found, tail=Tail(found.tail.energy, doubt)), goal, rng)
    blurred = found.rank < matrix.shape[1] and found.errors[-1] < 10 * epsilon(dtype) ** 0.5
    if not goal.numerical and (
        blurred or not (found.meets(goal, dtype) or found.rank == goal.rank)
    ):
        return None
    return found


def wide_svd(
    matrix: LocalMatrix, goal: Goal, solver: str, rng: np.random.Generator
) -> Decomposition:
    """Through the transpose's triangle, so that a wide matrix need not be copied."""
    transposed, dtype = matrix.T, matrix.dtype
    rows, independence = gram_factor(transposed) if solver == "gram" else (None, 0.0)
    if rows is None or len(rows) < matrix.shape[0] or independence <= epsilon(dtype) ** 0.25:
        rows = transposed.triangle()
    left = Decomposition(*matrix.backend.svd(rows), Tail(0.0), matrix.energy).cut(goal, dtype)
    if goal.numerical:
        left = left.leading(_numerical_rank(left, working_precision(matrix.shape, dtype)))
    vectors = orthonormalize(matrix.backend, transposed @ left.vectors)[0]
    return replace(left, vectors=vectors)
