#include "core/passes.hpp"

#include <vector>

#include "core/blocks.hpp"
#include "core/buffer.hpp"

namespace randla {
namespace {

constexpr Index kTileEntries = 4096;  // of float64: within the first-level cache
// Entries summed at once. A deviation from a first entry that is an outlier loses as many
// roundings.
constexpr Index kLongestRun = 512;
constexpr Index kWidestStrip = 256;   // leaves a block enough rows to repay updating its columns
constexpr Index kWidestCopy = 2048;   // so that a few long rows still make many tasks
constexpr Index kListsPerTask = 256;  // keeps threads from faulting in the same pages of the sums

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

// sum += weight * row. The next row lies where the hardware cannot foresee it, and so is fetched.
template <class T>
void add_row(const Context& context, T weight, const Operand& row, const Operand& next, T* sum) {
  constexpr Index kPiece = 256;  // entries between two fetches
  alignas(kCacheLine) T staged[kPiece];
  Lookahead ahead = lookahead_over(next, ceil_div(row.cols, kPiece));
  for (Index j = 0; j < row.cols; j += kPiece) {
    const Operand piece = row.block(0, j, 1, smaller(kPiece, row.cols - j));
    fetch_lines(ahead);
    context.real<T>().axpy(weight, row_entries(context, piece, staged), sum + j, piece.cols);
  }
}

// Calls body(kernels, block, i, j, ahead) on the blocks of a matrix whose rows lie along memory.
// Floats are read in place, and all else as float64.
template <class Body>
void for_blocks(const Context& context, const Operand& a, Index widest, Body body) {
  const Index width = even_piece(a.cols, widest, 16);
  const Blocks blocks{a, std::clamp<Index>(kTileEntries / width, 1, kLongestRun), width};
  Matrix<double> staged(blocks.height, width);
  for (Index t = 0; t < blocks.count(); ++t) {
    if (t % 256 == 0) context.check_interrupt();
    const Operand part = blocks[t];
    const Index i = blocks.row(t), j = blocks.col(t);
    const Index fetches =
        part.rows * part.cols /
        (kStepsPerFetch * context.real<double>().lanes * (widest == kLongestRun ? 1 : 2));
    const Lookahead ahead = lookahead_over(blocks[t + 1], larger(fetches, 1));
    if (part.is_plain<float>()) {
      body(context.real<float>(), part.plain<float>(), i, j, ahead);
    } else if (part.is_plain<double>()) {
      body(context.real<double>(), part.plain<double>(), i, j, ahead);
    } else {
      context.real<double>().load(part, staged.data, staged.ld);
      body(context.real<double>(), staged.block(0, 0, part.rows, part.cols).read_only(), i, j,
           ahead);
    }
  }
}

// The moments of a range of rows, in the rows of `state`: offset, squares, peak.
void range_moments(const Context& context, const Operand& a, const double* scale,
                   const double* origin, View<double> state) {
  // Until there is a mean to deviate from, the first row stands in for it.
  double* offset = state.row(0);
  context.real<double>().load(a.block(0, 0, 1, a.cols), offset, state.ld);
  for (Index j = 0; j < a.cols; ++j) offset[j] = offset[j] * scale[j] - origin[j] * scale[j];
  const auto from = [&](Index column, Index seen) {
    return MomentUpdate{scale + column,
                        origin + column,
                        seen,
                        {offset + column, state.row(1) + column, state.row(2) + column}};
  };
  if (a.runs_along_rows()) {
    for_blocks(context, a, kWidestStrip,
               [&](auto& kernels, auto block, Index i, Index j, auto ahead) {
                 kernels.column_moments(block, from(j, i), ahead);
               });
  } else {
    for_blocks(context, a.transposed(), kLongestRun,
               [&](auto& kernels, auto block, Index j, Index i, auto ahead) {
                 kernels.row_moments(block, from(j, i), ahead);
               });
  }
}

}  // namespace

template <class T>
void copy(const Context& context, const Operand& a, View<T> out) {
  if (a.cols == 0) return;
  const Index width = even_piece(a.cols, kWidestCopy, 64), strips = ceil_div(a.cols, width);
  const Index height = rows_per_task(width);
  parallel_for(for_pass(context, a), ceil_div(a.rows, height) * strips, [&](Index task) {
    const Index i = task / strips * height, j = task % strips * width;
    const Operand part = a.block(i, j, smaller(height, a.rows - i), smaller(width, a.cols - j));
    context.real<T>().load(part, out.row(i) + j, out.ld);
  });
}

template <class T>
void subtract_scaled(const Context& context, View<T> a, View<T> b, const T* shifts, T factor) {
  const Context pass = context.for_entries(double(a.rows) * a.cols);
  parallel_ranges(pass, a.rows, rows_per_task(4 * a.cols), [&](Index first, Index rows) {
    for (Index i = first; i < first + rows; ++i) {
      T *to = a.row(i), *from = b.row(i);
      for (Index j = 0; j < a.cols; ++j) to[j] = factor * (to[j] - shifts[j] * from[j]);
    }
  });
}

template <class T>
void add_parts(const Context& context, View<T> parts, T factor, View<T> sum) {
  const Context pass = context.for_entries(double(parts.rows) * parts.cols);
  parallel_ranges(pass, sum.rows, ceil_div(sum.rows, pass.threads), [&](Index first, Index rows) {
    for (Index i = first; i < first + rows; ++i) {
      for (Index part = i; part < parts.rows; part += sum.rows)
        context.real<T>().axpy(factor, parts.row(part), sum.row(i), sum.cols);
    }
  });
}

template <class T>
void copy_lower(const Context& context, const Operand& a, View<T> out) {
  const bool in_place = a.data == reinterpret_cast<const char*>(out.data);
  constexpr Index kStrip = 64;
  parallel_ranges(for_pass(context, a), a.rows, kStrip, [&](Index first, Index rows) {
    const Operand part = a.block(first, 0, rows, smaller(first + rows, a.cols));
    if (!in_place) context.real<T>().load(part, out.row(first), out.ld);
    for (Index i = first; i < smaller(first + rows, a.cols); ++i) {
      std::fill(out.row(i) + i + 1, out.row(i) + a.cols, T(0));
    }
  });
}

template <class T>
void gather_rows(const Context& context, const Operand& a, const Index* rows, View<T> out) {
  // Strided rows share cache lines, so all of them are taken from one stretch before the next.
  const Index width = a.runs_along_rows() ? kWidestCopy : 64, strips = ceil_div(a.cols, width);
  const Index height = rows_per_task(smaller(width, a.cols));
  const Context pass = context.for_entries(double(out.rows) * a.cols);
  parallel_for(pass, ceil_div(out.rows, height) * strips, [&](Index task) {
    const Index first = task / strips * height, j = task % strips * width;
    for (Index i = first; i < smaller(first + height, out.rows); ++i) {
      const Operand part = a.block(rows[i], j, 1, smaller(width, a.cols - j));
      context.real<T>().load(part, out.row(i) + j, out.ld);
    }
  });
}

void add_squared_row_norms(const Context& context, const Operand& a, double weight,
                           double* squares) {
  if (a.cols == 0) return;
  const Index piece = larger(rows_per_task(a.cols), a.runs_along_rows() ? 1 : kWidestStrip);
  parallel_ranges(for_pass(context, a), a.rows, piece, [&](Index first, Index rows) {
    const Operand part = a.block(first, 0, rows, a.cols);
    if (a.runs_along_rows()) {
      for_blocks(context, part, kLongestRun,
                 [&](auto& kernels, auto block, Index i, Index, auto ahead) {
                   kernels.row_squares(block, weight, squares + first + i, ahead);
                 });
    } else {
      for_blocks(context, part.transposed(), kWidestStrip,
                 [&](auto& kernels, auto block, Index, Index i, auto ahead) {
                   kernels.column_squares(block, weight, squares + first + i, ahead);
                 });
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
  const Index together = std::clamp<Index>(lists.count / (16 * context.threads), 1, kListsPerTask);
  parallel_for(context, ceil_div(lists.count, together) * strips, [&](Index task) {
    const Index first = task / strips * together, last = smaller(first + together, lists.count);
    const Index j = task % strips * width, cols = smaller(width, a.cols - j);
    const auto listed = [&](Index e) {
      return e < lists.offsets[last] ? a.block(lists.rows[e], j, 1, cols) : Operand{};
    };
    for (Index list = first; list < last; ++list) {
      std::fill_n(out.row(list) + j, cols, T(0));
      for (Index e = lists.offsets[list]; e < lists.offsets[list + 1]; ++e)
        add_row(context, weights[e], listed(e), listed(e + 1), out.row(list) + j);
    }
  });
}

#define RANDLA_INSTANTIATE(T)                                                       \
  template void copy(const Context&, const Operand&, View<T>);                      \
  template void copy_lower(const Context&, const Operand&, View<T>);                \
  template void gather_rows(const Context&, const Operand&, const Index*, View<T>); \
  template void subtract_scaled(const Context&, View<T>, View<T>, const T*, T);     \
  template void add_parts(const Context&, View<T>, T, View<T>);                     \
  template void list_dots(const Context&, const Operand&, RowLists, View<T>, T*);   \
  template void list_sums(const Context&, const Operand&, RowLists, const T*, View<T>);
RANDLA_INSTANTIATE(float)
RANDLA_INSTANTIATE(double)

}  // namespace randla
