// The reduction of a symmetric matrix to tridiagonal form, which LAPACK does mostly on one thread.
#pragma once

#include "core/context.hpp"

namespace randla {

// As sytrd, from the upper triangle. Row j of `reflectors` gets the reflector that acts on the
// entries from j + 1 on, in the layout of householder.hpp, so it has one row and one column fewer
// than a.
template <class T>
void tridiagonalize(const Context& context, const Operand& a, T* diagonal, T* off_diagonal,
                    View<T> reflectors, T* tau);

}  // namespace randla
