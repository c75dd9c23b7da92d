// What every algorithm runs with: a kernel table, a thread budget and a way to be interrupted.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <thread>
#include <vector>

#include "kernels/table.hpp"

namespace randla {

struct Blas;
struct Interrupted {};

class Interruption {
 public:
  // `requested` is asked a few times a second, and only on the thread that constructs this.
  explicit Interruption(bool (*requested)()) : requested_(requested) {}
  void check();

 private:
  bool (*requested_)();
  std::thread::id owner_ = std::this_thread::get_id();
  std::chrono::steady_clock::time_point asked_ = std::chrono::steady_clock::now();
  std::atomic<bool> raised_{false};
};

struct Context {
  const Kernels* kernels;
  Index threads = 1;
  Interruption* interruption = nullptr;
  const Blas* blas = nullptr;  // takes the large products, if given

  template <class T>
  const RealKernels<T>& real() const {
    if constexpr (sizeof(T) == 8) {
      return kernels->f64;
    } else {
      return kernels->f32;
    }
  }
  void check_interrupt() const {
    if (interruption) interruption->check();
  }
  Context serial() const { return {kernels, 1, interruption, blas}; }
  // Drops the threads whose share of the work would not repay waking them.
  Context for_flops(double flops) const {
    constexpr double kFlopsPerThread = 1.5e6;
    return {kernels, larger(1, smaller(threads, Index(flops / kFlopsPerThread))), interruption,
            blas};
  }
  Context for_entries(double entries) const { return for_flops(32 * entries); }
};

// Runs task(0), ..., task(count - 1) in any order.
void parallel_for(const Context& context, Index count, const std::function<void(Index)>& task);

// For each parallel loop, the seconds of each of its tasks.
using TaskTimes = std::vector<std::vector<double>>;

// While this is set, the thread runs its parallel loops alone and records their tasks. That shows
// how work would be shared out among more cores than the machine has.
extern thread_local TaskTimes* rehearsal;

// Runs task(first, length) over consecutive pieces of 0..total.
void parallel_ranges(const Context& context, Index total, Index piece,
                     const std::function<void(Index, Index)>& task);

}  // namespace randla
