// The two 16-bit formats, rounded to nearest even in branch-free code that vectorises.
#pragma once

#include "kernels/table.hpp"

namespace randla {
namespace {

RANDLA_INLINE std::uint32_t bits_of(float x) {
  std::uint32_t bits;
  __builtin_memcpy(&bits, &x, sizeof bits);
  return bits;
}

RANDLA_INLINE float float_of(std::uint32_t bits) {
  float x;
  __builtin_memcpy(&x, &bits, sizeof x);
  return x;
}

struct BFloat16 {
  std::uint16_t bits;

  RANDLA_INLINE operator float() const { return float_of(std::uint32_t(bits) << 16); }
  RANDLA_INLINE static std::uint16_t encode(float x) {
    const std::uint32_t u = bits_of(x);
    return (u + 0x7fff + ((u >> 16) & 1)) >> 16;
  }
  RANDLA_INLINE static float round(float x) { return float_of(std::uint32_t(encode(x)) << 16); }
};

struct Float16 {
  std::uint16_t bits;

  RANDLA_INLINE operator float() const {
    const std::uint32_t magnitude = std::uint32_t(bits & 0x7fff) << 13;
    const std::uint32_t subnormal = -std::uint32_t(magnitude < 0x00800000);
    const std::uint32_t special = -std::uint32_t(magnitude >= 0x0f800000);
    // A subnormal borrows the smallest normal number's leading bit and gives it back.
    const float value = float_of(magnitude + 0x38000000 + (subnormal & 0x00800000)) -
                        float_of(subnormal & 0x38800000);
    return float_of(bits_of(value) | (special & 0x7f800000) | (std::uint32_t(bits & 0x8000) << 16));
  }
  // Callers scale into range first, so overflow needs no case.
  RANDLA_INLINE static float round(float x) {
    const std::uint32_t exponent = bits_of(x) & 0x7f800000;
    const float carrier = float_of((exponent < 0x38800000 ? 0x38800000 : exponent) + 0x06800000);
    return __builtin_copysignf((__builtin_fabsf(x) + carrier) - carrier, x);
  }
  RANDLA_INLINE static std::uint16_t encode(float x) {
    const float magnitude = __builtin_fabsf(round(x));
    const std::uint32_t subnormal = -std::uint32_t(bits_of(magnitude) < 0x38800000);
    const std::uint32_t lifted = bits_of(magnitude + float_of(subnormal & 0x38800000));
    return ((lifted - 0x38000000 - (subnormal & 0x00800000)) >> 13) | ((bits_of(x) >> 16) & 0x8000);
  }
};

template <class Format, class T>
RANDLA_INLINE void round_run(T* x, Index n, bool low_word) {
  if (low_word) {
    for (Index j = 0; j < n; ++j) x[j] = Format::round(float(x[j]) - Format::round(float(x[j])));
  } else {
    for (Index j = 0; j < n; ++j) x[j] = Format::round(float(x[j]));
  }
}

template <class Format>
RANDLA_INLINE void narrow_to(float* x, Index n, bool keep_remainder, std::uint16_t* out) {
  for (Index j = 0; j < n; ++j) out[j] = Format::encode(x[j]);
  if (keep_remainder) {
    for (Index j = 0; j < n; ++j) x[j] -= Format::round(x[j]);
  }
}

void narrow(float* x, Index n, Rounding format, bool keep_remainder, std::uint16_t* out) {
  if (format == Rounding::bfloat16) {
    narrow_to<BFloat16>(x, n, keep_remainder, out);
  } else {
    narrow_to<Float16>(x, n, keep_remainder, out);
  }
}

void interleave(const std::uint16_t* __restrict even, const std::uint16_t* __restrict odd, Index n,
                Index panel_step, std::uint16_t* __restrict out) {
  for (Index first = 0; first < n; first += kHalfTile, out += panel_step) {
    for (int j = 0; j < kHalfTile; ++j) {
      out[2 * j] = even[first + j];
      out[2 * j + 1] = odd[first + j];
    }
  }
}

}  // namespace
}  // namespace randla
