// The table of all kernels that are written once and compiled for each vector width.
#pragma once

#include "kernels/load.hpp"
#include "kernels/reductions.hpp"
#include "kernels/sparse.hpp"
#include "kernels/tile.hpp"

namespace randla {
namespace {

template <class T>
RealKernels<T> real_table() {
  return {kTileRows,        kLanes<T>, load<T>, {tile<T, 1>, tile<T, 2>, tile<T, 3>},
          row_products<T>,  dot<T>,    axpy<T>, sparse_gather<T>,
          sparse_scatter<T>};
}

Kernels vector_table() {
  return {real_table<float>(),
          real_table<double>(),
          add_moments,
          downdate_group,
          narrow,
          interleave,
          nullptr};
}

}  // namespace
}  // namespace randla
