#include "kernel/expansion.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace koopdde {
namespace {

// Fewer slopes than this cost less one by one than the start of a matrix product does.
constexpr Index kFewSlopes = 512;

Index checked_outputs(const LiftingSpec& lifting, const MatrixIn& weights, const Scaling& scaling,
                      const VectorIn& bias) {
  require(weights.rows() == lifting.size(), "each observable needs one row of weights");
  require(weights.cols() > 0 && bias.size() == weights.cols(), "each output needs one bias");
  require(scaling.offset.size() == lifting.dimension && scaling.scale.size() == lifting.dimension,
          "each coordinate needs one offset and one scale");
  return weights.cols();
}

bool needs_whole_points(const LiftingSpec& lifting, const MatrixIn& weights) {
  if (!lifting.terms.empty()) return true;
  if (!lifting.affine || weights.cols() == 1) return false;
  const Index count = (weights.middleRows(1, lifting.dimension).array() != 0).count();
  return count > std::max(kFewSlopes, lifting.dimension * weights.cols() / 2);
}

}  // namespace

Expansion::Expansion(const LiftingSpec& lifting, const MatrixIn& weights, Scaling scaling,
                     const VectorIn& bias)
    : scaling_(std::move(scaling)),
      n_outputs_(checked_outputs(lifting, weights, scaling_, bias)),
      reads_whole_points_(needs_whole_points(lifting, weights)) {
  if (!reads_whole_points_) {
    tapped_ = TappedSum(lifting, weights, scaling_, bias);
    taps_ = tapped_.taps();
    return;
  }
  taps_.resize(n_inputs());
  std::iota(taps_.begin(), taps_.end(), 0);
  constant_.setZero(round_up(n_outputs_, simd::kLanes));
  constant_.head(n_outputs_) = bias;
  if (lifting.affine) {
    constant_.head(n_outputs_) += weights.row(0);
    slopes_.setZero(n_inputs(), constant_.size());
    slopes_.leftCols(n_outputs_) = weights.middleRows(1, n_inputs());
  }
  Index row = lifting.n_affine();
  for (const KernelSpec& term : lifting.terms) {
    sums_.emplace_back(term, weights.middleRows(row, term.centers.rows()));
    row += term.centers.rows();
  }
}

Index Expansion::group_size() const {
  return !sums_.empty() && sums_[0].has_many_outputs() ? 8 * kTileQueries : kTileQueries;
}

Matrix Expansion::scaled(const MatrixIn& points) const {
  return (points.rowwise() - scaling_.offset).array().rowwise() / scaling_.scale.array();
}

void Expansion::shift_taps(const double* point, double* shifted) const {
  for (Index k = 0; k < tapped_.n_taps(); ++k) {
    shifted[k] = point[tapped_.taps()[k]] - tapped_.offsets()[k];
  }
}

void Expansion::add_whole(const MatrixIn& points, Group& group) const {
  const Matrix queries = scaled(points);
  const Index width = constant_.size();
  for (const KernelSum& sum : sums_) sum.add_values(queries, group.values, group.nearest);
  if (slopes_.size() > 0) {
    multiply(Product::kAdd, {points.rows(), width, n_inputs()}, {queries.data(), n_inputs()},
             {slopes_.data(), width}, {group.values.data(), width});
  }
  // Added last, so that a large offset rounds the sum once only.
  group.values.rowwise() += constant_;
}

void Expansion::write_tapped(const MatrixIn& points, Group& group) const {
  std::vector<double> shifted(tapped_.n_taps());
  for (Index row = 0; row < points.rows(); ++row) {
    shift_taps(points.row(row).data(), shifted.data());
    tapped_.evaluate<OnePoint>(shifted.data(), group.values.row(row).data());
  }
}

Expansion::Group Expansion::evaluate_group(const MatrixIn& points) const {
  Group group{Matrix::Zero(points.rows(), round_up(n_outputs_, simd::kLanes)),
              Vector::Constant(points.rows(), sums_.empty() ? 0 : kInfinity)};
  if (reads_whole_points_) {
    add_whole(points, group);
  } else {
    write_tapped(points, group);
  }
  return group;
}

void Expansion::evaluate(const MatrixIn& points, Job& job,
                         const std::function<void(Index, const Group&)>& use) const {
  require(points.cols() == n_inputs(), "the points have the wrong dimension");
  job.for_ranges(points.rows(), job.even_grain(points.rows(), group_size()),
                 [&](Index first, Index count) {
                   use(first, evaluate_group(points.middleRows(first, count)));
                 });
}

void Expansion::write_jacobian(const double* point, double* out) const {
  Eigen::Map<Matrix> jacobian(out, n_outputs_, n_inputs());
  if (reads_whole_points_) {
    const Matrix query = scaled(Eigen::Map<const Matrix>(point, 1, n_inputs()));
    Matrix gradients = slopes_;
    if (slopes_.size() == 0) gradients.setZero(n_inputs(), constant_.size());
    for (const KernelSum& sum : sums_) sum.add_gradients(query.row(0), gradients);
    jacobian =
        gradients.leftCols(n_outputs_).transpose().array().rowwise() / scaling_.scale.array();
    return;
  }
  jacobian.setZero();
  std::vector<double> space(n_outputs_ * tapped_.n_taps());
  const double* slopes = space.data();
  tapped_.write_slopes(space.data());
  for (Index output = 0; output < n_outputs_; ++output) {
    for (const Index tap : tapped_.taps()) jacobian(output, tap) = *slopes++;
  }
}

void Expansion::linearize(const double* values, double* outputs, double* slopes,
                          double* workspace) const {
  if (reads_whole_points_) {
    const Group group = evaluate_group(Eigen::Map<const Matrix>(values, 1, n_inputs()));
    std::copy_n(group.values.data(), n_outputs_, outputs);
    write_jacobian(values, slopes);
    return;
  }
  for (Index k = 0; k < tapped_.n_taps(); ++k) workspace[k] = values[k] - tapped_.offsets()[k];
  tapped_.evaluate<OnePoint>(workspace, outputs);
  tapped_.write_slopes(slopes);
}

void Expansion::differentiate(const MatrixIn& points, MatrixOut out, Job& job) const {
  require(points.cols() == n_inputs(), "the points have the wrong dimension");
  require(out.rows() == points.rows() && out.cols() == n_inputs() * n_outputs_,
          "the output has the wrong shape");
  job.for_ranges(points.rows(), kTileQueries, [&](Index first, Index count) {
    for (Index row = first; row < first + count; ++row) {
      write_jacobian(points.row(row).data(), out.row(row).data());
    }
  });
}

}  // namespace koopdde
