// Choosing pivots: greedily on a sketch, greedily on a Gram matrix, or at random.
#pragma once

#include <vector>

#include "core/context.hpp"

namespace randla {

// Column-pivoted Gram-Schmidt in float32 on a sketch that has one row for each candidate and
// whose largest row is scaled to about one. Returns fewer than `count` pivots once float32 cannot
// tell the remainders apart, and none for a zero sketch.
std::vector<Index> search_pivots(const Context& context, const Operand& sketch, Index count);

// Cholesky with diagonal pivoting, until `count` pivots or one of at most `floor`. Row i of
// `factor` is row i of R in the original column order.
std::vector<Index> pivoted_cholesky(const Context& context, View<double> gram, Index count,
                                    double floor, View<double> factor);

// Draws without replacement, in proportion to the weights, one index for each uniform number in
// [0, 1) while positive weights are left.
std::vector<Index> draw_indices(const double* weights, Index n, const double* uniforms,
                                Index count);

}  // namespace randla
