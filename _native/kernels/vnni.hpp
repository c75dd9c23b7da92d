// VNNI, on the including file's vectors. RANDLA_VNNI_ENCODING tells the assembler which form,
// and RANDLA_VNNI_REGISTERS tells the compiler which registers that form can name.
#pragma once

#include "kernels/integer_tile.hpp"

#ifdef RANDLA_EMULATE_INTRINSICS
#include "tests/emulated_vnni.hpp"
#endif

namespace randla {
namespace {

template <int Rows, int Vectors>
struct Vnni {
  static constexpr int kRows = Rows, kVectors = Vectors;
  static constexpr bool kSumsOffset = true;

  template <int Bytes>
  static RANDLA_INLINE Sums add_products(Sums sums, Sums a, Sums b) {
#ifdef RANDLA_EMULATE_INTRINSICS
    (Bytes == 1 ? emulated::vpdpbusd : emulated::vpdpwssd)(&sums, &a, &b, kLanes<float>);
#else
    if constexpr (Bytes == 1) {
      asm volatile(RANDLA_VNNI_ENCODING "vpdpbusd %2, %1, %0"
                   : "+" RANDLA_VNNI_REGISTERS(sums)
                   : RANDLA_VNNI_REGISTERS(a), RANDLA_VNNI_REGISTERS(b));
    } else {
      asm volatile(RANDLA_VNNI_ENCODING "vpdpwssd %2, %1, %0"
                   : "+" RANDLA_VNNI_REGISTERS(sums)
                   : RANDLA_VNNI_REGISTERS(a), RANDLA_VNNI_REGISTERS(b));
    }
#endif
    return sums;
  }
};

}  // namespace
}  // namespace randla
