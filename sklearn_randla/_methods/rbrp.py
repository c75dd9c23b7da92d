"""Dong, Chen, Martinsson and Pearce, "Robust blockwise random pivoting: fast and accurate
adaptive interpolative decomposition".

A block of rows is drawn by squared residual norm, and filtered down to those that are
not nearly dependent on each other. The residual norms are downdated, and measured again
when that has eaten their digits. Oversampling with a greedy choice is our addition.
"""

from dataclasses import dataclass

import numpy as np

from .._backends import HostArray
from .._backends.operand import epsilon
from .._matrices import LocalMatrix
from .._progress import task
from .goal import Goal, error_floor
from .greedy import most_error_removing
from .skeleton import Selection, Skeleton, select_through_short_side


@dataclass(frozen=True)
class RbrpOptions:
    block_size: int | None = None
    n_oversamples: int = 0
    pivoting: str = "random"
    filter_tol: float | None = None  # None: one over the block size

    def block(self, rank: int) -> int:
        """Wide blocks multiply faster; narrow ones adapt to the residual more often."""
        return self.block_size or int(np.clip(rank // 4, 8, 48))


class _Pivoting:
    def __init__(
        self, matrix: LocalMatrix, goal: Goal, options: RbrpOptions, rng: np.random.Generator
    ) -> None:
        self.backend, self.options, self.rng = matrix.backend, options, rng
        self.skeleton = Skeleton(matrix, goal, rng)
        self.lengths = matrix.row_energies()
        self.noise = error_floor(matrix.dtype) ** 2 * self.lengths
        self.available = self.lengths > 0
        self.residuals = self.backend.asarray(self.lengths.copy(), self.backend.widest)
        self.skeleton.on_measure = self._reset_residuals

    def _reset_residuals(self, energies: HostArray) -> None:
        self.available &= energies > self.noise
        self.residuals = self.backend.asarray(energies, self.backend.widest)

    def draw(self, count: int) -> HostArray:
        # Downdating may have cancelled a residual that is small only beside its row.
        weights = np.maximum(self.backend.to_host(self.residuals), self.noise) * self.available
        count = min(count, int(np.count_nonzero(weights)))
        if self.options.pivoting == "random" or count == 0:
            return self.backend.draw_indices(weights, self.rng.random(count))
        largest = np.argpartition(-weights, count - 1)[:count]
        return largest[np.argsort(-weights[largest], kind="stable")]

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
        block = self.options.block(skeleton.goal.rank)
        with task("block of pivots") as tick:
            while not skeleton.is_done and len(candidates := self.draw(block)):
                places, factor, residuals = skeleton.order(candidates)
                if len(places) == 0:
                    self.available[candidates] = False
                    continue
                places = places[: self._filter(factor)]
                if len(places) > skeleton.room:
                    # Keep the order of the draw: the longest rows are not typical ones.
                    places = np.sort(places)[: skeleton.room]
                chosen = candidates[places]
                _, coordinates = skeleton.append(
                    chosen, backend.take_rows(residuals, places, dtype)
                )
                self.available[chosen] = False
                backend.add_row_energies(self.residuals, coordinates, -1.0)
                skeleton.refresh_tail()
                tick()
        skeleton.fill()
        self.available[skeleton.indices] = False
        return skeleton.selection()


def _select(
    matrix: LocalMatrix, goal: Goal, options: RbrpOptions, rng: np.random.Generator
) -> Selection:
    pivoting, dtype = _Pivoting(matrix, goal, options, rng), matrix.dtype
    uncut = pivoting.run()
    plain = uncut.cut(goal, dtype)
    # The greedy choice works with squares, and has nothing to gain on an exact fit.
    if not options.n_oversamples or plain.tail.energy <= 1e3 * epsilon(dtype) * plain.total:
        return plain
    candidates = np.concatenate([uncut.indices, pivoting.draw(options.n_oversamples)])
    chosen = candidates[most_error_removing(matrix, candidates, plain.rank)]
    if len(chosen) < plain.rank and goal.tol is None:
        return plain
    skeleton = Skeleton(matrix, Goal(len(chosen)), rng)
    skeleton.append(chosen, matrix.take(chosen))
    skeleton.refresh_tail()
    greedy = skeleton.selection().cut(goal, dtype)
    return min(
        greedy,
        plain,
        key=lambda found: (
            not found.meets(goal, dtype),
            found.rank if found.meets(goal, dtype) else 0,
            found.tail.energy,
        ),
    )


def select_rows(
    rows: LocalMatrix, goal: Goal, options: RbrpOptions, rng: np.random.Generator
) -> Selection:
    """The chosen rows, cut to the goal."""
    return select_through_short_side(rows, goal, lambda matrix: _select(matrix, goal, options, rng))


def sample_rows(
    rows: LocalMatrix, pool: HostArray, count: int, options: RbrpOptions, rng: np.random.Generator
) -> HostArray:
    """`count` rows out of `pool`, in as many rounds as their rank makes necessary."""
    rounds: list[HostArray] = []
    while count:
        if count == len(pool):
            return np.concatenate([*rounds, pool])
        matrix = rows if len(pool) == rows.shape[0] else rows.subset(pool)
        rank = min(count, *matrix.shape)
        # A tolerance at rounding level ends the round where the rank is used up.
        goal = Goal(rank, 4 * error_floor(matrix.dtype))
        places = (
            np.arange(count) if matrix.energy == 0 else _select(matrix, goal, options, rng).indices
        )
        rounds.append(pool[places])
        pool, count = np.delete(pool, places), count - len(places)
    return np.concatenate([*rounds, pool[:0]])
