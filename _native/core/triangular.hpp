// Substitution on many rows at once.
#pragma once

#include "core/context.hpp"

namespace randla {

// a = a lower^-1
template <class T>
void divide_by_lower(const Context& context, View<T> a, View<T> lower);

// x = lower^-1 x, for an x whose rows are padded to whole vectors.
template <class T>
void solve_lower(const Context& context, View<T> lower, View<T> x);

// out = lower^-1 times the rows of b in this order. `out` may be b's own memory.
template <class T>
void solve_lower(const Context& context, View<T> lower, const Operand& b, const Index* order,
                 View<T> out);

}  // namespace randla
