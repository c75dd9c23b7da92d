#include "core/tridiagonal.hpp"

#include "core/buffer.hpp"
#include "core/gemm.hpp"
#include "core/householder.hpp"

namespace randla {

// Each reflector changes the rest by -v w^T - w v^T. That update waits for the next reflector's
// product, so that the upper triangle is passed over once for both. v and w are zero in the
// finished places, which lets every pass run over whole blocks.
template <class T>
void tridiagonalize(const Context& context, const Operand& given, T* diagonal, T* off_diagonal,
                    View<T> reflectors, T* tau) {
  const RealKernels<T>& kernels = context.real<T>();
  const Index n = given.rows, padded = round_up(n, kSymmetricBlock);
  Matrix<T> a(padded, padded), vectors(3, padded), images(context.threads, padded);
  set_zero<T>(a);
  set_zero<T>(vectors);
  kernels.load(given, a.data, a.ld);
  mirror_upper<T>(context, a);
  T *v = vectors.row(0), *w = vectors.row(1), *next = vectors.row(2);
  for (Index j = 0; j < n; ++j) {
    T* const row = a.row(j);
    kernels.axpy(-v[j], w + j, row + j, n - j);
    kernels.axpy(-w[j], v + j, row + j, n - j);
    diagonal[j] = row[j];
    const Index first = j + 1, rest = n - first;
    if (rest == 0) break;
    tau[j] = make_reflector(kernels, row + first, rest);
    off_diagonal[j] = row[first];
    std::copy_n(row + first, rest, reflectors.row(j) + j);
    v[j] = w[j] = next[j] = 0;
    std::copy_n(row + first, rest, next + first);
    next[first] = 1;

    const Context team = context.for_entries(0.5 * rest * rest);
    const Index top = first / kSymmetricBlock * kSymmetricBlock;
    parallel_for(team, team.threads, [&](Index task) {
      T* const image = images.row(task);
      std::fill(image + top, image + padded, T(0));
      for (Index i = top + task * kSymmetricBlock; i < n; i += team.threads * kSymmetricBlock) {
        kernels.update_symmetric(a.block(i, i, kSymmetricBlock, padded - i), v + i, w + i, next + i,
                                 image + i);
      }
    });
    std::swap(v, next);
    std::fill_n(w + first, rest, T(0));
    for (Index task = 0; task < team.threads; ++task)
      kernels.axpy(tau[j], images.row(task) + first, w + first, rest);
    kernels.axpy(-tau[j] / 2 * kernels.dot(w + first, v + first, rest), v + first, w + first, rest);
  }
}

template void tridiagonalize(const Context&, const Operand&, float*, float*, View<float>, float*);
template void tridiagonalize(const Context&, const Operand&, double*, double*, View<double>,
                             double*);

}  // namespace randla
