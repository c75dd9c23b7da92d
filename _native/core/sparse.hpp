// Threaded products of compressed sparse rows with dense matrices.
#pragma once

#include "core/passes.hpp"

namespace randla {

// out = a b - u v^T, or a^T b - u v^T. The rank-one term centres a; both vectors may be null.
template <class T>
void sparse_product(const Context& context, const SparseRows& a, bool transposed, View<T> b,
                    const T* u, const T* v, View<T> out);

// Statistics of the stored entries of each column, or of each row. The rows of `out` receive their
// count, the first of them, and then the three results of column_moments.
void sparse_moments(const Context& context, const SparseRows& a, bool of_columns,
                    const double* scale, View<double> out);

// As their dense namesakes.
template <class T>
void list_dots(const Context& context, const SparseRows& a, RowLists lists, View<T> pivots, T* out);

template <class T>
void list_sums(const Context& context, const SparseRows& a, RowLists lists, const T* weights,
               View<T> out);

}  // namespace randla
