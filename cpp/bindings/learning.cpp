#include <memory>
#include <utility>

#include "bindings.hpp"
#include "learning/design.hpp"
#include "learning/ranking.hpp"

namespace koopdde::bindings {
namespace {

void bind_design(py::module_& module) {
  module.attr("MOST_RANK") = kMostRank;
  module.def("played", &played);
  module.def("kernel_values", [](const MatrixIn& points, const MatrixIn& centers, int smoothness) {
    return without_gil(1, [&](Job&) { return kernel_values(points, centers, smoothness); });
  });
  module.def("kernel_pulls", [](const MatrixIn& points, const MatrixIn& centers,
                                const VectorIn& weights, int smoothness) {
    return without_gil(1, [&](Job&) { return kernel_pulls(points, centers, weights, smoothness); });
  });
}

void bind_refinement(py::module_& module) {
  using Groups = std::vector<std::tuple<Index, Matrix, double, bool>>;
  py::class_<Problem>(module, "Problem", py::module_local())
      .def(py::init([](const std::shared_ptr<Stretches>& stretches, const FilterSettings& settings,
                       const Freedom& freedom, const Vector& means, const Vector& deviations,
                       const Groups& groups, double worth, bool fits_ratios) {
        Prior prior{means, deviations, {}};
        for (const auto& [first, root, stiffness, adapts] : groups) {
          prior.groups.push_back({first, root, stiffness, adapts});
        }
        return Problem{stretches, settings, freedom, std::move(prior), worth, fits_ratios};
      }));
  py::class_<Refined>(module, "Refined", py::module_local())
      .def_readonly("parameters", &Refined::parameters)
      .def_readonly("process", &Refined::process)
      .def_readonly("measurement", &Refined::measurement)
      .def_readonly("stiffnesses", &Refined::stiffnesses)
      .def_readonly("loss", &Refined::loss)
      .def_readonly("n_effective", &Refined::n_effective)
      .def_readonly("step", &Refined::step)
      .def_readonly("root", &Refined::root);
  module.def("refine", [](const Equations& equations, const Problem& problem, Index n_steps,
                          double least_gain, double seconds, int n_threads) {
    return without_gil(n_threads, [&](Job& job) {
      return refine(equations, problem, {n_steps, least_gain, seconds}, job);
    });
  });
}

void bind_ranking(py::module_& module) {
  py::class_<Features>(module, "Features", py::module_local())
      .def(py::init<Index, Matrix, decltype(Features::factors), double>());
  py::class_<Ranking>(module, "Ranking", py::module_local())
      .def(py::init([](const Equations& equations, const Problem& problem) {
        return without_gil(
            1, [&](Job& job) { return std::make_unique<Ranking>(equations, problem, job); });
      }))
      .def_property_readonly("run", &Ranking::run)
      .def("groups",
           [](const Ranking& ranking, const Features& features, Index size) {
             return without_gil(1, [&](Job& job) { return ranking.groups(features, size, job); });
           })
      .def("greedy", [](const Ranking& ranking, const Features& features, Index count) {
        return without_gil(1, [&](Job& job) { return ranking.greedy(features, count, job); });
      });
}

}  // namespace

void bind_learning(py::module_& module) {
  bind_design(module);
  bind_refinement(module);
  bind_ranking(module);
}

}  // namespace koopdde::bindings
