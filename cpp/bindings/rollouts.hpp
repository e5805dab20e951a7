// The arrays that go into and come out of every kind of rollout.
#pragma once

#include <cmath>
#include <cstring>
#include <optional>
#include <utility>

#include "bindings.hpp"

namespace koopdde::bindings {

// pybind11 makes a MatrixOut of contiguous arrays only, and rollouts fill ranges of columns.
using Columns = py::EigenDRef<Matrix>;
using Numbers = py::array_t<double, py::array::c_style>;
using Strided = py::array_t<double, 0>;

// Beyond this the general path's overhead is negligible, and its check of the memory matters.
constexpr Index kMostSingleSteps = 1000;

inline MatrixOut rows_of(Columns& out) {
  require(out.cols() <= 1 || out.innerStride() == 1, "each row of the output must be contiguous");
  return Eigen::Map<Matrix, 0, Eigen::OuterStride<>>(out.data(), out.rows(), out.cols(),
                                                     Eigen::OuterStride<>(out.outerStride()));
}

// A rollout that stays inside returns None, which spares its caller an array and its test.
inline std::optional<Indices> exits_if_any(Indices exits) {
  if ((exits.array() < 0).all()) return std::nullopt;
  return exits;
}

// Whether each sequence (time, channel) is contiguous, as in a stretch cut from longer ones.
inline bool holds_whole_rows(const Strided& batch) {
  const Index size = sizeof(double);
  return (batch.shape(2) == 1 || batch.strides(2) == size) &&
         batch.strides(1) == batch.shape(2) * size && batch.strides(0) % size == 0 &&
         batch.strides(0) >= batch.shape(1) * batch.strides(1);
}

using Sequences = Eigen::Map<const Matrix, 0, Eigen::OuterStride<>>;

// A row for each sequence of a batch (batch, time, `width`), which is copied if it has to be.
inline Sequences sequences_of(std::optional<Strided>& batch, Index width) {
  require(batch ? batch->ndim() == 3 && batch->shape(2) == width : width == 0,
          "a batch must have the shape (batch, time, channel)");
  if (!batch) return {nullptr, 0, 0, Eigen::OuterStride<>(0)};
  const Index length = batch->shape(1) * width;
  Index stride = length;
  if (holds_whole_rows(*batch)) {
    stride = batch->strides(0) / Index{sizeof(double)};
  } else {
    batch = Strided(Numbers(*batch));
  }
  return {batch->data(), batch->shape(0), length, Eigen::OuterStride<>(stride)};
}

// The rows of a plain float64 array (rows, width), or (rows,) if the width is 1. Otherwise -1.
inline Index count_rows(py::handle table, Index width) {
  // A subclass may mean more than its numbers, as a masked array does.
  if (Py_TYPE(table.ptr()) != py::detail::npy_api::get().PyArray_Type_) return -1;
  if (!py::isinstance<Strided>(table)) return -1;
  const auto array = py::reinterpret_borrow<py::array>(table);
  const bool fits = array.ndim() == 2 ? array.shape(1) == width : array.ndim() == 1 && width == 1;
  return fits ? array.shape(0) : -1;
}

// Copies `count` rows of such a table, and says whether they are finite.
inline bool copy_rows(py::handle table, Index first, Index count, Index width, double* to) {
  const auto array = py::reinterpret_borrow<py::array>(table);
  const Index down = array.strides(0);
  const Index across = array.strides(array.ndim() - 1);
  const char* data = static_cast<const char*>(array.data());
  bool finite = true;
  for (Index row = first; row < first + count; ++row) {
    for (Index column = 0; column < width; ++column, ++to) {
      std::memcpy(to, data + row * down + column * across, sizeof(double));
      finite &= std::isfinite(*to);
    }
  }
  return finite;
}

struct WindowShape {
  Index n_channels;
  Index n_inputs;
  Index lag;
  bool feedthrough;
};

// One short forecast from a user's own arrays, as a control loop asks for. Anything unusual gives
// None, and is left to the general path with its messages.
template <class Roll>
py::object forecast_once(WindowShape shape, py::handle history, py::handle steps, py::handle inputs,
                         const Roll& roll) {
  int overflow = 0;
  const Index n_steps =
      PyLong_CheckExact(steps.ptr()) ? PyLong_AsLongAndOverflow(steps.ptr(), &overflow) : -1;
  const Index n = shape.n_channels;
  const Index m = shape.n_inputs;
  const Index window = shape.lag + 1;
  const Index first = count_rows(history, n) - window;
  if (n_steps < 1 || n_steps > kMostSingleSteps || first < 0) return py::none();

  const Index n_acting = shape.lag + n_steps;
  Vector space(window * n + n_acting * m);
  double* acting = space.data() + window * n;
  if (!copy_rows(history, first, window, n, space.data())) return py::none();
  if (m > 0) {
    const Index shift = shape.feedthrough ? 1 : 0;
    const Index spare = count_rows(inputs, m) - first - n_acting;
    if (spare < shift || spare > 1 || !copy_rows(inputs, first + shift, n_acting, m, acting)) {
      return py::none();
    }
  } else if (!inputs.is_none()) {
    return py::none();
  }

  Numbers result({n_steps, n});
  Eigen::Map<Matrix> out(result.mutable_data(), 1, n_steps * n);
  const Indices exits = without_gil(1, [&](Job& job) {
    return roll(Eigen::Map<const Matrix>(space.data(), 1, window * n),
                Eigen::Map<const Matrix>(acting, 1, n_acting * m), out, job);
  });
  if (exits[0] >= 0) return py::none();
  return std::move(result);
}

}  // namespace koopdde::bindings
