#include "core/sparse.hpp"

#include <algorithm>
#include <cmath>
#include <random>
#include <utility>
#include <vector>

#include "core/buffer.hpp"

namespace randla {
namespace {

Index entry_offset(const SparseRows& a, Index row) {
  Index offset = 0;
  visit(a, [&](auto*, auto*, auto* offsets) { offset = offsets[row]; });
  return offset;
}

// Bounds of ranges of columns that hold about equally many entries, judged by a sample.
std::vector<Index> balanced_columns(const SparseRows& a, Index parts) {
  const Index entries = entry_offset(a, a.rows);
  std::vector<Index> sample, bounds{0};
  visit(a, [&](auto*, auto* indices, auto*) {
    for (Index e = 0; e < entries && parts > 1; e += (entries / 2048) | 1)
      sample.push_back(indices[e]);
  });
  std::sort(sample.begin(), sample.end());
  for (Index part = 1; part < parts && !sample.empty(); ++part) {
    bounds.push_back(sample[sample.size() * part / parts]);
  }
  bounds.push_back(a.cols);
  return bounds;
}

// Long sums are taken in pieces and totalled in float64: on repeated values, the rounding errors
// of a running sum all have one sign.
constexpr Index kShortSum = 1024;

template <class T>
void move_into(double* total, T* piece, Index n) {
  for (Index j = 0; j < n; ++j) total[j] += std::exchange(piece[j], T(0));
}

template <class T>
void gather(const Context& context, const SparseRows& a, Index first, Index last, View<T> b,
            View<T> out) {
  const RealKernels<T>& kernels = context.real<T>();
  visit(a, [&](auto*, auto*, auto* offsets) {
    for (Index i = first; i < last; ++i) {
      if (offsets[i + 1] - offsets[i] <= kShortSum) continue;
      kernels.sparse_gather(a, std::exchange(first, i + 1), i, b, out);
      std::vector<double> total(out.cols);
      for (Index e = offsets[i]; e < offsets[i + 1]; e += kShortSum) {
        context.check_interrupt();
        using Offset = std::decay_t<decltype(*offsets)>;
        const Offset bounds[] = {Offset(e), Offset(smaller(e + kShortSum, offsets[i + 1]))};
        SparseRows piece = a;
        piece.offsets = bounds;
        kernels.sparse_gather(piece, 0, 1, b, out.block(i, 0, 1, out.cols));
        move_into(total.data(), out.row(i), out.cols);
      }
      std::copy(total.begin(), total.end(), out.row(i));
    }
    kernels.sparse_gather(a, first, last, b, out);
  });
}

// The columns from first to last that a sample of the entries shows to be long.
std::vector<Index> long_columns(const SparseRows& a, Index first, Index last) {
  std::vector<Index> sample, found;
  const Index entries = entry_offset(a, a.rows);
  visit(a, [&](auto*, auto* indices, auto*) {
    std::minstd_rand steps;  // irregular, so as not to fall in step with the rows
    for (Index e = entry_offset(a, 0); e < entries && a.rows > kShortSum;
         e += 1 + steps() % kShortSum) {
      if (first <= indices[e] && indices[e] < last) sample.push_back(indices[e]);
    }
  });
  std::sort(sample.begin(), sample.end());
  for (size_t i = 2; i < sample.size(); ++i) {
    if (sample[i] == sample[i - 2] && (found.empty() || found.back() != sample[i]))
      found.push_back(sample[i]);
  }
  return found;
}

template <class T>
void scatter(const Context& context, const SparseRows& a, Index first, Index last, View<T> b,
             View<T> out) {
  const std::vector<Index> watched = long_columns(a, first, last);
  Matrix<double> totals(watched.size(), out.cols);
  set_zero<double>(totals);
  const Index step = larger(kShortSum, totals.rows);
  for (Index row = 0; row < a.rows; row += step) {
    context.check_interrupt();
    SparseRows some = a;
    some.rows = smaller(step, a.rows - row);
    visit(a, [&](auto*, auto*, auto* offsets) { some.offsets = offsets + row; });
    context.real<T>().sparse_scatter(some, first, last, b.block(row, 0, some.rows, b.cols), out);
    for (Index i = 0; i < totals.rows; ++i) move_into(totals.row(i), out.row(watched[i]), out.cols);
  }
  for (Index i = 0; i < totals.rows; ++i) std::copy_n(totals.row(i), out.cols, out.row(watched[i]));
}

// Each thread takes a range of rows, and adds into an aligned result of its own.
template <class T>
void scatter_apart(const Context& context, const SparseRows& a, View<T> b, View<T> out) {
  const Index parts = context.threads, entries = entry_offset(a, a.rows);
  const Index ld = round_up(out.cols, context.real<T>().lanes);
  Buffer<T> sums(parts * out.rows * ld);
  const auto own = [&](Index part) {
    return View<T>{sums.data() + part * out.rows * ld, out.rows, out.cols, ld};
  };
  parallel_for(context, parts, [&](Index part) {
    visit(a, [&](auto*, auto*, auto* offsets) {
      const auto bound = [&](Index p) {
        return std::lower_bound(offsets, offsets + a.rows, entries * p / parts) - offsets;
      };
      SparseRows some = a;
      some.offsets = offsets + bound(part);
      some.rows = bound(part + 1) - bound(part);
      set_zero(own(part));
      scatter(context, some, 0, a.cols, b.block(bound(part), 0, some.rows, b.cols), own(part));
    });
  });
  add_parts<T>(context, {sums.data(), parts * out.rows, out.cols, ld}, 1, out);
}

// Welford's update, with Kahan's compensation.
struct RunningMoments {
  double scale = 1, count = 0, origin = 0, offset = 0, squares = 0, excess = 0, peak = 0;

  void add(double x) {
    if (count == 0) origin = x;
    const double shifted = x * scale - origin * scale, jump = shifted - offset;
    offset += jump / ++count;
    const double term = jump * (shifted - offset) - excess, sum = squares + term;
    excess = (sum - squares) - term;
    squares = sum;
    peak = std::max(peak, std::abs(x));
  }

  void store(View<double> out, Index column) const {
    Index row = 0;
    for (double value : {count, origin, offset, squares, peak}) out.row(row++)[column] = value;
  }
};

Context for_lists(const Context& context, const SparseRows& a, RowLists lists) {
  const double share = double(lists.offsets[lists.count]) / larger(a.rows, 1);
  return context.for_entries(4 * share * entry_offset(a, a.rows));
}

}  // namespace

template <class T>
void sparse_product(const Context& given, const SparseRows& a, bool transposed, View<T> b,
                    const T* u, const T* v, View<T> out) {
  const double work = double(entry_offset(a, a.rows) + out.rows) * larger(b.cols, 8);
  const Context context = given.for_flops(8 * work);
  const auto start_rows = [&](Index first, Index last) {
    for (Index i = first; i < last; ++i) {
      std::fill_n(out.row(i), out.cols, T(0));
      if (u) context.real<T>().axpy(-u[i], v, out.row(i), out.cols);
    }
  };
  // Sharing out the columns makes every thread read all entries, but splits a large result.
  constexpr Index kCachedBytes = 1 << 20, kEntriesPerSum = 16;
  if (transposed && out.rows * out.cols * Index(sizeof(T)) <= kCachedBytes &&
      entry_offset(a, a.rows) >= kEntriesPerSum * context.threads * out.rows) {
    start_rows(0, out.rows);
    scatter_apart(context, a, b, out);
  } else if (transposed) {
    const std::vector<Index> bounds = balanced_columns(a, context.threads);
    parallel_for(context, bounds.size() - 1, [&](Index part) {
      start_rows(bounds[part], bounds[part + 1]);
      scatter(context, a, bounds[part], bounds[part + 1], b, out);
    });
  } else {
    const Index piece = smaller(256, ceil_div(a.rows, 4 * context.threads));
    parallel_ranges(context, a.rows, larger(piece, 1), [&](Index first, Index rows) {
      start_rows(first, first + rows);
      gather(context, a, first, first + rows, b, out);
    });
  }
}

void sparse_moments(const Context& given, const SparseRows& a, bool of_columns, const double* scale,
                    View<double> out) {
  const Context context = given.for_entries(4.0 * entry_offset(a, a.rows));
  if (!of_columns) {
    const Index piece = std::clamp<Index>(ceil_div(a.rows, 4 * context.threads), 1, 4096);
    return parallel_ranges(context, a.rows, piece, [&](Index first, Index rows) {
      visit(a, [&](auto* values, auto*, auto* offsets) {
        for (Index i = first; i < first + rows; ++i) {
          RunningMoments row{scale[i]};
          for (Index e = offsets[i]; e < offsets[i + 1]; ++e) row.add(values[e]);
          row.store(out, i);
        }
      });
    });
  }
  const std::vector<Index> bounds = balanced_columns(a, context.threads);
  parallel_for(context, bounds.size() - 1, [&](Index part) {
    const Index left = bounds[part], right = bounds[part + 1];
    std::vector<RunningMoments> columns(right - left);
    for (Index j = left; j < right; ++j) columns[j - left].scale = scale[j];
    visit(a, [&](auto* values, auto* indices, auto* offsets) {
      for (Index i = 0; i < a.rows; ++i) {
        if (i % 4096 == 0) context.check_interrupt();
        Index e = offsets[i];
        const Index end = offsets[i + 1];
        if (left > 0) e = std::lower_bound(indices + e, indices + end, left) - indices;
        for (; e < end && indices[e] < right; ++e) columns[indices[e] - left].add(values[e]);
      }
    });
    for (Index j = left; j < right; ++j) columns[j - left].store(out, j);
  });
}

template <class T>
void list_dots(const Context& context, const SparseRows& a, RowLists lists, View<T> pivots,
               T* out) {
  parallel_for(for_lists(context, a, lists), lists.count, [&](Index list) {
    visit(a, [&](auto* values, auto* indices, auto* offsets) {
      for (Index e = lists.offsets[list]; e < lists.offsets[list + 1]; ++e) {
        T sum = 0;
        for (Index p = offsets[lists.rows[e]]; p < offsets[lists.rows[e] + 1]; ++p) {
          sum += T(values[p]) * pivots.row(list)[indices[p]];
        }
        out[e] = sum;
      }
    });
  });
}

template <class T>
void list_sums(const Context& context, const SparseRows& a, RowLists lists, const T* weights,
               View<T> out) {
  parallel_for(for_lists(context, a, lists), lists.count, [&](Index list) {
    std::fill_n(out.row(list), out.cols, T(0));
    visit(a, [&](auto* values, auto* indices, auto* offsets) {
      for (Index e = lists.offsets[list]; e < lists.offsets[list + 1]; ++e) {
        for (Index p = offsets[lists.rows[e]]; p < offsets[lists.rows[e] + 1]; ++p) {
          out.row(list)[indices[p]] += weights[e] * T(values[p]);
        }
      }
    });
  });
}

#define RANDLA_INSTANTIATE(T)                                                              \
  template void sparse_product(const Context&, const SparseRows&, bool, View<T>, const T*, \
                               const T*, View<T>);                                         \
  template void list_dots(const Context&, const SparseRows&, RowLists, View<T>, T*);       \
  template void list_sums(const Context&, const SparseRows&, RowLists, const T*, View<T>);
RANDLA_INSTANTIATE(float)
RANDLA_INSTANTIATE(double)

}  // namespace randla
