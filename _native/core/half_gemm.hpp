// Products of 16-bit inputs with float32 accumulation. Without hardware for the format, the
// rounded values go through the float32 kernels, where their products are exact too.
#pragma once

#include "core/context.hpp"

namespace randla {

// With two words an operand is high + low. The product of two low words is left out.
struct HalfFormat {
  Rounding rounding;
  int a_words = 1, b_words = 1;
};

// c = a b, for a large a and a thin b.
void half_gemm(const Context& context, const Operand& a, const Operand& b, HalfFormat format,
               View<float> c);

// c = a^T a, in one word.
void half_gram(const Context& context, const Operand& a, Rounding rounding, View<float> c);

void store_half(const Context& context, const Operand& a, Rounding rounding,
                View<std::uint16_t> out);

}  // namespace randla
