#include "core/cpu.hpp"

#ifdef RANDLA_X86
#include <cpuid.h>
#ifdef __linux__
#include <sys/syscall.h>
#include <unistd.h>
#endif
#elif defined(RANDLA_ARM) && defined(__linux__)
#include <sys/auxv.h>
#endif

namespace randla {
namespace {

#ifdef RANDLA_ARM
bool has_dot_product() {
#ifdef __linux__
  return getauxval(AT_HWCAP) & HWCAP_ASIMDDP;
#elif defined(__ARM_FEATURE_DOTPROD)
  return true;
#else
  return false;
#endif
}
#endif

#ifdef RANDLA_X86
struct CpuId {
  unsigned eax = 0, ebx = 0, ecx = 0, edx = 0;

  // All zero for a leaf that the CPU does not have.
  explicit CpuId(unsigned leaf, unsigned subleaf = 0) {
    __get_cpuid_count(leaf, subleaf, &eax, &ebx, &ecx, &edx);
  }
};

bool has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

// The registers that the system saves for a thread. The compilers' own test needs a library that
// Clang on Windows does not link.
unsigned saved_registers() {
  unsigned low = 0, high;
  if (CpuId(1).ecx & bit_OSXSAVE) asm("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  return low;
}

bool amx_is_granted() {
#ifdef __linux__
  constexpr unsigned kAmxBf16 = 1u << 22, kAmxTile = 1u << 24;
  constexpr int kRequestPermission = 0x1023, kTileData = 18;
  return has_all(CpuId(7).edx, kAmxBf16 | kAmxTile) &&
         syscall(SYS_arch_prctl, kRequestPermission, kTileData) == 0;
#else
  return false;
#endif
}

void add_x86_sets(std::vector<InstructionSet>& sets, bool with_amx) {
  constexpr unsigned kAvxRegisters = 0x06, kAvx512Registers = 0xe6;
  constexpr unsigned kAvxVnni = 1u << 4, kAvx512Bf16 = 1u << 5;
  const CpuId features(7);
  const unsigned newer_features = features.eax >= 1 ? CpuId(7, 1).eax : 0;
  const unsigned registers = saved_registers();
  if (!has_all(registers, kAvxRegisters) || !(features.ebx & bit_AVX2) || !(CpuId(1).ecx & bit_FMA))
    return;
  Kernels kernels = avx2_kernels();
  kernels.integer.tiles = avx2_integer_tiles();
  sets.push_back({"avx2", kernels});
  if (newer_features & kAvxVnni) {
    kernels.integer.tiles = avx_vnni_integer_tiles();
    sets.push_back({"avxvnni", kernels});
  }
  if (!has_all(registers, kAvx512Registers) ||
      !has_all(features.ebx, bit_AVX512F | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL)) {
    return;
  }
  kernels = avx512_kernels();
  kernels.integer.tiles =
      features.ecx & bit_AVX512VNNI ? avx512_vnni_integer_tiles() : avx512_integer_tiles();
  // Intel's vdpbf16ps does no more per cycle than its float32 FMA; AMD's does twice as much.
  if ((newer_features & kAvx512Bf16) && CpuId(0).ebx == signature_AMD_ebx)
    kernels.half_product = avx512_bf16_product();
  sets.push_back({"avx512", kernels});
  if (with_amx && amx_is_granted()) {
    kernels.half_product = amx_product();
    sets.push_back({"amx", kernels});
  }
}
#endif

// Never freed: a daemon thread may still be in a kernel when static objects are destroyed.
template <bool WithAmx>
const std::vector<InstructionSet>& detected_sets() {
  static const auto* sets = [] {
    auto* found = new std::vector<InstructionSet>{{"generic", generic_kernels()}};
#ifdef RANDLA_X86
    add_x86_sets(*found, WithAmx);
#elif defined(RANDLA_ARM)
    if (has_dot_product()) found->front().kernels.integer.tiles = dotprod_integer_tiles();
#endif
    return found;
  }();
  return *sets;
}

}  // namespace

const std::vector<InstructionSet>& instruction_sets(bool with_amx) {
  return with_amx ? detected_sets<true>() : detected_sets<false>();
}

}  // namespace randla
