// The products of small integers.
#pragma once

#include <nanobind/stl/array.h>

#include "bindings/engine.hpp"
#include "core/integer_gemm.hpp"
#include "core/integer_gram.hpp"

namespace randla::bindings {

inline IntegerFormat format_of(Index bytes) {
  require(bytes == 1 || bytes == 2, "integers have one byte or two");
  return bytes == 1 ? kInt8 : kInt16;
}

// Segments, padded rows and the width of a segment.
inline std::array<Index, 3> integer_layout(Index rows, Index cols) {
  require(rows > 0 && cols > 0, "an empty matrix has no layout");
  const IntegerMatrix a{kInt8, rows, cols, nullptr, nullptr};
  return {a.segments(), a.padded_rows(), a.segment_width()};
}

// An IntegerMatrix that keeps its arrays alive.
struct IntegerInput : IntegerMatrix {
  using Words = nb::ndarray<nb::ndim<3>, nb::c_contig, nb::device::cpu>;
  Words word_array;
  Values<float> step_array;

  IntegerInput(Words stored, Values<float> stored_steps, Index height, Index width)
      : IntegerMatrix{format_of(stored.itemsize()), height, width,
                      static_cast<char*>(stored.data()), nullptr},
        word_array(stored),
        step_array(stored_steps) {
    const std::array<Index, 3> layout = integer_layout(rows, cols);
    require(std::equal(layout.begin(), layout.end(), stored.shape_ptr()),
            "the words have the wrong shape");
    steps = data_of(step_array, layout[0] * layout[1]);
  }
};

inline void bind_integers(nb::module_& module, nb::class_<Engine>& engine) {
  module.def("integer_layout", integer_layout, "rows"_a, "columns"_a);
  module.def("integer_limits", [](Index bytes) {
    return std::array<int, 2>{format_of(bytes).left_limit, format_of(bytes).right_limit};
  });
  nb::class_<IntegerInput>(module, "Integers")
      .def(nb::init<IntegerInput::Words, Values<float>, Index, Index>(), exact("words"),
           exact("steps"), "rows"_a, "columns"_a);
  engine.def_prop_ro("has_fast_integers",
                     [](const Engine& e) { return e.kernels->integer.tiles.beats_float32; });
  engine.def(
      "pack_integers",
      [](const Engine& e, const DenseInput& a, bool keeps_whole, const IntegerInput& out) {
        require(a.rows == out.rows && a.cols == out.cols, "the shapes differ");
        e.run([&](const Context& c) { pack_integers(c, a, keeps_whole, out); });
      },
      "a"_a, "keeps_whole"_a, "out"_a);
  engine.def(
      "integer_gemm",
      [](const Engine& e, const IntegerInput& a, bool transposed, const DenseInput& b,
         Rows<float> out) {
        require(b.rows == (transposed ? a.rows : a.cols) && b.cols > 0, "inner dimensions differ");
        e.run([&](const Context& c) {
          (transposed ? integer_gemm_transposed : integer_gemm)(
              c, a, b, view_of(out, transposed ? a.cols : a.rows, b.cols));
        });
      },
      "a"_a, "transposed"_a, "b"_a, exact("out"));
  const auto bind_gram = [&](const char* name, auto gram) {
    engine.def(
        name,
        [gram](const Engine& e, const DenseInput& a, Index bytes, Rows<double> out,
               Values<double> columns) {
          require(a.rows > 0 && a.cols > 0, "the matrix is empty");
          return e.run([&](const Context& c) {
            return gram(c, a, format_of(bytes), view_of(out, a.cols, a.cols),
                        data_of(columns, a.cols));
          });
        },
        "a"_a, "bytes"_a, exact("out"), exact("columns"));
  };
  bind_gram("rounded_gram", rounded_gram);
  bind_gram("whole_gram", whole_gram);
  // For the benchmark: one tile, again and again on operands in the first-level cache.
  engine.def("spin_integer_tile", [](const Engine& e, Index bytes, Index repeats) {
    return e.run([&](const Context& c) { return spin_integer_tile(c, format_of(bytes), repeats); });
  });
}

}  // namespace randla::bindings
