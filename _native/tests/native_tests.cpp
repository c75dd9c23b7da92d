// The core against naive loops, at awkward sizes, on every instruction set. Buffers have their
// exact sizes, so that the sanitizers see any overrun.
#include <cmath>
#include <cstdio>
#include <limits>
#include <numeric>
#include <random>

#include "core/cpu.hpp"
#include "core/gemm.hpp"
#include "core/half_gemm.hpp"
#include "core/householder.hpp"
#include "core/hqrrp.hpp"
#include "core/normal_product.hpp"
#include "core/pivoting.hpp"
#include "core/sketch.hpp"
#include "core/sparse.hpp"
#include "core/sparse_gram.hpp"
#include "core/triangular.hpp"
#include "core/tridiagonal.hpp"

using namespace randla;

namespace {

int passed = 0, failed = 0;
std::string current;
std::mt19937 generator(0);

void expect(bool holds, const char* what) {
  ++(holds ? passed : failed);
  if (!holds) std::printf("FAILED: %s, %s\n", what, current.c_str());
}

template <class T>
struct Random : View<T> {
  std::vector<T> entries;

  Random(Index m, Index n) : entries(m * n) {
    for (T& x : entries) x = std::uniform_real_distribution<T>(-1, 1)(generator);
    static_cast<View<T>&>(*this) = {entries.data(), m, n, n};
  }
};

template <class T, class Expected>
void expect_entries(View<T> actual, Index terms, const char* what, Expected expected) {
  const double allowed = 8 * std::numeric_limits<T>::epsilon() * (terms + 4);
  bool close = true;
  for (Index i = 0; i < actual.rows; ++i) {
    for (Index j = 0; j < actual.cols; ++j)
      close &= std::abs(actual.row(i)[j] - expected(i, j)) <= allowed;
  }
  expect(close, what);
}

template <class Term>
double sum_of(Index count, Term term) {
  double sum = 0;
  for (Index k = 0; k < count; ++k) sum += term(k);
  return sum;
}

template <class T>
void test_products(const Context& context, Index m, Index k, Index n, bool transposed) {
  Random<T> stored(transposed ? k : m, transposed ? m : k), b(k, n), c(m, n), square(k, k);
  Random<double> shift(1, stored.cols);
  Operand a = operand<T>(stored);
  if (m % 2) a.shift = shift.data;
  if (transposed) a = a.transposed();
  const auto entry = [&](Index i, Index j) {
    if (transposed) std::swap(i, j);
    return stored.row(i)[j] - (a.shift ? shift.data[j] : 0);
  };
  gemm<T>(context, a, operand<T>(b), c);
  expect_entries<T>(c, k, "gemm", [&](Index i, Index j) {
    return sum_of(k, [&](Index p) { return entry(i, p) * b.row(p)[j]; });
  });
  if (m * k * k > 16'000'000) return;  // the plain sums would be slow
  gram<T>(context, a, square);
  expect_entries<T>(square, m, "gram", [&](Index i, Index j) {
    return sum_of(m, [&](Index p) { return entry(p, i) * entry(p, j); });
  });
}

void test_half_products(const Context& portable, HalfProduct product, Index m, Index k, Index n,
                        bool transposed) {
  Kernels kernels = *portable.kernels;
  kernels.half_product = product;
  const Context hardware{&kernels, portable.threads};
  Random<float> stored(transposed ? k : m, transposed ? m : k), b(k, n), c(m, n), expected(m, n);
  std::vector<std::uint16_t> words(m * k);
  Operand a = operand<float>(stored), kept = a;
  store_half(portable, a, Rounding::bfloat16, {words.data(), a.rows, a.cols, a.cols});
  kept.data = reinterpret_cast<const char*>(words.data());
  kept.storage = Storage::bf16;
  kept.row_step = kept.cols * (kept.item_size = kept.col_step = 2);
  if (transposed) a = a.transposed(), kept = kept.transposed();
  const auto reference = [&](Index i, Index j) { return expected.row(i)[j]; };
  for (const int count : {2, 1}) {
    const HalfFormat format{Rounding::bfloat16, count, count};
    half_gemm(portable, a, operand<float>(b), format, expected);
    half_gemm(hardware, a, operand<float>(b), format, c);
    expect_entries<float>(c, k, "half_gemm", reference);
  }
  half_gemm(hardware, kept, operand<float>(b), {Rounding::bfloat16}, c);
  expect_entries<float>(c, k, "half_gemm of stored words", reference);
  if (m * k * k > 16'000'000) return;  // the plain sums would be slow
  Random<float> square(k, k), portable_square(k, k);
  half_gram(portable, a, Rounding::bfloat16, portable_square);
  half_gram(hardware, a, Rounding::bfloat16, square);
  expect_entries<float>(square, 8 * m, "half_gram",
                        [&](Index i, Index j) { return portable_square.row(i)[j]; });
}

template <class T>
void test_factorizations(const Context& context, Index m, Index n) {
  const Index rank = smaller(m, n), block = smaller(13, rank);
  Random<T> a(n, m), packed(n, m), mixer(block + 3, m), q(rank, m), triangles(2 * n, n);
  copy<T>(context, operand<T>(a), packed);
  std::vector<T> tau(rank);
  std::vector<Index> order(n);
  expect(hqrrp<T>(context, packed, mixer, tau.data(), order.data(), {block, rank, 0, {}}) == rank,
         "hqrrp's rank");
  form_q<T>(context, packed.block(0, 0, rank, m), tau.data(), q);
  Random<T> permuted(n, m);
  gather_rows<T>(context, operand<T>(a), order.data(), permuted);
  expect_entries<T>(permuted, m, "A P = Q R", [&](Index j, Index i) {
    return sum_of(smaller(j + 1, rank), [&](Index p) { return q.row(p)[i] * packed.row(j)[p]; });
  });
  Random<T> inner(n, n);
  reduce_to_triangles<T>(context, operand<T>(a).transposed(), triangles);
  gram<T>(context, operand<T>(triangles), inner);
  expect_entries<T>(inner, m, "TSQR", [&](Index i, Index j) {
    return sum_of(m, [&](Index p) { return a.row(i)[p] * a.row(j)[p]; });
  });

  Random<T> lower(n, n), x(m, n);
  for (Index i = 0; i < n; ++i) lower.row(i)[i] = n;
  copy<T>(context, operand<T>(a).transposed(), x);
  divide_by_lower<T>(context, x, lower);
  expect_entries<T>(a, n, "substitution", [&](Index j, Index i) {
    return sum_of(n - j, [&](Index p) { return x.row(i)[j + p] * lower.row(j + p)[j]; });
  });
  Random<T> solved(n, m);
  solve_lower<T>(context, lower, operand<T>(a), order.data(), solved);
  expect_entries<T>(permuted, n, "ordered substitution", [&](Index i, Index j) {
    return sum_of(i + 1, [&](Index p) { return lower.row(i)[p] * solved.row(p)[j]; });
  });
}

template <class T>
void test_tridiagonal(const Context& context, Index n) {
  Random<T> a(n, n), q(n, n), reflectors(n - 1, n - 1);
  for (Index i = 0; i < n * n; ++i) {
    a.data[i] = a.row(smaller(i / n, i % n))[larger(i / n, i % n)];
    q.data[i] = i / n == i % n;
  }
  std::vector<T> diagonal(n), beside(n - 1), tau(n - 1);
  tridiagonalize<T>(context, operand<T>(a), diagonal.data(), beside.data(), reflectors, tau.data());
  multiply_by_q<T>(context, reflectors, tau.data(), q.block(0, 1, n, n - 1));
  expect_entries<T>(a, 4 * n, "A = Q T Q'", [&](Index i, Index j) {
    return sum_of(n, [&](Index p) { return q.row(p)[i] * diagonal[p] * q.row(p)[j]; }) +
           sum_of(n - 1, [&](Index p) {
             return beside[p] * (q.row(p)[i] * q.row(p + 1)[j] + q.row(p + 1)[i] * q.row(p)[j]);
           });
  });
}

void test_passes(const Context& context, Index m, Index n) {
  Random<double> a(m, n), b(n, 19), c(m, 19), moments(5, n), pivots(1, n), sums(1, n), dots(1, m);
  std::vector<double> values, ones(larger(m, n), 1), squares(m);
  std::vector<int> indices, offsets{0};
  for (Index i = 0; i < m; ++i) {
    for (Index j = 0; j < n; ++j) {
      if (generator() % 3) a.row(i)[j] = 0;
      if (a.row(i)[j] != 0) values.push_back(a.row(i)[j]), indices.push_back(j);
    }
    offsets.push_back(values.size());
  }
  const SparseRows csr{values.data(), indices.data(), offsets.data(), true, false, m, n};
  sparse_product<double>(context, csr, false, b, nullptr, nullptr, c);
  expect_entries<double>(c, n, "sparse gather", [&](Index i, Index j) {
    return sum_of(n, [&](Index p) { return a.row(i)[p] * b.row(p)[j]; });
  });
  sparse_product<double>(context, csr, true, c, nullptr, nullptr, b);
  expect_entries<double>(b, m * n, "sparse scatter", [&](Index i, Index j) {
    return sum_of(m, [&](Index p) { return a.row(p)[i] * c.row(p)[j]; });
  });
  mix_rows<double>(context, csr, operand<double>(c), b);
  expect_entries<double>(b, m * n, "mixed rows", [&](Index i, Index j) {
    return sum_of(m, [&](Index p) { return a.row(p)[i] * c.row(p)[j]; });
  });

  if (n >= kShortestNormalRow) {
    Random<double> thin(n, 19), image(n, 19);
    gemm<double>(context, operand<double>(a), operand<double>(thin), c);
    normal_product<double>(context, operand<double>(a), thin.read_only(), image);
    expect_entries<double>(image, m * n, "normal product", [&](Index i, Index j) {
      return sum_of(m, [&](Index p) { return a.row(p)[i] * c.row(p)[j]; });
    });
  }
  if (n <= 100) {
    Random<double> square(n, n);
    sparse_gram<double>(context, csr, square);
    expect_entries<double>(square, m, "sparse Gram", [&](Index i, Index j) {
      return sum_of(m, [&](Index p) { return a.row(p)[i] * a.row(p)[j]; });
    });
  }

  const auto column_sum = [&](Index, Index j) {
    return sum_of(m, [&](Index i) { return a.row(i)[j]; });
  };
  sparse_moments(context, csr, true, ones.data(), moments);
  for (Index j = 0; j < n; ++j)
    sums.data[j] = moments.row(0)[j] * (moments.row(1)[j] + moments.row(2)[j]);
  expect_entries<double>(sums, m, "sparse moments", column_sum);
  column_moments(context, operand<double>(a), ones.data(),
                 {moments.row(0), moments.row(1), moments.row(2)});
  for (Index j = 0; j < n; ++j) sums.data[j] = m * (a.data[j] + moments.row(0)[j]);
  expect_entries<double>(sums, m, "moments", column_sum);

  std::vector<Index> rows(m);
  std::iota(rows.begin(), rows.end(), 0);
  const Index bounds[] = {0, m};
  const auto test_lists = [&](const auto& matrix) {
    list_sums<double>(context, matrix, {rows.data(), bounds, 1}, ones.data(), sums);
    expect_entries<double>(sums, m, "list sums", column_sum);
    list_dots<double>(context, matrix, {rows.data(), bounds, 1}, pivots, dots.data);
    expect_entries<double>(dots, n, "list dots", [&](Index, Index i) {
      return sum_of(n, [&](Index j) { return a.row(i)[j] * pivots.data[j]; });
    });
  };
  test_lists(csr);
  test_lists(operand<double>(a));

  add_squared_row_norms(context, operand<double>(a), 1, squares.data());
  const std::vector<double> uniforms(m, 1 - 1e-16);
  const Index positive =
      std::count_if(squares.begin(), squares.end(), [](double x) { return x > 0; });
  expect(Index(draw_indices(squares.data(), m, uniforms.data(), m).size()) == positive, "draws");
}

}  // namespace

int main() {
  const Index shapes[][3] = {{1, 1, 1},       {2, 33, 5},    {37, 3, 49},    {65, 530, 34},
                             {1100, 70, 97},  {9, 2100, 40}, {701, 1031, 3}, {130, 9, 300},
                             {170, 300, 290}, {4300, 270, 7}};
  for (const InstructionSet& set : instruction_sets()) {
    generator.seed(0);  // every set gets the same data, whichever others this CPU has
    Kernels kernels = set.kernels;
    kernels.half_product = nullptr;
    const Context context{&kernels, 3};
    for (const auto& [m, k, n] : shapes) {
      current =
          set.name + " " + std::to_string(m) + "x" + std::to_string(k) + "x" + std::to_string(n);
      for (const bool transposed : {false, true}) {
        test_products<float>(context, m, k, n, transposed);
        test_products<double>(context, m, k, n, transposed);
      }
      test_factorizations<float>(context, m, n);
      test_factorizations<double>(context, k, n);
      test_tridiagonal<float>(context, n + 1);
      test_tridiagonal<double>(context, n / 2 + 2);
      test_passes(context, m, k);
    }
    if (&set != &instruction_sets().back()) continue;
    for (const auto& [m, k, n] : shapes) {
      current = "bfloat16 " + std::to_string(m) + "x" + std::to_string(k) + "x" + std::to_string(n);
      for (const bool transposed : {false, true}) {
        test_half_products(context, amx_product(), m, k, n, transposed);
        test_half_products(context, avx512_bf16_product(), m, k, n, transposed);
      }
    }
  }
  std::printf("%d passed, %d failed\n", passed, failed);
  return failed > 0;
}
