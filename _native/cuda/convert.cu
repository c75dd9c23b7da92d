// Scale, centre and convert in one pass, into row-major arrays.

template <class S, class T>
__global__ void convert(OPERAND_PARAMETERS, T* out) {
  const Operand<S> a = OPERAND;
  for (Index e = global_thread(); e < rows * cols; e += thread_count()) {
    out[e] = a.template at<T>(e / cols, e % cols);
  }
}

// `low` may be null.
template <class S, class Format>
__global__ void split(OPERAND_PARAMETERS, Format* high, Format* low) {
  const Operand<S> a = OPERAND;
  for (Index e = global_thread(); e < rows * cols; e += thread_count()) {
    const float x = a.template at<float>(e / cols, e % cols);
    const Format word = Format::from(x);
    high[e] = word;
    if (low) low[e] = Format::from(x - float(word));
  }
}
