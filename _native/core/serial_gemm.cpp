#include "core/serial_gemm.hpp"

#ifdef __linux__
#include <unistd.h>
#endif

#include "core/blocks.hpp"
#include "core/buffer.hpp"

namespace randla {
namespace {

constexpr Index kDepth = 256;  // a tile's rows of a stay in the first-level cache
constexpr Index kFirstLevelBytes = 32 << 10;
constexpr Index kPackedBytes = 256 << 10;  // a block of b stays in the second-level cache
// The hardware's own prefetcher follows this many runs of a page or more, and where memory is the
// limit it is faster than prefetch instructions, which each hold a miss buffer.
constexpr Index kStreams = 8, kPage = 4096;
constexpr Index kShortestRun = 1024;   // in bytes, that memory still delivers at full speed
constexpr Index kShortestDot = 16;     // in vectors, that repays summing its lanes
constexpr Index kSmallSide = 32;       // of c, up to which packing costs as much as multiplying
constexpr Index kBlocksPerCheck = 64;  // for an interrupt

// Beyond this, passing over c twice as often costs more than a second conversion.
constexpr Index kWidestPackedGram = 1024;

// A wide b is taken in larger blocks where the cache has room, so that a is read less often.
Index wide_block_bytes() {
#ifdef _SC_LEVEL2_CACHE_SIZE
  static const bool has_room = sysconf(_SC_LEVEL2_CACHE_SIZE) >= 4 * kPackedBytes;
  if (has_room) return 2 * kPackedBytes;
#endif
  return kPackedBytes;
}

// A block of b as the tiles read it.
template <class T>
struct Panels {
  const T* data;
  Index ld, step;
};

// A block of a as the tiles read it.
template <class T>
struct Strip {
  const T* data;
  Index rows, depth, row_step, col_step;

  static Strip by_rows(View<const T> a) { return {a.data, a.rows, a.cols, a.ld, 1}; }
  static Strip by_columns(View<const T> at) { return {at.data, at.cols, at.rows, 1, at.ld}; }
};

// The width in vectors of the tile that covers c in the fewest cycles.
template <class T>
Index best_tile(const RealKernels<T>& kernels, View<T> c) {
  // Two multiplications or two loads a cycle, and four cycles until a sum is ready again.
  const auto half_cycles = [](Index rows, Index vectors) {
    return vectors ? larger(larger(rows * vectors, rows + vectors), 8) : 0;
  };
  const Index across = ceil_div(c.cols, kernels.lanes);
  Index best = 0, least = 0;
  for (Index vectors = kMaxTileVectors; vectors > 0; --vectors) {
    if (kernels.tile_rows[vectors - 1] == 0) continue;
    const Index down = ceil_div(c.rows, kernels.tile_rows[vectors - 1]),
                rows = ceil_div(c.rows, down);
    const Index cost = down * (across / vectors * half_cycles(rows, vectors) +
                               half_cycles(rows, across % vectors));
    // A wider tile loads less, which is worth a few per cent.
    if (best == 0 || 100 * cost < 97 * least) best = vectors, least = cost;
  }
  return best;
}

template <class T>
class Product {
 public:
  Product(const Context& context, const Operand& a, const Operand& b, View<T> c, Update update,
          Index diagonal)
      : context_(context),
        kernels_(context.real<T>()),
        tile_vectors_(best_tile(kernels_, c)),
        tile_rows_(kernels_.tile_rows[tile_vectors_ - 1]),
        panel_(tile_vectors_ * kernels_.lanes),
        a_(a),
        b_(b),
        c_(c),
        update_(update),
        diagonal_(diagonal) {}

  void run() {
    const bool long_rows = a_.runs_along_rows() && a_.cols >= kShortestDot * kernels_.lanes;
    const bool small = !b_.runs_along_rows() && larger(c_.rows, c_.cols) <= kSmallSide;
    if (long_rows && (c_.cols <= kernels_.lanes || small)) {
      by_dot_products();
    } else if (b_.runs_along_rows() && c_.rows <= kFewRows &&
               (c_.rows <= c_.cols || !a_.runs_along_rows())) {
      streaming_b();
    } else if (update_.upper_only && diagonal_ == 0 && b_.runs_along_rows() &&
               c_.cols <= kWidestPackedGram) {
      gram_of_panels();
    } else {
      streaming_a();
    }
  }

 private:
  static constexpr Index kSize = sizeof(T);

  // For a narrow c, whose rows would leave lanes of a tile empty.
  void by_dot_products() {
    const Index depth = kFirstLevelBytes / kDotTileColumns / kSize;
    const Index slab = even_piece(a_.cols, larger(depth, kPackedBytes / (c_.cols * kSize)), 1);
    const Index columns = even_piece(c_.cols, kDotTileColumns, 1);
    const Index height = kDotTileRows * ceil_div(depth, kDotTileRows * smaller(depth, slab));
    Matrix<T> staged(height, depth), thin(c_.cols, slab);
    if (!update_.accumulate) set_zero(c_);
    for (Index k = 0, span; k < a_.cols; k += span) {
      span = even_piece(a_.cols - k, slab, 1);
      const View<const T> b =
          readable(b_.block(k, 0, span, c_.cols).transposed(), thin, c_.rows <= kSmallSide);
      const Blocks blocks{a_.block(0, k, a_.rows, span), height, even_piece(span, depth, 1)};
      for (Index t = 0; t < blocks.count(); ++t) {
        if (t % kBlocksPerCheck == 0) context_.check_interrupt();
        const View<const T> a = readable(blocks[t], staged, true);
        const Index i = blocks.row(t), first = first_column(i, 0) / columns * columns;
        const Index fetches = ceil_div(a.rows, kDotTileRows) * ceil_div(c_.cols - first, columns) *
                              ceil_div(a.cols, kStepsPerFetch * kernels_.lanes);
        Lookahead ahead = lookahead_over(blocks[t + 1], fetches);
        for (Index j = first; j < c_.cols; j += columns) {
          const Index cols = smaller(columns, c_.cols - j);
          kernels_.dot_tiles[cols - 1](a, b.block(j, blocks.col(t), cols, a.cols),
                                       c_.block(i, j, a.rows, cols), T(update_.alpha), ahead);
        }
      }
    }
  }

  // a has few rows, and b is read once, in the order of memory.
  void streaming_b() {
    // With hardly any arithmetic for each entry of b, even a copy in cache would show.
    const bool narrow = c_.rows <= kNarrow, plain = b_.is_plain<T>();
    const bool in_place = plain && b_.row_step >= kernels_.lanes * kSize &&
                          (narrow || b_.row_step < kShortestRun / 2);
    // Long rows are taken whole, a few at a time, so that memory is read in one run.
    const bool long_rows = narrow && in_place && b_.cols * kSize >= kPage;
    const Index width = even_piece(c_.cols,
                                   (long_rows ? 4 * kPage
                                    : narrow  ? kPage
                                              : kShortestRun) /
                                       kSize,
                                   panel_);
    const Index fitting =
        (narrow && !long_rows ? kFirstLevelBytes : kPackedBytes / 2) / (width * kSize);
    const Index depth =
        even_piece(b_.rows, smaller(long_rows ? 2 * kStreams : kDepth, fitting), kStepsPerFetch);
    const bool is_gram = update_.upper_only && diagonal_ == 0 && width >= c_.cols;
    Matrix<T> staged(depth, width), left(c_.rows, depth), right(depth, c_.rows);
    const Blocks blocks{b_, depth, width};
    Strip<T> strip{};
    for (Index t = 0; t < blocks.count(); ++t) {
      if (t % kBlocksPerCheck == 0) context_.check_interrupt();
      const Operand b = blocks[t];
      const Index k = blocks.row(t), j = blocks.col(t),
                  padding = round_up(b.cols, kernels_.lanes) - b.cols;
      Panels<T> panels{staged.data, staged.ld, panel_};
      // A row's last vector may reach into the next row, if there is one.
      if (in_place && (padding == 0 || k + b.rows < b_.rows)) {
        panels = {b.plain<T>().data, b.plain<T>().ld, panel_};
      } else if (!narrow && !is_gram) {
        panels = pack(b, staged.data);
      } else {
        kernels_.load(b, staged.data, staged.ld);
        if (padding) set_zero(staged.block(0, b.cols, b.rows, padding));
      }
      const Operand a = a_.block(0, k, a_.rows, b.rows);
      if (is_gram) {
        strip = Strip<T>::by_columns({panels.data, b.rows, b.cols, panels.ld});
      } else if (j == 0 && !a.runs_along_rows() && (narrow || width >= c_.cols)) {
        strip = Strip<T>::by_columns(readable(a.transposed(), right, true));
      } else if (j == 0) {
        strip = Strip<T>::by_rows(readable(a, left, narrow));
      }
      Lookahead ahead =
          lookahead_over(blocks[t + 1], fetches(c_.rows, is_gram ? b.cols / 2 : b.cols, b.rows));
      multiply(strip, panels, 0, j, k, b.cols, ahead);
    }
  }

  // A slab of b is packed to stay in cache, and all rows of a pass by it.
  void streaming_a() {
    const Index depth = even_piece(a_.cols, kDepth, 16);
    const Index width = even_piece(c_.cols, wide_block_bytes() / (depth * kSize), panel_);
    // A thin b leaves room for a deeper slab, and so for longer runs of a.
    const Index slab = depth * std::clamp<Index>(kPackedBytes / (depth * width * kSize), 1,
                                                 ceil_div(a_.cols, depth));
    const Index height =
        a_.runs_along_rows() ? tile_rows_ : round_up(kShortestRun / 2 / kSize, tile_rows_);
    // Rows a whole number of pages apart would all compete for one cache set.
    const bool in_place = a_.is_plain<T>() && (a_.row_step % kPage != 0 || width == panel_);
    const bool hardware_follows = in_place && c_.cols <= kNarrow && slab * kSize >= kPage;
    const bool keeps_a = !in_place && width < c_.cols;  // converted once for all blocks of b
    Buffer<T> packed(slab * width);
    Matrix<T> staged(keeps_a ? a_.rows : height, keeps_a ? slab : depth);
    for (Index k = 0; k < a_.cols; k += slab) {
      const Index span = smaller(slab, a_.cols - k);
      // From the right, where the columns of a triangle are longest.
      for (Index last = (c_.cols - 1) / width * width, j = last; j >= 0; j -= width) {
        context_.check_interrupt();
        const Index cols = smaller(width, c_.cols - j);
        const Index rows = update_.upper_only ? diagonal_ + j + cols : a_.rows;
        const Panels<T> panels = pack(b_.block(k, j, span, cols), packed.data());
        const bool is_kept = keeps_a && j < last;
        const Blocks strips =
            is_kept ? Blocks{operand(staged.block(0, 0, rows, span)), tile_rows_, span}
                    : Blocks{a_.block(0, k, rows, span), height, span};
        for (Index t = 0; t < strips.count(); ++t) {
          const Operand strip = strips[t];
          const Index i = strips.row(t);
          Lookahead ahead;
          if (!hardware_follows)
            ahead = lookahead_over(strips[t + 1], fetches(strip.rows, cols, span));
          for (Index down = 0; down < span; down += depth) {
            const View<const T> a =
                readable(strip.block(0, down, strip.rows, smaller(depth, span - down)),
                         keeps_a ? staged.block(i, down, 0, 0) : staged, in_place || is_kept);
            multiply(Strip<T>::by_rows(a), {panels.data + down * panels.ld, panels.ld, panels.step},
                     i, j, k + down, cols, ahead);
          }
        }
      }
    }
  }

  // A packed block of b serves as a too, which spares converting and transposing it.
  void gram_of_panels() {
    // A tile's rows of a then lie apart, and take more of the first-level cache.
    const Index n = c_.cols, depth = even_piece(b_.rows, kDepth / 2, 16);
    const Index width = even_piece(n, wide_block_bytes() / (depth * kSize), panel_);
    const Blocks blocks{b_, depth, n};
    Buffer<T> packed(depth * round_up(n, panel_));
    for (Index t = 0; t < blocks.count(); ++t) {
      context_.check_interrupt();
      const Index span = blocks[t].rows;
      const Panels<T> all = pack(blocks[t], packed.data());
      Lookahead ahead = lookahead_over(blocks[t + 1], fetches(n, ceil_div(n, 2), span));
      for (Index j = 0; j < n; j += width) {
        const Index cols = smaller(width, n - j);
        for (Index i = 0; i < j + cols; i += panel_) {
          multiply(
              Strip<T>::by_columns({all.data + i * span, span, smaller(panel_, n - i), all.ld}),
              {all.data + j * span, all.ld, all.step}, i, j, blocks.row(t), cols, ahead);
        }
      }
    }
  }

  View<const T> readable(const Operand& block, View<T> staged, bool in_place) const {
    if (in_place && block.is_plain<T>()) return block.plain<T>();
    kernels_.load(block, staged.data, staged.ld);
    return {staged.data, block.rows, block.cols, staged.ld};
  }

  Panels<T> pack(const Operand& b, T* out) const {
    const Index step = b.rows * panel_, whole = b.runs_along_rows() ? b.cols / panel_ * panel_ : 0;
    Matrix<T> staged(kStreams, whole);
    for (Index k = 0; k < b.rows && whole > 0; k += kStreams) {
      const Operand part = b.block(k, 0, smaller(kStreams, b.rows - k), whole);
      kernels_.pack[tile_vectors_ - 1](readable(part, staged, true), out + k * panel_, step);
    }
    for (Index j = whole; j < b.cols; j += panel_) {
      const Index cols = smaller(panel_, b.cols - j);
      T* panel = out + j * b.rows;
      if (cols < panel_) std::fill_n(panel, step, T(0));
      kernels_.load(b.block(0, j, b.rows, cols), panel, panel_);
    }
    return {out, panel_, step};
  }

  // How often the tiles of such a product look ahead.
  Index fetches(Index rows, Index cols, Index depth) const {
    return ceil_div(rows, tile_rows_) * ceil_div(cols, panel_) * ceil_div(depth, kStepsPerFetch);
  }

  // Of those from j on, the first column that row i needs.
  Index first_column(Index i, Index j) const {
    return update_.upper_only ? larger(0, i - diagonal_ - j) : 0;
  }

  // The terms from k on of the block of c that starts at (i, j).
  void multiply(Strip<T> a, Panels<T> b, Index i, Index j, Index k, Index cols,
                Lookahead& ahead) const {
    TileProduct<T> product{
        a.data, a.row_step, a.col_step, nullptr,          b.ld,
        b.step, a.depth,    {},         T(update_.alpha), update_.accumulate || k > 0};
    const Index vectors = ceil_div(cols, kernels_.lanes), spare = vectors % tile_vectors_;
    const Index full_cols = spare ? (vectors - spare) * kernels_.lanes : cols;
    for (Index end = i + a.rows, rows; i < end; i += rows) {
      rows = even_piece(end - i, tile_rows_, 1);
      const auto run = [&](Index first, Index last, Index width) {
        if (first >= last) return;
        product.b = b.data + first / panel_ * b.step;
        product.c = c_.block(i, j + first, rows, last - first);
        kernels_.tiles[rows - 1][width - 1](product, ahead);
      };
      const Index first = first_column(i, j) / panel_ * panel_;
      run(first, full_cols, tile_vectors_);
      run(larger(first, full_cols), cols, spare);
      product.a += rows * a.row_step;
    }
  }

  const Context& context_;
  const RealKernels<T>& kernels_;
  const Index tile_vectors_, tile_rows_, panel_;
  const Operand &a_, &b_;
  const View<T> c_;
  const Update update_;
  const Index diagonal_;
};

}  // namespace

template <class T>
void serial_gemm(const Context& context, const Operand& a, const Operand& b, View<T> c,
                 Update update, Index diagonal) {
  Product<T>(context, a, b, c, update, diagonal).run();
}

template void serial_gemm(const Context&, const Operand&, const Operand&, View<float>, Update,
                          Index);
template void serial_gemm(const Context&, const Operand&, const Operand&, View<double>, Update,
                          Index);

}  // namespace randla
