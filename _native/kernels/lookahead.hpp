// Fetching memory ahead of a kernel.
#pragma once

#include "core/operand.hpp"

namespace randla {

constexpr int kCacheLine = 64;

// Walks over the memory that the next block will read, so that fetching overlaps arithmetic.
struct Lookahead {
  std::uintptr_t next = 0, run_end = 0;
  Index run_bytes = 0, step = 0, runs_left = 0;
  Index pace = 1;  // lines at a time: a burst would stall the arithmetic behind it
};

RANDLA_INLINE void fetch_line(Lookahead& ahead) {
  __builtin_prefetch(reinterpret_cast<const void*>(ahead.next), 0, 2);
  ahead.next += kCacheLine;
  if (__builtin_expect(ahead.next >= ahead.run_end, 0)) {
    ahead.run_end += ahead.step;
    ahead.next = ahead.run_end - ahead.run_bytes;
    --ahead.runs_left;
  }
}

RANDLA_INLINE void fetch_lines(Lookahead& ahead) {
  for (Index line = ahead.pace; line > 0 && ahead.runs_left > 0; --line) fetch_line(ahead);
}

RANDLA_INLINE void fetch_all(Lookahead ahead) {
  while (ahead.runs_left > 0) fetch_line(ahead);
}

}  // namespace randla
