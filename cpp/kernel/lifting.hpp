// The observables Psi(x) = (1, x, k(x, c_1), k(x, c_2), ...) as explicit matrices: Gram assembly.
#pragma once

#include <vector>

#include "kernel/kernel.hpp"

namespace koopdde {

struct LiftingSpec {
  Index dimension;
  bool affine;  // whether Psi starts with 1 and x
  std::vector<KernelSpec> terms;

  [[nodiscard]] Index n_affine() const { return affine ? dimension + 1 : 0; }

  // Also checks that the terms fit the dimension.
  [[nodiscard]] Index size() const;
};

class Lifting {
 public:
  explicit Lifting(const LiftingSpec& spec);

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] Index dimension() const { return dimension_; }

  // Row i of `out` becomes Psi(row i of `points`).
  void write(const MatrixIn& points, MatrixOut out) const;
  void write(const MatrixIn& points, MatrixOut out, Job& job) const;

 private:
  Index dimension_;
  Index n_affine_;
  Index size_;
  std::vector<Kernel> kernels_;
};

}  // namespace koopdde
