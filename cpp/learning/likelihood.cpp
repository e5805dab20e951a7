#include "learning/likelihood.hpp"

#include <algorithm>
#include <cmath>

namespace koopdde {
namespace {

// A settled variance is at most this many times the geometric mean.
constexpr double kMostSettled = 30;
// Smaller variances are rounding.
constexpr double kLeastVariance = 1e-28;

// A sum of logarithms that takes few of them.
class LogSum {
 public:
  void add(double value) {
    product_ *= value;
    ++count_;
    if (product_ > 1e-200 && product_ < 1e200) return;
    sum_ += std::log(product_);
    product_ = 1;
  }
  [[nodiscard]] double total() const { return sum_ + std::log(product_); }
  [[nodiscard]] double count() const { return static_cast<double>(count_); }
  [[nodiscard]] double mean() const { return total() / std::max(count(), 1.0); }

 private:
  double sum_ = 0;
  double product_ = 1;
  Index count_ = 0;
};

}  // namespace

Likelihood::Likelihood(const FilterRun& run) : limits(run.variances.cols()) {
  LogSum settled;
  double squares = 0;
  double others = 0;
  for (Index channel = 0; channel < limits.size(); ++channel) {
    LogSum all;
    for (const double variance : run.variances.col(channel)) {
      if (variance > 0 || std::isnan(variance)) all.add(variance);
    }
    limits[channel] = kMostSettled * std::exp(all.mean());
    if (!std::isfinite(limits[channel])) return;
    for (Index row = 0; row < run.variances.rows(); ++row) {
      const double variance = run.variances(row, channel);
      if (!(variance > 0)) continue;
      const double square = std::pow(run.innovation(row, channel), 2) / variance;
      if (variance <= limits[channel]) {
        settled.add(variance);
        squares += square;
      } else {
        others += std::log(variance) + square;
      }
    }
  }
  if (!std::isfinite(squares + others)) return;
  mean_log = settled.mean();
  factor = std::max(squares / std::max(settled.count(), 1.0), kLeastVariance / std::exp(mean_log));
  loss = (settled.total() + settled.count() * (std::log(factor) + 1) + others) / 2;
}

}  // namespace koopdde
