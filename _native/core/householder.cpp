#include "core/householder.hpp"

#include <cmath>
#include <limits>

#include "core/gemm.hpp"

namespace randla {

template <class T>
T make_reflector(const RealKernels<T>& kernels, T* x, Index n) {
  using Limits = std::numeric_limits<T>;
  T tail = kernels.dot(x + 1, x + 1, n - 1);
  int exponent = 0;
  if (!(tail > Limits::min() / Limits::epsilon() && tail + x[0] * x[0] < Limits::max())) {
    T peak = 0;
    for (Index i = 1; i < n; ++i) peak = std::max(peak, std::abs(x[i]));
    if (peak == 0) return 0;
    std::frexp(std::max(peak, std::abs(x[0])), &exponent);
    for (Index i = 0; i < n; ++i) x[i] = std::ldexp(x[i], -exponent);
    tail = kernels.dot(x + 1, x + 1, n - 1);
  }
  const T beta = -std::copysign(std::sqrt(x[0] * x[0] + tail), x[0]);
  const T tau = (beta - x[0]) / beta, factor = 1 / (x[0] - beta);
  for (Index i = 1; i < n; ++i) x[i] *= factor;
  x[0] = std::ldexp(beta, exponent);
  return tau;
}

namespace {

constexpr Index kUnblockedWidth = 8;

template <class T>
void factor_unblocked(const RealKernels<T>& kernels, View<T> a, T* tau) {
  for (Index j = 0; j < a.rows; ++j) {
    T* v = a.row(j) + j;
    const Index n = a.cols - j;
    tau[j] = make_reflector(kernels, v, n);
    for (Index other = j + 1; other < a.rows; ++other) {
      T* x = a.row(other) + j;
      const T weight = tau[j] * (x[0] + kernels.dot(v + 1, x + 1, n - 1));
      x[0] -= weight;
      kernels.axpy(-weight, v + 1, x + 1, n - 1);
    }
  }
}

template <class T>
Index occupied_length(View<T> panel) {
  Index length = panel.rows;
  for (Index j = panel.rows - 1; j >= 0; --j) {
    Index end = panel.cols;
    while (end > length && panel.row(j)[end - 1] == 0) --end;
    length = end;
  }
  return length;
}

}  // namespace

template <class T>
BlockReflector<T>::BlockReflector(Index max_width, Index max_length)
    : vectors_(max_width, max_length), triangle_(max_width, max_width) {
  set_zero<T>(triangle_);
}

template <class T>
void BlockReflector<T>::factor(const Context& context, View<T> panel, T* tau) {
  width_ = panel.rows;
  length_ = panel.cols = occupied_length(panel);
  factor_range(context, panel, tau, 0, width_);
}

template <class T>
void BlockReflector<T>::adopt(const Context& context, View<T> panel, const T* tau) {
  width_ = panel.rows;
  length_ = panel.cols;
  record(context, panel, tau, 0, width_);
}

template <class T>
void BlockReflector<T>::apply(const Context& context, View<T> columns, bool transpose) const {
  apply_range(context, columns, 0, width_, transpose);
}

template <class T>
void BlockReflector<T>::factor_range(const Context& context, View<T> panel, T* tau, Index first,
                                     Index width) {
  if (width <= kUnblockedWidth) {
    factor_unblocked(context.real<T>(), panel.block(first, first, width, length_ - first),
                     tau + first);
    return record(context, panel, tau, first, width);
  }
  const Index left = round_up(width / 2, kUnblockedWidth);
  const Index middle = first + left, right = width - left;
  factor_range(context, panel, tau, first, left);
  apply_range(context, panel.block(middle, 0, right, length_), first, left, true);
  factor_range(context, panel, tau, middle, right);

  // T12 = -T11 (V1^T V2) T22
  Matrix<T> overlap(left, right), weighted(left, right);
  gemm<T>(context, operand(vectors_.block(first, middle, left, length_ - middle)),
          operand(vectors_.block(middle, middle, right, length_ - middle)).transposed(), overlap);
  gemm<T>(context, operand<T>(overlap), operand(triangle_.block(middle, middle, right, right)),
          weighted);
  gemm(context, operand(triangle_.block(first, first, left, left)), operand<T>(weighted),
       triangle_.block(first, middle, left, right), {-1});
}

template <class T>
void BlockReflector<T>::apply_range(const Context& context, View<T> columns, Index first,
                                    Index width, bool transpose) const {
  const View<T> c = columns.block(0, first, columns.rows, length_ - first);
  const Operand v = operand(vectors_.block(first, first, width, c.cols));
  const Operand t = operand(triangle_.block(first, first, width, width));
  const auto update = [&](const Context& inner, View<T> part) {
    Matrix<T> overlap(part.rows, width), weighted(part.rows, width);
    gemm<T>(inner, operand(part), v.transposed(), overlap);
    gemm<T>(inner, operand<T>(overlap), transpose ? t : t.transposed(), weighted);
    gemm(inner, operand<T>(weighted), v, part, kSubtract);
  };
  // A thread that takes columns through all three products finds them in its own cache.
  constexpr Index kFewestColumns = 48, kMostColumns = 768;
  const Context team = context.for_flops(4.0 * c.rows * c.cols * width);
  if (c.rows < kFewestColumns * team.threads) return update(team, c);
  const Index tasks = round_up(ceil_div(c.rows, kMostColumns), team.threads);
  parallel_ranges(team, c.rows, round_up(ceil_div(c.rows, tasks), 12), [&](Index j, Index count) {
    update(team.serial(), c.block(j, 0, count, c.cols));
  });
}

// Copies reflectors out with their implicit ones and zeros, and builds their block of T as larft.
template <class T>
void BlockReflector<T>::record(const Context& context, View<T> panel, const T* tau, Index first,
                               Index width) {
  for (Index j = first; j < first + width; ++j) {
    T* v = vectors_.row(j);
    std::fill_n(v, j, T(0));
    v[j] = 1;
    std::copy(panel.row(j) + j + 1, panel.row(j) + length_, v + j + 1);
  }
  Matrix<T> overlap(width, width);
  gram<T>(context, operand(vectors_.block(first, first, width, length_ - first)).transposed(),
          overlap);
  const View<T> t = triangle_.block(first, first, width, width);
  for (Index j = 0; j < width; ++j) {
    for (Index i = 0; i < j; ++i) {
      t.row(i)[j] =
          -tau[first + j] * context.real<T>().dot(t.row(i) + i, overlap.row(j) + i, j - i);
    }
    t.row(j)[j] = tau[first + j];
  }
}

template <class T>
void householder_qr(const Context& context, View<T> a, T* tau) {
  const Index steps = smaller(a.rows, a.cols), block = smaller(panel_width(a.rows), steps);
  BlockReflector<T> reflector(block, a.cols);
  for (Index j = 0; j < steps; j += block) {
    const Index width = smaller(block, steps - j);
    reflector.factor(context, a.block(j, j, width, a.cols - j), tau + j);
    reflector.apply(context, a.block(j + width, j, a.rows - j - width, a.cols - j));
  }
}

template <class T>
void form_q(const Context& context, View<T> reflectors, const T* tau, View<T> q) {
  const auto set_identity = [&](Index first, Index last) {
    set_zero(q.block(first, 0, last - first, q.cols));
    for (Index j = first; j < last; ++j) q.row(j)[j] = 1;
  };
  const Index count = reflectors.rows, block = smaller(panel_width(q.rows), count);
  set_identity(count, q.rows);
  if (count == 0) return;
  BlockReflector<T> reflector(block, q.cols);
  for (Index j = (count - 1) / block * block; j >= 0; j -= block) {
    reflector.adopt(context, reflectors.block(j, j, smaller(block, count - j), q.cols - j),
                    tau + j);
    set_identity(j, smaller(j + block, count));
    reflector.apply(context, q.block(j, j, q.rows - j, q.cols - j), false);
  }
}

template <class T>
void multiply_by_q(const Context& context, View<T> reflectors, const T* tau, View<T> columns) {
  const Index count = reflectors.rows, block = smaller(panel_width(count), count);
  BlockReflector<T> reflector(block, columns.cols);
  for (Index j = (count - 1) / block * block; j >= 0; j -= block) {
    const Index length = columns.cols - j;
    reflector.adopt(context, reflectors.block(j, j, smaller(block, count - j), length), tau + j);
    reflector.apply(context, columns.block(0, j, columns.rows, length), false);
  }
}

template <class T>
void reduce_to_triangles(const Context& context, const Operand& a, View<T> out) {
  const Index n = a.cols, parts = out.rows / n;
  const Context inner = parts > 1 ? context.serial() : context;
  parallel_for(context, parts, [&](Index part) {
    const Index first = a.rows * part / parts, rows = a.rows * (part + 1) / parts - first;
    // A serial panel should fit in cache; a threaded one should repay its threads.
    const Index batches = larger(1, rows / (inner.threads > 1 ? larger(4096, 4 * n) : 1024));
    // Each batch is stacked on the triangle so far, which is zero below the panel in hand.
    Matrix<T> stack(n, ceil_div(rows, batches) + n);
    Buffer<T> tau(n);
    set_zero<T>(stack);
    for (Index batch = 0; batch < batches; ++batch) {
      const Index begin = rows * batch / batches, height = rows * (batch + 1) / batches - begin;
      for (Index j = 0; j < n && batch > 0; ++j) {
        T* column = stack.row(j);
        std::copy_backward(column, column + j + 1, column + height + j + 1);
        std::fill(column + height + j + 1, column + stack.cols, T(0));
      }
      context.real<T>().load(a.block(first + begin, 0, height, n).transposed(), stack.data,
                             stack.ld);
      householder_qr<T>(inner, stack, tau.data());
    }
    const View<T> triangle = out.block(part * n, 0, n, n);
    context.real<T>().load(operand(stack.block(0, 0, n, n)).transposed(), triangle.data, out.ld);
    for (Index i = 0; i < n; ++i) std::fill_n(triangle.row(i), i, T(0));
  });
}

#define RANDLA_INSTANTIATE(T)                                              \
  template class BlockReflector<T>;                                        \
  template T make_reflector(const RealKernels<T>&, T*, Index);             \
  template void multiply_by_q(const Context&, View<T>, const T*, View<T>); \
  template void householder_qr(const Context&, View<T>, T*);               \
  template void form_q(const Context&, View<T>, const T*, View<T>);        \
  template void reduce_to_triangles(const Context&, const Operand&, View<T>);
RANDLA_INSTANTIATE(float)
RANDLA_INSTANTIATE(double)

}  // namespace randla
