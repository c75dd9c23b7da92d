// A matrix held as small integers, and its products with thin float32 matrices.
#pragma once

#include "core/context.hpp"

namespace randla {

constexpr Index kSegmentUnit = 16;

// The columns are cut into segments, and each row of a segment has a step of its own. A segment's
// rows follow each other, padded to a multiple of kIntegerRows.
struct IntegerMatrix {
  IntegerFormat format;
  Index rows, cols;
  char* words;
  float* steps;

  Index segments() const { return ceil_div(cols, kIntegerDepth); }
  Index segment_width() const { return round_up(ceil_div(cols, segments()), kSegmentUnit); }
  Index padded_rows() const { return round_up(rows, kIntegerRows); }
  Index place(Index segment, Index row) const { return segment * padded_rows() + row; }
  char* row(Index segment, Index i) const {
    return words + place(segment, i) * segment_width() * format.bytes;
  }
};

// Centres, rounds and packs in one pass.
void pack_integers(const Context& context, const Operand& a, bool keeps_whole, IntegerMatrix out);

// c = a b, with b rounded to nearest by one step for each segment and column.
void integer_gemm(const Context& context, const IntegerMatrix& a, const Operand& b, View<float> c);

// c = a^T b, with b rounded stochastically.
void integer_gemm_transposed(const Context& context, const IntegerMatrix& a, const Operand& b,
                             View<float> c);

// Runs one tile that many times from the first-level cache, and returns the terms that it summed.
double spin_integer_tile(const Context& context, IntegerFormat format, Index repeats);

}  // namespace randla
