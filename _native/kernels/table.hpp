// The innermost loops. Each instruction set fills a table; the blocked algorithms see only this.
#pragma once

#include "kernels/integer_table.hpp"

namespace randla {

constexpr int kMaxTileRows = 8, kMaxTileVectors = 3;
constexpr int kPanelVectors = 8;  // of a dense row that a sparse kernel holds in registers
constexpr int kDotTileRows = 3, kDotTileColumns = 4;
constexpr int kStepsPerFetch = 4;    // of a tile's inner loop, between its looks ahead
constexpr int kPivotGroup = 32;      // sketch columns that the pivot search refreshes together
constexpr int kSymmetricBlock = 16;  // rows, in whole vectors of any instruction set
constexpr int kHalfTile = 32;        // rows, columns and depth step of the 16-bit kernels

// c = alpha a b, or c += alpha a b, for as few rows as fit in registers. b is a sequence of
// panels of one tile's width. Whole vectors are read, so its rows must be padded.
template <class T>
struct TileProduct {
  const T* a;
  Index a_row_step, a_col_step;
  const T* b;
  Index ldb, panel_step, depth;
  View<T> c;
  T alpha;
  bool accumulate;
};

// Running statistics of each column; the mean is kept as an offset from an origin.
struct Moments {
  double *offset, *squares, *peak;
};

// What is measured of each column is (x - origin) * scale, of which `seen` entries went before.
struct MomentUpdate {
  const double *scale, *origin;
  Index seen;
  Moments moments;
};

template <class T>
struct RealKernels {
  using Tiles = void (*)(const TileProduct<T>& product, Lookahead& ahead);
  // c += alpha a b^T, by dot products of rows that are at least a vector long.
  using DotTiles = void (*)(View<const T> a, View<const T> b, View<T> c, T alpha, Lookahead& ahead);

  Index lanes;
  Index tile_rows[kMaxTileVectors];            // the most that fit beside 1, 2, ... vectors
  Tiles tiles[kMaxTileRows][kMaxTileVectors];  // by rows and vectors, less one
  DotTiles dot_tiles[kDotTileColumns];         // by the rows of b, less one
  void (*load)(const Operand& a, T* out, Index ld);
  // Copies whole panels of a tile's width.
  void (*pack[kMaxTileVectors])(View<const T> b, T* panels, Index panel_step);
  T (*dot)(const T* x, const T* y, Index n);
  void (*axpy)(T alpha, const T* x, T* y, Index n);
  void (*swap)(T* x, T* y, Index n);
  // For a block of rows of a symmetric a, from their square on the diagonal to the right:
  // a -= v w^T + w v^T, and y += their part of a x, with that of their mirror image.
  void (*update_symmetric)(View<T> rows, const T* v, const T* w, const T* x, T* y);
  // Statistics in float64 of a block's columns, or of its rows.
  void (*column_moments)(View<const T> block, const MomentUpdate& update, Lookahead ahead);
  void (*row_moments)(View<const T> block, const MomentUpdate& update, Lookahead ahead);
  void (*column_squares)(View<const T> block, double weight, double* sums, Lookahead ahead);
  void (*row_squares)(View<const T> block, double weight, double* sums, Lookahead ahead);
  // Row j of out += the rows of a panel at places[starts[j]..starts[j + 1]], times their values.
  void (*gram_tile)(const Index* starts, const std::uint32_t* places, const T* values,
                    const T* panel, View<double> out);
  // Rows first..last of out += a b, and of out += a^T b.
  void (*sparse_gather)(const SparseRows& a, Index first, Index last, View<T> b, View<T> out);
  void (*sparse_scatter)(const SparseRows& a, Index first, Index last, View<T> b, View<T> out);
};

// c += a b in bfloat16. a has kHalfTile rows. b is a sequence of panels of kHalfTile columns,
// in which the entries of two consecutive rows alternate.
using HalfProduct = void (*)(const std::uint16_t* a, Index lda, const std::uint16_t* b, Index depth,
                             View<float> c, Lookahead& ahead);

struct Kernels {
  RealKernels<float> f32;
  RealKernels<double> f64;
  // Takes the squared projections on `count` directions off a group's norms; returns the largest.
  float (*downdate_group)(const float* group, Index depth, const float* directions, Index count,
                          float* norms);
  // Rounds x to 16-bit words and, if asked, leaves the remainder in x.
  void (*narrow)(float* x, Index n, Rounding format, bool keep_remainder, std::uint16_t* out);
  void (*interleave)(const std::uint16_t* even, const std::uint16_t* odd, Index n, Index panel_step,
                     std::uint16_t* out);
  HalfProduct half_product;  // null without 16-bit hardware
  IntegerKernels integer;
};

Kernels generic_kernels();
Kernels avx2_kernels();
Kernels avx512_kernels();
HalfProduct avx512_bf16_product();
HalfProduct amx_product();

}  // namespace randla
