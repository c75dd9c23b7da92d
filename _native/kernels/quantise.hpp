// Rounding floats to small integers, in the layouts that the integer tiles read.
#pragma once

#include <type_traits>

#include "kernels/vector.hpp"

namespace randla {
namespace {

using Integers = typename VectorOf<std::int32_t, RANDLA_VECTOR_BYTES>::type;
using Bits = typename VectorOf<std::uint32_t, RANDLA_VECTOR_BYTES>::type;

// Adding this leaves the nearest integer in the low bits of a float.
constexpr float kRounder = 0x1.8p23f;
constexpr std::int32_t kRounderBits = 0x4b400000;
constexpr float kLeastPeak = 1e-30f;  // whose inverse is still a float; less counts as zero

RANDLA_INLINE Vector<float> larger_magnitude(Vector<float> peak, Vector<float> x) {
  const Integers magnitude = Integers(x) & INT32_MAX;  // ordered as the floats are, NaN last
  return Vector<float>(magnitude > Integers(peak) ? magnitude : Integers(peak));
}

RANDLA_INLINE Integers is_fraction(Vector<float> x) { return (x + kRounder) - kRounder != x; }

RANDLA_INLINE float largest_lane(Vector<float> magnitudes) {
  const Integers bits = Integers(magnitudes);
  std::int32_t largest = 0;
  for (int lane = 0; lane < kLanes<float>; ++lane)
    largest = bits[lane] > largest ? bits[lane] : largest;
  return __builtin_bit_cast(float, largest);
}

RANDLA_INLINE bool any_lane(Integers mask) { return largest_lane(Vector<float>(mask & 1)) != 0; }

RANDLA_INLINE Index dither_place(std::uint64_t seed) {
  seed *= 0x9e3779b97f4a7c15;
  return ((seed ^ seed >> 32) * 0xd6e8feb86659fd93 >> 32) % kDitherLength;
}

template <class Word>
void quantise_rows_to(View<const float> block, const Quantisation& how, Word* __restrict out,
                      float* steps) {
  constexpr int offset = sizeof(Word) == 1 ? kByteOffset : 0;
  const Index n = block.cols;
  for (Index i = 0; i < block.rows; ++i, out += n) {
    const float* __restrict x = block.row(i);
    Vector<float> peaks = {};
    for (Index j = 0; j < n; j += kLanes<float>) peaks = larger_magnitude(peaks, read(x + j));
    const float peak = largest_lane(peaks);
    bool is_whole = how.rule == RoundingRule::whole && peak <= how.limit;
    if (is_whole) {
      Integers fractions = {};
      for (Index j = 0; j < n; j += kLanes<float>) fractions |= is_fraction(read(x + j));
      is_whole = !any_lane(fractions);
    }
    float step = peak > kLeastPeak ? peak / how.limit : 0;
    // The next power of two is at most one, and so divides every whole number.
    constexpr std::int32_t kMantissa = 0x7fffff;
    if (is_whole)
      step = __builtin_bit_cast(float,
                                (__builtin_bit_cast(std::int32_t, step) + kMantissa) & ~kMantissa);
    const float inverse = step > 0 ? 1 / step : 0;
    steps[i] = step;
    const float* __restrict dither = how.dither + dither_place(how.seed + i);
    for (Index j = 0; j < n; ++j)
      out[j] =
          Word(__builtin_bit_cast(std::int32_t, (x[j] * inverse + dither[j]) + kRounder) + offset);
  }
}

void quantise_rows(View<const float> block, const Quantisation& how, char* out, float* steps) {
  if (how.bytes == 1)
    return quantise_rows_to(block, how, reinterpret_cast<std::uint8_t*>(out), steps);
  quantise_rows_to(block, how, reinterpret_cast<std::int16_t*>(out), steps);
}

template <int Bytes, RoundingRule Rule, bool Weighted>
float quantise_columns_to(View<const float> block, const float* weights, const Quantisation& how,
                          Index panel, IntegerPanels out) {
  constexpr int per_group = 4 / Bytes, bits = 8 * Bytes;
  std::int32_t places[kIntegerDepth];
  if constexpr (Rule == RoundingRule::stochastic)
    for (Index i = 0; i < block.rows; ++i) places[i] = dither_place(how.seed + i);
  Vector<float> largest = {};
  Integers fractions = {};
  for (Index j = 0; j < block.cols; j += kLanes<float>) {
    const auto entry = [&](Index i) RANDLA_BODY {
      return Weighted ? read(block.row(i) + j) * weights[i] : read(block.row(i) + j);
    };
    Vector<float> peak = {}, step = Vector<float>{} + 1, inverse = step;
    if constexpr (Rule != RoundingRule::whole) {
      for (Index i = 0; i < block.rows; ++i) peak = larger_magnitude(peak, entry(i));
      step = peak > kLeastPeak ? peak / float(how.limit) : Vector<float>{};
      inverse = peak > kLeastPeak ? 1 / step : Vector<float>{};
    }
    Bits total = {};
    Group* to = out.groups + j / panel * out.panel_step + j % panel;
    for (Index first = 0; first < block.rows; first += per_group, to += panel) {
      Bits group = {};
      unroll<per_group>([&](auto r) RANDLA_BODY {
        Vector<float> x = entry(first + r);
        if constexpr (Rule == RoundingRule::whole) {
          peak = larger_magnitude(peak, x);
          fractions |= is_fraction(x);
        } else if constexpr (Rule == RoundingRule::stochastic) {
          x = x * inverse + read(how.dither + places[first + r] + j % kIntegerDepth);
        } else {
          x *= inverse;
        }
        const Bits word = Bits(x + kRounder) - kRounderBits;
        total += word;
        group |= (word & ((1u << bits) - 1)) << (r * bits);
      });
      *reinterpret_cast<Bits*>(to) = group;
    }
    write(out.steps + j, step);
    *reinterpret_cast<Bits*>(out.totals + j) = total;
    largest = larger_magnitude(largest, peak);
  }
  return any_lane(fractions) ? __builtin_inff() : largest_lane(largest);
}

float quantise_columns(View<const float> block, const float* weights, const Quantisation& how,
                       Index panel, IntegerPanels out) {
  const auto with = [&](auto width) {
    constexpr int bytes = decltype(width)::value;
    using Rule = RoundingRule;
    return (weights                        ? quantise_columns_to<bytes, Rule::stochastic, true>
            : how.rule == Rule::stochastic ? quantise_columns_to<bytes, Rule::stochastic, false>
            : how.rule == Rule::whole
                ? quantise_columns_to<bytes, Rule::whole, false>
                : quantise_columns_to<bytes, Rule::nearest, false>)(block, weights, how, panel,
                                                                    out);
  };
  return how.bytes == 1 ? with(std::integral_constant<int, 1>{})
                        : with(std::integral_constant<int, 2>{});
}

template <class Word>
void group_columns_of(const Word* __restrict in, View<std::int32_t> out) {
  constexpr int per_group = 4 / sizeof(Word);
  const Index n = out.cols;
  for (Index g = 0; g < out.rows; ++g, in += per_group * n) {
    typedef Word Aliasing __attribute__((may_alias));
    Aliasing* __restrict to = reinterpret_cast<Aliasing*>(out.row(g));
    for (Index j = 0; j < n; ++j) {
      for (int r = 0; r < per_group; ++r) to[per_group * j + r] = in[r * n + j];
    }
  }
}

void group_columns(const char* in, Index bytes, View<std::int32_t> out) {
  if (bytes == 1) return group_columns_of(reinterpret_cast<const std::uint8_t*>(in), out);
  group_columns_of(reinterpret_cast<const std::uint16_t*>(in), out);
}

void narrow_exactly(const double* __restrict in, Index n, float* __restrict out) {
  std::uint64_t dropped = 0;
  for (Index j = 0; j < n; ++j) {
    out[j] = float(in[j]);
    dropped |= __builtin_bit_cast(std::uint64_t, in[j] - double(out[j]));
  }
  if (dropped << 1) out[0] = 0.5f;
}

IntegerKernels integer_table() {
  return {reference_integer_tiles(), quantise_rows, quantise_columns, group_columns,
          narrow_exactly};
}

}  // namespace
}  // namespace randla
