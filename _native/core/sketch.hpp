// Random combinations of the rows of a dense matrix, for about the cost of reading it.
#pragma once

#include "core/context.hpp"

namespace randla {

// out = mixer^T a, where the mixer has a few entries for each row of a.
template <class T>
void mix_rows(const Context& context, const SparseRows& mixer, const Operand& a, View<T> out);

}  // namespace randla
