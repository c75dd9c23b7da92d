// The AMX and AVX-512 BF16 intrinsics in use, in software, after the pseudocode in Intel's
// instruction set reference. They let the real kernel sources run on any CPU.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <cstring>

namespace emulated {

struct Tile {
  int rows, row_bytes;
  unsigned char bytes[16][64];
};

inline thread_local Tile tiles[8];

// Using a tile that is not configured faults on real hardware.
inline Tile& tile(int number) {
  if (tiles[number].rows == 0) std::abort();
  return tiles[number];
}

template <class T>
T entry(const void* memory, int index) {
  T value;
  std::memcpy(&value, static_cast<const char*>(memory) + index * sizeof(T), sizeof(T));
  return value;
}

inline float widen(const void* memory, int index) {
  const std::uint32_t bits = std::uint32_t(entry<std::uint16_t>(memory, index)) << 16;
  return bits & 0x7f800000 ? entry<float>(&bits, 0) : 0.0f;  // subnormals count as zero
}

// Adds the product of pair `i` of a with pair `j` of b to entry `j` of sums.
inline void add_pair(void* sums, const void* a, int i, const void* b, int j) {
  const float sum = entry<float>(sums, j) + widen(a, 2 * i) * widen(b, 2 * j) +
                    widen(a, 2 * i + 1) * widen(b, 2 * j + 1);
  std::memcpy(static_cast<char*>(sums) + 4 * j, &sum, 4);
}

}  // namespace emulated

inline void _tile_release() { std::memset(emulated::tiles, 0, sizeof emulated::tiles); }

inline void _tile_loadconfig(const void* config) {
  using emulated::entry;
  if (entry<std::uint8_t>(config, 0) != 1) std::abort();
  _tile_release();
  for (int t = 0; t < 8; ++t) {
    emulated::tiles[t].row_bytes = entry<std::uint16_t>(config, 8 + t);
    emulated::tiles[t].rows = entry<std::uint8_t>(config, 48 + t);
  }
}

inline void _tile_loadd(int number, const void* base, long stride) {
  emulated::Tile& t = emulated::tile(number);
  for (int i = 0; i < t.rows; ++i) {
    std::memcpy(t.bytes[i], static_cast<const char*>(base) + i * stride, t.row_bytes);
  }
}

inline void _tile_stream_loadd(int number, const void* base, long stride) {
  _tile_loadd(number, base, stride);
}

inline void _tile_stored(int number, void* base, long stride) {
  const emulated::Tile& t = emulated::tile(number);
  for (int i = 0; i < t.rows; ++i)
    std::memcpy(static_cast<char*>(base) + i * stride, t.bytes[i], t.row_bytes);
}

inline void _tile_dpbf16ps(int sums, int left, int right) {
  emulated::Tile &c = emulated::tile(sums), &a = emulated::tile(left), &b = emulated::tile(right);
  if (a.rows != c.rows || b.row_bytes != c.row_bytes || a.row_bytes != 4 * b.rows) std::abort();
  for (int i = 0; i < c.rows; ++i) {
    for (int k = 0; k < b.rows; ++k) {
      for (int j = 0; j < c.row_bytes / 4; ++j)
        emulated::add_pair(c.bytes[i], a.bytes[i], k, b.bytes[k], j);
    }
  }
}

struct __m512 {
  unsigned char bytes[64];
};
using __m512bh = __m512;

inline __m512 _mm512_loadu_si512(const void* from) { return emulated::entry<__m512>(from, 0); }
inline __m512 _mm512_loadu_ps(const void* from) { return _mm512_loadu_si512(from); }
inline void _mm512_storeu_ps(void* to, __m512 value) { std::memcpy(to, &value, 64); }

inline __m512 _mm512_set1_epi32(int bits) {
  __m512 value;
  for (int j = 0; j < 16; ++j) std::memcpy(value.bytes + 4 * j, &bits, 4);
  return value;
}

inline __m512 _mm512_dpbf16_ps(__m512 sums, __m512bh a, __m512bh b) {
  for (int j = 0; j < 16; ++j) emulated::add_pair(&sums, &a, j, &b, j);
  return sums;
}
