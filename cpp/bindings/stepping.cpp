#include <memory>
#include <optional>
#include <utility>

#include "rollouts.hpp"
#include "stepping/readouts.hpp"
#include "stepping/rollout.hpp"
#include "stepping/tangents.hpp"

namespace koopdde::bindings {
namespace {

std::optional<Indices> roll(const StepMap& map, const MatrixIn& starts,
                            std::optional<Strided> inputs, Index width, Columns out,
                            int n_threads) {
  const Sequences rows = sequences_of(inputs, map.window().n_inputs);
  return without_gil(n_threads, [&](Job& job) {
    return exits_if_any(roll_relifting(map, starts, rows, width, rows_of(out), job));
  });
}

py::object forecast(const StepMap& map, bool feedthrough, py::handle history, py::handle steps,
                    py::handle inputs) {
  const Index n = map.window().n_channels;
  const auto roll_one = [&](const MatrixIn& window, const MatrixIn& acting, const MatrixOut& out,
                            Job& job) {
    Matrix state(1, map.state_size());
    map.write_nodes(window.data(), n, state.data());
    return roll_relifting(map, state, acting, n, out, job);
  };
  return forecast_once({n, map.window().n_inputs, map.lag(), feedthrough}, history, steps, inputs,
                       roll_one);
}

}  // namespace

void bind_stepping(py::module_& module) {
  py::class_<Region>(module, "Region", py::module_local()).def(py::init<Vector, Vector, double>());
  py::class_<StepMap>(module, "StepMap", py::module_local())
      .def(py::init([](std::shared_ptr<Expansion> function, Index n_channels, Index n_inputs,
                       const Indices& before, const Vector& fractions, const Region& region) {
        return StepMap(std::move(function), {n_channels, n_inputs, before, fractions}, region);
      }))
      .def_property_readonly("taps", &StepMap::taps)
      .def("roll", &roll)
      .def("forecast", &forecast);
  module.def("roll_linearly",
             [](const Expansion& readouts, const MatrixIn& starts, Index first_step,
                const Region& region, Index width, Columns out, int n_threads) {
               return without_gil(n_threads, [&](Job& job) {
                 return exits_if_any(
                     roll_linearly(readouts, starts, first_step, region, width, rows_of(out), job));
               });
             });
  module.def(
      "carry_frame", [](const MatrixIn& slopes, const IndicesIn& kept, const MatrixOut& frame) {
        return without_gil(1, [&](Job& job) { return carry_frame(slopes, kept, frame, job); });
      });
}

}  // namespace koopdde::bindings
