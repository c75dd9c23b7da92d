#include "core/sketch.hpp"

#include "core/blocks.hpp"
#include "core/buffer.hpp"

namespace randla {

template <class T>
void mix_rows(const Context& given, const SparseRows& mixer, const Operand& a, View<T> out) {
  constexpr Index kCachedBytes = 256 << 10;  // the sums stay in the second-level cache
  constexpr Index kStagedBytes = 16 << 10, kNarrowest = 128;
  const Context context = given.for_entries(double(a.rows) * a.cols);
  const RealKernels<T>& kernels = context.real<T>();
  const Index widest = larger(kNarrowest, kCachedBytes / (out.rows * Index(sizeof(T))));
  const Index strips = round_up(ceil_div(a.cols, widest), context.threads);
  const Index width = round_up(ceil_div(a.cols, strips), kPanelVectors * kernels.lanes);
  parallel_ranges(context, a.cols, width, [&](Index j, Index cols) {
    const Index height = a.runs_along_rows() ? larger(8, kStagedBytes / (cols * sizeof(T))) : 128;
    const Blocks blocks{a.block(0, j, a.rows, cols), height, cols};
    Matrix<T> staged(height, cols), sums(out.rows, cols);
    set_zero<T>(sums);
    for (Index t = 0; t < blocks.count(); ++t) {
      if (t % 256 == 0) context.check_interrupt();
      SparseRows some = mixer;
      some.rows = blocks[t].rows;
      visit(mixer, [&](auto*, auto*, auto* offsets) { some.offsets = offsets + blocks.row(t); });
      kernels.load(blocks[t], staged.data, staged.ld);
      fetch_all(lookahead_over(blocks[t + 1]));
      kernels.sparse_scatter(some, 0, out.rows, staged.block(0, 0, some.rows, cols), sums);
    }
    kernels.load(operand<T>(sums), out.data + j, out.ld);
  });
}

template void mix_rows(const Context&, const SparseRows&, const Operand&, View<float>);
template void mix_rows(const Context&, const SparseRows&, const Operand&, View<double>);

}  // namespace randla
