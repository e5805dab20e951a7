#include <memory>
#include <utility>

#include "bindings.hpp"
#include "filtering/look_ahead.hpp"
#include "learning/sensitivities.hpp"

namespace koopdde::bindings {
namespace {

// A running filter's table slides on after so many samples.
constexpr Index kRowsBetweenSlides = 256;

// It changes in place and its calls are short, so they keep the GIL.
void bind_running_filter(py::module_& module) {
  py::class_<Filter>(module, "Filter", py::module_local())
      .def(py::init([](const Equations& equations, const FilterSettings& settings,
                       const MatrixIn& rows, const MatrixIn& variances) {
             require(rows.rows() > equations.reach() && rows.cols() == equations.n_seen() &&
                         variances.rows() == rows.rows() && variances.cols() == rows.cols(),
                     "the first rows do not fit the model");
             auto filter = std::make_unique<Filter>(equations, settings,
                                                    kRowsBetweenSlides + equations.reach());
             filter->begin(rows.data(), variances.data());
             for (Index k = 1; k < rows.rows(); ++k) {
               filter->follow(rows.row(k - 1).data() + equations.n_channels(), rows.row(k).data(),
                              variances.row(k).data());
             }
             return filter;
           }),
           py::keep_alive<1, 2>())
      .def("predict",
           [](Filter& filter, const VectorIn& inputs) {
             require(inputs.size() == filter.equations().n_inputs(), "each input needs one value");
             filter.predict(inputs.data());
           })
      .def("update",
           [](Filter& filter, const VectorIn& measured) {
             require(measured.size() == filter.equations().n_channels(),
                     "each channel needs one value");
             for (Index i = 0; i < measured.size(); ++i) filter.update(i, measured[i]);
           })
      .def_property_readonly("table",
                             [](const Filter& filter) {
                               const Equations& equations = filter.equations();
                               const Index lag = equations.reach() + 1;
                               Matrix table(lag + 1, equations.width());
                               std::copy_n(filter.row(lag), lag * table.cols(), table.data());
                               table.row(lag) = table.row(lag - 1);
                               std::copy_n(filter.row(), equations.n_channels(), &table(lag, 0));
                               return table;
                             })
      .def("look_ahead",
           [](const Filter& filter, const MatrixIn& inputs, const IndicesIn& free, Index n_moves) {
             Outlook outlook = look_ahead(filter, inputs, free, n_moves);
             return std::pair(std::move(outlook.path), std::move(outlook.slopes));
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
      .def("parameter_variances",
           [](const FilterRun& run, const Freedom& freedom, const MatrixIn& root) {
             return without_gil(
                 1, [&](Job& job) { return parameter_variances(run, freedom, root, job); });
           })
      .def("smoothed", [](const FilterRun& run, int n_threads) {
        return without_gil(n_threads, [&](Job& job) { return run.smoothed(job); });
      });
}

}  // namespace

void bind_filtering(py::module_& module) {
  py::class_<FilterSettings>(module, "FilterSettings", py::module_local())
      .def(py::init<Index, double, Vector>());
  bind_running_filter(module);
  bind_runs(module);
}

}  // namespace koopdde::bindings
