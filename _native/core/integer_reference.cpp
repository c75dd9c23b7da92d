// The integer product by plain loops: what every faster tile must give, on any CPU.
#include "kernels/integer_table.hpp"

namespace randla {
namespace {

constexpr Index kRows = 4, kPanel = 16;

template <class Left, class Right>
void plain_product(const IntegerProduct& p, Lookahead&) {
  constexpr int per_group = 4 / sizeof(Left), offset = sizeof(Left) == 1 ? kByteOffset : 0;
  for (Index j = 0; j < p.c.cols; j += kPanel) {
    for (Index i = 0; i < kRows; ++i) {
      std::int32_t sums[kPanel] = {};
      for (Index g = 0; g < p.groups; ++g) {
        Left a[per_group];
        Right b[kPanel][per_group];
        __builtin_memcpy(a, p.a + i * p.a_row_step + g * p.a_group_step, sizeof a);
        __builtin_memcpy(b, p.b.groups + j / kPanel * p.b.panel_step + g * kPanel, sizeof b);
        for (Index k = 0; k < kPanel; ++k) {
          for (int r = 0; r < per_group; ++r) sums[k] += (a[r] - offset) * b[k][r];
        }
      }
      float* const out = p.c.row(i) + j;
      for (Index k = 0; k < kPanel; ++k) {
        if (p.a_steps) {
          out[k] += float(sums[k]) * (p.b.steps[j + k] * p.a_steps[i]);
        } else {
          reinterpret_cast<Group*>(out)[k] += sums[k];
        }
      }
    }
  }
}

}  // namespace

IntegerTiles reference_integer_tiles() {
  return {kRows,
          kPanel,
          {plain_product<std::uint8_t, std::int8_t>, plain_product<std::int16_t, std::int16_t>},
          false};
}

}  // namespace randla
