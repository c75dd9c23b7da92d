// Vector sums: dot products, the symmetric update and the pivot search's norm update.
#pragma once

#include "kernels/vector.hpp"

namespace randla {
namespace {

template <class T>
T dot(const T* x, const T* y, Index n) {
  constexpr int lanes = kLanes<T>;
  // By halves, so that rounding errors do not pile up.
  if (n > 512 * lanes) return dot(x, y, n / 2) + dot(x + n / 2, y + n / 2, n - n / 2);
  Vector<T> sums[4] = {};
  Index k = 0;
  for (; k + 4 * lanes <= n; k += 4 * lanes) {
#pragma GCC unroll 4
    for (int v = 0; v < 4; ++v) sums[v] += read(x + k + v * lanes) * read(y + k + v * lanes);
  }
  for (; k + lanes <= n; k += lanes) sums[0] += read(x + k) * read(y + k);
  T sum = sum_lanes<T>((sums[0] + sums[1]) + (sums[2] + sums[3]));
  for (; k < n; ++k) sum += x[k] * y[k];
  return sum;
}

template <class T>
RANDLA_INLINE void axpy(T alpha, const T* __restrict x, T* __restrict y, Index n) {
  Index k = 0;
  for (; k + kLanes<T> <= n; k += kLanes<T>) write(y + k, read(y + k) + alpha * read(x + k));
  for (; k < n; ++k) y[k] += alpha * x[k];
}

template <class T>
void swap(T* __restrict x, T* __restrict y, Index n) {
  for (Index k = 0; k < n; ++k) {
    const T held = x[k];
    x[k] = y[k];
    y[k] = held;
  }
}

template <class T>
void update_symmetric(View<T> rows, const T* v, const T* w, const T* x, T* y) {
  constexpr int together = 2;  // rows, whose factors then all fit in registers
  for (Index i = 0; i < rows.rows; i += together) {
    Vector<T> sums[together] = {};
    T *row[together], v_i[together], w_i[together], x_i[together];
    unroll<together>([&](auto r) RANDLA_BODY {
      row[r] = rows.row(i + r), v_i[r] = v[i + r], w_i[r] = w[i + r], x_i[r] = x[i + r];
    });
    const auto advance = [&](Index j, bool is_mirrored) RANDLA_BODY {
      const Vector<T> v_j = read(v + j), w_j = read(w + j), x_j = read(x + j);
      Vector<T> y_j = read(y + j);
      unroll<together>([&](auto r) RANDLA_BODY {
        const Vector<T> entries = read(row[r] + j) - v_i[r] * w_j - w_i[r] * v_j;
        write(row[r] + j, entries);
        sums[r] += entries * x_j;
        y_j += x_i[r] * entries;
      });
      if (is_mirrored) write(y + j, y_j);
    };
    for (Index j = 0; j < kSymmetricBlock; j += kLanes<T>) advance(j, false);
    for (Index j = kSymmetricBlock, end = rows.cols; j < end; j += kLanes<T>) advance(j, true);
    unroll<together>([&](auto r) RANDLA_BODY { y[i + r] += sum_lanes<T>(sums[r]); });
  }
}

// `depth` is even.
float downdate_group(const float* group, Index depth, const float* directions, Index count,
                     float* norms) {
  constexpr int lanes = kLanes<float>, vectors = kPivotGroup / lanes;
  constexpr int sums = vectors > 4 ? 1 : 2;  // enough to hide the latency, and no more than fit
  for (Index d = 0; d < count; ++d, directions += depth) {
    Vector<float> parts[sums][vectors] = {};
    for (Index i = 0; i < depth; i += sums) {
      unroll<sums>([&](auto part) RANDLA_BODY {
        const float* row = group + (i + part) * kPivotGroup;
        unroll<vectors>([&](auto v) RANDLA_BODY {
          parts[part][v] += directions[i + part] * read(row + v * lanes);
        });
      });
    }
    unroll<vectors>([&](auto v) RANDLA_BODY {
      const Vector<float> projection = sums == 1 ? parts[0][v] : parts[0][v] + parts[sums - 1][v];
      write(norms + v * lanes, read(norms + v * lanes) - projection * projection);
    });
  }
  Vector<float> tops = read(norms);
  for (int v = 1; v < vectors; ++v) {
    tops = read(norms + v * lanes) > tops ? read(norms + v * lanes) : tops;
  }
  float top = tops[0];
  for (int j = 1; j < lanes; ++j) top = tops[j] > top ? tops[j] : top;
  return top;
}

}  // namespace
}  // namespace randla
