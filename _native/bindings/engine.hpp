// What runs a kernel for Python: an instruction set with a thread budget, and no GIL.
#pragma once

#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>

#include "bindings/arrays.hpp"
#include "bindings/blas_threads.hpp"
#include "bindings/gil.hpp"
#include "core/blas.hpp"
#include "core/cpu.hpp"

namespace randla::bindings {

using namespace nb::literals;

inline auto exact(const char* name) { return nb::arg(name).noconvert(); }

struct Engine {
  const Kernels* kernels = nullptr;
  Index threads;
  std::optional<Blas> blas;

  Engine(const std::string& name, Index thread_count, std::optional<Blas> large_products)
      : threads(larger(1, thread_count)), blas(large_products) {
    for (const InstructionSet& set : instruction_sets(name == "amx")) {
      if (set.name == name) kernels = &set.kernels;
    }
    require(kernels, "this CPU lacks the instruction set");
  }

  template <class Body>
  auto run(Body&& body) const {
    try {
      Interruption interruption(should_stop);
      const BlasLimit limit(blas ? 1 : 0);  // each of our threads calls it
      const WithoutGil released;
      return body(Context{kernels, threads, &interruption, blas ? &*blas : nullptr});
    } catch (const Interrupted&) {
      throw nb::python_error();
    }
  }
};

}  // namespace randla::bindings
