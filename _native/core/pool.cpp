#include "core/pool.hpp"

#ifndef _WIN32
#include <pthread.h>
#endif

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <system_error>
#include <thread>

namespace randla {

class Pool {
 public:
  std::atomic<Index> busy{0};

  void invite(Index helpers, const std::function<void()>& job) {
    const auto lock = locked();
    // Invitations that nobody took up in time are of no use any more.
    while (Index(jobs_.size()) > busy) jobs_.pop_front();
    jobs_.insert(jobs_.end(), helpers, job);
    waiting_ = jobs_.size();
    for (Index i = 0; i < helpers; ++i) wake_.notify_one();
    try {
      for (; threads_ < larger(helpers, busy - 1); ++threads_)
        std::thread([this] { serve(); }).detach();
    } catch (const std::system_error&) {
      // The threads that there are take over the tasks.
    }
  }

 private:
  using Clock = std::chrono::steady_clock;
  // Waking a sleeping core takes about this long, and it bridges the serial steps of a panel.
  static constexpr std::chrono::microseconds kPolling{300};
  static constexpr std::chrono::milliseconds kLinger{200};

  // The lock is held only for moments, which are not worth going to sleep for.
  std::unique_lock<std::mutex> locked() {
    while (!mutex_.try_lock()) std::this_thread::yield();
    return {mutex_, std::adopt_lock};
  }

  void serve() {
    for (;;) {
      for (const auto until = Clock::now() + kPolling; !waiting_ && Clock::now() < until;) {
        std::this_thread::yield();
      }
      auto lock = locked();
      if (!wake_.wait_for(lock, kLinger, [&] { return !jobs_.empty(); })) {
        --threads_;
        return;
      }
      const std::function<void()> job = std::move(jobs_.back());
      jobs_.pop_back();
      waiting_ = jobs_.size();
      lock.unlock();
      job();
    }
  }

  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<std::function<void()>> jobs_;
  std::atomic<Index> waiting_{0};
  Index threads_ = 0;
};

namespace {

// Never freed, since its threads may outlive static objects. A child has neither the parent's
// threads nor a use for its counts and locks.
Pool* pool = [] {
  after_fork_in_child([] { pool = new Pool; });
  return new Pool;
}();

}  // namespace

void after_fork_in_child([[maybe_unused]] void (*handler)()) {
#ifndef _WIN32
  pthread_atfork(nullptr, nullptr, handler);
#endif
}

Team::Team(Index wanted, Index budget, const std::function<void()>& job)
    : pool_(*pool), size_(larger(1, smaller(wanted, budget - pool_.busy))) {
  pool_.busy += size_;
  try {
    if (size_ > 1) pool_.invite(size_ - 1, job);
  } catch (const std::bad_alloc&) {
    // The caller does the work alone.
  }
}

Team::~Team() { pool_.busy -= size_; }

}  // namespace randla
