// Releasing the GIL in a way that survives the interpreter's exit.
//
// Before 3.14, a daemon thread that asks for the GIL during the exit is ended by pthread_exit,
// whose unwinding aborts the process at the first noexcept frame. Such a thread is parked instead,
// as newer Pythons do themselves.
#pragma once

#include <nanobind/nanobind.h>

#include <atomic>
#include <chrono>
#include <thread>

#include "core/pool.hpp"

namespace randla::bindings {

inline std::atomic<int> running_kernels{0};
inline std::atomic<bool> is_exiting{false};
inline unsigned long main_thread;  // the only one that Python gives signals to
inline thread_local PyThreadState* released_state = nullptr;

// Runs a step that takes the GIL and throws nothing, so that any unwinding is pthread_exit's.
template <class Step>
void park_if_ended(Step step) {
  struct Guard {
    bool returned = false;
    ~Guard() {
      while (!returned) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } guard;
  step();
  guard.returned = true;
}

inline void release_gil() {
  ++running_kernels;
  released_state = PyEval_SaveThread();
}

inline void take_gil() {
  --running_kernels;
  park_if_ended([] { PyEval_RestoreThread(released_state); });
}

struct WithoutGil {
  WithoutGil() { release_gil(); }
  ~WithoutGil() { take_gil(); }
};

// Calls Python from within a kernel. A failure leaves Python's error set.
inline bool call_succeeds(nanobind::handle function) {
  take_gil();
  PyObject* result = nullptr;
  park_if_ended([&] { result = PyObject_CallNoArgs(function.ptr()); });
  Py_XDECREF(result);
  release_gil();
  return result != nullptr;
}

inline bool should_stop() {
  if (PyThread_get_thread_ident() != main_thread) return is_exiting;
  take_gil();
  const bool raised = PyErr_CheckSignals() != 0;
  release_gil();
  return raised;
}

inline void prepare_for_exit() {
  namespace nb = nanobind;
  main_thread = nb::cast<unsigned long>(
      nb::module_::import_("threading").attr("main_thread")().attr("ident"));
  nb::set_leak_warnings(false);  // a parked thread keeps its arguments
  after_fork_in_child([] {
    running_kernels = 0;
    main_thread = PyThread_get_thread_ident();
  });
  // BLAS frees its work space when the process ends, so no kernel may still be in it.
  Py_AtExit([] {
    is_exiting = true;
    for (int waited = 0; running_kernels > 0 && waited < 2000; ++waited) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
  });
}

}  // namespace randla::bindings
