#include "core/hqrrp.hpp"

#include <cmath>
#include <limits>
#include <numeric>

#include "core/gemm.hpp"
#include "core/householder.hpp"
#include "core/passes.hpp"
#include "core/pivoting.hpp"

namespace randla {
namespace {

template <class T>
class Factorization {
 public:
  Factorization(const Context& context, View<T> a, View<T> mixer, Index* permutation, Index block)
      : context_(context),
        a_(a),
        mixer_(mixer),
        permutation_(permutation),
        sketch_(a.rows, mixer.rows),
        reflector_(block, a.cols) {
    std::iota(permutation, permutation + a.rows, Index(0));
    draw_sketch();
  }

  Index rank() const { return done_; }

  void factor_block(Index limit, T* tau) {
    const Index width = move_pivots_forward(limit), rest = a_.rows - done_ - width;
    const View<T> active = trailing(), mixer = mixer_.block(0, done_, mixer_.rows, active.cols);
    reflector_.factor(context_, active.block(0, 0, width, active.cols), tau + done_);
    const View<T> others = active.block(width, 0, rest, active.cols);
    reflector_.apply(context_, others);
    // Y2 -= (G Q)1 R12
    reflector_.apply(context_, mixer);
    gemm(context_, operand(others.block(0, 0, rest, width)),
         operand(mixer.block(0, 0, mixer.rows, width)).transposed(),
         sketch_.block(done_ + width, 0, rest, sketch_.cols), kSubtract);
    done_ += width;
  }

  // The sketch tells when the true norm is worth a pass.
  bool trailing_energy_is_below(double limit) const {
    return energy(trailing_sketch()) <= 4 * limit * mixer_.rows && energy(trailing()) <= limit;
  }

 private:
  View<T> trailing() const { return a_.block(done_, done_, a_.rows - done_, a_.cols - done_); }
  View<T> trailing_sketch() const { return sketch_.block(done_, 0, a_.rows - done_, sketch_.cols); }

  double energy(View<T> part) const {
    std::vector<double> energies(part.rows);
    add_row_energies(context_, operand(part), 1, energies.data());
    return std::accumulate(energies.begin(), energies.end(), 0.0);
  }

  double sketch_peak() const {
    const View<T> sketch = trailing_sketch();
    std::vector<T> peaks(sketch.cols);
    for (Index i = 0; i < sketch.rows; ++i) {
      const T* row = sketch.row(i);
      for (Index j = 0; j < sketch.cols; ++j) peaks[j] = std::max(peaks[j], std::abs(row[j]));
    }
    return *std::max_element(peaks.begin(), peaks.end());
  }

  void draw_sketch() {
    gemm(context_, operand(trailing()),
         operand(mixer_.block(0, done_, mixer_.rows, a_.cols - done_)).transposed(),
         trailing_sketch());
    fresh_peak_ = sketch_peak();
  }

  // Returns the width of the next panel.
  Index move_pivots_forward(Index limit) {
    constexpr double epsilon = std::numeric_limits<T>::epsilon();
    double peak = sketch_peak();
    if (peak < 1e4 * epsilon * fresh_peak_) {
      draw_sketch();
      peak = fresh_peak_;
    }
    if (peak < std::numeric_limits<T>::min()) return limit;  // nothing is left to order
    Operand sketch = operand(trailing_sketch());
    sketch.after = std::ldexp(1.0, -std::ilogb(peak));
    const std::vector<Index> candidates = search_pivots(context_, sketch, sketch.cols);
    bring_forward(candidates);

    const Index count = candidates.size();
    Operand panel = operand(a_.block(done_, done_, count, a_.cols - done_));
    if (peak < 1e-10 || peak > 1e10) panel.after = sketch.after;
    Matrix<T> overlap(count, count);
    Matrix<double> precise(count, count), factor(count, count);
    gram<T>(context_, panel.transposed(), overlap);
    context_.real<double>().load(operand<T>(overlap), precise.data, precise.ld);
    double top = 0;
    for (Index j = 0; j < count; ++j) top = std::max(top, precise.row(j)[j]);
    const std::vector<Index> order =
        pivoted_cholesky(context_, precise, limit, 1e3 * epsilon * top, factor);
    bring_forward(order);
    return larger(1, order.size());
  }

  void bring_forward(std::vector<Index> chosen) {
    const Index count = chosen.size();
    for (Index i = 0; i < count; ++i) {
      std::replace(chosen.begin() + i + 1, chosen.end(), i, Index(chosen[i]));
      std::swap(permutation_[done_ + i], permutation_[done_ + chosen[i]]);
    }
    const auto swap_rows = [&](View<T> rows) {
      for (Index i = 0; i < count; ++i) {
        T* to = rows.row(done_ + i);
        if (chosen[i] != i) std::swap_ranges(to, to + rows.cols, rows.row(done_ + chosen[i]));
      }
    };
    swap_rows(sketch_);
    parallel_ranges(
        context_.for_entries(2.0 * count * a_.cols), a_.cols, 512,
        [&](Index first, Index length) { swap_rows(a_.block(0, first, a_.rows, length)); });
  }

  const Context& context_;
  View<T> a_, mixer_;
  Index* permutation_;
  Matrix<T> sketch_;  // one row for each column of a
  BlockReflector<T> reflector_;
  Index done_ = 0;
  double fresh_peak_ = 0;
};

}  // namespace

template <class T>
Index hqrrp(const Context& context, View<T> a, View<T> mixer, T* tau, Index* permutation,
            const HqrrpOptions& options) {
  const Index steps = smaller(options.max_rank, smaller(a.rows, a.cols));
  Factorization<T> qr(context, a, mixer, permutation, smaller(options.block_size, steps));
  while (qr.rank() < steps) {
    qr.factor_block(smaller(options.block_size, steps - qr.rank()), tau);
    if (options.on_block) options.on_block();
    if (options.stop_energy >= 0 && qr.trailing_energy_is_below(options.stop_energy)) break;
  }
  return qr.rank();
}

template Index hqrrp(const Context&, View<float>, View<float>, float*, Index*, const HqrrpOptions&);
template Index hqrrp(const Context&, View<double>, View<double>, double*, Index*,
                     const HqrrpOptions&);

}  // namespace randla
