// Blocked Householder QR in LAPACK's layout. LAPACK stores by columns, so every View here is the
// transpose of the matrix that it stands for: row j of the view is column j of the matrix.
#pragma once

#include "core/buffer.hpp"
#include "core/context.hpp"

namespace randla {

// Wider panels multiply faster, and cost more to factor.
inline Index panel_width(Index columns) {
  return columns < 128 ? 16 : columns < 400 ? 24 : columns < 1536 ? 48 : 96;
}

// As larfg: overwrites x with beta and the reflector's tail, and returns tau.
template <class T>
T make_reflector(const RealKernels<T>& kernels, T* x, Index n);

// The reflectors of one panel as I - V T V^T, found by the recursion of Elmroth and Gustavson.
template <class T>
class BlockReflector {
 public:
  BlockReflector(Index max_width, Index max_length);

  // Overwrites the panel with R and the reflectors.
  void factor(const Context& context, View<T> panel, T* tau);
  // Takes up the reflectors of a panel that was factored earlier.
  void adopt(const Context& context, View<T> panel, const T* tau);
  // Applies Q^T, or Q, to columns that start at the panel's first row.
  void apply(const Context& context, View<T> columns, bool transpose = true) const;

 private:
  void factor_range(const Context& context, View<T> panel, T* tau, Index first, Index width);
  void apply_range(const Context& context, View<T> columns, Index first, Index width,
                   bool transpose) const;
  void record(const Context& context, View<T> panel, const T* tau, Index first, Index width);

  Matrix<T> vectors_, triangle_;
  Index width_ = 0, length_ = 0;
};

// As geqrf. Zeros at the foot of a panel are skipped, so stacked triangles cost what they should.
template <class T>
void householder_qr(const Context& context, View<T> a, T* tau);

// As orgqr: the first q.rows columns of Q, which may take the reflectors' place.
template <class T>
void form_q(const Context& context, View<T> reflectors, const T* tau, View<T> q);

// As ormqr, for at least one reflector.
template <class T>
void multiply_by_q(const Context& context, View<T> reflectors, const T* tau, View<T> columns);

// Reduces a tall matrix to triangles of n x n, one for each of as many ranges of rows as fit in
// `out`, without keeping Q. `out` is an ordinary row-major matrix.
template <class T>
void reduce_to_triangles(const Context& context, const Operand& a, View<T> out);

}  // namespace randla
