// The extension module. Callers allocate every result; the GIL is released while kernels run.
#include <nanobind/stl/vector.h>

#include <memory>

#include "bindings/engine.hpp"
#include "bindings/integers.hpp"
#include "bindings/lapack.hpp"
#include "core/gemm.hpp"
#include "core/half_gemm.hpp"
#include "core/householder.hpp"
#include "core/hqrrp.hpp"
#include "core/normal_product.hpp"
#include "core/pivoting.hpp"
#include "core/sketch.hpp"
#include "core/sparse.hpp"
#include "core/sparse_gram.hpp"
#include "core/triangular.hpp"
#include "core/tridiagonal.hpp"

namespace randla::bindings {
namespace {

using Indices = Values<const Index>;

// SciPy's sgemm, dgemm, ssyrk and dsyrk. The caller has checked their signatures.
Blas blas_of(nb::capsule sgemm, nb::capsule dgemm, nb::capsule ssyrk, nb::capsule dsyrk) {
  return {{reinterpret_cast<Blas::Gemm<float>>(sgemm.data()),
           reinterpret_cast<Blas::Gemm<double>>(dgemm.data()),
           reinterpret_cast<Blas::Syrk<float>>(ssyrk.data()),
           reinterpret_cast<Blas::Syrk<double>>(dsyrk.data())}};
}

template <class T, class Input>
void bind_lists(nb::class_<Engine>& engine) {
  engine.def(
      "list_dots",
      [](const Engine& e, const Input& a, Indices rows, Indices offsets, Rows<const T> pivots,
         Values<T> out) {
        const RowLists lists = lists_of(rows, offsets, a.rows);
        e.run([&](const Context& c) {
          list_dots(c, a, lists, view_of(pivots, lists.count, a.cols), data_of(out, rows.size()));
        });
      },
      "a"_a, exact("rows"), exact("offsets"), exact("pivots"), exact("out"));
  engine.def(
      "list_sums",
      [](const Engine& e, const Input& a, Indices rows, Indices offsets, Values<const T> weights,
         Rows<T> out) {
        const RowLists lists = lists_of(rows, offsets, a.rows);
        e.run([&](const Context& c) {
          list_sums(c, a, lists, data_of(weights, rows.size()), view_of(out, lists.count, a.cols));
        });
      },
      "a"_a, exact("rows"), exact("offsets"), exact("weights"), exact("out"));
}

template <class T>
void bind_products(nb::class_<Engine>& engine) {
  engine.def(
      "gemm",
      [](const Engine& e, const DenseInput& a, const DenseInput& b, Rows<T> out, double alpha,
         bool accumulate) {
        require(a.cols == b.rows, "inner dimensions differ");
        e.run([&](const Context& c) {
          gemm(c, a, b, view_of(out, a.rows, b.cols), {alpha, accumulate});
        });
      },
      "a"_a, "b"_a, exact("out"), "alpha"_a = 1.0, "accumulate"_a = false);
  engine.def(
      "gram",
      [](const Engine& e, const DenseInput& a, Rows<T> out) {
        e.run([&](const Context& c) { gram(c, a, view_of(out, a.cols, a.cols)); });
      },
      "a"_a, exact("out"));
  engine.def(
      "normal_product",
      [](const Engine& e, const DenseInput& a, Rows<const T> b, Rows<T> out) {
        require(a.rows > 0 && a.cols >= kShortestNormalRow, "the matrix is too small");
        e.run([&](const Context& c) {
          normal_product(c, a, view_of(b, a.cols, b.shape(1)).read_only(),
                         view_of(out, a.cols, b.shape(1)));
        });
      },
      "a"_a, exact("b"), exact("out"));
  engine.def(
      "sparse_product",
      [](const Engine& e, const SparseInput& a, bool transposed, Rows<const T> b,
         std::optional<Values<const T>> u, std::optional<Values<const T>> v, Rows<T> out) {
        const Index rows = transposed ? a.cols : a.rows, depth = transposed ? a.rows : a.cols,
                    cols = b.shape(1);
        require(u.has_value() == v.has_value(), "u and v go together");
        e.run([&](const Context& c) {
          sparse_product(c, a, transposed, view_of(b, depth, cols), u ? data_of(*u, rows) : nullptr,
                         v ? data_of(*v, cols) : nullptr, view_of(out, rows, cols));
        });
      },
      "a"_a, "transposed"_a, exact("b"), exact("u").none(), exact("v").none(), exact("out"));
  engine.def(
      "mix_rows",
      [](const Engine& e, const SparseInput& mixer, const DenseInput& a, Rows<T> out) {
        require(mixer.rows == a.rows && mixer.cols > 0 && a.cols > 0, "the mixer does not fit");
        e.run([&](const Context& c) { mix_rows(c, mixer, a, view_of(out, mixer.cols, a.cols)); });
      },
      "mixer"_a, "a"_a, exact("out"));
  engine.def(
      "copy",
      [](const Engine& e, const DenseInput& a, Rows<T> out) {
        e.run([&](const Context& c) { copy(c, a, view_of(out, a.rows, a.cols)); });
      },
      "a"_a, exact("out"));
  engine.def(
      "subtract_scaled",
      [](const Engine& e, Rows<T> a, Rows<const T> b, Values<const T> shifts, double factor) {
        const View<T> to = view_of(a);
        e.run([&](const Context& c) {
          subtract_scaled(c, to, view_of(b, to.rows, to.cols), data_of(shifts, to.cols), T(factor));
        });
      },
      exact("a"), exact("b"), exact("shifts"), "factor"_a);
  engine.def(
      "copy_lower",
      [](const Engine& e, const DenseInput& a, Rows<T> out) {
        e.run([&](const Context& c) { copy_lower(c, a, view_of(out, a.rows, a.cols)); });
      },
      "a"_a, exact("out"));
  engine.def(
      "gather_rows",
      [](const Engine& e, const DenseInput& a, Indices rows, Rows<T> out) {
        e.run([&](const Context& c) {
          gather_rows(c, a, indices_below(rows, a.rows), view_of(out, rows.size(), a.cols));
        });
      },
      "a"_a, exact("rows"), exact("out"));
  bind_lists<T, DenseInput>(engine);
  bind_lists<T, SparseInput>(engine);
}

// `columns`, `reflectors` and `q` are transposes of the matrices that they stand for.
template <class T>
void bind_factorizations(nb::class_<Engine>& engine) {
  engine.def(
      "householder_qr",
      [](const Engine& e, Rows<T> columns, Values<T> tau) {
        const View<T> a = view_of(columns);
        e.run(
            [&](const Context& c) { householder_qr(c, a, data_of(tau, smaller(a.rows, a.cols))); });
      },
      exact("columns"), exact("tau"));
  engine.def(
      "form_q",
      [](const Engine& e, Rows<const T> reflectors, Values<const T> tau, Rows<T> q) {
        require(tau.size() <= q.shape(0) && q.shape(0) <= q.shape(1), "q has the wrong shape");
        e.run([&](const Context& c) {
          form_q(c, view_of(reflectors, tau.size(), q.shape(1)), tau.data(), view_of(q));
        });
      },
      exact("reflectors"), exact("tau"), exact("q"));
  engine.def(
      "multiply_by_q",
      [](const Engine& e, Rows<const T> reflectors, Values<const T> tau, Rows<T> columns) {
        require(0 < tau.size() && tau.size() <= columns.shape(1), "tau has the wrong length");
        e.run([&](const Context& c) {
          multiply_by_q(c, view_of(reflectors, tau.size(), columns.shape(1)), tau.data(),
                        view_of(columns));
        });
      },
      exact("reflectors"), exact("tau"), exact("columns"));
  engine.def(
      "tridiagonalize",
      [](const Engine& e, const DenseInput& a, Values<T> diagonal, Values<T> off_diagonal,
         Rows<T> reflectors, Values<T> tau) {
        const Index n = a.rows;
        require(n > 1 && a.cols == n, "the matrix must be square");
        e.run([&](const Context& c) {
          tridiagonalize(c, a, data_of(diagonal, n), data_of(off_diagonal, n - 1),
                         view_of(reflectors, n - 1, n - 1), data_of(tau, n - 1));
        });
      },
      "a"_a, exact("diagonal"), exact("off_diagonal"), exact("reflectors"), exact("tau"));
  engine.def(
      "reduce_to_triangles",
      [](const Engine& e, const DenseInput& a, Rows<T> out) {
        require(a.cols > 0 && out.shape(0) % a.cols == 0, "out must hold whole triangles");
        e.run([&](const Context& c) {
          reduce_to_triangles(c, a, view_of(out, out.shape(0), a.cols));
        });
      },
      "a"_a, exact("out"));
  engine.def(
      "divide_by_lower",
      [](const Engine& e, Rows<T> a, Rows<const T> lower) {
        e.run([&](const Context& c) {
          divide_by_lower(c, view_of(a), view_of(lower, a.shape(1), a.shape(1)));
        });
      },
      exact("a"), exact("lower"));
  engine.def(
      "solve_lower",
      [](const Engine& e, Rows<const T> lower, const DenseInput& b, Indices order, Rows<T> out) {
        require(Index(order.size()) == b.rows, "the order has the wrong length");
        e.run([&](const Context& c) {
          solve_lower(c, view_of(lower, b.rows, b.rows), b, indices_below(order, b.rows),
                      view_of(out, b.rows, b.cols));
        });
      },
      exact("lower"), "b"_a, exact("order"), exact("out"));
  engine.def(
      "hqrrp",
      [](const Engine& e, Rows<T> columns, Rows<T> mixer, Values<T> tau, Values<Index> permutation,
         Index block_size, double stop_squared_norm, nb::callable on_block) {
        const View<T> a = view_of(columns);
        require(block_size > 0 && (mixer.shape(0) == 0 || Index(mixer.shape(0)) >= block_size),
                "the sketch is smaller than a block");
        const HqrrpOptions options{block_size, Index(tau.size()), stop_squared_norm, [&] {
                                     if (!call_succeeds(on_block)) throw Interrupted{};
                                   }};
        return e.run([&](const Context& c) {
          return hqrrp(c, a, view_of(mixer, mixer.shape(0), a.cols), tau.data(),
                       data_of(permutation, a.rows), options);
        });
      },
      exact("columns"), exact("mixer"), exact("tau"), exact("permutation"), "block_size"_a,
      "stop_squared_norm"_a, "on_block"_a);
}

void bind_passes_and_pivots(nb::class_<Engine>& engine) {
  engine.def(
      "add_squared_row_norms",
      [](const Engine& e, const DenseInput& a, double weight, Values<double> squares) {
        e.run([&](const Context& c) {
          add_squared_row_norms(c, a, weight, data_of(squares, a.rows));
        });
      },
      "a"_a, "weight"_a, exact("squares"));
  engine.def(
      "column_moments",
      [](const Engine& e, const DenseInput& a, Values<const double> scale, Rows<double> out) {
        require(a.rows > 0 && a.cols > 0, "an empty matrix has no moments");
        const View<double> moments = view_of(out, 3, a.cols);
        e.run([&](const Context& c) {
          column_moments(c, a, data_of(scale, a.cols),
                         {moments.row(0), moments.row(1), moments.row(2)});
        });
      },
      "a"_a, exact("scale"), exact("out"));
  engine.def(
      "sparse_moments",
      [](const Engine& e, const SparseInput& a, bool of_columns, Values<const double> scale,
         Rows<double> out) {
        const Index n = of_columns ? a.cols : a.rows;
        e.run([&](const Context& c) {
          sparse_moments(c, a, of_columns, data_of(scale, n), view_of(out, 5, n));
        });
      },
      "a"_a, "of_columns"_a, exact("scale"), exact("out"));
  engine.def(
      "sparse_gram",
      [](const Engine& e, const SparseInput& a, bool in_float64, Rows<double> out) {
        e.run([&](const Context& c) {
          (in_float64 ? sparse_gram<double> : sparse_gram<float>)(c, a,
                                                                  view_of(out, a.cols, a.cols));
        });
      },
      "a"_a, "in_float64"_a, exact("out"));
  engine.def("search_pivots", [](const Engine& e, const DenseInput& sketch, Index count) {
    return e.run([&](const Context& c) { return search_pivots(c, sketch, count); });
  });
  engine.def(
      "pivoted_cholesky",
      [](const Engine& e, Rows<const double> gram, double floor, Rows<double> factor) {
        const Index n = gram.shape(0), count = factor.shape(0);
        return e.run([&](const Context& c) {
          return pivoted_cholesky(c, view_of(gram, n, n), count, floor, view_of(factor, count, n));
        });
      },
      exact("gram"), "floor"_a, exact("factor"));
  engine.def(
      "draw_indices",
      [](const Engine& e, Values<const double> weights, Values<const double> uniforms) {
        return e.run([&](const Context&) {
          return draw_indices(weights.data(), weights.size(), uniforms.data(), uniforms.size());
        });
      },
      exact("weights"), exact("uniforms"));
}

Rounding rounding_named(const std::string& name) {
  require(name == "bfloat16" || name == "float16", "unknown 16-bit format");
  return name == "bfloat16" ? Rounding::bfloat16 : Rounding::float16;
}

void bind_half_precision(nb::class_<Engine>& engine) {
  engine.def_prop_ro("has_bfloat16",
                     [](const Engine& e) { return e.kernels->half_product != nullptr; });
  engine.def(
      "half_gemm",
      [](const Engine& e, const DenseInput& a, const DenseInput& b, const std::string& format,
         bool split_a, bool split_b, Rows<float> out) {
        require(a.cols == b.rows, "inner dimensions differ");
        e.run([&](const Context& c) {
          half_gemm(c, a, b, {rounding_named(format), 1 + split_a, 1 + split_b},
                    view_of(out, a.rows, b.cols));
        });
      },
      "a"_a, "b"_a, "format"_a, "split_a"_a, "split_b"_a, exact("out"));
  engine.def(
      "half_gram",
      [](const Engine& e, const DenseInput& a, const std::string& format, Rows<float> out) {
        e.run([&](const Context& c) {
          half_gram(c, a, rounding_named(format), view_of(out, a.cols, a.cols));
        });
      },
      "a"_a, "format"_a, exact("out"));
  engine.def(
      "store_half",
      [](const Engine& e, const DenseInput& a, const std::string& format, Rows<std::uint16_t> out) {
        e.run([&](const Context& c) {
          store_half(c, a, rounding_named(format), view_of(out, a.rows, a.cols));
        });
      },
      "a"_a, "format"_a, exact("out"));
}

}  // namespace

NB_MODULE(_native, module) {
  prepare_for_exit();
  bind_lapack(module);
  module.def(
      "instruction_sets",
      [](bool with_amx) {
        std::vector<std::string> names;
        for (const InstructionSet& set : instruction_sets(with_amx)) names.push_back(set.name);
        return names;
      },
      "with_amx"_a);
  module.def("rehearse", [](nb::callable call) {
    TaskTimes times;
    rehearsal = &times;
    const std::unique_ptr<TaskTimes, void (*)(TaskTimes*)> end(
        &times, [](TaskTimes*) { rehearsal = nullptr; });
    call();
    return times;
  });
  nb::class_<DenseInput>(module, "Dense")
      .def(nb::init<AnyMatrix, DenseInput::Vector, bool, double, double, bool, DenseInput::Vector,
                    DenseInput::Vector>(),
           exact("array"), exact("shift").none() = nb::none(), "shift_by_row"_a = false,
           "before"_a = 1.0, "after"_a = 1.0, "holds_bfloat16"_a = false,
           exact("row_factors").none() = nb::none(), exact("column_factors").none() = nb::none());
  nb::class_<SparseInput>(module, "Sparse")
      .def(nb::init<AnyVector, AnyVector, AnyVector, Index>(), exact("data"), exact("indices"),
           exact("indptr"), "columns"_a);
  nb::class_<Blas>(module, "Blas").def_static("from_capsules", blas_of);
  nb::class_<Engine> engine(module, "Engine");
  engine.def(nb::init<const std::string&, Index, std::optional<Blas>>(), "instruction_set"_a,
             "threads"_a, "blas"_a.none());
  engine.def_ro("threads", &Engine::threads);
  bind_products<float>(engine);
  bind_products<double>(engine);
  bind_factorizations<float>(engine);
  bind_factorizations<double>(engine);
  bind_passes_and_pivots(engine);
  bind_half_precision(engine);
  bind_integers(module, engine);
}

}  // namespace randla::bindings
