// Vector sums: dot products, column statistics and the pivot search's norm update.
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

// Two passes over a cached block, then the pairwise update of Chan, Golub and LeVeque.
// All arrays are padded to whole vectors.
void add_moments(View<double> block, const double* scale, const double* origin, Index seen,
                 Moments moments, Lookahead ahead) {
  using V = Vector<double>;
  const double share = double(block.rows) / double(seen + block.rows);
  for (Index j = 0; j < block.cols; j += kLanes<double>) {
    const V factor = read(scale + j), base = read(origin + j) * factor;
    V sum = {}, squares = {}, peak = read(moments.peak + j);
    for (Index i = 0; i < block.rows; ++i) {
      const V x = read(block.row(i) + j), magnitude = x < 0 ? -x : x, shifted = x * factor - base;
      peak = magnitude > peak ? magnitude : peak;
      sum += shifted;
      if (ahead.runs_left > 0) fetch_line(ahead);
      write(block.row(i) + j, shifted);
    }
    const V mean = sum / double(block.rows);
    for (Index i = 0; i < block.rows; ++i) {
      const V deviation = read(block.row(i) + j) - mean;
      squares += deviation * deviation;
    }
    const V jump = mean - read(moments.offset + j);
    write(moments.offset + j, read(moments.offset + j) + jump * share);
    write(moments.squares + j, read(moments.squares + j) + squares + jump * jump * (seen * share));
    write(moments.peak + j, peak);
  }
}

// `depth` is even.
float downdate_group(const float* group, Index depth, const float* directions, Index count,
                     float* norms) {
  constexpr int lanes = kLanes<float>, vectors = kPivotGroup / lanes;
  for (Index d = 0; d < count; ++d, directions += depth) {
    Vector<float> even[vectors] = {}, odd[vectors] = {};
    for (Index i = 0; i < depth; i += 2) {
#pragma GCC unroll 8
      for (int v = 0; v < vectors; ++v) {
        even[v] += directions[i] * read(group + i * kPivotGroup + v * lanes);
        odd[v] += directions[i + 1] * read(group + (i + 1) * kPivotGroup + v * lanes);
      }
    }
#pragma GCC unroll 8
    for (int v = 0; v < vectors; ++v) {
      const Vector<float> projection = even[v] + odd[v];
      write(norms + v * lanes, read(norms + v * lanes) - projection * projection);
    }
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
