// Dense products, blocked as in Goto and van de Geijn's "Anatomy of high-performance matrix
// multiplication". Unlike BLAS, this converts, centres and scales an operand while packing it,
// and reads a plain one in place, which is what counts when the other operand is thin.
#pragma once

#include "core/context.hpp"

namespace randla {

struct Update {
  double alpha = 1;
  bool accumulate = false;
  bool upper_only = false;  // entries below the diagonal may be left unset
};

constexpr Update kSubtract{-1, true};

// c = alpha a b, or c += alpha a b.
template <class T>
void gemm(const Context& context, const Operand& a, const Operand& b, View<T> c,
          Update update = {});

// c = a^T a.
template <class T>
void gram(const Context& context, const Operand& a, View<T> c);

template <class T>
void mirror_upper(View<T> c) {
  for (Index i = 1; i < c.rows; ++i) {
    for (Index j = 0; j < i; ++j) c.row(i)[j] = c.row(j)[i];
  }
}

// The memory of `a`, in the order in which it is stored.
Lookahead lookahead_over(const Operand& a);

}  // namespace randla
