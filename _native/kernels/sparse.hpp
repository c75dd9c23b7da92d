// Sparse times dense, vectorised along the rows of the dense side.
#pragma once

#include <type_traits>

#include "kernels/vector.hpp"

namespace randla {
namespace {

constexpr Index kEntriesAhead = 12;

// Consecutive entries of a sparse matrix in one format, which spares the loops below a version for
// each, and tells them which rows to fetch ahead.
template <class T>
struct Batch {
  static constexpr Index kEntries = 512;

  Index count = 0, runs = 0;
  Index places[kEntries + kEntriesAhead];  // where each entry's dense row starts
  T values[kEntries + 1];
  Index rows[kEntries], ends[kEntries];  // of each run of entries from one sparse row
};

// A strip of `width` columns. `own` has a row for each sparse row, and `other` one for each sparse
// column. The last vector overlaps its neighbour, which spares a remainder loop.
template <class T, int Lanes, int Vectors, bool Scatters>
__attribute__((noinline)) void sparse_tile(const Batch<T>& batch, T* own, Index ld, T* other,
                                           Index width) {
  using V = typename VectorOf<T, Lanes * sizeof(T)>::type;
  const auto at = [&](T* row, int v) RANDLA_BODY {
    return reinterpret_cast<V*>(row + (v + 1 < Vectors ? v * Lanes : width - Lanes));
  };
  for (Index run = 0, e = 0; run < batch.runs; ++run) {
    T* const row = own + batch.rows[run] * ld;
    V held[Vectors];
    unroll<Vectors>([&](auto v) RANDLA_BODY { held[v] = *at(row, v); });
    for (const Index end = batch.ends[run]; e < end; ++e) {
      T *const ahead = other + batch.places[e + kEntriesAhead], *const to = other + batch.places[e];
      unroll<(Vectors * sizeof(V) + kCacheLine - 1) / kCacheLine>([&](auto line) RANDLA_BODY {
        __builtin_prefetch(ahead + line * kCacheLine / sizeof(T));
      });
      __builtin_prefetch(ahead + width - 1);
      const T value = batch.values[e];
      if constexpr (Scatters) {
        const V last = *at(to, Vectors - 1) + value * held[Vectors - 1];
        unroll<Vectors - 1>([&](auto v) RANDLA_BODY { *at(to, v) += value * held[v]; });
        *at(to, Vectors - 1) = last;
      } else {
        unroll<Vectors>([&](auto v) RANDLA_BODY { held[v] += value * *at(to, v); });
      }
    }
    if constexpr (!Scatters) unroll<Vectors>([&](auto v) RANDLA_BODY { *at(row, v) = held[v]; });
  }
}

template <class T, bool Scatters, int Lanes = kLanes<T>>
void multiply_batch(const Batch<T>& batch, View<T> own, T* other) {
  if constexpr (Lanes > 1) {
    if (own.cols < Lanes) return multiply_batch<T, Scatters, Lanes / 2>(batch, own, other);
  }
  constexpr int widest = Lanes == kLanes<T> ? kPanelVectors : 2;
  for (Index j = 0, width; j < own.cols; j += width) {
    const Index left = ceil_div(own.cols - j, Lanes),
                vectors = ceil_div(left, ceil_div(left, widest));
    width = smaller(vectors * Lanes, own.cols - j);
    unroll<widest>([&](auto v) RANDLA_BODY {
      if (v + 1 != vectors) return;
      sparse_tile<T, Lanes, decltype(v)::value + 1, Scatters>(batch, own.data + j, own.ld,
                                                              other + j, width);
    });
  }
}

// The first of the entries e..end that lies in that column or after it.
template <class Column>
RANDLA_INLINE Index lower_bound(const Column* indices, Index e, Index end, Index column) {
  for (Index n = end - e; n > 0; n /= 2) e += indices[e + n / 2] < column ? (n + 1) / 2 : 0;
  return e;
}

// For a block as narrow as that of Lanczos, batching an entry costs more than multiplying it.
constexpr int kUnbatchedWidth = 8;
constexpr Index kUnbatchedRow = 16;  // entries, from which the CPU overlaps the loads by itself

template <class T, bool Scatters, class Value, class Column>
RANDLA_INLINE void multiply_row(const Value* values, const Column* indices, Index count, T* own,
                                T* other, Index ld) {
  constexpr int lanes = kLanes<T> < kUnbatchedWidth ? kLanes<T> : kUnbatchedWidth;
  constexpr int vectors = kUnbatchedWidth / lanes;
  using V = typename VectorOf<T, lanes * sizeof(T)>::type;
  const auto at = [](T* row, int v) RANDLA_BODY { return reinterpret_cast<V*>(row + v * lanes); };
  V held[2][vectors] = {};  // two sums, so that each waits less for its last term
  unroll<vectors>([&](auto v) RANDLA_BODY { held[0][v] = *at(own, v); });
  const auto take = [&](Index e, auto sum) RANDLA_BODY {
    T* const to = other + indices[e] * ld;
    const T value = T(values[e]);
    unroll<vectors>([&](auto v) RANDLA_BODY {
      if constexpr (Scatters) {
        *at(to, v) += value * held[0][v];
      } else {
        held[sum][v] += value * *at(to, v);
      }
    });
  };
  for (Index e = 0; e + 1 < count; e += 2)
    unroll<2>([&](auto sum) RANDLA_BODY { take(e + sum, sum); });
  if (count % 2) take(count - 1, std::integral_constant<int, 0>{});
  if constexpr (!Scatters)
    unroll<vectors>([&](auto v) RANDLA_BODY { *at(own, v) = held[0][v] + held[1][v]; });
}

// Over the entries of rows first..last that lie in columns left..right.
template <class T, bool Scatters>
void multiply_entries(const SparseRows& a, Index first, Index last, Index left, Index right,
                      View<T> own, View<T> other) {
  Batch<T> batch;
  const auto flush = [&] {
    if (batch.count == 0) return;
    for (Index e = 0; e < kEntriesAhead; ++e) batch.places[batch.count + e] = batch.places[0];
    multiply_batch<T, Scatters>(batch, own, other.data);
    batch.count = batch.runs = 0;
  };
  visit(a, [&](auto* values, auto* indices, auto* offsets) {
    constexpr Index kWorthSearching = 48;  // entries: below this, mispredictions cost more
    const Index ld = other.ld;
    for (Index i = first; i < last; ++i) {
      Index e = offsets[i], end = offsets[i + 1];
      const bool filters = right - left < a.cols && end - e < kWorthSearching;
      if (!filters && left > 0) e = lower_bound(indices, e, end, left);
      if (!filters && right < a.cols) end = lower_bound(indices, e, end, right);
      if (own.cols == kUnbatchedWidth && !filters && end - e >= kUnbatchedRow) {
        multiply_row<T, Scatters>(values + e, indices + e, end - e, own.row(i), other.data, ld);
        continue;
      }
      while (e < end) {
        Index count = batch.count;
        const Index stop = smaller(end, e + Batch<T>::kEntries - count);
        const auto take = [&](auto is_inside) RANDLA_BODY {
          for (; e < stop; ++e) {
            batch.places[count] = indices[e] * ld;
            batch.values[count] = T(values[e]);
            count += is_inside(indices[e]);
          }
        };
        if (filters) {
          take([&](Index j)
                   RANDLA_BODY { return std::uint64_t(j - left) < std::uint64_t(right - left); });
        } else {
          take([](Index) RANDLA_BODY { return 1; });
        }
        batch.rows[batch.runs] = i;
        batch.ends[batch.runs] = count;
        batch.runs += count > batch.count;
        batch.count = count;
        if (count == Batch<T>::kEntries) flush();
      }
    }
  });
  flush();
}

template <class T>
__attribute__((noinline)) void gram_tile(const Index* starts, const std::uint32_t* places,
                                         const T* values, const T* panel, View<double> out) {
  constexpr int lanes = kLanes<T>, width = kPanelVectors * lanes;
  for (Index j = 0; j < out.rows; ++j) {
    if (starts[j] == starts[j + 1]) continue;
    double* total = out.row(j);
    unroll<width * sizeof(double) / kCacheLine>([&](auto line) RANDLA_BODY {
      __builtin_prefetch(total + line * kCacheLine / sizeof(double));
    });
    Vector<T> sums[kPanelVectors] = {};
    for (Index e = starts[j]; e < starts[j + 1]; ++e) {
      const T* row = panel + places[e];
      unroll<kPanelVectors>([&](auto v)
                                RANDLA_BODY { sums[v] += values[e] * read(row + v * lanes); });
    }
    T piece[width];
    unroll<kPanelVectors>([&](auto v) RANDLA_BODY { write(piece + v * lanes, sums[v]); });
    for (Index k = 0; k < out.cols; ++k) total[k] += piece[k];
  }
}

template <class T>
void sparse_gather(const SparseRows& a, Index first, Index last, View<T> b, View<T> out) {
  multiply_entries<T, false>(a, first, last, 0, a.cols, out, b);
}

template <class T>
void sparse_scatter(const SparseRows& a, Index first, Index last, View<T> b, View<T> out) {
  multiply_entries<T, true>(a, 0, a.rows, first, last, b, out);
}

}  // namespace
}  // namespace randla
