#include <memory>
#include <utility>

#include "rollouts.hpp"
#include "signals/linearize.hpp"
#include "signals/roller.hpp"

namespace koopdde::bindings {
namespace {

// The signals arrive as the objects of koopdde._model.signals.
template <class Value>
Value field(py::handle owner, const char* name) {
  return owner.attr(name).cast<Value>();
}

std::vector<Tap> taps_of(py::handle pairs) {
  std::vector<Tap> taps;
  for (const py::handle pair : pairs) {
    const auto [column, lag] = pair.cast<std::pair<Index, Index>>();
    taps.push_back({column, lag});
  }
  return taps;
}

Vector values_of(const py::dict& slopes) {
  Vector values(static_cast<Index>(slopes.size()));
  double* next = values.data();
  for (const auto item : slopes) *next++ = item.second.cast<double>();
  return values;
}

Equation::Ends ends_of(py::handle ends) {
  if (ends.is_none()) return {};
  return {field<double>(ends, "low"), field<double>(ends, "high"), field<double>(ends, "below"),
          field<double>(ends, "above")};
}

Equation equation_of(py::handle signal) {
  const auto slopes = field<py::dict>(signal, "slopes");
  Equation equation(taps_of(slopes), values_of(slopes), field<double>(signal, "bias"),
                    field<bool>(signal, "is_wave"));
  for (const auto [taps, weight] : field<py::dict>(signal, "products")) {
    equation.add_product(taps_of(taps), weight.cast<double>());
  }
  for (const py::handle term : signal.attr("terms")) {
    equation.add_term(taps_of(term.attr("taps")), field<Matrix>(term, "projection"),
                      field<Matrix>(term, "centers"), field<Vector>(term, "weights"),
                      field<int>(term, "smoothness"), field<double>(term, "reach"),
                      ends_of(term.attr("ends")));
  }
  if (const py::object corridor = signal.attr("corridor"); !corridor.is_none()) {
    const auto plane = field<py::dict>(corridor, "slopes");
    equation.confine(taps_of(plane), values_of(plane), field<double>(corridor, "low"),
                     field<double>(corridor, "high"));
  }
  return equation;
}

Signal signal_of(py::handle own, Index block) {
  Signal signal{equation_of(own),
                std::nullopt,
                std::nullopt,
                field<double>(own, "process"),
                field<double>(own, "measurement"),
                block};
  if (const py::object delay = own.attr("delay"); !delay.is_none()) {
    signal.delay = {field<Index>(delay, "source"),      field<Index>(delay, "law"),
                    field<bool>(delay, "is_transport"), field<double>(delay, "scale"),
                    field<Index>(delay, "longest"),     field<Index>(delay, "n_points")};
  }
  if (const py::object start = own.attr("start"); !start.is_none()) {
    signal.start = {field<std::vector<Index>>(start, "columns"), field<Vector>(start, "slopes"),
                    field<double>(start, "bias"), field<double>(start, "variance"),
                    field<double>(start, "persistence")};
  }
  return signal;
}

void bind_equations(py::module_& module) {
  py::class_<WindowMap, std::shared_ptr<WindowMap>>(module, "WindowMap", py::module_local())
      .def(
          py::init([](const std::shared_ptr<Expansion>& function, Index n_channels, py::handle taps,
                      const IndicesIn& early, const IndicesIn& late, const VectorIn& fractions) {
            return WindowMap(function, n_channels, taps_of(taps), early, late, fractions);
          }));
  py::class_<Equations>(module, "Equations", py::module_local())
      .def(py::init([](Index n_channels, Index n_inputs, const py::tuple& given,
                       const std::vector<Index>& blocks, std::shared_ptr<WindowMap> window_map) {
        require(blocks.size() == given.size(), "each signal needs a block");
        std::vector<Signal> signals;
        for (const py::handle own : given)
          signals.push_back(signal_of(own, blocks[signals.size()]));
        return Equations(n_channels, n_inputs, std::move(signals), std::move(window_map));
      }))
      .def_property_readonly("reach", &Equations::reach)
      .def_property_readonly("order", &Equations::order)
      .def_property_readonly("parameters", &Equations::parameters)
      .def("needed",
           [](const Equations& equations, Index column) {
             require(column >= 0 && column < equations.width(), "there is no such column");
             return equations.needed(column);
           })
      .def("complete",
           [](const Equations& equations, const MatrixIn& states, int n_threads) {
             return without_gil(n_threads,
                                [&](Job& job) { return complete_steps(equations, states, job); });
           })
      .def("slopes", [](const Equations& equations, const MatrixIn& states,
                        const IndicesIn& columns, const IndicesIn& entries, int n_threads) {
        return without_gil(n_threads, [&](Job& job) {
          return step_slopes(equations, states, columns, entries, job);
        });
      });
}

std::optional<Indices> roll_signals(const Roller& roller, std::optional<Strided> samples,
                                    std::optional<Strided> stores, std::optional<Strided> inputs,
                                    Columns out, int n_threads) {
  const Equations& equations = roller.equations();
  const Index n_stores = stores && stores->ndim() == 3 ? stores->shape(2) : 0;
  const Roller::Starts starts{sequences_of(samples, equations.n_channels()),
                              sequences_of(stores, n_stores),
                              sequences_of(inputs, equations.n_inputs())};
  return without_gil(
      n_threads, [&](Job& job) { return exits_if_any(roller.roll(starts, rows_of(out), job)); });
}

py::object forecast_signals(const Roller& roller, bool feedthrough, py::handle history,
                            py::handle steps, py::handle inputs) {
  const Equations& equations = roller.equations();
  const auto roll_one = [&](const MatrixIn& window, const MatrixIn& acting, const MatrixOut& out,
                            Job& job) {
    return roller.roll({window, window.leftCols(0), acting}, out, job);
  };
  return forecast_once({equations.n_channels(), equations.n_inputs(), roller.lag(), feedthrough},
                       history, steps, inputs, roll_one);
}

}  // namespace

void bind_signals(py::module_& module) {
  bind_equations(module);
  py::class_<Roller>(module, "Roller", py::module_local())
      .def(py::init<Equations, Vector, Vector, const Region&, Index>())
      .def("roll", &roll_signals)
      .def("forecast", &forecast_signals);
}

}  // namespace koopdde::bindings
