// Column-pivoted Gram-Schmidt on a row-major sketch of depth x n. The two kernels alternate, and
// the pivot passes between them on the device.

// Takes `direction` out of every column, and leaves the squared norms of the rest.
template <class T>
__global__ void eliminate(T* sketch, Index depth, Index n, const T* direction, T* norms) {
  for (Index j = global_thread(); j < n; j += thread_count()) {
    T overlap = 0, norm = 0;
    for (Index i = 0; i < depth; ++i) overlap += direction[i] * sketch[i * n + j];
    for (Index i = 0; i < depth; ++i) {
      const T rest = sketch[i * n + j] -= overlap * direction[i];
      norm += rest * rest;
    }
    norms[j] = norm;
  }
}

// Run with one block. Records the first of the longest columns as pivot number `step`.
template <class T>
__global__ void choose_pivot(const T* sketch, Index depth, Index n, const T* norms, Index step,
                             T* direction, Index* pivots, T* pivot_norms) {
  __shared__ Index leaders[kMaxThreads];
  const auto better = [&](Index a, Index b) {
    return norms[b] > norms[a] || (norms[b] == norms[a] && b < a) ? b : a;
  };
  Index leader = 0;
  for (Index j = threadIdx.x; j < n; j += blockDim.x) leader = better(leader, j);
  leaders[threadIdx.x] = leader;
  __syncthreads();
  for (unsigned half = blockDim.x / 2; half > 0; half /= 2) {
    if (threadIdx.x < half)
      leaders[threadIdx.x] = better(leaders[threadIdx.x], leaders[threadIdx.x + half]);
    __syncthreads();
  }
  const Index pivot = leaders[0];
  const T inverse = norms[pivot] > 0 ? 1 / sqrtf(norms[pivot]) : 0;
  for (Index i = threadIdx.x; i < depth; i += blockDim.x)
    direction[i] = sketch[i * n + pivot] * inverse;
  if (threadIdx.x == 0) {
    pivots[step] = pivot;
    pivot_norms[step] = norms[pivot];
  }
}
