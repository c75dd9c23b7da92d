#include "core/sparse.hpp"

#include <algorithm>
#include <cmath>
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
  if (!transposed) {
    parallel_ranges(context, a.rows, 256, [&](Index first, Index rows) {
      start_rows(first, first + rows);
      context.real<T>().sparse_gather(a, first, first + rows, b, out);
    });
    return;
  }
  const std::vector<Index> bounds = balanced_columns(a, context.threads);
  parallel_for(context, bounds.size() - 1, [&](Index part) {
    start_rows(bounds[part], bounds[part + 1]);
    constexpr Index kRowsBetweenChecks = 4096;
    for (Index first = 0; first < a.rows; first += kRowsBetweenChecks) {
      context.check_interrupt();
      SparseRows some = a;
      some.rows = smaller(kRowsBetweenChecks, a.rows - first);
      visit(a, [&](auto*, auto*, auto* offsets) { some.offsets = offsets + first; });
      context.real<T>().sparse_scatter(some, bounds[part], bounds[part + 1],
                                       b.block(first, 0, some.rows, b.cols), out);
    }
  });
}

void sparse_moments(const Context& context, const SparseRows& a, bool of_columns,
                    const double* scale, View<double> out) {
  set_zero(out);
  double *count = out.row(0), *origin = out.row(1);
  const Moments moments{out.row(2), out.row(3), out.row(4)};
  visit(a, [&](auto* values, auto* indices, auto* offsets) {
    for (Index i = 0; i < a.rows; ++i) {
      if (i % 4096 == 0) context.check_interrupt();
      for (Index e = offsets[i]; e < offsets[i + 1]; ++e) {
        const Index j = of_columns ? indices[e] : i;
        const double x = values[e];
        if (count[j] == 0) origin[j] = x;
        // Welford's update
        const double shifted = x * scale[j] - origin[j] * scale[j],
                     jump = shifted - moments.offset[j];
        moments.offset[j] += jump / ++count[j];
        moments.squares[j] += jump * (shifted - moments.offset[j]);
        moments.peak[j] = std::max(moments.peak[j], std::abs(x));
      }
    }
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
