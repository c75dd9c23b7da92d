// AVX2 has no instruction that also adds to the sums, so few of them are enough to keep it busy.
#define RANDLA_VECTOR_BYTES 32
#include <immintrin.h>

#include "kernels/integer_tile.hpp"

namespace randla {
namespace {

struct Avx2 {
  static constexpr int kRows = 4, kVectors = 2;
  static constexpr bool kSumsOffset = true;

  template <int Bytes>
  static RANDLA_INLINE Sums add_products(Sums sums, Sums a, Sums b) {
    if constexpr (Bytes == 1) {
      a = Sums(_mm256_maddubs_epi16(__m256i(a), __m256i(b)));
      b = Sums(_mm256_set1_epi16(1));
    }
    // In the register that holds the sums: left free, compilers regroup the additions and spill.
    asm volatile("vpaddd %1, %0, %0" : "+x"(sums) : "x"(_mm256_madd_epi16(__m256i(a), __m256i(b))));
    return sums;
  }
};

}  // namespace

IntegerTiles avx2_integer_tiles() { return integer_tiles_of<Avx2>(); }

}  // namespace randla
