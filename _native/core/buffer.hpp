// Aligned, uninitialised working memory.
#pragma once

#include <algorithm>

#include "kernels/table.hpp"

namespace randla {

// Small blocks are recycled, since faulting in fresh pages would cost more than a small product.
void* acquire_memory(Index bytes);
void release_memory(void* memory, Index bytes);

template <class T>
class Buffer {
 public:
  explicit Buffer(Index size)
      : bytes_(size * sizeof(T)), data_(static_cast<T*>(acquire_memory(bytes_))) {}
  ~Buffer() { release_memory(data_, bytes_); }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;

  T* data() const { return data_; }

 private:
  Index bytes_;
  T* data_;
};

// A row length of an odd number of cache lines, which spreads the rows over all cache sets.
template <class T>
Index padded_length(Index cols) {
  constexpr Index line = kCacheLine / sizeof(T);
  return (ceil_div(cols, line) | 1) * line;
}

template <class T>
class Matrix : private Buffer<T>, public View<T> {
 public:
  Matrix(Index height, Index width)
      : Buffer<T>(height * padded_length<T>(width)),
        View<T>{Buffer<T>::data(), height, width, padded_length<T>(width)} {}
  using View<T>::data;
};

template <class T>
void set_zero(View<T> a) {
  for (Index i = 0; i < a.rows; ++i) std::fill_n(a.row(i), a.cols, T(0));
}

}  // namespace randla
