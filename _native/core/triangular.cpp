#include "core/triangular.hpp"

#include "core/buffer.hpp"
#include "core/gemm.hpp"

namespace randla {
namespace {

// Right-hand sides that are solved together. With this many unknowns they stay in the cache.
constexpr Index kSides = 48, kCachedUnknowns = 600;
constexpr Index kFewestForBlas = 32;  // unknowns, from which its products beat our generic tiles

// Takes the solved rows from `end` on out of the few rows of x before them.
template <class T>
void subtract_solved(const RealKernels<T>& kernels, View<T> upper, View<T> x, Index first,
                     Index end) {
  const Index panel = kMaxTileVectors * kernels.lanes, whole = x.cols / panel * panel;
  const auto multiply = [&](Index j, Index cols, Index vectors) {
    Lookahead nothing;
    kernels.tiles[end - first - 1][vectors - 1](
        {upper.row(first) + end, upper.ld, 1, x.row(end) + j, x.ld, panel, upper.rows - end,
         x.block(first, j, end - first, cols), -1, true},
        nothing);
  };
  if (whole > 0) multiply(0, whole, kMaxTileVectors);
  if (whole < x.cols) multiply(whole, x.cols - whole, ceil_div(x.cols - whole, kernels.lanes));
}

// x = upper^-1 x, for an x with padded rows. Nearly all of the work is in products.
template <class T>
void substitute(const Context& context, View<T> upper, View<T> x) {
  const RealKernels<T>& kernels = context.real<T>();
  const Index n = upper.rows;
  if (n > (context.blas ? kFewestForBlas : kCachedUnknowns)) {
    const Index top = round_up(n / 2, 8), rest = n - top;
    const View<T> known = x.block(top, 0, rest, x.cols), open = x.block(0, 0, top, x.cols);
    substitute(context, upper.block(top, top, rest, rest), known);
    gemm(context, operand(upper.block(0, top, top, rest)), operand(known), open, kSubtract);
    return substitute(context, upper.block(0, 0, top, top), open);
  }
  for (Index end = n, first; end > 0; end = first) {
    first = larger(0, end - kernels.tile_rows[kMaxTileVectors - 1]);
    if (end < n) subtract_solved(kernels, upper, x, first, end);
    for (Index i = end - 1; i >= first; --i) {
      T* row = x.row(i);
      for (Index k = i + 1; k < end; ++k) kernels.axpy(-upper.row(i)[k], x.row(k), row, x.cols);
      const T inverse = 1 / upper.row(i)[i];
      for (Index j = 0; j < x.cols; ++j) row[j] *= inverse;
    }
  }
}

// Larger systems are halved, and their products repay more sides.
Index sides_for(Index unknowns) { return unknowns > kCachedUnknowns ? 4 * kSides : kSides; }

// With rows and columns in reverse order, a lower triangle is an upper one.
template <class T>
void reverse(View<T> lower, View<T> upper) {
  const Index n = lower.rows;
  for (Index i = 0; i < n; ++i)
    std::reverse_copy(lower.row(i), lower.row(i) + n, upper.row(n - 1 - i));
}

}  // namespace

template <class T>
void divide_by_lower(const Context& context, View<T> a, View<T> lower) {
  const RealKernels<T>& kernels = context.real<T>();
  Matrix<T> upper(a.cols, a.cols);
  kernels.load(operand(lower).transposed(), upper.data, upper.ld);
  parallel_ranges(context.for_flops(double(a.rows) * a.cols * a.cols), a.rows, sides_for(a.cols),
                  [&](Index first, Index rows) {
                    Matrix<T> x(a.cols, rows);
                    kernels.load(operand(a.block(first, 0, rows, a.cols)).transposed(), x.data,
                                 x.ld);
                    substitute<T>(context.serial(), upper, x);
                    kernels.load(operand<T>(x).transposed(), a.row(first), a.ld);
                  });
}

template <class T>
void solve_lower(const Context& context, View<T> lower, View<T> x) {
  const Index n = lower.rows;
  Matrix<T> upper(n, n);
  reverse<T>(lower, upper);
  substitute<T>(context.serial(), upper, {x.row(n - 1), n, x.cols, -x.ld});
}

template <class T>
void solve_lower(const Context& context, View<T> lower, const Operand& b, const Index* order,
                 View<T> out) {
  const Index n = lower.rows;
  Matrix<T> upper(n, n);
  reverse<T>(lower, upper);
  // Each task writes long runs, so that threads do not fault in the same pages.
  const Index sides = sides_for(n), span = round_up(ceil_div(b.cols, 4 * context.threads), sides);
  parallel_ranges(context.for_flops(double(b.cols) * n * n), b.cols, span,
                  [&](Index first, Index count) {
                    Matrix<T> given(n, sides), x(n, sides);
                    for (Index j = first; j < first + count; j += sides) {
                      const Index cols = smaller(sides, first + count - j);
                      context.real<T>().load(b.block(0, j, n, cols), given.data, given.ld);
                      for (Index i = 0; i < n; ++i)
                        std::copy_n(given.row(order[i]), cols, x.row(n - 1 - i));
                      substitute<T>(context.serial(), upper, x.block(0, 0, n, cols));
                      for (Index i = 0; i < n; ++i)
                        std::copy_n(x.row(n - 1 - i), cols, out.row(i) + j);
                      context.check_interrupt();
                    }
                  });
}

template void solve_lower(const Context&, View<float>, const Operand&, const Index*, View<float>);
template void solve_lower(const Context&, View<double>, const Operand&, const Index*, View<double>);
template void solve_lower(const Context&, View<float>, View<float>);
template void solve_lower(const Context&, View<double>, View<double>);
template void divide_by_lower(const Context&, View<float>, View<float>);
template void divide_by_lower(const Context&, View<double>, View<double>);

}  // namespace randla
