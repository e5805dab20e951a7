// A function in the span of a lifting: x -> bias + Psi((x - offset) / scale) W.
//
// With kernels or dense slopes it reads whole points. Otherwise it reads only its taps.
#pragma once

#include <vector>

#include "kernel/kernel_sum.hpp"
#include "kernel/tapped_sum.hpp"

namespace koopdde {

class Expansion {
 public:
  Expansion(const LiftingSpec& lifting, const MatrixIn& weights, Scaling scaling,
            const VectorIn& bias);

  [[nodiscard]] Index n_inputs() const { return scaling_.offset.size(); }
  [[nodiscard]] Index n_outputs() const { return n_outputs_; }

  // If not, `tapped` is the whole function.
  [[nodiscard]] bool reads_whole_points() const { return reads_whole_points_; }
  [[nodiscard]] const TappedSum& tapped() const { return tapped_; }

  // The entries of the point that the function reads, in rising order.
  [[nodiscard]] const std::vector<Index>& taps() const { return taps_; }

  // From the `values` of the taps at one point, writes the outputs and their (outputs, taps)
  // slopes. `workspace` holds a number for each tap. It allocates only if it reads whole points.
  void linearize(const double* values, double* outputs, double* slopes, double* workspace) const;

  // The most queries that one thread should take at a time.
  [[nodiscard]] Index group_size() const;

  struct Group {
    Matrix values;  // with columns padded to whole packs
    // The scaled distance to the nearest center, which may be infinite beyond the support.
    Vector nearest;
  };
  [[nodiscard]] Group evaluate_group(const MatrixIn& points) const;

  // Calls use(first row, group) on consecutive groups of the points, from several threads.
  void evaluate(const MatrixIn& points, Job& job,
                const std::function<void(Index, const Group&)>& use) const;

  // Row i of `out` becomes the (outputs, inputs) Jacobian at point i, in row-major order.
  void differentiate(const MatrixIn& points, MatrixOut out, Job& job) const;

 private:
  [[nodiscard]] Matrix scaled(const MatrixIn& points) const;
  void shift_taps(const double* point, double* shifted) const;
  void add_whole(const MatrixIn& points, Group& group) const;
  void write_tapped(const MatrixIn& points, Group& group) const;
  void write_jacobian(const double* point, double* out) const;

  Scaling scaling_;
  Index n_outputs_;
  bool reads_whole_points_;
  TappedSum tapped_;  // empty if whole points are read
  std::vector<Index> taps_;
  Vector constant_;  // these three are empty unless whole points are read
  Matrix slopes_;
  std::vector<KernelSum> sums_;
};

}  // namespace koopdde
