#include "core/passes.hpp"

#include <vector>

#include "core/buffer.hpp"
#include "core/gemm.hpp"

namespace randla {
namespace {

constexpr Index kTileEntries = 4096;  // of float64: within the first-level cache

Context for_pass(const Context& context, const Operand& a) {
  return context.for_entries(double(a.rows) * a.cols);
}

Index rows_per_task(Index cols) { return round_up(ceil_div(1 << 17, larger(cols, 1)), 64); }

// A piece of a row, read in place where possible.
template <class T>
const T* row_entries(const Context& context, const Operand& row, T* staged) {
  if (row.is_plain<T>()) return reinterpret_cast<const T*>(row.data);
  context.real<T>().load(row, staged, row.cols);
  return staged;
}

// The moments of a range of rows, in padded rows of `state`: offset, squares, peak.
void range_moments(const Context& context, const Operand& a, const double* scale,
                   const double* origin, View<double> state) {
  const bool by_rows = a.runs_along_rows();
  const Index width = smaller(round_up(a.cols, 8), by_rows ? 192 : 8);
  const Index height = larger(16, kTileEntries / 2 / width);
  const Index across = ceil_div(a.cols, width), down = ceil_div(a.rows, height);
  Matrix<double> tile(height, width);
  set_zero<double>(tile);
  // Tiles are taken in the order of memory.
  const auto corner = [&](Index t) {
    return by_rows ? std::pair(t / across * height, t % across * width)
                   : std::pair(t % down * height, t / down * width);
  };
  const auto part_at = [&](Index t) {
    const auto [i, j] = corner(t);
    return a.block(i, j, smaller(height, a.rows - i), smaller(width, a.cols - j));
  };
  for (Index t = 0; t < across * down; ++t) {
    if (t % 256 == 0) context.check_interrupt();
    const auto [i, j] = corner(t);
    const Operand part = part_at(t);
    context.real<double>().load(part, tile.data, tile.ld);
    context.kernels->add_moments(
        tile.block(0, 0, part.rows, part.cols), scale + j, origin + j, i,
        {state.row(0) + j, state.row(1) + j, state.row(2) + j},
        t + 1 < across * down ? lookahead_over(part_at(t + 1)) : Lookahead{});
  }
}

}  // namespace

template <class T>
void copy(const Context& context, const Operand& a, View<T> out) {
  parallel_ranges(for_pass(context, a), a.rows, rows_per_task(a.cols), [&](Index i, Index rows) {
    context.real<T>().load(a.block(i, 0, rows, a.cols), out.row(i), out.ld);
  });
}

template <class T>
void gather_rows(const Context& context, const Operand& a, const Index* rows, View<T> out) {
  // Strided rows share cache lines, so all of them are taken from one stretch before the next.
  const Index piece = a.runs_along_rows() ? 4096 : 64;
  parallel_ranges(context.for_entries(double(out.rows) * a.cols), a.cols, piece,
                  [&](Index j, Index cols) {
                    for (Index i = 0; i < out.rows; ++i) {
                      context.real<T>().load(a.block(rows[i], j, 1, cols), out.row(i) + j, out.ld);
                    }
                  });
}

void add_row_energies(const Context& context, const Operand& a, double weight, double* energies) {
  if (a.cols == 0) return;
  const RealKernels<double>& kernels = context.real<double>();
  parallel_ranges(
      for_pass(context, a), a.rows, rows_per_task(a.cols), [&](Index first, Index rows) {
        const Index width = smaller(a.cols, a.runs_along_rows() ? kTileEntries : 64);
        const Index height = kTileEntries / width;
        alignas(kCacheLine) double tile[kTileEntries];
        for (Index i = first; i < first + rows; i += height) {
          for (Index j = 0; j < a.cols; j += width) {
            const Operand part =
                a.block(i, j, smaller(height, first + rows - i), smaller(width, a.cols - j));
            const bool in_place = part.is_plain<double>();
            if (!in_place) kernels.load(part, tile, width);
            for (Index r = 0; r < part.rows; ++r) {
              const double* x = in_place
                                    ? reinterpret_cast<const double*>(part.data + r * a.row_step)
                                    : tile + r * width;
              energies[i + r] += weight * kernels.dot(x, x, part.cols);
            }
          }
        }
      });
}

void column_moments(const Context& given, const Operand& a, const double* scale, Moments out) {
  const Context context = for_pass(given, a);
  const Index n = a.cols, padded = round_up(n, 8);
  // Short ranges, merged pairwise, keep rounding errors from piling up.
  const Index piece = smaller(2048, ceil_div(a.rows, context.threads)),
              parts = ceil_div(a.rows, piece);
  std::vector<double> factors(padded), origin(padded);
  std::copy_n(scale, n, factors.begin());
  context.real<double>().load(a.block(0, 0, 1, n), origin.data(), n);
  Matrix<double> states(3 * parts, padded);
  set_zero<double>(states);
  parallel_ranges(context, a.rows, piece, [&](Index i, Index rows) {
    range_moments(context, a.block(i, 0, rows, n), factors.data(), origin.data(),
                  states.block(i / piece * 3, 0, 3, padded));
  });
  for (Index width = 1; width < parts; width *= 2) {
    for (Index part = 0; part + width < parts; part += 2 * width) {
      const View<double> to = states.block(3 * part, 0, 3, n),
                         from = states.block(3 * (part + width), 0, 3, n);
      const double seen = width * piece,
                   rows = smaller(width * piece, a.rows - (part + width) * piece);
      const double share = rows / (seen + rows);
      for (Index j = 0; j < n; ++j) {
        const double jump = from.row(0)[j] - to.row(0)[j];
        to.row(0)[j] += jump * share;
        to.row(1)[j] += from.row(1)[j] + jump * jump * (seen * share);
        to.row(2)[j] = std::max(to.row(2)[j], from.row(2)[j]);
      }
    }
  }
  std::copy_n(states.row(0), n, out.offset);
  std::copy_n(states.row(1), n, out.squares);
  std::copy_n(states.row(2), n, out.peak);
}

template <class T>
void list_dots(const Context& context, const Operand& a, RowLists lists, View<T> pivots, T* out) {
  const Index total = lists.offsets[lists.count];
  parallel_ranges(
      context.for_entries(double(total) * a.cols), total, 64, [&](Index first, Index count) {
        Buffer<T> staged(a.cols);
        Index list =
            std::upper_bound(lists.offsets, lists.offsets + lists.count, first) - lists.offsets - 1;
        for (Index e = first; e < first + count; ++e) {
          while (e >= lists.offsets[list + 1]) ++list;
          const T* row = row_entries(context, a.block(lists.rows[e], 0, 1, a.cols), staged.data());
          out[e] = context.real<T>().dot(row, pivots.row(list), a.cols);
        }
      });
}

template <class T>
void list_sums(const Context& given, const Operand& a, RowLists lists, const T* weights,
               View<T> out) {
  const Context context = given.for_entries(double(lists.offsets[lists.count]) * a.cols);
  // With few lists, the threads share out the columns too.
  const Index width =
      round_up(ceil_div(a.cols, lists.count < 4 * context.threads ? context.threads : 1), 16);
  const Index strips = ceil_div(a.cols, width);
  parallel_for(context, lists.count * strips, [&](Index task) {
    const Index list = task / strips, j = task % strips * width, cols = smaller(width, a.cols - j);
    Buffer<T> staged(cols);
    std::fill_n(out.row(list) + j, cols, T(0));
    for (Index e = lists.offsets[list]; e < lists.offsets[list + 1]; ++e) {
      const T* row = row_entries(context, a.block(lists.rows[e], j, 1, cols), staged.data());
      context.real<T>().axpy(weights[e], row, out.row(list) + j, cols);
    }
  });
}

#define RANDLA_INSTANTIATE(T)                                                       \
  template void copy(const Context&, const Operand&, View<T>);                      \
  template void gather_rows(const Context&, const Operand&, const Index*, View<T>); \
  template void list_dots(const Context&, const Operand&, RowLists, View<T>, T*);   \
  template void list_sums(const Context&, const Operand&, RowLists, const T*, View<T>);
RANDLA_INSTANTIATE(float)
RANDLA_INSTANTIATE(double)

}  // namespace randla
