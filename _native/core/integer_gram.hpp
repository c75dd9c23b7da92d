// Gram matrices from small integers, which are rounded a block at a time and never stored.
#pragma once

#include "core/context.hpp"

namespace randla {

// c = a^T a with each column rounded stochastically, by a step for every kIntegerDepth rows.
// `noise` gets the squared norm to expect of each column's errors. Returns the largest of a row's.
double rounded_gram(const Context& context, const Operand& a, IntegerFormat format, View<double> c,
                    double* noise);

// c = a^T a and the totals of the columns, exactly. False, and soon, unless all entries are whole
// numbers within the format's right limit.
bool whole_gram(const Context& context, const Operand& a, IntegerFormat format, View<double> c,
                double* totals);

}  // namespace randla
