#include <memory>
#include <tuple>
#include <utility>

#include "bindings.hpp"
#include "kernel/expansion.hpp"

namespace koopdde::bindings {
namespace {

using Terms = std::vector<std::tuple<Matrix, double, int>>;

LiftingSpec lifting_spec(Index dimension, bool affine, Terms terms) {
  LiftingSpec spec{dimension, affine, {}};
  for (auto& [centers, support, smoothness] : terms) {
    spec.terms.push_back({std::move(centers), support, smoothness});
  }
  return spec;
}

void bind_lifting(py::module_& module) {
  py::class_<Lifting>(module, "Lifting", py::module_local())
      .def(py::init([](Index dimension, bool affine, Terms terms) {
        return Lifting(lifting_spec(dimension, affine, std::move(terms)));
      }))
      .def("write",
           [](const Lifting& lifting, const MatrixIn& points, const MatrixOut& out, int n_threads) {
             without_gil(n_threads, [&](Job& job) { lifting.write(points, out, job); });
           });
}

void bind_expansion(py::module_& module) {
  py::class_<Expansion, std::shared_ptr<Expansion>>(module, "Expansion", py::module_local())
      .def(py::init([](Index dimension, bool affine, Terms terms, const MatrixIn& weights,
                       const Vector& offset, const Vector& scale, const VectorIn& bias) {
        const ReleasedGil released;
        return Expansion(lifting_spec(dimension, affine, std::move(terms)), weights,
                         {offset, scale}, bias);
      }))
      .def("evaluate",
           [](const Expansion& expansion, const MatrixIn& points, int n_threads) {
             return without_gil(n_threads, [&](Job& job) {
               Matrix out(points.rows(), expansion.n_outputs());
               expansion.evaluate(points, job, [&](Index first, const Expansion::Group& group) {
                 out.middleRows(first, group.values.rows()) = group.values.leftCols(out.cols());
               });
               return out;
             });
           })
      .def("differentiate", [](const Expansion& expansion, const MatrixIn& points, int n_threads) {
        return without_gil(n_threads, [&](Job& job) {
          Matrix out(points.rows(), expansion.n_outputs() * expansion.n_inputs());
          expansion.differentiate(points, out, job);
          return out;
        });
      });
}

}  // namespace

void bind_prediction(py::module_& module) {
  bind_lifting(module);
  bind_expansion(module);
  bind_stepping(module);
}

}  // namespace koopdde::bindings
