// Single passes over a dense operand, bound by memory rather than by arithmetic.
#pragma once

#include "core/context.hpp"

namespace randla {

template <class T>
void copy(const Context& context, const Operand& a, View<T> out);

// With zeros above the diagonal. `out` may be a's own memory.
template <class T>
void copy_lower(const Context& context, const Operand& a, View<T> out);

template <class T>
void gather_rows(const Context& context, const Operand& a, const Index* rows, View<T> out);

// a = factor * (a - b * diag(shifts)).
template <class T>
void subtract_scaled(const Context& context, View<T> a, View<T> b, const T* shifts, T factor);

// sum += factor * each of the blocks of its shape that are stacked in `parts`.
template <class T>
void add_parts(const Context& context, View<T> parts, T factor, View<T> sum);

// squares[i] += weight * |row i|^2. A weight of -1 downdates residual norms.
void add_squared_row_norms(const Context& context, const Operand& a, double weight,
                           double* squares);

// For d = (column - its first entry) * scale: the mean of d and the sum of its squared deviations;
// and the column's largest magnitude. NaN and infinity show as a mean that is not finite.
void column_moments(const Context& context, const Operand& a, const double* scale, Moments out);

// Lists of rows: those of list i are rows[offsets[i]], ..., rows[offsets[i + 1] - 1].
struct RowLists {
  const Index *rows, *offsets;
  Index count;
};

// out[e] = the product of listed row e with its list's row of `pivots`.
template <class T>
void list_dots(const Context& context, const Operand& a, RowLists lists, View<T> pivots, T* out);

// Row i of `out` = the sum of list i's rows, each times its weight.
template <class T>
void list_sums(const Context& context, const Operand& a, RowLists lists, const T* weights,
               View<T> out);

}  // namespace randla
