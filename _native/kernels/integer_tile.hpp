// The register tile of the integer products. `Unit` gives its shape, and the instruction that adds
// the products within each group to a 32-bit lane.
#pragma once

#include "kernels/vector.hpp"

namespace randla {
namespace {

using Sums = typename VectorOf<std::int32_t, RANDLA_VECTOR_BYTES>::type;

template <class Unit, int Bytes>
__attribute__((noinline)) void integer_tiles(const IntegerProduct& p, Lookahead& ahead) {
  constexpr int rows = Unit::kRows, vectors = Unit::kVectors, lanes = kLanes<float>;
  constexpr int width = vectors * lanes;
  const auto at = [](const Group* place)
                      RANDLA_BODY { return *reinterpret_cast<const Sums*>(place); };
  const Index row_step = p.a_row_step, group_step = p.a_group_step;
  const Group* panel = p.b.groups;
  for (Index j = 0; j < p.c.cols; j += width, panel += p.b.panel_step) {
    fetch_lines(ahead);
    Sums sums[rows][vectors] = {};
    unroll<rows>([&](auto i) RANDLA_BODY {
      __builtin_prefetch(p.c.row(i) + j);
      __builtin_prefetch(p.c.row(i) + j + width - 1);
    });
    const Group *a = p.a, *b = panel, *const end = b + p.groups * width;
    do {
      unroll<2>([&](auto) RANDLA_BODY {
        Sums right[vectors];
        unroll<vectors>([&](auto v) RANDLA_BODY { right[v] = at(b + v * lanes); });
        unroll<rows>([&](auto i) RANDLA_BODY {
          const Sums left = a[i * row_step] + Sums{};
          unroll<vectors>([&](auto v) RANDLA_BODY {
            sums[i][v] = Unit::template add_products<Bytes>(sums[i][v], left, right[v]);
          });
        });
        a += group_step, b += width;
      });
    } while (b < end);
    // Through memory, or GCC keeps a second register for each sum and copies it at every step.
    volatile Sums finished[rows][vectors];
    unroll<rows>([&](auto i) RANDLA_BODY {
      unroll<vectors>([&](auto v) RANDLA_BODY { finished[i][v] = sums[i][v]; });
    });
    unroll<vectors>([&](auto v) RANDLA_BODY {
      const Index column = j + v * lanes;
      const Sums excess =
          Bytes == 1 && Unit::kSumsOffset ? at(p.b.totals + column) * kByteOffset : Sums{};
      unroll<rows>([&](auto i) RANDLA_BODY {
        float* const out = p.c.row(i) + column;
        const Sums sum = finished[i][v] - excess;
        if (p.a_steps) {
          const Vector<float> steps = read(p.b.steps + column) * p.a_steps[i];
          write(out, read(out) + __builtin_convertvector(sum, Vector<float>) * steps);
        } else {
          *reinterpret_cast<Sums*>(out) += sum;
        }
      });
    });
  }
}

template <class Unit>
IntegerTiles integer_tiles_of() {
  static_assert(kIntegerRows % Unit::kRows == 0 &&
                Unit::kVectors * kLanes<float> % Unit::kRows == 0);
  static_assert(kIntegerPanels % (Unit::kVectors * kLanes<float>) == 0);
  return {Unit::kRows,
          Unit::kVectors * kLanes<float>,
          {integer_tiles<Unit, 1>, integer_tiles<Unit, 2>},
          true};
}

}  // namespace
}  // namespace randla
