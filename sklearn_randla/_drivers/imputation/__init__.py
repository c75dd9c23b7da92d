"""The door to imputation: hold entries out, try ranks on them, and fit the best on all."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._backends import HOST, HostArray
from ..._matrices.incomplete import IncompleteTable, ObservedColumns
from ..._methods.iterative_pca import Block, IterativePca
from ..._progress import task
from ..._routines.filling import standardized

__all__ = ["Imputation", "impute"]

# This share of the observed entries is held out, up to a number that tells two ranks apart. Where
# that gives too few, the table is split several times.
_HELD_OUT_SHARE, _MOST_HELD_OUT, _FEWEST_HELD_OUT, _MOST_SPLITS = 0.1, 20_000, 3000, 8
# The ranks grow by this factor, until so many in a row have not gained this share of the squared
# error, or of what the model explains if that is less. With several splits, we do not stop early.
_GROWTH, _PATIENCE, _LEAST_GAIN = 1.4, 3, 0.01
_HIGHEST_AUTO_RANK = 128  # beyond which filling a row costs more than other imputers take
# Comparing ranks needs no more than this many steps at each, or a change under this share of the
# held-out error.
_SEARCH_STEPS, _SEARCH_CHANGE = 12, 0.01
_SETTLING_ROUNDS = 2  # of such steps at the chosen rank, before its error is reported
# Variances that go on falling to this share beyond the best rank are no floor of noise. The full
# rank then wins a tie, since it gains most once the held-out entries are back.
_NO_FLOOR = 0.1
_SIGNIFICANCE = 2  # standard errors by which a model must beat the means
# The mean square of a row that is three standard deviations out in all columns.
_OUTLYING_SQUARE = 9


@dataclass(frozen=True)
class Imputation:
    columns: ObservedColumns
    scale: HostArray  # by which the model's columns were divided
    pca: IterativePca
    held_out_error: float
    n_iter: int
    last_change: float


def _truth_of(block: Block) -> tuple[HostArray, HostArray]:
    """The held-out entries, and weights that keep an outlying row from deciding the rank."""
    rows, observed = block.read()
    mean_squares = HOST.squared_row_norms(rows) / np.maximum(observed.sum(axis=1), 1)
    weights = _OUTLYING_SQUARE / np.maximum(mean_squares, _OUTLYING_SQUARE)
    return rows.flat[block.held_out], weights[block.held_out // rows.shape[1]]


class _Splits:
    """Fits that each lack some of the observed entries, and their errors on those."""

    def __init__(self, fits: list[IterativePca]) -> None:
        self.fits = fits
        self._truth = [_truth_of(block) for it in fits for block in it.blocks]

    def iterate(self, rank: int, squared_errors: HostArray) -> None:
        settled = _SEARCH_CHANGE * math.sqrt(squared_errors.mean())
        for fit in self.fits:
            for step in range(_SEARCH_STEPS):
                # The first step still fills from the model before.
                if fit.step(rank) <= settled and step > 1:
                    break

    def _squares(self) -> Iterator[HostArray]:
        predictions = (it for fit in self.fits for it in fit.held_out_predictions())
        for predicted, (true, weights) in zip(predictions, self._truth, strict=True):
            yield weights[:, None] * (predicted - true[:, None]) ** 2

    def sums_by_rank(self) -> HostArray:
        """Of the squared errors with the first 0, 1, ... components."""
        return np.sum([it.sum(axis=0) for it in self._squares()], axis=0)

    def squared_errors(self, rank: int) -> HostArray:
        return np.concatenate([it[:, rank].copy() for it in self._squares()])


def _ranks_up_to(highest: int) -> Iterator[int]:
    rank = 0
    while rank < highest:
        yield (rank := min(max(int(_GROWTH * rank), rank + 1), highest))


def _is_better(squares: HostArray, others: HostArray) -> bool:
    """Whether `squares` beat `others` beyond chance, in the absolute or the relative gain of each
    entry. A few huge entries can hide a gain in the first."""
    gains = others - squares
    shares = gains / np.maximum(others + squares, np.finfo(float).tiny)
    margin = _SIGNIFICANCE / math.sqrt(len(gains))
    return gains.sum() > 0 and any(it.mean() > margin * it.std() for it in (gains, shares))


def _searched_rank(splits: _Splits, of_means: HostArray) -> tuple[int, HostArray]:
    """The least rank that no higher one clearly beats, and its squared errors."""
    pca = splits.fits[0]
    best_rank, best, tried, misses = 0, of_means, 0, 0
    with task("rank") as tick:
        for rank in _ranks_up_to(min(pca.directions - 1, _HIGHEST_AUTO_RANK)):
            splits.iterate(rank, best)
            # Further steps lower the error too, so a rank must beat this same fit cut shorter.
            sums, shortest = splits.sums_by_rank(), min(tried + 1, pca.clear_rank)
            least = sums[shortest:].min()
            margin = _LEAST_GAIN * max(min(least, of_means.sum() - least), 0)
            enough = shortest + int(np.argmax(sums[shortest:] <= least + margin / 2))
            is_better = sums[enough] < best.sum() - margin
            tried, misses = rank, 0 if is_better and enough > best_rank else misses + 1
            if is_better:
                best_rank, best = enough, splits.squared_errors(enough)
            full_rank_ties = rank == pca.directions - 1 and sums[-1] <= best.sum() + 2 * margin
            if full_rank_ties and pca.noise < _NO_FLOOR * pca.variances[min(best_rank, rank - 1)]:
                best_rank, best = rank, splits.squared_errors(rank)
            if tick() or (misses >= _PATIENCE and len(splits.fits) == 1):
                break
    return best_rank, best


def _errors_after(splits: _Splits, ranks: Iterable[int], squares: HostArray) -> HostArray:
    """The squared errors after iterating at each of the ranks in turn."""
    with task("rank") as tick:
        for rank in ranks:
            splits.iterate(rank, squares)
            squares = splits.squared_errors(rank)
            if tick():
                break
    return squares


def _best_rank(splits: _Splits, asked: int | None) -> tuple[int, float]:
    """The rank, and its held-out error relative to that of the means."""
    of_means = splits.squared_errors(0)
    if not of_means.any():
        return asked or 0, 1.0
    if asked:
        rank, squares = asked, _errors_after(splits, _ranks_up_to(asked), of_means)
    else:
        rank, squares = _searched_rank(splits, of_means)
    if rank:
        squares = _errors_after(splits, [rank] * _SETTLING_ROUNDS, squares)
    if not (asked or _is_better(squares, of_means)):
        return 0, 1.0
    return rank, math.sqrt(squares.sum() / of_means.sum())


def _scale_of(columns: ObservedColumns, scales: bool) -> HostArray:
    """Without scaling, all columns share one divisor that keeps their squares in range."""
    deviations = columns.deviations
    if scales:
        return np.where(deviations > 0, deviations, 1.0)
    return np.full(len(deviations), deviations.max() or 1.0)


def impute(
    table: IncompleteTable,
    rank: int | None,
    scales: bool,
    max_iter: int,
    tol: float,
    rng: np.random.Generator,
) -> Imputation:
    """Fit the model. If `rank` is None, take the one that best predicts held-out entries."""
    columns, groups = table.observed_columns(), table.hole_groups(rng)
    scale, count = _scale_of(columns, scales), columns.counts.sum()

    def read(start: int, stop: int) -> tuple[HostArray, HostArray]:
        values, observed = table.block(start, stop)
        rows = standardized(np.where(observed, values, columns.mean), columns.mean, scale)
        return rows.astype(table.dtype, copy=False), observed

    def fit_without(share: float) -> IterativePca:
        """A fit with that share held out. Entries that go missing together are held out together,
        or they would give each other away as they never do in a real hole."""
        blocks = []
        for at in table.row_ranges:
            observed = table.block(*at)[1]
            is_drawn = rng.random((len(observed), groups.max() + 1), np.float32) < share
            held_out = np.flatnonzero(is_drawn[:, groups] & observed)
            blocks.append(Block(partial(read, *at), not table.is_sparse, held_out))
        return IterativePca(blocks, table.dtype, rng)

    share = min(_HELD_OUT_SHARE, _MOST_HELD_OUT / max(count, 1))
    repeats = min(math.ceil(_FEWEST_HELD_OUT / max(share * count, 1)), _MOST_SPLITS)
    splits = _Splits([fit_without(share) for _ in range(repeats)])
    rank, error = _best_rank(splits, rank)
    pca, change, n_iter = splits.fits[0], 0.0, 0
    pca.restore_held_out()
    with task("refill", max_iter) as tick:
        while n_iter < max_iter:
            change, n_iter = pca.step(rank), n_iter + 1
            if tick() or not rank or (change <= tol and n_iter > 2):
                break
    pca.blocks.clear()
    pca.allow_for_overfitting(error)
    return Imputation(columns, scale, pca, error, n_iter, change if rank else 0.0)
