// The innermost loops. Each instruction set fills a table; the blocked algorithms see only this.
#pragma once

#include "core/operand.hpp"

namespace randla {

constexpr int kCacheLine = 64;
constexpr int kMaxTileVectors = 3;
constexpr int kPivotGroup = 32;  // sketch columns that the pivot search refreshes together
constexpr int kHalfTile = 32;    // rows, columns and depth step of the 16-bit kernels

// Walks over the memory that the next block will read, so that fetching overlaps arithmetic.
struct Lookahead {
  std::uintptr_t next = 0, run_end = 0;
  Index run_bytes = 0, step = 0, runs_left = 0;
};

RANDLA_INLINE void fetch_line(Lookahead& ahead) {
  __builtin_prefetch(reinterpret_cast<const void*>(ahead.next), 0, 2);
  ahead.next += kCacheLine;
  if (ahead.next >= ahead.run_end) {
    ahead.run_end += ahead.step;
    ahead.next = ahead.run_end - ahead.run_bytes;
    --ahead.runs_left;
  }
}

// c = alpha a b, or c += alpha a b, for a block of c that fits in registers.
template <class T>
struct TileProduct {
  const T* a;
  Index a_row_step, a_col_step;
  const T* b;  // whole vectors are read, so the rows must be padded
  Index ldb, depth;
  View<T> c;
  T alpha;
  bool accumulate;
};

template <class T>
struct RealKernels {
  Index tile_rows, lanes;
  void (*load)(const Operand& a, T* out, Index ld);
  void (*tile[kMaxTileVectors])(const TileProduct<T>& product, Lookahead& ahead);
  // c = a b^T, for a few long rows on each side.
  void (*row_products)(View<const T> a, View<const T> b, View<T> c);
  T (*dot)(const T* x, const T* y, Index n);
  void (*axpy)(T alpha, const T* x, T* y, Index n);
  // Rows first..last of out += a b, and of out += a^T b.
  void (*sparse_gather)(const SparseRows& a, Index first, Index last, View<T> b, View<T> out);
  void (*sparse_scatter)(const SparseRows& a, Index first, Index last, View<T> b, View<T> out);
};

// Running statistics of each column; the mean is kept as an offset from an origin.
struct Moments {
  double *offset, *squares, *peak;
};

// c += a b in bfloat16. a has kHalfTile rows. b is a sequence of panels of kHalfTile columns,
// in which the entries of two consecutive rows alternate.
using HalfProduct = void (*)(const std::uint16_t* a, Index lda, const std::uint16_t* b, Index depth,
                             View<float> c, Lookahead& ahead);

struct Kernels {
  RealKernels<float> f32;
  RealKernels<double> f64;
  // Folds a block, which it overwrites, into the statistics of `seen` earlier rows.
  void (*add_moments)(View<double> block, const double* scale, const double* origin, Index seen,
                      Moments moments, Lookahead ahead);
  // Takes the squared projections on `count` directions off a group's norms; returns the largest.
  float (*downdate_group)(const float* group, Index depth, const float* directions, Index count,
                          float* norms);
  // Rounds x to 16-bit words and, if asked, leaves the remainder in x.
  void (*narrow)(float* x, Index n, Rounding format, bool keep_remainder, std::uint16_t* out);
  void (*interleave)(const std::uint16_t* even, const std::uint16_t* odd, Index n, Index panel_step,
                     std::uint16_t* out);
  HalfProduct half_product;  // null without 16-bit hardware
};

Kernels generic_kernels();
Kernels avx2_kernels();
Kernels avx512_kernels();
HalfProduct avx512_bf16_product();
HalfProduct amx_product();

}  // namespace randla
