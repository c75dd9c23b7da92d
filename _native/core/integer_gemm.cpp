#include "core/integer_gemm.hpp"

#include "core/blocks.hpp"
#include "core/integer_panels.hpp"

namespace randla {
namespace {

constexpr Index kRowsPerTask = 256;
constexpr Index kCachedSums = 32 << 10;  // of a block of c, which stays in the second-level cache

Context for_product(const Context& context, const IntegerMatrix& a, Index width) {
  return context.for_flops(double(a.rows) * a.cols * larger(width, 16));
}

// That many rows of a segment, spread over the tiles of a product with `width` columns.
Lookahead lookahead_over(const Context& context, const IntegerMatrix& a, Index segment, Index row,
                         Index rows, Index width) {
  if (segment >= a.segments() || row >= a.rows) return {};
  const IntegerTiles& tiles = context.kernels->integer.tiles;
  const Index bytes = a.segment_width() * a.format.bytes;
  Operand run;
  run.data = a.row(segment, row);
  run.item_size = run.col_step = run.rows = 1;
  run.cols = run.row_step = rows * bytes;
  return lookahead_over(run, ceil_div(rows, tiles.rows) * (width / tiles.panel));
}

template <class From, class To>
void add_to(View<From> terms, View<To> sums) {
  for (Index i = 0; i < terms.rows; ++i) {
    for (Index j = 0; j < terms.cols; ++j) sums.row(i)[j] += terms.row(i)[j];
  }
}

}  // namespace

void pack_integers(const Context& given, const Operand& a, bool keeps_whole, IntegerMatrix out) {
  const Context context = given.for_entries(double(a.rows) * a.cols);
  const Index width = out.segment_width(), height = a.runs_along_rows() ? kIntegerRows : 128;
  const RoundingRule rule = keeps_whole ? RoundingRule::whole : RoundingRule::stochastic;
  parallel_ranges(context, a.rows, 4 * kRowsPerTask, [&](Index first, Index rows) {
    const Blocks blocks{a.block(first, 0, rows, a.cols), height, width};
    Matrix<float> staged(height, width);
    for (Index t = 0; t < blocks.count(); ++t) {
      const Index i = first + blocks.row(t), segment = blocks.col(t) / width;
      const View<float> block = staged.block(0, 0, round_up(blocks[t].rows, kIntegerRows), width);
      load_padded(context, blocks[t], block);
      if (height == kIntegerRows) fetch_all(lookahead_over(blocks[t + 1]));
      const Index place = out.place(segment, i);
      context.kernels->integer.quantise_rows(
          block.read_only(), quantisation(out.format, out.format.left_limit, rule, place),
          out.row(segment, i), out.steps + place);
    }
  });
}

void integer_gemm(const Context& given, const IntegerMatrix& a, const Operand& b, View<float> c) {
  const Context context = for_product(given, a, c.cols);
  const Index depth = a.segment_width(), groups = depth / a.format.per_group();
  const PanelStore right(context, a.format, c.cols, a.segments());
  parallel_for(context, a.segments(), [&](Index segment) {
    Matrix<float> staged(depth, right.width);
    const Index k = segment * depth;
    load_padded(context, b.block(k, 0, smaller(depth, b.rows - k), b.cols), staged);
    context.kernels->integer.quantise_columns(
        staged.read_only(), nullptr,
        quantisation(a.format, a.format.right_limit, RoundingRule::nearest, 0), right.panel,
        right.at(0, segment));
  });
  const Index height =
      round_up(smaller(ceil_div(a.rows, context.threads),
                       std::clamp(kCachedSums / right.width, Index(64), kRowsPerTask)),
               kIntegerRows);
  parallel_ranges(context, a.rows, height, [&](Index i, Index rows) {
    Matrix<float> sums(round_up(rows, kIntegerRows), right.width);
    set_zero<float>(sums);
    for (Index segment = 0; segment < a.segments(); ++segment) {
      Lookahead ahead = lookahead_over(context, a, segment + 1, i, rows, right.width);
      multiply_rows(context, a.format,
                    {reinterpret_cast<const Group*>(a.row(segment, i)), groups, 1,
                     a.steps + a.place(segment, i), right.at(0, segment), groups, sums},
                    ahead);
    }
    context.real<float>().load(operand(sums.block(0, 0, rows, c.cols)), c.row(i), c.ld);
  });
}

void integer_gemm_transposed(const Context& given, const IntegerMatrix& a, const Operand& b,
                             View<float> c) {
  const Context context = for_product(given, a, c.cols);
  const IntegerKernels& kernels = context.kernels->integer;
  const Index width = a.segment_width(), padded = round_up(c.cols, kernels.tiles.panel);
  // A task takes a few segments, and a range of rows if there are too few segments to share out.
  const Index together = std::clamp<Index>(4 * kCachedSums / (width * padded), 1, a.segments());
  const Index across = ceil_div(a.segments(), together);
  const Index wanted = across >= 8 * context.threads ? 1 : context.threads;
  const Index height = round_up(ceil_div(a.rows, wanted), kIntegerDepth);
  const Index parts = ceil_div(a.rows, height), length = a.segments() * width;
  Matrix<float> sums(parts * length, padded);
  const std::vector<float> ones(width, 1);
  parallel_for(context, parts * across, [&](Index task) {
    const Index part = task / across, first = task % across * together;
    const Index last = smaller(first + together, a.segments());
    const View<float> own = sums.block(part * length, 0, length, padded);
    const View<float> recent = own.block(first * width, 0, (last - first) * width, padded);
    Matrix<double> earlier(height > kLongestFloatSum ? recent.rows : 0, padded);
    set_zero(recent), set_zero<double>(earlier);
    const PanelStore right(context, a.format, c.cols);
    Matrix<float> staged(kIntegerDepth, padded);
    Matrix<std::int32_t> left(kIntegerDepth / a.format.per_group(), width);
    for (Index i = part * height; i < smaller((part + 1) * height, a.rows); i += kIntegerDepth) {
      context.check_interrupt();
      if (i > part * height && (i - part * height) % kLongestFloatSum == 0) {
        add_to<float, double>(recent, earlier);
        set_zero(recent);
      }
      const Index rows = smaller(kIntegerDepth, a.rows - i), depth = padded_depth(rows);
      const Index groups = depth / a.format.per_group();
      const View<float> block = staged.block(0, 0, depth, padded);
      load_padded(context, b.block(i, 0, rows, b.cols), block);
      for (Index segment = first; segment < last; ++segment) {
        // The steps of a's rows lie along the sum, and so go into b.
        kernels.quantise_columns(block.read_only(), a.steps + a.place(segment, i),
                                 quantisation(a.format, a.format.right_limit,
                                              RoundingRule::stochastic, ~a.place(segment, i)),
                                 right.panel, right.at(0));
        kernels.group_columns(a.row(segment, i), a.format.bytes, left.block(0, 0, groups, width));
        const bool wraps = segment + 1 == last;
        Lookahead ahead = lookahead_over(context, a, wraps ? first : segment + 1,
                                         wraps ? i + rows : i, rows, padded);
        multiply_rows(context, a.format,
                      {left.data, 1, left.ld, ones.data(), right.at(0), groups,
                       own.block(segment * width, 0, width, padded)},
                      ahead);
      }
    }
    add_to<double, float>(earlier, recent);
  });
  parallel_ranges(context, c.rows, 4 * kRowsPerTask, [&](Index j, Index count) {
    context.real<float>().load(operand(sums.block(j, 0, count, c.cols)), c.row(j), c.ld);
    for (Index part = 1; part < parts; ++part) {
      for (Index k = j; k < j + count; ++k)
        context.real<float>().axpy(1, sums.row(part * length + k), c.row(k), c.cols);
    }
  });
}

double spin_integer_tile(const Context& context, IntegerFormat format, Index repeats) {
  const IntegerTiles& tiles = context.kernels->integer.tiles;
  const Index groups = kIntegerDepth / format.per_group();
  parallel_for(context, context.threads, [&](Index) {
    // Aligned as a product's operands are, or split loads would understate the peak.
    Matrix<std::int32_t> zeros(1, groups * tiles.panel);
    Matrix<float> sums(tiles.rows, tiles.panel), steps(1, tiles.panel);
    set_zero<std::int32_t>(zeros), set_zero<float>(sums), set_zero<float>(steps);
    const IntegerProduct product{
        zeros.data, groups, 1, steps.data, {zeros.data, 0, steps.data, zeros.data}, groups, sums};
    Lookahead nothing;
    for (Index i = 0; i < repeats; ++i) tiles.by_bytes[format.bytes - 1](product, nothing);
  });
  return double(context.threads) * repeats * tiles.rows * tiles.panel * kIntegerDepth;
}

}  // namespace randla
