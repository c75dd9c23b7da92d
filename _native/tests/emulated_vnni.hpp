// The VNNI instructions in use, in software. Neither saturates.
#pragma once

#include "tests/emulated_intrinsics.hpp"

namespace emulated {

template <class Left, class Right>
void add_groups(void* sums, const void* a, const void* b, int lanes) {
  constexpr int per_group = 4 / sizeof(Left);
  for (int lane = 0; lane < lanes; ++lane) {
    std::int32_t sum = entry<std::int32_t>(sums, lane);
    for (int k = lane * per_group; k < (lane + 1) * per_group; ++k)
      sum += entry<Left>(a, k) * entry<Right>(b, k);
    std::memcpy(static_cast<char*>(sums) + 4 * lane, &sum, 4);
  }
}

constexpr auto vpdpbusd = add_groups<std::uint8_t, std::int8_t>;
constexpr auto vpdpwssd = add_groups<std::int16_t, std::int16_t>;

}  // namespace emulated
