#include "local_fit.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/QR>
#include <algorithm>
#include <cmath>

namespace koopdde {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// With offsets z - c = mean + X and X P = Q R, the design [1, z - c] has the singular values of
// [sqrt(d), sqrt(d) mean P; 0, R].
double inverse_norm(const Eigen::Ref<const MatrixXd>& factor, const VectorXd& mean, Index count) {
  const Index size = mean.size() + 1;
  MatrixXd triangle(size, size);
  triangle.row(0) << 1, mean.transpose();
  triangle.row(0) *= std::sqrt(static_cast<double>(count));
  triangle.bottomRightCorner(size - 1, size - 1) = factor.topRows(size - 1);
  const MatrixXd inverse =
      triangle.triangularView<Eigen::Upper>().solve(MatrixXd::Identity(size, size));
  const double scale = inverse.cwiseAbs().maxCoeff();
  const MatrixXd square = (inverse / scale) * (inverse / scale).transpose();
  const Eigen::SelfAdjointEigenSolver<MatrixXd> solver(square, Eigen::EigenvaluesOnly);
  return scale * std::sqrt(solver.eigenvalues()[size - 1]);
}

// The offsets are centered first. The intercept is then always in the model, and a fit of
// deficient rank drops slopes only, whatever the units and the origin.
void fit_center(const MatrixIn& points, const MatrixIn& successors, const VectorIn& center,
                const Neighbors& neighbors, Index at, LocalFits& fits) {
  const auto count = static_cast<Index>(neighbors.size());
  const Index dimension = points.cols();
  MatrixXd offsets(count, dimension);
  for (Index row = 0; row < count; ++row)
    offsets.row(row) = points.row(neighbors[row].point) - center;
  const VectorXd unpivoted_mean = offsets.colwise().mean().transpose();
  offsets.rowwise() -= unpivoted_mean.transpose();

  const Eigen::ColPivHouseholderQR<Eigen::Ref<MatrixXd>> qr(offsets);
  const auto& factor = qr.matrixQR();
  // Directions below the rounding of the factorisation, or of the data itself, are not real.
  const double noise =
      std::numeric_limits<double>::epsilon() *
      (static_cast<double>(std::max(count, dimension + 1)) * std::abs(factor(0, 0)) +
       std::sqrt(static_cast<double>(count)) * center.norm());
  Index rank = 0;
  while (rank < std::min(count - 1, dimension) && std::abs(factor(rank, rank)) > noise) ++rank;

  // F = mean(z+) + w . (z+ - mean(z+)), where X^T w = -mean. The slopes are never formed.
  const VectorXd mean = qr.colsPermutation().transpose() * unpivoted_mean;
  VectorXd weights = VectorXd::Zero(count);
  weights.head(rank) = factor.topLeftCorner(rank, rank)
                           .transpose()
                           .triangularView<Eigen::Lower>()
                           .solve(-mean.head(rank));
  const double hull_gap =
      (factor.topRightCorner(rank, dimension - rank).transpose() * weights.head(rank) +
       mean.tail(dimension - rank))
          .norm();
  weights.applyOnTheLeft(qr.householderQ().setLength(rank));
  weights.array() += (1 - weights.sum()) / static_cast<double>(count);

  const auto anchor = successors.row(neighbors[0].point);
  Vector change = Vector::Zero(successors.cols());
  for (Index row = 0; row < count; ++row) {
    change += weights[row] * (successors.row(neighbors[row].point) - anchor);
  }
  fits.images.row(at) = anchor + change;
  fits.counts[at] = count;
  fits.ranks[at] = rank + 1;
  fits.radii[at] = std::sqrt(neighbors.back().square);
  fits.hull_gaps[at] = hull_gap > 10 * static_cast<double>(dimension) * noise ? hull_gap : 0;
  if (rank == dimension) fits.inverse_norms[at] = inverse_norm(factor, mean, count);
}

}  // namespace

LocalFits fit_locally(const MatrixIn& points, const MatrixIn& successors, const MatrixIn& centers,
                      Ball ball, Job& job) {
  require(points.rows() == successors.rows(), "each point needs one successor");
  const Index count = centers.rows();
  LocalFits fits{Matrix::Constant(count, successors.cols(), std::nan("")),
                 Indices::Zero(count),
                 Indices::Zero(count),
                 Vector::Constant(count, kInfinity),
                 Vector::Zero(count),
                 Vector::Zero(count)};
  visit_neighbors(points, centers, ball, job, [&](Index center, const Neighbors& neighbors) {
    if (neighbors.empty()) return;
    fit_center(points, successors, centers.row(center), neighbors, center, fits);
  });
  return fits;
}

}  // namespace koopdde
