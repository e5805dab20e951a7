#include "learning/design.hpp"

#include <algorithm>
#include <vector>

#include "kernel/wendland.hpp"

namespace koopdde {
namespace {

// Calls use(row, profile at each center) for every point. `axes` has the centers as padded columns.
template <class Use>
void for_each_profile(const MatrixIn& points, const Matrix& axes, const Profile& profile,
                      const Use& use) {
  constexpr Index kRows = kBatchPacks;
  const Index width = axes.cols();
  std::vector<double> squares(kRows * width);
  for (Index first = 0; first < points.rows(); first += kRows) {
    const Index count = std::min(kRows, points.rows() - first);
    for (Index i = 0; i < count; ++i) {
      for (Index j = 0; j < width; j += simd::kLanes) {
        simd::Pack sum{};
        for (Index axis = 0; axis < axes.rows(); ++axis) {
          const simd::Pack gap = points(first + i, axis) - simd::load(&axes(axis, j));
          sum = simd::fma(gap, gap, sum);
        }
        simd::store(&squares[i * width + j], sum);
      }
    }
    profile.apply(squares.data(), kRows * width);
    for (Index i = 0; i < count; ++i) use(first + i, &squares[i * width]);
  }
}

Matrix padded_axes(const MatrixIn& points, const MatrixIn& centers) {
  require(points.cols() == centers.cols(), "the points and centers differ in dimension");
  Matrix axes = Matrix::Zero(centers.cols(), round_up(centers.rows(), simd::kLanes));
  axes.leftCols(centers.rows()) = centers.transpose();
  return axes;
}

}  // namespace

Matrix kernel_values(const MatrixIn& points, const MatrixIn& centers, int smoothness) {
  Matrix values(points.rows(), centers.rows());
  for_each_profile(points, padded_axes(points, centers),
                   Profile::wendland(centers.cols(), smoothness),
                   [&](Index row, const double* found) {
                     std::copy_n(found, values.cols(), values.row(row).data());
                   });
  return values;
}

Matrix kernel_pulls(const MatrixIn& points, const MatrixIn& centers, const VectorIn& weights,
                    int smoothness) {
  require(weights.size() == centers.rows(), "each center needs one weight");
  const Matrix axes = padded_axes(points, centers);
  Vector padded = Vector::Zero(axes.cols());
  padded.head(weights.size()) = weights;
  Matrix pulls(points.rows(), points.cols());
  for_each_profile(points, axes, Profile::wendland(centers.cols(), smoothness).slope(),
                   [&](Index row, const double* slopes) {
                     for (Index axis = 0; axis < axes.rows(); ++axis) {
                       simd::Pack sum{};
                       for (Index j = 0; j < axes.cols(); j += simd::kLanes) {
                         sum = simd::fma(simd::load(slopes + j) * simd::load(&padded[j]),
                                         points(row, axis) - simd::load(&axes(axis, j)), sum);
                       }
                       pulls(row, axis) = simd::sum(sum);
                     }
                   });
  return pulls;
}

Vector played(const VectorIn& values, double play) {
  Vector held = values;
  for (Index k = 1; k < held.size(); ++k) {
    held[k] = std::min(std::max(held[k - 1], values[k] - play), values[k] + play);
  }
  return held;
}

}  // namespace koopdde
