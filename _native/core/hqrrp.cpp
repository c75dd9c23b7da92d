#include "core/hqrrp.hpp"

#include <cmath>
#include <limits>
#include <numeric>

#include "core/blocks.hpp"
#include "core/gemm.hpp"
#include "core/householder.hpp"
#include "core/passes.hpp"
#include "core/pivoting.hpp"
#include "core/triangular.hpp"

namespace randla {
namespace {

// Downdating has used up the sketch's digits once it has fallen to this many roundings.
constexpr double kSpentSketch = 1e4;
// A Gram matrix orders columns until their squared norms fall to this many roundings of the first.
constexpr double kSpentGram = 1e3;
constexpr double kTiedRoundings = 256;  // as in _methods/skeleton.py
constexpr Index kWidestPanel = 96;      // a larger block of pivots is factored in several panels

template <class T>
class Factorization {
 public:
  Factorization(const Context& context, View<T> a, View<T> mixer, Index* permutation, Index block)
      : context_(context),
        a_(a),
        mixer_(mixer),
        permutation_(permutation),
        sketch_(a.rows, mixer.rows),
        panel_(block <= kWidestPanel && is_sketched() ? block
                                                      : smaller(block, panel_width(a.rows))),
        reflector_(panel_, a.cols) {
    std::iota(permutation, permutation + a.rows, Index(0));
    if (is_sketched()) draw_sketch();
  }

  Index rank() const { return done_; }

  void factor_block(Index limit, T* tau) {
    const Index first = done_, end = first + move_pivots_forward(limit);
    while (done_ < end) {
      const View<T> active = trailing();
      const Index width = smaller(panel_, end - done_);
      reflector_.factor(context_, active.block(0, 0, width, active.cols), tau + done_);
      reflector_.apply(context_, active.block(width, 0, active.rows - width, active.cols));
      done_ += width;
    }
    if (is_sketched() && done_ < smaller(a_.rows, a_.cols)) downdate_sketch(first);
  }

  // The sketch tells when the true norm is worth a pass.
  bool trailing_squared_norm_is_below(double limit) const {
    return squared_norm(trailing_sketch()) <= 4 * limit * mixer_.rows &&
           squared_norm(trailing()) <= limit;
  }

 private:
  static constexpr double kEpsilon = std::numeric_limits<T>::epsilon();

  bool is_sketched() const { return mixer_.rows > 0; }
  View<T> trailing() const { return a_.block(done_, done_, a_.rows - done_, a_.cols - done_); }
  View<T> trailing_sketch() const { return sketch_.block(done_, 0, a_.rows - done_, sketch_.cols); }

  double squared_norm(View<T> part) const {
    std::vector<double> squares(part.rows);
    add_squared_row_norms(context_, operand(part), 1, squares.data());
    return std::accumulate(squares.begin(), squares.end(), 0.0);
  }

  // The largest magnitude; infinite if there is a NaN.
  double peak_of(View<T> part) const {
    std::vector<T> peaks(part.cols), sums(part.cols);
    for (Index i = 0; i < part.rows; ++i) {
      const T* row = part.row(i);
      for (Index j = 0; j < part.cols; ++j) {
        peaks[j] = std::max(peaks[j], std::abs(row[j]));
        sums[j] += 0 * row[j];
      }
    }
    if (std::accumulate(sums.begin(), sums.end(), T(0)) != 0) return HUGE_VAL;
    return *std::max_element(peaks.begin(), peaks.end());
  }

  void draw_sketch() {
    gemm(context_, operand(trailing()),
         operand(mixer_.block(0, done_, mixer_.rows, a_.cols - done_)).transposed(),
         trailing_sketch());
    peak_ = fresh_peak_ = peak_of(trailing_sketch());
  }

  // Y2 -= Y1 R11^-1 R12, as in Duersch and Gu's "Randomized QR with column pivoting".
  void downdate_sketch(Index first) {
    const Index width = done_ - first, rest = a_.rows - done_;
    const View<T> mixed = sketch_.block(first, 0, width, sketch_.cols);
    solve_lower(context_, a_.block(first, first, width, width), mixed);
    gemm(context_, operand(a_.block(done_, first, rest, width)), operand(mixed), trailing_sketch(),
         kSubtract);
    // It grows only through a nearly singular R11.
    peak_ = peak_of(trailing_sketch());
    if (!(kSpentSketch * kEpsilon * fresh_peak_ <= peak_ && peak_ <= 2 * fresh_peak_))
      draw_sketch();
  }

  // Returns the width of the next panel.
  Index move_pivots_forward(Index limit) {
    const View<T> active = trailing();
    const double peak = is_sketched() ? peak_ : peak_of(active);
    if (peak < std::numeric_limits<T>::min()) return limit;  // nothing is left to order
    const double scale = std::ldexp(1.0, -std::ilogb(peak));
    Index count = active.rows;
    if (is_sketched()) {
      Operand sketch = operand(trailing_sketch());
      sketch.after = scale;
      const std::vector<Index> candidates = search_pivots(context_, sketch, sketch.cols);
      bring_forward(candidates);
      count = candidates.size();
    }
    Operand panel = operand(active.block(0, 0, count, active.cols));
    if (peak < 1e-10 || peak > 1e10) panel.after = scale;  // or squares would leave float32
    Matrix<T> overlap(count, count);
    Matrix<double> precise(count, count), factor(count, count);
    gram<T>(context_, panel.transposed(), overlap);
    context_.real<double>().load(operand<T>(overlap), precise.data, precise.ld);
    double top = 0;
    for (Index j = 0; j < count; ++j) top = std::max(top, precise.row(j)[j]);
    // Standardised columns all tie. The first of them wins, so that rounding has no say.
    for (Index j = 0; j < count && done_ == 0; ++j) {
      if (precise.row(j)[j] < (1 - kTiedRoundings * kEpsilon) * top) continue;
      precise.row(j)[j] = top;
      break;
    }
    const std::vector<Index> order =
        pivoted_cholesky(context_, precise, limit, kSpentGram * kEpsilon * top, factor);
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
        if (chosen[i] != i) context_.real<T>().swap(to, rows.row(done_ + chosen[i]), rows.cols);
      }
    };
    swap_rows(sketch_);
    parallel_ranges(
        context_.for_entries(2.0 * count * a_.cols), a_.cols,
        even_piece(a_.cols, smaller(2048, ceil_div(a_.cols, context_.threads)), 16),
        [&](Index first, Index length) { swap_rows(a_.block(0, first, a_.rows, length)); });
  }

  const Context& context_;
  View<T> a_, mixer_;
  Index* permutation_;
  Matrix<T> sketch_;  // one row for each column of a
  const Index panel_;
  BlockReflector<T> reflector_;
  Index done_ = 0;
  double peak_ = 0, fresh_peak_ = 0;  // of the sketch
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
    if (options.stop_squared_norm >= 0 &&
        qr.trailing_squared_norm_is_below(options.stop_squared_norm))
      break;
  }
  return qr.rank();
}

template Index hqrrp(const Context&, View<float>, View<float>, float*, Index*, const HqrrpOptions&);
template Index hqrrp(const Context&, View<double>, View<double>, double*, Index*,
                     const HqrrpOptions&);

}  // namespace randla
