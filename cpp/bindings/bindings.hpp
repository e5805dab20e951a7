// What the bindings share. Each one makes views, releases the GIL and calls one function.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "support/job.hpp"

namespace koopdde::bindings {

namespace py = pybind11;

// Raises KeyboardInterrupt after Ctrl-C. Empty except on the main thread, which alone gets signals.
std::function<void()> signal_poll();

// Use this, not py::gil_scoped_release, which aborts the process if a daemon thread comes back
// for the GIL while the interpreter exits.
class ReleasedGil {
 public:
  ReleasedGil() : state_(PyEval_SaveThread()) {}
  ReleasedGil(const ReleasedGil&) = delete;
  ReleasedGil& operator=(const ReleasedGil&) = delete;
  ~ReleasedGil() { take_back(state_); }

 private:
  static void take_back(PyThreadState* state);

  PyThreadState* state_;
};

template <class Work>
auto without_gil(int n_threads, const Work& work) {
  Job job(n_threads, signal_poll());
  const ReleasedGil released;
  return work(job);
}

void bind_filtering(py::module_& module);
void bind_fitting(py::module_& module);
void bind_learning(py::module_& module);
void bind_prediction(py::module_& module);
void bind_signals(py::module_& module);
void bind_stepping(py::module_& module);

}  // namespace koopdde::bindings
