// Every integer tile against the reference, and the reference against naive loops, at awkward
// sizes. It needs no Python, so that it also runs cross-compiled under an emulator.
#include <cmath>
#include <cstdio>
#include <random>

#include "core/cpu.hpp"
#include "core/integer_gemm.hpp"
#include "core/integer_gram.hpp"

using namespace randla;

namespace {

int passed = 0, failed = 0;
std::string current;

void expect(bool holds, const char* what) {
  ++(holds ? passed : failed);
  if (!holds) std::printf("FAILED: %s, %s\n", what, current.c_str());
}

template <class T>
struct Array {
  Index rows, cols;
  std::vector<T> entries = std::vector<T>(rows * cols);

  View<T> view() { return {entries.data(), rows, cols, cols}; }
  T& operator()(Index i, Index j) { return entries[i * cols + j]; }
};

// Whole numbers up to the limit, or only the two extremes, which come closest to overflowing.
Array<float> whole_numbers(Index m, Index n, int limit, bool extreme) {
  std::mt19937 generator(m + n);
  Array<float> a{m, n};
  for (Index i = 0; i < m * n; ++i) {
    a.entries[i] = extreme ? (i % n % 3 == 1 && n < 100 ? -limit : limit)
                           : int(generator() % (2 * limit + 1)) - limit;
  }
  return a;
}

template <class T, class Expected>
bool is_close(Array<T>& actual, double allowed, Expected expected) {
  for (Index i = 0; i < actual.rows; ++i) {
    for (Index j = 0; j < actual.cols; ++j)
      if (!(std::abs(actual(i, j) - expected(i, j)) <= allowed)) return false;
  }
  return true;
}

template <class Term>
double sum_of(Index count, Term term) {
  double sum = 0;
  for (Index k = 0; k < count; ++k) sum += term(k);
  return sum;
}

struct Results {
  Array<float> plain, transposed;
  Array<double> rounded, whole;
};

Results results_of(const Context& context, IntegerFormat format, Array<float>& a, Array<float>& b,
                   Array<float>& y, Array<float>& small) {
  const Index m = a.rows, n = a.cols;
  Results out{{m, b.cols}, {n, b.cols}, {n, n}, {n, n}};
  IntegerMatrix packed{format, m, n, nullptr, nullptr};
  const Index places = packed.place(packed.segments(), 0);
  std::vector<char> words(places * packed.segment_width() * format.bytes);
  std::vector<float> steps(places);
  std::vector<double> columns(n);
  packed.words = words.data(), packed.steps = steps.data();
  pack_integers(context, operand(a.view()), true, packed);
  integer_gemm(context, packed, operand(b.view()), out.plain.view());
  integer_gemm_transposed(context, packed, operand(y.view()), out.transposed.view());
  rounded_gram(context, operand(a.view()), format, out.rounded.view(), columns.data());
  expect(whole_gram(context, operand(small.view()), format, out.whole.view(), columns.data()),
         "whole numbers are taken");
  return out;
}

void test_shape(const std::vector<InstructionSet>& sets, IntegerFormat format, Index m, Index n,
                Index width, bool extreme) {
  const int left = format.left_limit, right = format.right_limit;
  Array<float> a = whole_numbers(m, n, left, extreme), b = whole_numbers(n, width, right, extreme);
  Array<float> y = whole_numbers(m, width, right, extreme),
               small = whole_numbers(m, n, right, extreme);
  const std::string shape = " int" + std::to_string(8 * format.bytes) + " " + std::to_string(m) +
                            "x" + std::to_string(n) + "x" + std::to_string(width);
  current = "reference" + shape;
  Results expected = results_of({&sets[0].kernels, 3}, format, a, b, y, small);
  const double largest = double(left) * right, longest = larger(m, n);
  // Each term is off by a step of one factor times the other, and these errors add up at random.
  const double allowed = extreme ? 1e-6 * largest * longest : 4 * left * std::sqrt(longest);
  expect(is_close(expected.plain, allowed,
                  [&](Index i, Index j) {
                    return sum_of(n, [&](Index k) { return double(a(i, k)) * b(k, j); });
                  }),
         "a b");
  expect(is_close(expected.transposed, allowed,
                  [&](Index i, Index j) {
                    return sum_of(m, [&](Index k) { return double(a(k, i)) * y(k, j); });
                  }),
         "a^T b");
  expect(is_close(expected.rounded, 2 * allowed * left / right,
                  [&](Index i, Index j) {
                    return sum_of(m, [&](Index k) { return double(a(k, i)) * a(k, j); });
                  }),
         "rounded Gram");
  expect(is_close(expected.whole, 0,
                  [&](Index i, Index j) {
                    return sum_of(m, [&](Index k) { return double(small(k, i)) * small(k, j); });
                  }),
         "whole Gram");
  for (size_t s = 1; s < sets.size(); ++s) {
    current = sets[s].name + shape;
    Results actual = results_of({&sets[s].kernels, 3}, format, a, b, y, small);
    // The integer sums are the same, and their steps may be applied with one rounding or two.
    const double rounding = 1e-6 * left * left * longest;
    expect(is_close(actual.plain, rounding, expected.plain), "a b");
    expect(is_close(actual.transposed, rounding, expected.transposed), "a^T b");
    expect(is_close(actual.rounded, rounding, expected.rounded), "rounded Gram");
    expect(is_close(actual.whole, 0, expected.whole), "whole Gram");
  }
}

}  // namespace

int main() {
  // The tiles in turn beside the same rounding kernels, whose vectors must divide every panel.
  const Kernels rounding = instruction_sets()[smaller(1, instruction_sets().size() - 1)].kernels;
  std::vector<InstructionSet> sets;
  const auto add = [&](const std::string& name, IntegerTiles tiles) {
    sets.push_back({name, rounding});
    sets.back().kernels.integer.tiles = tiles;
  };
  add("reference", reference_integer_tiles());
  for (const InstructionSet& set : instruction_sets()) {
    if (set.kernels.integer.tiles.by_bytes[0] != reference_integer_tiles().by_bytes[0])
      add(set.name, set.kernels.integer.tiles);
  }
  add("emulated AVX-VNNI", avx_vnni_integer_tiles());
  add("emulated AVX-512 VNNI", avx512_vnni_integer_tiles());
  const Index shapes[][3] = {{1, 1, 1},     {9, 33, 5},   {300, 17, 49},
                             {37, 256, 17}, {70, 290, 3}, {1030, 20, 33}};
  for (const auto& [m, n, width] : shapes) {
    for (const IntegerFormat format : {kInt8, kInt16}) {
      for (const bool extreme : {false, true}) test_shape(sets, format, m, n, width, extreme);
    }
  }
  for (const InstructionSet& set : sets) std::printf("%s; ", set.name.c_str());
  std::printf("%d passed, %d failed\n", passed, failed);
  return failed > 0;
}
