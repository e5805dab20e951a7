#include <nanoflann.hpp>
#include <string>
#include <vector>

#include "bindings.hpp"

namespace koopdde::bindings {
namespace {

unsigned long main_thread() {
  static const auto ident =
      py::module_::import("threading").attr("main_thread")().attr("ident").cast<unsigned long>();
  return ident;
}

// The cores that this processor and its operating system can run, slowest first.
std::vector<std::string> supported_instruction_sets() {
  std::vector<std::string> sets{"baseline"};
#ifdef __x86_64__
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                    __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                      __builtin_cpu_supports("avx512cd") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl");
  if (avx2) sets.emplace_back("avx2");
  if (avx2 && avx512) sets.emplace_back("avx512");
#endif
  return sets;
}

py::dict build_versions() {
  py::dict versions;
  versions["compiler"] = __VERSION__;
#ifdef EIGEN_VERSION_STRING  // from Eigen 5 on, whose "world" is still 3
  versions["eigen"] = EIGEN_VERSION_STRING;
#else
  versions["eigen"] =
      py::str("{}.{}.{}").format(EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION, EIGEN_MINOR_VERSION);
#endif
  versions["nanoflann"] = py::str(".").attr("join")(py::str("{:x}").format(NANOFLANN_VERSION));
  versions["openmp"] = std::to_string(_OPENMP);
  return versions;
}

void bind_all(py::module_& module) {
  main_thread();
  release_threads_before_fork();
  module.def("supported_instruction_sets", &supported_instruction_sets);
  module.def("build_versions", &build_versions);
  module.def("thread_count", [](int n_threads) { return Job(n_threads).n_threads(); });
  module.def("limit_default_threads", &limit_default_threads);
  module.def("pin_default_threads", &pin_default_threads);
  bind_prediction(module);
  bind_fitting(module);
  bind_signals(module);
  bind_filtering(module);
  bind_learning(module);
}

}  // namespace

// Before 3.14, an exiting Python ends a thread that asks for the GIL by unwinding its stack. That
// would abort in a destructor, or free Python objects without the GIL. So the thread sleeps until
// the process ends, as it does from 3.14 on. Inlined into a destructor, the guard might not run.
[[gnu::noinline]] void ReleasedGil::take_back(PyThreadState* state) {
  struct SleepIfEnded {
    bool is_ended = true;
    ~SleepIfEnded() {
      if (!is_ended) return;
      for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } guard;
  PyEval_RestoreThread(state);
  guard.is_ended = false;
}

std::function<void()> signal_poll() {
  if (PyThread_get_thread_ident() != main_thread()) return {};
  return [] {
    const py::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  };
}

}  // namespace koopdde::bindings

PYBIND11_MODULE(KOOPDDE_MODULE, module) { koopdde::bindings::bind_all(module); }
