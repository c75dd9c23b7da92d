"""Dong, Chen, Martinsson and Pearce, "Robust blockwise random pivoting: fast and accurate
adaptive interpolative decomposition" (2024).

A block of rows is drawn by squared residual norm, and filtered down to those that are
not nearly dependent on each other. The residual norms are downdated, and measured again
when that has eaten their digits.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._backends import HostArray
from .._matrices import LocalMatrix
from .._progress import task
from .._results import Constraints, Selection
from .._results.goal import Goal, error_floor
from .skeleton import Skeleton, with_ties

_CACHED_ENTRIES = 1 << 21  # a pass over so few costs little beside the rest of a block's work


@dataclass(frozen=True)
class BlockPivoting:
    size: int | None = None  # b; None: it grows with the rows chosen
    pivoting: str = "random"
    filter_tol: float | None = None  # None: one over the block size

    def size_for(self, chosen: int, entries: int) -> int:
        """Wide blocks multiply faster; narrow ones adapt to the residual more often. The rank has
        no say, so that a seed gives every rank the same first pivots."""
        wanted = 2 * chosen if entries > _CACHED_ENTRIES else chosen // 2
        return self.size or min(max(wanted, 8), 48)


class Pivoting:
    """X, S and the rows' squared residual norms d, in the paper's terms."""

    def __init__(
        self,
        matrix: LocalMatrix,
        goal: Goal,
        options: BlockPivoting,
        constraints: Constraints,
        rng: np.random.Generator,
    ) -> None:
        self.backend, self.options, self.rng = matrix.backend, options, rng
        self.skeleton = Skeleton(matrix, goal, constraints, rng)
        self.lengths = self.skeleton.squared_lengths
        self.noise = error_floor(matrix.dtype) ** 2 * self.lengths
        self.available = (self.lengths > 0) & constraints.candidates(matrix.shape[0])
        self.residuals = self.backend.asarray(self.lengths.copy(), self.backend.widest)
        self.skeleton.on_measure = self._reset_residuals

    def _reset_residuals(self, squares: HostArray) -> None:
        self.available &= squares > self.noise
        self.residuals = self.backend.asarray(squares, self.backend.widest)

    @property
    def _block_size(self) -> int:
        skeleton = self.skeleton
        entries = math.prod(skeleton.matrix.shape)
        return self.options.size_for(len(skeleton.indices), entries)

    def draw(self, count: int) -> HostArray:
        # Downdating may have cancelled a residual that is small only beside its row.
        weights = np.maximum(self.backend.to_host(self.residuals), self.noise) * self.available
        count = min(count, int(np.count_nonzero(weights)))
        if self.options.pivoting == "random" or count == 0:
            return self.backend.draw_indices(weights, self.rng.random(count))
        weights = with_ties(weights, self.skeleton.matrix.dtype)
        largest = np.flatnonzero(weights >= np.partition(weights, -count)[-count])
        return largest[np.argsort(-weights[largest], kind="stable")[:count]]

    def _filter(self, factor: HostArray) -> int:
        """The fewest leading pivots that leave less than the tolerated share."""
        share = self.options.filter_tol
        if share is None:
            share = 1 / factor.shape[1]
        from_each = np.cumsum(np.square(factor).sum(axis=1)[::-1])[::-1]
        return int(np.count_nonzero(from_each >= share * from_each[0]))

    def run(self) -> Selection:
        skeleton = self.skeleton
        backend = self.backend
        dtype = self.skeleton.matrix.dtype
        skeleton.include()
        if len(skeleton.indices):
            backend.add_squared_row_norms(self.residuals, skeleton.coordinates.array, -1.0)
            skeleton.refresh_residual()
        measured_at = 0
        with task("block of pivots") as tick:
            while not skeleton.is_done and len(candidates := self.draw(self._block_size)):
                places, factor, residuals = skeleton.order(candidates)  # the block's own CPQR
                if len(places) == 0:
                    self.available[candidates] = False
                    # What is left may all be in excluded rows, which one pass can tell.
                    if len(skeleton.constraints.excluded) and measured_at < skeleton.directions:
                        measured_at = skeleton.directions
                        skeleton.measure_residual()
                    continue
                places = places[: self._filter(factor)]
                if self.options.pivoting == "random":
                    # A block may be cut short, and its longest rows are not typical ones.
                    places = np.sort(places)
                places = places[: skeleton.room]
                chosen = candidates[places]
                _, coordinates = skeleton.append(
                    chosen, backend.take_rows(residuals, places, dtype)
                )
                self.available[chosen] = False
                backend.add_squared_row_norms(self.residuals, coordinates, -1.0)
                skeleton.refresh_residual()
                tick()
        skeleton.fill()
        self.available[skeleton.indices] = False
        return skeleton.selection("rbrp")


def sequential_pivots(
    stack: HostArray, rank: int, floor: float, rng: np.random.Generator
) -> HostArray:
    """Sequential random pivoting on many small matrices at once, which it overwrites. Where only
    the share `floor` of each row is left, the remaining pivots are -1."""
    each, pivots = np.arange(len(stack)), np.empty((len(stack), rank), np.int64)
    noise = floor**2 * np.einsum("gij,gij->gi", stack, stack)
    for step in range(rank):
        d = np.einsum("gij,gij->gi", stack, stack)
        running = np.cumsum(d * (d > noise), axis=1)
        drawn = (running > running[:, -1:] * rng.random((len(stack), 1))).argmax(axis=1)
        is_live = running[:, -1] > 0
        pivots[:, step] = np.where(is_live, drawn, -1)
        q = stack[each, drawn] / np.sqrt(np.where(is_live, d[each, drawn], np.inf))[:, None]
        stack -= (stack @ q[:, :, None]) * q[:, None, :]
        stack[each, drawn] = 0
    return pivots
