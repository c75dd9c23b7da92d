// The threads that help with parallel loops. They start on demand, poll for a moment between
// loops, then sleep, and end when nothing has come for a while. A forked child starts afresh.
#pragma once

#include <functional>

#include "core/operand.hpp"

namespace randla {

class Pool;

// Invites helpers to run `job` beside the caller, up to `wanted` threads in all. Callers that run
// at once (Dask's threads, say) share `budget` instead of multiplying it. A helper may come late
// or never, so the job must own what it touches then.
class Team {
 public:
  Team(Index wanted, Index budget, const std::function<void()>& job);
  ~Team();
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;

 private:
  Pool& pool_;
  Index size_;
};

// Does nothing on a system without fork.
void after_fork_in_child(void (*handler)());

}  // namespace randla
