#include "kernel/lifting.hpp"

namespace koopdde {

Index LiftingSpec::size() const {
  Index total = n_affine();
  for (const KernelSpec& term : terms) {
    require(term.centers.cols() == dimension, "the centers have the wrong dimension");
    require(term.support > 0, "the support must be positive");
    total += term.centers.rows();
  }
  return total;
}

Lifting::Lifting(const LiftingSpec& spec)
    : dimension_(spec.dimension), n_affine_(spec.n_affine()), size_(spec.size()) {
  for (const KernelSpec& term : spec.terms) kernels_.emplace_back(term, false);
}

void Lifting::write(const MatrixIn& points, MatrixOut out) const {
  if (n_affine_ > 0) {
    out.col(0).setOnes();
    out.middleCols(1, dimension_) = points;
  }
  Index column = n_affine_;
  for (const Kernel& kernel : kernels_) {
    const Index count = kernel.buckets().n_points();
    kernel.write_values(points, out.middleCols(column, count));
    column += count;
  }
}

void Lifting::write(const MatrixIn& points, MatrixOut out, Job& job) const {
  require(points.cols() == dimension_, "the points have the wrong dimension");
  require(out.rows() == points.rows() && out.cols() == size_, "the output has the wrong shape");
  job.for_ranges(points.rows(), 4 * kTileQueries, [&](Index first, Index count) {
    write(points.middleRows(first, count), out.middleRows(first, count));
  });
}

}  // namespace koopdde
