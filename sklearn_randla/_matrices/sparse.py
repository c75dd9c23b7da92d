"""SciPy's and CuPy's sparse matrices, centred by a rank-one correction."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._backends import HOST, Array, Backend, HostArray, Operand
from .._backends.operand import FLOAT64, part_of, row_chunks
from .base import LocalMatrix
from .scaled_sparse import ScaledSparseMatrix
from .statistics import ColumnStatistics, can_wait
from .weights import weighted_statistics

# Between these densities the backend's own kernel makes a Gram matrix fastest. Without one, a
# product of two sparse matrices beats dense chunks up to the last.
_PANEL_DENSITIES, _SPARSE_PRODUCT_DENSITY = (0.004, 0.4), 0.05
# A column's mean can dwarf its spread only if this share of it is not zero. Such a column is
# centred entry by entry, which adds few of them and avoids the cancellation.
_NEARLY_FULL = 0.9
_EMPTY_FACTOR = 2  # by which dropping the empty columns must narrow a matrix to repay renumbering


def _rebuilt(csr: Any, data: Array) -> Any:
    return type(csr)((data, csr.indices, csr.indptr), shape=csr.shape)


def _canonical(csr: Any, backend: Backend) -> Any:
    """Float values under sorted, distinct indices, sharing memory where they are so."""
    xp, indices, offsets = backend.xp, csr.indices, csr.indptr
    if xp.any(offsets[1:] < offsets[:-1]) or (
        indices.size and not 0 <= indices.min() <= indices.max() < csr.shape[1]
    ):
        raise ValueError("The sparse matrix is malformed: an index is out of range.")
    parts = tuple(map(xp.ascontiguousarray, (csr.data, indices, offsets)))
    if csr.dtype.kind == "f":
        parts = (backend.asarray(parts[0], backend.working_dtype(csr.data)), *parts[1:])
    csr = type(csr)(parts, shape=csr.shape)
    if not csr.has_canonical_format:  # summed in their own dtype, as toarray() does
        csr = csr.copy()
        csr.sum_duplicates()
    return csr if csr.dtype.kind == "f" else _rebuilt(csr, backend.asarray(csr.data, FLOAT64))


def _gram_by_product(csr: Any, backend: Backend) -> HostArray:
    """``csr.T @ csr``, which has a term for each pair of entries in a row."""
    counts = np.diff(backend.to_host(csr.indptr)).astype(FLOAT64)
    if counts @ counts <= backend.sparse_product_terms:
        return backend.to_host((csr.T @ csr).toarray())
    if len(counts) == 1:
        return backend.gram(csr.toarray(), FLOAT64)
    running = np.cumsum(counts**2)
    middle = max(1, int(np.searchsorted(running, running[-1] / 2)))
    return _gram_by_product(csr[:middle], backend) + _gram_by_product(csr[middle:], backend)


class SparseMatrix(LocalMatrix):
    """``csr - outer(*correction)``, with `csr` transposed if `transposed` is set."""

    correction: tuple[HostArray, HostArray] | None = None
    _column_counts: HostArray | None = None  # of stored entries, once a pass has seen them

    def __init__(self, array: Any, backend: Backend) -> None:
        self.transposed = array.format == "csc"
        self.csr = _canonical(array.T if self.transposed else array.tocsr(), backend)
        self.shape, self.dtype, self.backend = array.shape, self.csr.dtype, backend
        self._flipped: list[Any] = []  # the transpose of csr, made once for all views

    def to_state(self) -> dict[str, Any]:
        """A copy of the matrix as stored, in plain arrays."""
        csr = self.by_rows
        parts = tuple(self.backend.to_host(it).copy() for it in (csr.data, csr.indices, csr.indptr))
        return {"parts": parts, "shape": self.shape, "weights": self.weights}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        csr = scipy.sparse.csr_array(state["parts"], shape=state["shape"])
        return cls(csr, HOST).replace(weights=state["weights"])

    @property
    def is_sparse(self) -> bool:
        return True

    @property
    def stored_entries(self) -> int:
        return self.csr.nnz

    @property
    def by_rows(self) -> Any:
        if not self.transposed:
            return self.csr
        if not self._flipped:
            self._flipped.append(self.csr.T.tocsr())
        return self._flipped[0]

    def _moments(self, of_columns: bool, scale: HostArray | None = None) -> HostArray:
        if scale is None:
            scale = np.ones(self.shape[of_columns])
        return self.backend.sparse_moments(self.csr, of_columns != self.transposed, scale)

    def statistics(self) -> ColumnStatistics:
        m, n = self.shape
        counts = np.empty(n)

        def moments(scale: HostArray) -> HostArray:
            result = self._moments(True, scale)
            counts[:] = result[0]
            return result[1:]

        self._column_counts = counts
        stored = ColumnStatistics.measure(moments, counts, n, FLOAT64)
        nothing = np.zeros(n)
        zeros = ColumnStatistics(m - counts, stored.unit, nothing, nothing, nothing, True)
        plain = replace(stored.merge(zeros), count=m)
        if self.weights is None:
            return plain
        counted = self._statistics_without_weightless_rows(plain)
        return counted or self._weighted(plain, self.weights)

    def _weighted(self, plain: ColumnStatistics, weights: HostArray) -> ColumnStatistics:
        backend, csr = self.backend, self.csr

        def column_sums(entries: Array, of_rows: HostArray) -> HostArray:
            values = self.replace(csr=_rebuilt(csr, entries))
            return values.T._uncorrected_product(of_rows)

        # Counted as well as weighed, since a column without zeros must be left with none.
        ones, counts = backend.xp.ones_like(csr.data), (weights > 0).astype(FLOAT64)
        is_full = column_sums(ones, counts) == counts.sum()
        of_zeros = np.maximum(1 - column_sums(ones, weights) / (weights.sum() or 1), 0) * ~is_full

        def deviations(
            shares: HostArray, center: HostArray, unit: HostArray, power: int
        ) -> HostArray:
            entries = backend.asarray(csr.data, FLOAT64) * self._by_entry(csr, 1 / unit, True)
            entries -= self._by_entry(csr, center / unit, True)
            return column_sums(entries**power, shares) + of_zeros * (-center / unit) ** power

        def row(place: int) -> HostArray:
            return backend.to_host(self.take(np.array([place])))[0].astype(FLOAT64)

        return weighted_statistics(plain, weights, row, deviations)

    def _by_entry(self, csr: Any, values: HostArray, of_columns: bool) -> Array:
        """For each stored entry, the value of its column or its row."""
        backend = self.backend
        if of_columns != self.transposed:
            return backend.asarray(values, FLOAT64)[csr.indices]
        return backend.asarray(np.repeat(values, np.diff(backend.to_host(csr.indptr))), FLOAT64)

    def _nearly_full(self, mean: HostArray | None, roots: HostArray | None) -> HostArray:
        """The columns that have to be centred entry by entry."""
        if mean is None:
            return np.empty(0, np.int64)
        if roots is None:
            counts = self._moments(True)[0] if self._column_counts is None else self._column_counts
            return np.flatnonzero((counts >= _NEARLY_FULL * self.shape[0]) & (mean != 0))
        pattern = self.replace(csr=_rebuilt(self.csr, self.backend.xp.ones_like(self.csr.data)))
        stored = pattern.T._uncorrected_product(roots**2)
        return np.flatnonzero((stored > _NEARLY_FULL * np.square(roots).sum()) & (mean != 0))

    def _shifted(
        self,
        mean: HostArray | None,
        scale: float,
        factors: HostArray | None,
        roots: HostArray | None,
    ) -> LocalMatrix:
        full = self._nearly_full(mean, roots)
        if scale == 1 and factors is None and roots is None and len(full) == 0:
            return self if mean is None else self._less(mean)

        def in_place() -> "SparseMatrix":
            return self._in_place(Operand(None, mean, scale, False, False, roots, factors), full)

        if roots is not None or not can_wait(mean, scale, factors):
            return in_place()
        factors = np.ones(self.shape[1]) if factors is None else factors
        columns = Operand(self.T.take(full).T, part_of(mean, full), column_factors=factors[full])
        return ScaledSparseMatrix.of(
            self if mean is None else self._less(mean),
            factors,
            full,
            self.backend.dense(columns, self.dtype),
            in_place,
        )

    def _less(self, mean: HostArray) -> Self:
        return self._derived(correction=(np.ones(self.shape[0]), mean))

    def times_columns(self, factors: HostArray) -> Self:
        """On a copy of the entries."""
        data = self.csr.data * self._by_entry(self.csr, factors, True)
        correction = self.correction and (self.correction[0], self.correction[1] * factors)
        return self._derived(csr=_rebuilt(self.csr, data), correction=correction, _flipped=[])

    def _in_place(self, terms: Operand, full: HostArray) -> Self:
        """With an operand's terms applied to a copy of the entries."""
        backend, m = self.backend, self.shape[0]
        before, shift, after = terms.affine_terms()
        csr = _rebuilt(self.csr, backend.asarray(self.csr.data, FLOAT64) * before)
        if shift is not None and len(full):
            parts = (
                backend.asarray(np.tile(shift[full], m), FLOAT64),
                backend.indices(np.tile(full, m)),
                backend.indices(np.arange(m + 1) * len(full)),
            )
            means = type(csr)(parts, shape=self.shape)
            csr = (csr - (means.T if self.transposed else means)).tocsr()
            shift[full] = 0
        left, right, factor = np.ones(m), np.full(self.shape[1], after), after
        if terms.column_factors is not None:
            right = terms.column_factors * after
            factor = self._by_entry(csr, right, True)
        if terms.row_factors is not None:
            left = terms.row_factors
            factor = factor * self._by_entry(csr, left, False)
        csr = _rebuilt(csr, backend.asarray(csr.data * factor, self.csr.dtype))
        correction = None
        if shift is not None:  # either vector alone may be outside float32's range
            peak = left.max() or 1.0
            correction = left / peak, shift * (right * peak)
        return self._derived(csr=csr, correction=correction, scale=terms.scale, _flipped=[])

    def matmul(self, b: Array, out: Array | None = None) -> Array:
        backend, correction = self.backend, None
        b = backend.asarray(b, self.dtype)
        if self.correction:
            left, right = self.correction
            weights = backend.asarray(right[:, None], self.dtype)
            correction = left, backend.inner(weights, b)[0]
        product = backend.sparse_matmul(self.csr, self.transposed, b, self.dtype, correction)
        if out is None:
            return product
        out[...] = product
        return out

    @property
    def T(self) -> Self:
        return self.replace(
            transposed=not self.transposed,
            _column_counts=None,
            shape=self.shape[::-1],
            correction=self.correction and self.correction[::-1],
        )

    def _corrected(self, values: Array, left: HostArray) -> Array:
        assert self.correction
        left = self.backend.asarray(left[:, None], self.dtype)
        self.backend.subtract_product(values, left, self.correction[1][None, :])
        return values

    def take(self, rows: HostArray) -> Array:
        if len(rows) == 0:
            return self.backend.empty((0, self.shape[1]), self.dtype)
        chosen = self.backend.indices(rows)
        part = self.csr[:, chosen].T if self.transposed else self.csr[chosen]
        values = self.backend.asarray(part.toarray(order="C"), self.dtype)
        return self._corrected(values, self.correction[0][rows]) if self.correction else values

    def rows(self, start: int, stop: int) -> Self:
        if (start, stop) == (0, self.shape[0]):
            return self
        correction = self.correction and (self.correction[0][start:stop], self.correction[1])
        return self._derived(
            csr=self.by_rows[start:stop],
            transposed=False,
            shape=(stop - start, self.shape[1]),
            correction=correction,
            weights=part_of(self.weights, slice(start, stop)),
            _flipped=[],
            _column_counts=None,
        )

    def columns(self, places: HostArray) -> Any:
        """Of the matrix as stored, in its own sparse format."""
        chosen = self.backend.indices(places)
        return self.csr[chosen].T if self.transposed else self.csr[:, chosen]

    def without_empty_columns(self, keeps: int = 1) -> tuple[LocalMatrix, HostArray | slice]:
        backend, (m, n) = self.backend, self.shape
        if n < _EMPTY_FACTOR * keeps:
            return self, slice(None)
        if self.transposed:
            is_kept = np.diff(backend.to_host(self.csr.indptr)) > 0
        else:
            is_kept = np.zeros(n, bool)
            is_kept[backend.to_host(self.csr.indices)] = True
        if n < _EMPTY_FACTOR * (count := np.count_nonzero(is_kept)):
            return self, slice(None)
        if count < keeps:
            is_kept[np.flatnonzero(~is_kept)[: keeps - count]] = True
        columns, csr = np.flatnonzero(is_kept), self.by_rows
        places = backend.indices(np.searchsorted(columns, backend.to_host(csr.indices)))
        parts = csr.data, backend.xp.astype(places, csr.indices.dtype), csr.indptr
        narrow = type(self)(type(csr)(parts, shape=(m, len(columns))), backend)
        return narrow.replace(weights=self.weights, dtype=self.dtype), columns

    def subset(self, rows: HostArray) -> Self:
        return type(self)(self.by_rows[self.backend.indices(rows)], self.backend)

    def _uncorrected_product(self, vector: HostArray) -> HostArray:
        plain = self.replace(correction=None, dtype=FLOAT64)
        return self.backend.to_host(plain @ vector[:, None])[:, 0]

    def squared_row_norms(self) -> HostArray:
        count, origin, offset, squares, _ = self._moments(False)
        squares = squares + count * (origin + offset) ** 2
        if self.correction:
            left, right = self.correction
            squares += left * (left * np.square(right).sum() - 2 * self._uncorrected_product(right))
        return np.maximum(squares, 0)

    def _uncorrected_gram(self) -> HostArray | None:
        """None where dense chunks multiply faster."""
        (m, n), backend = self.shape, self.backend
        density = self.stored_entries / (m * n)
        if _PANEL_DENSITIES[0] < density < _PANEL_DENSITIES[1]:
            gram = backend.sparse_gram(self.by_rows, self.dtype)
            if gram is not None:
                return gram
        if density > _SPARSE_PRODUCT_DENSITY:
            return None
        gram = np.zeros((n, n))
        for start, stop in row_chunks((m, self.stored_entries // m + 1)):
            part = self.by_rows[start:stop]
            gram += _gram_by_product(_rebuilt(part, backend.asarray(part.data, FLOAT64)), backend)
        return gram

    def gram(self) -> HostArray:
        if (gram := self._uncorrected_gram()) is None:
            return super().gram()
        if self.correction:
            left, right = self.correction
            cross = self.T._uncorrected_product(left) - np.square(left).sum() / 2 * right
            gram -= np.outer(cross, right) + np.outer(right, cross)
        return gram

    def list_dots(self, rows: HostArray, offsets: HostArray, pivots: Array) -> HostArray:
        dots = self.backend.list_dots(self.by_rows, rows, offsets, pivots)
        if self.correction:
            left, right = self.correction
            overlaps = self.backend.to_host(self.backend.matmul(pivots, right[:, None]))
            dots = dots - left[rows] * np.repeat(overlaps[:, 0], np.diff(offsets))
        return dots

    def list_sums(self, rows: HostArray, offsets: HostArray, weights: HostArray) -> Array:
        weights = np.asarray(weights, self.dtype)
        sums = self.backend.list_sums(self.by_rows, rows, offsets, weights)
        if not self.correction:
            return sums
        totals = np.add.reduceat(weights * self.correction[0][rows], offsets[:-1])
        return self._corrected(sums, totals)
