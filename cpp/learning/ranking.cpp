#include "learning/ranking.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "algebra/product.hpp"
#include "algebra/streamed_qr.hpp"

namespace koopdde {
namespace {

constexpr Index kFeaturesAtOnce = 48;
constexpr Index kRowsInCache = 128;
// What is left of a feature's square below this share is rounding.
constexpr double kLeastNovelty = 1e-12;

// left' right, where the columns of `right` fill whole packs.
Matrix inner_products(const Matrix& left, const Matrix& right) {
  Matrix out = Matrix::Zero(left.cols(), right.cols());
  for (Index row = 0; row < left.rows(); row += kRowsInCache) {
    const Index depth = std::min(kRowsInCache, left.rows() - row);
    multiply(Product::kAdd, {left.cols(), right.cols(), depth, left.cols()}, {&left(row, 0), 1},
             {&right(row, 0), right.cols()}, {out.data(), out.cols()});
  }
  return out;
}

void orthonormalise(Matrix& columns, Job& job) {
  const Index size = columns.cols();
  Matrix factor = Matrix::Zero(round_up(size, kPanel), round_up(size, kPanel));
  absorb_rows(factor, columns, job);
  const Matrix triangle = factor.topLeftCorner(size, size);
  triangle.triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(columns);
}

}  // namespace

Ranking::Ranking(const Equations& equations, const Problem& problem, Job& job)
    : run_(equations, problem.stretches, problem.settings, true, Indices(), 0, job),
      weights_(run_.variances.rows(), run_.variances.cols()) {
  const Likelihood likelihood(run_);
  const Index size = problem.freedom.size();
  const Index n = weights_.cols();
  require(problem.prior.means.size() == size && problem.prior.deviations.size() == size,
          "each free parameter needs a prior");
  basis_.resize(weights_.size() + size, size);
  Matrix misses = Matrix::Zero(basis_.rows(), simd::kLanes);
  for_each_sensitivity(run_, problem.freedom, job, [&](Index row, Index i, const double* slopes) {
    const double weight = weights_(row, i) =
        std::sqrt(problem.worth) * likelihood.weight(run_.variances(row, i), i);
    for (Index j = 0; j < size; ++j) basis_(row * n + i, j) = weight == 0 ? 0 : weight * slopes[j];
    misses(row * n + i, 0) = weight == 0 ? 0 : weight * run_.innovation(row, i);
  });
  basis_.bottomRows(size) = root_of(problem.prior, size);
  const Vector gaps = problem.prior.means - equations.parameters()(problem.freedom.raised);
  misses.col(0).tail(size) = basis_.bottomRows(size) * gaps.transpose();
  orthonormalise(basis_, job);
  project(misses);
  left_ = misses.col(0).transpose();
}

void Ranking::project(Matrix& columns) const {
  const Matrix along = inner_products(basis_, columns);
  multiply(Product::kSubtract, {basis_.rows(), columns.cols(), basis_.cols()},
           {basis_.data(), basis_.cols()}, {along.data(), along.cols()},
           {columns.data(), columns.cols()});
}

Matrix Ranking::projected(const Features& features, Index first, Index count, Job& job) const {
  const Matrix& series = features.series;
  struct Factor {
    Index feature;
    Index column;
    Index lag;
  };
  std::vector<Factor> factors;
  for (Index j = 0; j < count; ++j) {
    for (Index i = 0; i + 1 < features.factors.cols(); i += 2) {
      const Factor factor{j, features.factors(first + j, i), features.factors(first + j, i + 1)};
      require(factor.column < series.cols() && factor.lag >= 0, "a factor reads no series");
      if (factor.column >= 0) factors.push_back(factor);
    }
  }
  require(series.rows() == weights_.rows(), "the series need a row for each sample");
  const Index width = round_up(count, simd::kLanes);
  Vector values(width);
  const auto inject = [&](Index oldest, Index row, Index column, const double*, double* to) {
    if (column != features.signal) return;
    values.setOnes();
    for (const Factor factor : factors) {
      values[factor.feature] *= series(std::max(row - factor.lag, oldest), factor.column);
    }
    add_scaled(1, values.data(), to, width);
  };
  Matrix columns(basis_.rows(), width);
  columns.bottomRows(basis_.cols()).setZero();
  const auto use = [&](Index row, Index channel, const double* changes) {
    const double weight = weights_(row, channel);
    double* to = &columns(row * weights_.cols() + channel, 0);
    for (Index j = 0; j < width; j += simd::kLanes) {
      simd::store(to + j, weight == 0 ? simd::Pack{} : weight * simd::load(changes + j));
    }
  };
  const simd::WithoutSubnormals guard;
  run_.carry(width, inject, use, job);
  project(columns);
  return columns;
}

Matrix Ranking::groups(const Features& features, Index size, Job& job) const {
  const Index total = features.factors.rows();
  require(size >= 1 && total % size == 0, "the features must make whole groups");
  const Index at_once = std::max<Index>(kFeaturesAtOnce / size, 1) * size;
  Matrix out(total / size, 1 + size);
  for (Index first = 0; first < total; first += at_once) {
    const Index count = std::min(at_once, total - first);
    const Matrix columns = projected(features, first, count, job);
    const Vector along = left_ * columns;
    // Row i holds each column's product with the one i places on.
    Matrix bands = Matrix::Zero(size, count);
    for (Index row = 0; row < columns.rows(); ++row) {
      for (Index i = 0; i < size; ++i) {
        bands.row(i).head(count - i) +=
            columns.row(row).head(count - i).cwiseProduct(columns.row(row).segment(i, count - i));
      }
    }
    for (Index own = 0; own < count; own += size) {
      Eigen::MatrixXd gram(size, size);
      for (Index i = 0; i < size; ++i) {
        for (Index j = 0; j < size; ++j) gram(i, j) = bands(std::abs(i - j), own + std::min(i, j));
      }
      gram.diagonal().array() += kLeastNovelty * gram.trace() + std::pow(features.deviation, -2);
      const Eigen::VectorXd weights = gram.llt().solve(along.segment(own, size).transpose());
      out((first + own) / size, 0) = along.segment(own, size).dot(weights) / left_.squaredNorm();
      out.row((first + own) / size).tail(size) = weights.transpose();
    }
  }
  return out;
}

Matrix Ranking::greedy(const Features& features, Index count, Job& job) const {
  const Index total = features.factors.rows();
  require(total >= 1 && count >= 0, "there is nothing to pick");
  const Matrix columns = projected(features, 0, total, job);
  Vector along = (left_ * columns).head(total);
  Vector squares = Vector::Zero(total);
  for (Index row = 0; row < columns.rows(); ++row)
    squares += columns.row(row).head(total).cwiseAbs2();
  squares = (1 + kLeastNovelty) * squares.array() + std::pow(features.deviation, -2);
  // The columns of a pivoted Cholesky factor of the features' Gram matrix.
  Matrix factor(std::min(count, total), total);
  Matrix out(factor.rows(), 2);
  double explained = 0;
  for (Index turn = 0; turn < factor.rows(); ++turn) {
    Index best = 0;
    explained += (along.array().square() / squares.array()).maxCoeff(&best);
    out.row(turn) << static_cast<double>(best), explained / left_.squaredNorm();
    const Vector picked = columns.col(best).transpose();
    const double size = std::sqrt(squares[best]);
    factor.row(turn) = ((picked * columns).head(total) -
                        factor.col(best).head(turn).transpose() * factor.topRows(turn)) /
                       size;
    along -= along[best] / size * factor.row(turn);
    squares = (squares - factor.row(turn).cwiseAbs2()).cwiseMax(std::pow(features.deviation, -2));
    squares[best] = kInfinity;
  }
  return out;
}

}  // namespace koopdde
