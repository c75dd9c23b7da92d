// AMX-BF16: four tiles accumulate a 32 x 32 block, two hold a and two hold b.
#ifdef RANDLA_EMULATE_INTRINSICS
#include "tests/emulated_intrinsics.hpp"
#else
#include <immintrin.h>
#endif

#include "kernels/table.hpp"

namespace randla {
namespace {

struct alignas(64) TileConfig {
  std::uint8_t palette, start_row, reserved[14];
  std::uint16_t row_bytes[16];
  std::uint8_t rows[16];
};

// Static, because GCC does not see that ldtilecfg reads all 64 bytes and may drop stores to a
// local.
constexpr TileConfig kFullTiles = {
    1, 0, {}, {64, 64, 64, 64, 64, 64, 64, 64}, {16, 16, 16, 16, 16, 16, 16, 16}};

void product(const std::uint16_t* a, Index lda, const std::uint16_t* b, Index depth, View<float> c,
             Lookahead& ahead) {
  const Index a_bytes = lda * 2, b_bytes = kHalfTile * 4, c_bytes = c.ld * 4;
  asm volatile("" ::: "memory");  // nor does it see that tile loads read memory
  _tile_loadconfig(&kFullTiles);
  for (Index j = 0; j < c.cols; j += kHalfTile) {
    float *top = c.row(0) + j, *bottom = c.row(16) + j;
    _tile_loadd(0, top, c_bytes);
    _tile_loadd(1, top + 16, c_bytes);
    _tile_loadd(2, bottom, c_bytes);
    _tile_loadd(3, bottom + 16, c_bytes);
    for (Index k = 0; k < depth; k += kHalfTile, b += kHalfTile * kHalfTile) {
      // b streams past the first-level cache, so that a stays in it.
      _tile_loadd(4, a + k, a_bytes);
      _tile_stream_loadd(6, b, b_bytes);
      _tile_dpbf16ps(0, 4, 6);
      _tile_stream_loadd(7, b + kHalfTile, b_bytes);
      _tile_dpbf16ps(1, 4, 7);
      _tile_loadd(5, a + 16 * lda + k, a_bytes);
      _tile_dpbf16ps(2, 5, 6);
      _tile_dpbf16ps(3, 5, 7);
      for (int line = 0; line < 8 && ahead.runs_left > 0; ++line) fetch_line(ahead);
    }
    _tile_stored(0, top, c_bytes);
    _tile_stored(1, top + 16, c_bytes);
    _tile_stored(2, bottom, c_bytes);
    _tile_stored(3, bottom + 16, c_bytes);
  }
  _tile_release();
}

}  // namespace

HalfProduct amx_product() { return product; }

}  // namespace randla
