#include "core/gemm.hpp"

#include <climits>
#include <cmath>

#include "core/blas.hpp"
#include "core/blocks.hpp"
#include "core/buffer.hpp"
#include "core/passes.hpp"
#include "core/serial_gemm.hpp"

namespace randla {
namespace {

constexpr Index kRowsPerTask = 2048;            // repay packing b for each task
constexpr Index kLargestPrivateCopy = 1 << 20;  // entries of c
// Below these, BLAS spends more on packing than its wider vectors gain.
constexpr Index kNarrowestForBlas = 9, kFewestTermsForBlas = 1 << 13;

// A narrow product with long rows takes few of them at a time, so its running sums grow faster.
Index longest_sum(Index m, Index n) { return m <= kNarrow && n >= 256 ? 1 << 12 : 1 << 15; }

template <class T>
bool goes_to_blas(const Context& context, View<T> c, Index depth) {
  return context.blas && smaller(c.rows, c.cols) >= kNarrowestForBlas &&
         double(c.rows) * c.cols * depth >= kFewestTermsForBlas && c.ld >= c.cols &&
         c.ld <= INT_MAX;
}

template <class T>
void one_thread(const Context& context, const Operand& a, const Operand& b, View<T> c,
                Update update, Index diagonal) {
  (goes_to_blas(context, c, a.cols) ? blas_gemm<T> : serial_gemm<T>)(context, a, b, c, update,
                                                                     diagonal);
}

// Each thread sums a part of the inner dimension into a c of its own.
template <class T>
void split_inner(const Context& context, const Operand& a, const Operand& b, View<T> c,
                 Update update) {
  const Index piece = ceil_div(a.cols, context.threads), parts = ceil_div(a.cols, piece);
  Matrix<T> partial(parts * c.rows, c.cols);
  parallel_ranges(context, a.cols, piece, [&](Index k, Index span) {
    const View<T> own = partial.block(k / piece * c.rows, 0, c.rows, c.cols);
    if (update.upper_only) set_zero(own);
    one_thread(context, a.block(0, k, a.rows, span), b.block(k, 0, span, b.cols), own,
               {1, false, update.upper_only}, 0);
  });
  if (!update.accumulate) set_zero(c);
  add_parts<T>(context, partial, T(update.alpha), c);
}

// On repeated rows, the rounding errors of a running sum all have one sign and grow with its
// length.
template <class T>
void sum_by_halves(const Context& context, const Operand& a, const Operand& b, View<T> c,
                   Update update) {
  const Index half = a.cols / 2, rest = a.cols - half;
  gemm(context, a.block(0, 0, a.rows, half), b.block(0, 0, half, b.cols), c, update);
  Matrix<T> second(c.rows, c.cols);
  set_zero<T>(second);
  update.accumulate = false;
  gemm<T>(context, a.block(0, half, a.rows, rest), b.block(half, 0, rest, b.cols), second, update);
  for (Index i = 0; i < c.rows; ++i) {
    const Index j = update.upper_only ? i : 0;
    context.real<T>().axpy(1, second.row(i) + j, c.row(i) + j, c.cols - j);
  }
}

// c^T = b^T a^T, so that a large a that is stored by columns need not be transposed.
template <class T>
void by_transposes(const Context& context, const Operand& a, const Operand& b, View<T> c,
                   Update update) {
  const RealKernels<T>& kernels = context.real<T>();
  const auto multiply = [&](const Context& inner, Index i, Index rows) {
    const View<T> part = c.block(i, 0, rows, c.cols);
    Matrix<T> flipped(c.cols, rows);
    if (update.accumulate) kernels.load(operand(part).transposed(), flipped.data, flipped.ld);
    gemm<T>(inner, b.transposed(), a.block(i, 0, rows, a.cols).transposed(), flipped, update);
    kernels.load(operand<T>(flipped).transposed(), part.data, part.ld);
  };
  if (c.rows <= kRowsPerTask * context.threads) return multiply(context, 0, c.rows);
  const Index tasks = round_up(ceil_div(c.rows, kRowsPerTask), context.threads);
  parallel_ranges(context, c.rows, round_up(ceil_div(c.rows, tasks), 48),
                  [&](Index i, Index rows) { multiply(context.serial(), i, rows); });
}

// Ranges of columns that hold equal shares of the triangle.
template <class T>
void split_triangle(const Context& context, const Operand& a, const Operand& b, View<T> c,
                    Update update) {
  const Index parts = context.threads;
  const auto bound = [&](Index part) {
    return smaller(c.cols, round_up(Index(c.cols * std::sqrt(double(part) / parts)), 16));
  };
  parallel_for(context, parts, [&](Index part) {
    const Index j = bound(part), end = bound(part + 1);
    if (j == end) return;
    one_thread(context, a.block(0, 0, end, a.cols), b.block(0, j, b.rows, end - j),
               c.block(0, j, end, end - j), update, j);
  });
}

}  // namespace

template <class T>
void gemm(const Context& given, const Operand& a, const Operand& b, View<T> c, Update update) {
  const Index m = c.rows, n = c.cols, k = a.cols;
  if (m == 0 || n == 0) return;
  if (k == 0) {
    if (!update.accumulate) set_zero(c);
    return;
  }
  const Context context = given.for_flops(2.0 * larger(m, n) * larger(smaller(m, n), 16) * k);
  const Index threads = context.threads;
  // Then threads that share out its rows read longer runs than ones that share out its columns.
  const bool b_streams = m <= kFewRows && b.runs_along_rows() && k >= threads * larger(256, 8 * m);
  if (!a.runs_along_rows() && n < m && n <= kFewRows && k >= n) {
    by_transposes(context, a, b, c, update);
  } else if (k > longest_sum(m, n) && m * n <= 4 * kLargestPrivateCopy) {
    sum_by_halves(given, a, b, c, update);
  } else if (threads > 1 && (k >= 2 * larger(m, n) || b_streams) && m * n <= kLargestPrivateCopy) {
    split_inner(context, a, b, c, update);
  } else if (update.upper_only) {
    split_triangle(context, a, b, c, update);
  } else if (m >= n || m > kRowsPerTask) {
    const Index tasks = round_up(ceil_div(m, kRowsPerTask), threads);
    parallel_ranges(context, m, round_up(ceil_div(m, tasks), 24), [&](Index i, Index rows) {
      one_thread(context, a.block(i, 0, rows, k), b, c.block(i, 0, rows, n), update, 0);
    });
  } else {
    parallel_ranges(context, n, round_up(ceil_div(n, threads), 48), [&](Index j, Index cols) {
      one_thread(context, a, b.block(0, j, k, cols), c.block(0, j, m, cols), update, 0);
    });
  }
}

template <class T>
void mirror_upper(const Context& context, View<T> c) {
  constexpr Index kStrip = 16;
  for (Index first = 0; first < c.rows; first += kStrip) {
    const Index rows = smaller(kStrip, c.rows - first);
    context.real<T>().load(operand(c.block(0, first, first, rows)).transposed(), c.row(first),
                           c.ld);
    for (Index i = first; i < first + rows; ++i) {
      for (Index j = first; j < i; ++j) c.row(i)[j] = c.row(j)[i];
    }
  }
}

template <class T>
void gram(const Context& context, const Operand& a, View<T> c) {
  gemm(context, a.transposed(), a, c, {1, false, true});
  mirror_upper(context, c);
}

template void mirror_upper(const Context&, View<float>);
template void mirror_upper(const Context&, View<double>);
template void gemm(const Context&, const Operand&, const Operand&, View<float>, Update);
template void gemm(const Context&, const Operand&, const Operand&, View<double>, Update);
template void gram(const Context&, const Operand&, View<float>);
template void gram(const Context&, const Operand&, View<double>);

}  // namespace randla
