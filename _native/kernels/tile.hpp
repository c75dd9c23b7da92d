// Register tiles of the dense products. The including file sets RANDLA_TILE_ROWS.
#pragma once

#include "kernels/vector.hpp"

namespace randla {
namespace {

constexpr int kTileRows = RANDLA_TILE_ROWS;

template <class T, int Vectors>
void tile(const TileProduct<T>& p, Lookahead& lookahead) {
  constexpr int lanes = kLanes<T>;
  Lookahead ahead = lookahead;
  Vector<T> sums[kTileRows][Vectors] = {};
  const T* a[kTileRows];
#pragma GCC unroll 8
  for (int i = 0; i < kTileRows; ++i) {
    a[i] = p.a + smaller(i, p.c.rows - 1) * p.a_row_step;  // a short tile repeats its last row
  }
  const T* b = p.b;
  const Index a_step = p.a_col_step, ldb = p.ldb;
  Index offset = 0, left = p.depth;
  const auto advance = [&]() __attribute__((always_inline)) {
    Vector<T> right[Vectors];
#pragma GCC unroll 3
    for (int v = 0; v < Vectors; ++v) right[v] = read(b + v * lanes);
#pragma GCC unroll 8
    for (int i = 0; i < kTileRows; ++i) {
      const T entry = a[i][offset];
#pragma GCC unroll 3
      for (int v = 0; v < Vectors; ++v) sums[i][v] += entry * right[v];
    }
    offset += a_step;
    b += ldb;
  };
  for (; left > 0 && ahead.runs_left > 0; --left) {
    fetch_line(ahead);
    advance();
  }
#pragma GCC unroll 2
  for (; left > 0; --left) advance();
  lookahead = ahead;

  const View<T> c = p.c;
  const T alpha = p.alpha;
  const bool accumulate = p.accumulate;
  if (c.rows == kTileRows && c.cols == Vectors * lanes) {
#pragma GCC unroll 8
    for (int i = 0; i < kTileRows; ++i) {
#pragma GCC unroll 3
      for (int v = 0; v < Vectors; ++v) {
        T* out = c.row(i) + v * lanes;
        write(out, accumulate ? read(out) + alpha * sums[i][v] : alpha * sums[i][v]);
      }
    }
    return;
  }
  T edge[kTileRows][Vectors * lanes];
#pragma GCC unroll 8
  for (int i = 0; i < kTileRows; ++i) {
#pragma GCC unroll 3
    for (int v = 0; v < Vectors; ++v) write(edge[i] + v * lanes, alpha * sums[i][v]);
  }
  for (Index i = 0; i < c.rows; ++i) {
    T* out = c.row(i);
    for (Index j = 0; j < c.cols; ++j) out[j] = accumulate ? out[j] + edge[i][j] : edge[i][j];
  }
}

template <class T>
void row_products(View<const T> a, View<const T> b, View<T> c) {
  constexpr int kLeft = kTileRows / 2, kRight = 4;
  const Index whole = a.cols / kLanes<T> * kLanes<T>;
  for (Index i = 0; i < a.rows; i += kLeft) {
    for (Index j = 0; j < b.rows; j += kRight) {
      const T *x[kLeft], *y[kRight];
      for (int u = 0; u < kLeft; ++u) x[u] = a.row(smaller(i + u, a.rows - 1));
      for (int v = 0; v < kRight; ++v) y[v] = b.row(smaller(j + v, b.rows - 1));
      Vector<T> sums[kLeft][kRight] = {};
      for (Index k = 0; k < whole; k += kLanes<T>) {
#pragma GCC unroll 4
        for (int u = 0; u < kLeft; ++u) {
#pragma GCC unroll 4
          for (int v = 0; v < kRight; ++v) sums[u][v] += read(x[u] + k) * read(y[v] + k);
        }
      }
#pragma GCC unroll 4
      for (int u = 0; u < kLeft; ++u) {
#pragma GCC unroll 4
        for (int v = 0; v < kRight; ++v) {
          T sum = sum_lanes<T>(sums[u][v]);
          for (Index k = whole; k < a.cols; ++k) sum += x[u][k] * y[v][k];
          if (i + u < a.rows && j + v < b.rows) c.row(i + u)[j + v] = sum;
        }
      }
    }
  }
}

}  // namespace
}  // namespace randla
