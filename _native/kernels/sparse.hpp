// Sparse times dense, vectorised along the rows of the dense side.
#pragma once

#include "kernels/vector.hpp"

namespace randla {
namespace {

constexpr Index kEntriesAhead = 8;

template <class T>
RANDLA_INLINE void fetch_row(const T* row, Index n) {
  for (Index j = 0; j < n; j += kCacheLine / sizeof(T)) __builtin_prefetch(row + j);
}

// y += alpha x. The last vector overlaps its neighbour, which spares a scalar remainder loop.
template <class T>
RANDLA_INLINE void add_row(T alpha, const T* x, T* y, Index n) {
  if (n < kLanes<T>) {
    for (Index j = 0; j < n; ++j) y[j] += alpha * x[j];
    return;
  }
  const Index last = n - kLanes<T>;
  const Vector<T> end = read(y + last) + alpha * read(x + last);
  for (Index j = 0; j < last; j += kLanes<T>) write(y + j, read(y + j) + alpha * read(x + j));
  write(y + last, end);
}

template <class T>
void sparse_gather(const SparseRows& a, Index first, Index last, View<T> b, View<T> out) {
  visit(a, [=](auto* values, auto* indices, auto* offsets) {
    const Index final_entry = Index(offsets[last]) - 1;
    for (Index i = first; i < last; ++i) {
      for (Index e = offsets[i]; e < offsets[i + 1]; ++e) {
        fetch_row(b.row(indices[smaller(e + kEntriesAhead, final_entry)]), b.cols);
        add_row(T(values[e]), b.row(indices[e]), out.row(i), b.cols);
      }
    }
  });
}

// Each caller owns a range of output rows, so there are neither locks nor private copies.
template <class T>
void sparse_scatter(const SparseRows& a, Index first, Index last, View<T> b, View<T> out) {
  visit(a, [=](auto* values, auto* indices, auto* offsets) {
    constexpr Index kBatch = 512;
    struct Entry {
      Index from, to;
      T value;
    } batch[kBatch];
    Index count = 0;
    // Owned entries are listed first: that tells which rows to fetch ahead.
    const auto flush = [&] {
      for (Index e = 0; e < count; ++e) {
        fetch_row(out.row(batch[smaller(e + kEntriesAhead, count - 1)].to), b.cols);
        add_row(batch[e].value, b.row(batch[e].from), out.row(batch[e].to), b.cols);
      }
      count = 0;
    };
    for (Index i = 0; i < a.rows; ++i) {
      for (Index e = offsets[i]; e < offsets[i + 1]; ++e) {
        batch[count] = {i, indices[e], T(values[e])};
        count += (indices[e] >= first) & (indices[e] < last);
        if (count == kBatch) flush();
      }
    }
    flush();
  });
}

}  // namespace
}  // namespace randla
