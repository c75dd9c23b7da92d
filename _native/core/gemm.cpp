#include "core/gemm.hpp"

#include "core/buffer.hpp"

namespace randla {
namespace {

constexpr Index kDepth = 256;
constexpr Index kPackedBytes = 512 << 10;  // a block of b stays in the second-level cache
constexpr Index kRowsPerTask = 2048;
constexpr Index kLongestSum = 1 << 15;
constexpr Index kLargestPrivateCopy = 1 << 20;  // entries of c
constexpr Index kFewRows = 32;                  // below this, packing b costs as much as using it

// The length of the fewest equal pieces, each a multiple of `unit` and about `limit` at most.
Index even_piece(Index total, Index limit, Index unit) {
  return round_up(ceil_div(total, ceil_div(total, limit)), unit);
}

// A block of b as panels of up to three vectors' width.
template <class T>
class Panels {
 public:
  Panels(const RealKernels<T>& kernels, Index depth, Index cols)
      : kernels_(kernels), buffer_(depth * round_up(cols, kernels.lanes)) {}

  void pack(const Operand& b, bool in_place) {
    b_ = b;
    in_place_ = in_place && b.is_plain<T>();
    // Few rows at a time, so that memory is read in long runs.
    const Index rows_at_once = b.runs_along_rows() && !in_place_ ? 16 : b.rows;
    for (Index k = 0; k < b.rows; k += rows_at_once) {
      const Index rows = smaller(rows_at_once, b.rows - k);
      for (Index j = 0; j < b.cols; j += width(j)) {
        if (is_in_place(j)) continue;
        const View<T> panel{buffer_.data() + j * b.rows + k * width(j), rows, width(j), width(j)};
        const Index cols = smaller(width(j), b.cols - j);
        kernels_.load(b.block(k, j, rows, cols), panel.data, panel.ld);
        if (cols < panel.cols) set_zero(panel.block(0, cols, rows, panel.cols - cols));
      }
    }
  }
  // Four vectors are split two and two, because a tile of one vector is slow.
  Index width(Index j) const {
    const Index lanes = kernels_.lanes, left = b_.cols - j;
    return lanes * (left > 4 * lanes ? 3 : left > 3 * lanes ? 2 : ceil_div(left, lanes));
  }
  const T* data(Index j) const {
    return is_in_place(j) ? reinterpret_cast<const T*>(b_.data) + j : buffer_.data() + j * b_.rows;
  }
  Index ld(Index j) const { return is_in_place(j) ? b_.row_step / Index(sizeof(T)) : width(j); }

 private:
  bool is_in_place(Index j) const { return in_place_ && j + width(j) <= b_.cols; }

  const RealKernels<T>& kernels_;
  Buffer<T> buffer_;
  Operand b_;
  bool in_place_ = false;
};

// c (+)= alpha a panels, for one block of depth. c starts `diagonal` columns right of the diagonal.
template <class T>
void multiply_block(const RealKernels<T>& kernels, const Operand& a, const Panels<T>& panels,
                    View<T> c, Update update, Index diagonal, T* packed, Index rows_at_once) {
  const Index rows = update.upper_only ? smaller(a.rows, diagonal + c.cols) : a.rows;
  // Rows a whole number of pages apart would all compete for one cache set.
  const bool in_place = a.is_plain<T>() && a.row_step % 4096 != 0;
  TileProduct<T> product{};
  product.depth = a.cols;
  product.alpha = T(update.alpha);
  product.accumulate = update.accumulate;
  for (Index first = 0; first < rows; first += rows_at_once) {
    const Operand part = a.block(first, 0, smaller(rows_at_once, rows - first), a.cols);
    const T* entries = packed;
    if (in_place) {
      entries = reinterpret_cast<const T*>(part.data);
      product.a_row_step = a.row_step / Index(sizeof(T));
      product.a_col_step = 1;
    } else if (a.runs_along_rows()) {
      product.a_row_step = padded_length<T>(a.cols);
      product.a_col_step = 1;
      kernels.load(part, packed, product.a_row_step);
    } else {
      product.a_row_step = 1;
      product.a_col_step = padded_length<T>(rows_at_once);
      kernels.load(part.transposed(), packed, product.a_col_step);
    }
    const Index next = first + part.rows;
    Lookahead next_a, next_c;
    if (next < rows)
      next_a = lookahead_over(a.block(next, 0, smaller(rows_at_once, rows - next), a.cols));
    for (Index i = first; i < next; i += kernels.tile_rows) {
      if (const Index below = i + kernels.tile_rows; below < rows) {
        next_c = lookahead_over(
            operand(c.block(below, 0, smaller(kernels.tile_rows, rows - below), c.cols)));
      }
      product.a = entries + (i - first) * product.a_row_step;
      for (Index j = 0, width; j < c.cols; j += width) {
        width = panels.width(j);
        if (update.upper_only && diagonal + j + width <= i) continue;
        product.b = panels.data(j);
        product.ldb = panels.ld(j);
        product.c = c.block(i, j, smaller(kernels.tile_rows, next - i), smaller(width, c.cols - j));
        kernels.tile[(width > kernels.lanes) + (width > 2 * kernels.lanes)](
            product, next_c.runs_left > 0 && (j > 0 || next_a.runs_left == 0) ? next_c : next_a);
      }
    }
  }
}

template <class T>
void serial_gemm(const Context& context, const Operand& a, const Operand& b, View<T> c,
                 Update update, Index diagonal) {
  const RealKernels<T>& kernels = context.real<T>();
  const Index depth = even_piece(a.cols, kDepth, 16);
  const Index cols =
      even_piece(c.cols, kPackedBytes / (depth * sizeof(T)), kMaxTileVectors * kernels.lanes);
  const Index rows_at_once = a.runs_along_rows() ? kernels.tile_rows : 576 / sizeof(T);
  Panels<T> panels(kernels, depth, cols);
  Buffer<T> packed(padded_length<T>(rows_at_once) * padded_length<T>(depth));
  for (Index k = 0; k < a.cols; k += depth, update.accumulate = true) {
    const Index span = smaller(depth, a.cols - k);
    for (Index j = 0; j < c.cols; j += cols) {
      const Index width = smaller(cols, c.cols - j);
      if (update.upper_only && diagonal + j + width <= 0) continue;
      context.check_interrupt();
      panels.pack(b.block(k, j, span, width), c.rows <= kFewRows);
      multiply_block(kernels, a.block(0, k, a.rows, span), panels, c.block(0, j, c.rows, width),
                     update, diagonal + j, packed.data(), rows_at_once);
    }
  }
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
    serial_gemm(context, a.block(0, k, a.rows, span), b.block(k, 0, span, b.cols), own,
                {1, false, update.upper_only}, 0);
  });
  if (!update.accumulate) set_zero(c);
  for (Index i = 0; i < partial.rows; ++i) {
    context.real<T>().axpy(T(update.alpha), partial.row(i), c.row(i % c.rows), c.cols);
  }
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

template <class T>
View<const T> plain_view(const Operand& a) {
  return {reinterpret_cast<const T*>(a.data), a.rows, a.cols, a.row_step / Index(sizeof(T))};
}

}  // namespace

Lookahead lookahead_over(const Operand& a) {
  const Operand stored = a.runs_along_rows() ? a : a.transposed();
  if (stored.col_step != stored.item_size) return {};
  const auto start = reinterpret_cast<std::uintptr_t>(stored.data);
  // Rows need not begin on a cache line, so a run may touch one more.
  const Index bytes = stored.cols * stored.item_size + kCacheLine - 1;
  return {start, start + bytes, bytes, stored.row_step, stored.rows};
}

template <class T>
void gemm(const Context& given, const Operand& a, const Operand& b, View<T> c, Update update) {
  const Index m = c.rows, n = c.cols, k = a.cols;
  if (m == 0 || n == 0) return;
  if (k == 0) {
    if (!update.accumulate) set_zero(c);
    return;
  }
  if (k > kLongestSum && m * n <= 4 * kLargestPrivateCopy) {
    return sum_by_halves(given, a, b, c, update);
  }
  if (larger(m, n) <= kFewRows && a.is_plain<T>() && b.transposed().is_plain<T>() &&
      update.alpha == 1 && !update.accumulate) {
    return given.real<T>().row_products(plain_view<T>(a), plain_view<T>(b.transposed()), c);
  }
  const Context context = given.for_flops(2.0 * m * larger(n, 16) * k);
  const Index threads = context.threads;
  if (threads > 1 && k >= 4 * larger(m, n) && m * n <= kLargestPrivateCopy) {
    split_inner(context, a, b, c, update);
  } else if (m >= n && !update.upper_only) {
    const Index tasks = round_up(ceil_div(m, kRowsPerTask), threads);
    parallel_ranges(context, m, round_up(ceil_div(m, tasks), 8), [&](Index i, Index rows) {
      serial_gemm(context, a.block(i, 0, rows, k), b, c.block(i, 0, rows, n), update, -i);
    });
  } else {
    // From the right, where the columns of a triangle are longest.
    const Index parts = threads > 1 && update.upper_only ? 4 * threads : threads;
    const Index piece = round_up(ceil_div(n, parts), 48), tasks = ceil_div(n, piece);
    parallel_for(context, tasks, [&](Index task) {
      const Index j = (tasks - 1 - task) * piece, cols = smaller(piece, n - j);
      serial_gemm(context, a, b.block(0, j, k, cols), c.block(0, j, m, cols), update, j);
    });
  }
}

template <class T>
void gram(const Context& context, const Operand& a, View<T> c) {
  gemm(context, a.transposed(), a, c, {1, false, true});
  mirror_upper(c);
}

template void gemm(const Context&, const Operand&, const Operand&, View<float>, Update);
template void gemm(const Context&, const Operand&, const Operand&, View<double>, Update);
template void gram(const Context&, const Operand&, View<float>);
template void gram(const Context&, const Operand&, View<double>);

}  // namespace randla
