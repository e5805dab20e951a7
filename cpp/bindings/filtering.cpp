#include <memory>
#include <utility>

#include "filtering/look_ahead.hpp"
#include "filtering/tracker.hpp"
#include "filtering/variances.hpp"
#include "learning/sensitivities.hpp"
#include "rollouts.hpp"

namespace koopdde::bindings {
namespace {

// Copies the numbers of a float, or of a plain float64 row. False for anything else.
bool read_row(py::handle given, Vector& row) {
  if (given.is_none()) return row.size() == 0;
  if (PyFloat_Check(given.ptr()) && row.size() == 1) {
    row[0] = PyFloat_AS_DOUBLE(given.ptr());
    return true;
  }
  if (count_rows(given, 1) != row.size()) return false;
  copy_rows(given, 0, row.size(), 1, row.data());
  return true;
}

// None leaves the arguments to Python, which converts or refuses them.
py::object update(Tracker& tracker, py::handle sample, py::handle inputs) {
  const Equations& equations = tracker.filter().equations();
  Vector measured(equations.n_channels());
  Vector acting(equations.n_inputs());
  if (!read_row(sample, measured) || !read_row(inputs, acting) || !acting.allFinite()) {
    return py::none();
  }
  tracker.update(measured.data(), acting.data());
  Numbers estimate(measured.size());
  tracker.write_estimate(estimate.mutable_data());
  return std::move(estimate);
}

// It changes in place and its calls are short, so they keep the GIL.
void bind_tracker(py::module_& module) {
  py::class_<TrackedColumns>(module, "TrackedColumns", py::module_local())
      .def(py::init<Vector, Vector, Vector, Vector, Vector, Vector, Vector>());
  py::class_<Tracker>(module, "Tracker", py::module_local())
      .def(py::init<Equations, FilterSettings, TrackedColumns, Matrix, Index>())
      .def("start", &Tracker::start)
      .def("update", &update)
      .def_property("state", &Tracker::state, &Tracker::restore)
      .def_property_readonly("alarms", &Tracker::alarms)
      .def("has_alarms", &Tracker::has_alarms)
      .def_property_readonly("n_restarts", &Tracker::n_restarts)
      .def_property_readonly("log", &Tracker::log)
      .def_property_readonly("table", &Tracker::table)
      .def_property_readonly(
          "parameters",
          [](const Tracker& tracker) { return tracker.filter().equations().parameters(); })
      .def("look_ahead", [](const Tracker& tracker, const MatrixIn& inputs, const IndicesIn& free,
                            Index n_moves) {
        Outlook outlook = look_ahead(tracker.filter(), inputs, free, n_moves);
        return std::pair(std::move(outlook.path), std::move(outlook.slopes));
      });
}

void variances_of(const Equations& equations, const Stretches& histories,
                  const FilterSettings& settings, Indices parameters, Matrix root,
                  std::optional<Strided> inputs, Vector offset, Vector scale, Columns out,
                  int n_threads) {
  const ParameterDoubt doubt{std::move(parameters), std::move(root)};
  const FutureInputs future{sequences_of(inputs, equations.n_inputs()), std::move(offset),
                            std::move(scale)};
  without_gil(n_threads, [&](Job& job) {
    forecast_variances(equations, histories, settings, doubt, future, rows_of(out), job);
  });
}

void bind_runs(py::module_& module) {
  py::class_<Stretches, std::shared_ptr<Stretches>>(module, "Stretches", py::module_local())
      .def(py::init([](Matrix measured, Matrix filled, Matrix doubts, Indices lengths,
                       Index n_given, Vector paces) {
        Stretches stretches{std::move(measured), std::move(filled), std::move(doubts),
                            std::move(lengths),  n_given,           std::move(paces)};
        stretches.check();
        return stretches;
      }));
  py::class_<Freedom>(module, "Freedom", py::module_local()).def(py::init<Indices, Indices>());
  py::class_<FilterRun>(module, "FilterRun", py::module_local())
      .def(py::init([](const Equations& equations, const std::shared_ptr<Stretches>& stretches,
                       const FilterSettings& settings, bool keeps_trail,
                       const IndicesIn& snapshot_rows, Index n_rows, int n_threads) {
        return without_gil(n_threads, [&](Job& job) {
          return std::make_unique<FilterRun>(equations, stretches, settings, keeps_trail,
                                             snapshot_rows, n_rows, job);
        });
      }))
      .def_readonly("predictions", &FilterRun::predictions)
      .def_readonly("variances", &FilterRun::variances)
      .def_readonly("estimates", &FilterRun::estimates)
      .def_readonly("snapshots", &FilterRun::snapshots)
      .def("smoothed", [](const FilterRun& run, int n_threads) {
        return without_gil(n_threads, [&](Job& job) { return run.smoothed(job); });
      });
  module.def("forecast_variances", &variances_of);
  module.def("saturate", [](Columns variances, const VectorIn& ceilings, Index window,
                            int n_threads) {
    without_gil(n_threads, [&](Job& job) { saturate(rows_of(variances), ceilings, window, job); });
  });
}

}  // namespace

void bind_filtering(py::module_& module) {
  py::class_<FilterSettings>(module, "FilterSettings", py::module_local())
      .def(py::init<Index, double, Vector, int>());
  bind_tracker(module);
  bind_runs(module);
}

}  // namespace koopdde::bindings
