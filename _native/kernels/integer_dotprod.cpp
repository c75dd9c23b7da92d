// ARM's dot product of signed bytes, and NEON's widening products of 16-bit words.
#define RANDLA_VECTOR_BYTES 16
#include <arm_neon.h>

#include "kernels/integer_tile.hpp"

namespace randla {
namespace {

struct DotProduct {
  static constexpr int kRows = 4, kVectors = 4;
  static constexpr bool kSumsOffset = false;

  template <int Bytes>
  static RANDLA_INLINE Sums add_products(Sums sums, Sums a, Sums b) {
    if constexpr (Bytes == 1) {
      a ^= std::int32_t(0x01010101u * kByteOffset);
      asm volatile("sdot %0.4s, %1.16b, %2.16b" : "+w"(sums) : "w"(a), "w"(b));
    } else {
      const int16x8_t x = int16x8_t(a), y = int16x8_t(b);
      const int32x4_t pairs =
          vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)), vmull_high_s16(x, y));
      asm volatile("add %0.4s, %0.4s, %1.4s" : "+w"(sums) : "w"(pairs));
    }
    return sums;
  }
};

}  // namespace

IntegerTiles dotprod_integer_tiles() {
  IntegerTiles tiles = integer_tiles_of<DotProduct>();
  tiles.beats_float32 = false;  // never timed, and Apple's BLAS has matrix units behind it
  return tiles;
}

}  // namespace randla
