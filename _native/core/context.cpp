#include "core/context.hpp"

#include <exception>
#include <system_error>
#include <vector>

namespace randla {
namespace {

// Callers that run at once (Dask's threads, say) share the budget instead of multiplying it.
// The split into tasks does not depend on this, so neither does the result.
std::atomic<Index> busy_threads{0};

}  // namespace

void Interruption::check() {
  if (!raised_ && std::this_thread::get_id() == owner_) {
    const auto now = std::chrono::steady_clock::now();
    if (now - asked_ > std::chrono::milliseconds(100)) {
      asked_ = now;
      raised_ = requested_();
    }
  }
  if (raised_) throw Interrupted{};
}

void parallel_for(const Context& context, Index count, const std::function<void(Index)>& task) {
  if (context.threads == 1 || count == 1) {
    for (Index i = 0; i < count; ++i) {
      context.check_interrupt();
      task(i);
    }
    return;
  }
  std::atomic<Index> next{0};
  std::atomic<bool> failed{false};
  std::exception_ptr failure;
  const auto work = [&] {
    try {
      for (Index i = next++; i < count && !failed; i = next++) {
        context.check_interrupt();
        task(i);
      }
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };
  const Index team = larger(1, smaller(count, context.threads - busy_threads));
  std::vector<std::thread> helpers;
  helpers.reserve(team);
  busy_threads += team;
  try {
    for (Index t = 1; t < team; ++t) helpers.emplace_back(work);
  } catch (const std::system_error&) {
    // The threads that did start take over the tasks.
  }
  work();
  for (std::thread& helper : helpers) helper.join();
  busy_threads -= team;
  if (failure) std::rethrow_exception(failure);
}

void parallel_ranges(const Context& context, Index total, Index piece,
                     const std::function<void(Index, Index)>& task) {
  parallel_for(context, ceil_div(total, piece),
               [&](Index i) { task(i * piece, smaller(piece, total - i * piece)); });
}

}  // namespace randla
