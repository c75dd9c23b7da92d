#include "core/buffer.hpp"

#include <atomic>
#include <cstdlib>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#elif defined(_WIN32)
#include <malloc.h>
#endif

namespace randla {
namespace {

constexpr Index kRecycledBytes = 1 << 20;
constexpr Index kHugePage = 2 << 20;

// Atomic slots and no lock, so that a fork cannot inherit one that is held.
std::atomic<void*> spare_blocks[64];

bool is_recycled([[maybe_unused]] Index bytes) {
#ifdef __SANITIZE_ADDRESS__
  return false;  // exact sizes let the sanitizer see overruns
#else
  return bytes <= kRecycledBytes;
#endif
}

#ifdef _WIN32
void* allocate(Index alignment, Index bytes) { return _aligned_malloc(bytes, alignment); }
void deallocate(void* memory) { _aligned_free(memory); }
#else
void* allocate(Index alignment, Index bytes) {
  void* memory = nullptr;
  return posix_memalign(&memory, alignment, bytes) == 0 ? memory : nullptr;
}
void deallocate(void* memory) { std::free(memory); }
#endif

}  // namespace

void* acquire_memory(Index bytes) {
  if (is_recycled(bytes)) {
    for (std::atomic<void*>& slot : spare_blocks) {
      if (!slot.load(std::memory_order_relaxed)) continue;
      if (void* block = slot.exchange(nullptr)) return block;
    }
    bytes = kRecycledBytes;
  }
  const bool huge = bytes >= 2 * kHugePage;
  void* const memory = allocate(huge ? kHugePage : kCacheLine, larger(bytes, 1));
  if (!memory) throw std::bad_alloc();
#ifdef __linux__
  if (huge) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
  return memory;
}

void release_memory(void* memory, Index bytes) {
  if (is_recycled(bytes)) {
    for (std::atomic<void*>& slot : spare_blocks) {
      void* empty = nullptr;
      if (!slot.load(std::memory_order_relaxed) && slot.compare_exchange_strong(empty, memory)) {
        return;
      }
    }
  }
  deallocate(memory);
}

}  // namespace randla
