// AVX-512 BF16: the packed layout of the AMX kernel, 8 rows by 2 vectors at a time.
#ifdef RANDLA_EMULATE_INTRINSICS
#include "tests/emulated_intrinsics.hpp"
#else
#include <immintrin.h>
#endif

#include "kernels/table.hpp"

namespace randla {
namespace {

constexpr int kRows = 8;

RANDLA_INLINE void tile(const std::uint16_t* a, Index lda, const std::uint16_t* b, Index depth,
                        float* c, Index ldc, Lookahead& ahead) {
  __m512 left[kRows], right[kRows];
#pragma GCC unroll 8
  for (int i = 0; i < kRows; ++i) {
    left[i] = _mm512_loadu_ps(c + i * ldc);
    right[i] = _mm512_loadu_ps(c + i * ldc + 16);
  }
  for (Index k = 0; k < depth; k += 2, b += 2 * kHalfTile) {
    if (ahead.runs_left > 0) fetch_line(ahead);
    const __m512bh first = (__m512bh)_mm512_loadu_si512(b);
    const __m512bh second = (__m512bh)_mm512_loadu_si512(b + kHalfTile);
#pragma GCC unroll 8
    for (int i = 0; i < kRows; ++i) {
      int bits;
      __builtin_memcpy(&bits, a + i * lda + k, sizeof bits);
      const __m512bh pair = (__m512bh)_mm512_set1_epi32(bits);
      left[i] = _mm512_dpbf16_ps(left[i], pair, first);
      right[i] = _mm512_dpbf16_ps(right[i], pair, second);
    }
  }
#pragma GCC unroll 8
  for (int i = 0; i < kRows; ++i) {
    _mm512_storeu_ps(c + i * ldc, left[i]);
    _mm512_storeu_ps(c + i * ldc + 16, right[i]);
  }
}

void product(const std::uint16_t* a, Index lda, const std::uint16_t* b, Index depth, View<float> c,
             Lookahead& ahead) {
  for (Index j = 0; j < c.cols; j += kHalfTile) {
    for (Index i = 0; i < kHalfTile; i += kRows) {
      tile(a + i * lda, lda, b + j * depth, depth, c.row(i) + j, c.ld, ahead);
    }
  }
}

}  // namespace

HalfProduct avx512_bf16_product() { return product; }

}  // namespace randla
