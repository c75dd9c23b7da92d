// The table of all kernels that are written once and compiled for each vector width.
#pragma once

#include "kernels/load.hpp"
#include "kernels/quantise.hpp"
#include "kernels/reductions.hpp"
#include "kernels/sparse.hpp"
#include "kernels/statistics.hpp"
#include "kernels/tile.hpp"

namespace randla {
namespace {

template <class T>
RealKernels<T> real_table() {
  RealKernels<T> table{};
  table.lanes = kLanes<T>;
  unroll<kMaxTileVectors>([&](auto width) {
    constexpr int v = decltype(width)::value;
    table.tile_rows[v] = kTileRows[v];
    table.pack[v] = pack<T, v + 1>;
    unroll<kTileRows[v]>(
        [&](auto i) { table.tiles[i][v] = tiles<T, decltype(i)::value + 1, v + 1>; });
  });
  unroll<kDotTileColumns>(
      [&](auto j) { table.dot_tiles[j] = dot_tiles<T, decltype(j)::value + 1>; });
  table.load = load<T>;
  table.dot = dot<T>;
  table.axpy = axpy<T>;
  table.swap = swap<T>;
  table.update_symmetric = update_symmetric<T>;
  table.column_moments = column_moments<T>;
  table.row_moments = row_moments<T>;
  table.column_squares = column_squares<T>;
  table.row_squares = row_squares<T>;
  table.gram_tile = gram_tile<T>;
  table.sparse_gather = sparse_gather<T>;
  table.sparse_scatter = sparse_scatter<T>;
  return table;
}

Kernels vector_table() {
  return {real_table<float>(), real_table<double>(), downdate_group, narrow, interleave, nullptr,
          integer_table()};
}

}  // namespace
}  // namespace randla
