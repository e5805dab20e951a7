#include "filtering/adaptation.hpp"

#include <algorithm>
#include <cmath>

namespace koopdde {
namespace {

constexpr double kFirstVariance = 1e-4;
// An innovation counts as at most so many deviations, which keeps a glitch from teaching much.
constexpr double kMostDeviations = 4;

}  // namespace

Adaptation::Adaptation(Equations& equations, const MatrixIn& directions)
    : equations_(equations),
      directions_(directions),
      fitted_(equations.parameters()),
      moves_(directions.cols()),
      n_rows_(equations.reach() + 3),
      slopes_(Matrix::Zero(n_rows_ * equations.n_signals(), directions.cols())),
      predicted_(directions.cols()) {
  require(directions.rows() == equations.n_parameters(), "each parameter needs a row");
  undo();
}

void Adaptation::carry_step() {
  const auto* slope = trail_.slopes.begin();
  const double* direct = trail_.values.begin();
  for (const TrailEvent event : trail_.events) {
    const Index count = trail_.n_values(equations_, event.column);
    predicted_.setZero();
    for (Index i = 0; i < count; ++i) {
      predicted_ += *direct++ * directions_.row(equations_.first_parameter(event.column) + i);
    }
    for (const auto* end = slope + event.n_slopes; slope < end; ++slope) {
      predicted_ += slope->value * slopes(slope->lag, slope->column);
    }
    slopes(-equations_.ahead(event.column), event.column) = predicted_;
  }
  now_ = (now_ + 1) % n_rows_;
  trail_.clear();
}

void Adaptation::carry_update(const Filter::Innovation& innovation) {
  predicted_ = slopes(0, trail_.events.end()[-1].column);
  if (innovation.is_used) {
    for (const auto& shared : trail_.slopes) {
      slopes(shared.lag, shared.column) -= shared.value / innovation.variance * predicted_;
    }
  }
  trail_.clear();
}

void Adaptation::learn(double miss, double variance, Filter& filter) {
  const Vector shared = predicted_ * covariance_;
  const double total =
      std::max(variance + shared.dot(predicted_), std::pow(miss / kMostDeviations, 2));
  if (!std::isfinite(total)) return;
  const Vector step = miss / total * shared;
  const Vector root = shared / std::sqrt(total);
  for (Index i = 0; i < root.size(); ++i) covariance_.row(i) -= root[i] * root;
  moves_ += step;
  apply();
  for (const Index column : equations_.order()) {
    for (Index lag = 1 - equations_.ahead(column); lag < n_rows_ - 1; ++lag) {
      filter.shift(lag, column, slopes(lag, column).dot(step));
    }
  }
}

void Adaptation::forget(double share) {
  covariance_ *= 1 - share;
  covariance_.diagonal().array() += share;
}

void Adaptation::clear() {
  slopes_.setZero();
  trail_.clear();
}

void Adaptation::undo() {
  moves_.setZero();
  covariance_ = kFirstVariance * Matrix::Identity(moves_.size(), moves_.size());
  apply();
}

void Adaptation::visit(Archive& archive) {
  archive(now_);
  archive.table(moves_);
  archive.table(covariance_);
  archive.table(slopes_);
  apply();
}

}  // namespace koopdde
