#include "core/context.hpp"

#include <exception>
#include <memory>
#include <utility>

#include "core/pool.hpp"

namespace randla {
namespace {

// The caller waits for the tasks, not for the threads: waking an idle core can take longer than
// all the work. A latecomer finds no task, and so never touches the caller's memory.
class Work {
 public:
  Work(const Context& context, Index count, const std::function<void(Index)>& task)
      : context_(context), count_(count), task_(task) {}

  void run() {
    for (Index i = next_++; i < count_; i = next_++) {
      unless_failed([&] {
        context_.check_interrupt();
        task_(i);
      });
      ++finished_;
    }
  }

  void wait() {
    for (Index polls = 0; finished_ < count_; ++polls) {
      if (polls < 2000) {
        std::this_thread::yield();
      } else {
        std::this_thread::sleep_for(std::chrono::microseconds(50));
        unless_failed([&] { context_.check_interrupt(); });
      }
    }
  }

  void rethrow_failure() {
    if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
  }

 private:
  template <class Step>
  void unless_failed(Step step) {
    try {
      if (!failed_) step();
    } catch (...) {
      if (!failed_.exchange(true)) failure_ = std::current_exception();
    }
  }

  const Context context_;
  const Index count_;
  const std::function<void(Index)>& task_;
  std::atomic<Index> next_{0}, finished_{0};
  std::atomic<bool> failed_{false};
  std::exception_ptr failure_;
};

void rehearse(Index count, const std::function<void(Index)>& task) {
  std::vector<double> times;
  // Loops within a task count as part of it.
  const std::unique_ptr<TaskTimes, void (*)(TaskTimes*)> loops(
      std::exchange(rehearsal, nullptr), [](TaskTimes* record) { rehearsal = record; });
  for (Index i = 0; i < count; ++i) {
    const auto start = std::chrono::steady_clock::now();
    task(i);
    const std::chrono::duration<double> time = std::chrono::steady_clock::now() - start;
    times.push_back(time.count());
  }
  loops->push_back(std::move(times));
}

}  // namespace

thread_local TaskTimes* rehearsal = nullptr;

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
  if (rehearsal) return rehearse(count, task);
  const auto work = std::make_shared<Work>(context, count, task);
  const Team team(smaller(count, context.threads), context.threads, [work] { work->run(); });
  work->run();
  work->wait();
  work->rethrow_failure();
}

void parallel_ranges(const Context& context, Index total, Index piece,
                     const std::function<void(Index, Index)>& task) {
  parallel_for(context, ceil_div(total, piece),
               [&](Index i) { task(i * piece, smaller(piece, total - i * piece)); });
}

}  // namespace randla
