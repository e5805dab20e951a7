#include "signals/equation.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace koopdde {
namespace {

using Coordinates = std::array<double, kMostRank>;

Coordinates project(const Equation::Term& term, const double* values) {
  Coordinates point{};
  const double* entry = term.projection.data();
  for (Index axis = 0; axis < term.projection.rows(); ++axis) {
    for (const Index read : term.reads) point[axis] += *entry++ * values[read];
  }
  return point;
}

// Of all factors but the one at `skipped`.
double product_of(const std::vector<Index>& reads, const double* values, std::size_t skipped) {
  double product = 1;
  for (std::size_t i = 0; i < reads.size(); ++i) product *= i == skipped ? 1 : values[reads[i]];
  return product;
}

}  // namespace

Equation::Equation(const std::vector<Tap>& taps, const VectorIn& slopes, double bias, bool is_wave)
    : bias_(bias), is_wave_(is_wave), slopes_(slopes) {
  places_of(taps);
  require(n_taps() == slopes.size() && taps_.size() == taps.size(), "each tap needs one slope");
}

std::vector<Index> Equation::places_of(const std::vector<Tap>& taps) {
  std::vector<Index> places;
  for (const Tap tap : taps) {
    places.push_back(std::find(taps_.begin(), taps_.end(), tap) - taps_.begin());
    if (places.back() == n_taps()) taps_.push_back(tap);
  }
  return places;
}

void Equation::add_product(const std::vector<Tap>& taps, double weight) {
  require(!is_wave_, "a wave has no products");
  products_.push_back({places_of(taps), weight});
}

void Equation::add_term(const std::vector<Tap>& taps, const MatrixIn& projection,
                        const MatrixIn& centers, const VectorIn& weights, int smoothness,
                        double reach) {
  require(projection.cols() == static_cast<Index>(taps.size()) &&
              projection.rows() == centers.cols() && centers.rows() == weights.size(),
          "a term's shapes do not agree");
  require(!taps.empty() && reach >= 0, "a term needs a tap and a reach");
  require(!is_wave_, "a wave has no terms");
  ProjectedKernels kernels(centers, smoothness);
  Vector padded = Vector::Zero(kernels.padded_count());
  padded.head(weights.size()) = weights;
  terms_.push_back({places_of(taps), projection, std::move(padded), std::move(kernels), reach});
}

double Equation::evaluate(const double* values, double* slopes) const {
  double total = bias_;
  const Index n_linear = slopes_.size();
  for (Index i = 0; i < n_taps(); ++i) {
    slopes[i] = i < n_linear ? slopes_[i] : 0;
    total += slopes[i] * values[i];
  }
  if (is_wave_) {
    Eigen::Map<Vector>(slopes, n_linear) *= std::cos(total);
    return std::sin(total);
  }
  for (const auto& [reads, weight] : products_) {
    total += weight * product_of(reads, values, reads.size());
    for (std::size_t i = 0; i < reads.size(); ++i) {
      slopes[reads[i]] += weight * product_of(reads, values, i);
    }
  }
  for (const Term& term : terms_) {
    Coordinates gradient;
    total +=
        term.kernels.sum(project(term, values).data(), term.weights.data(), gradient.data()).value;
    const double* entry = term.projection.data();
    for (Index axis = 0; axis < term.projection.rows(); ++axis) {
      for (const Index read : term.reads) slopes[read] += gradient[axis] * *entry++;
    }
  }
  return total;
}

Index Equation::n_parameters() const {
  Index count = 1 + slopes_.size() + static_cast<Index>(products_.size());
  for (const Term& term : terms_) count += term.kernels.count() + term.projection.size();
  return count;
}

void Equation::write_parameters(double* to) const {
  *to++ = bias_;
  to = std::copy_n(slopes_.data(), slopes_.size(), to);
  for (const Monomial& product : products_) *to++ = product.weight;
  for (const Term& term : terms_) {
    to = std::copy_n(term.weights.data(), term.kernels.count(), to);
    to = std::copy_n(term.projection.data(), term.projection.size(), to);
  }
}

void Equation::read_parameters(const double* from) {
  const auto take = [&](double* to, Index count) {
    std::copy_n(std::exchange(from, from + count), count, to);
  };
  take(&bias_, 1);
  take(slopes_.data(), slopes_.size());
  for (Monomial& product : products_) take(&product.weight, 1);
  for (Term& term : terms_) {
    take(term.weights.data(), term.kernels.count());
    take(term.projection.data(), term.projection.size());
  }
}

void Equation::differentiate(const double* values, double* out) const {
  *out++ = 1;
  out = std::copy_n(values, slopes_.size(), out);
  if (is_wave_) {
    const Index count = slopes_.size();
    const double angle = bias_ + slopes_.dot(Eigen::Map<const Vector>(values, count));
    Eigen::Map<Vector>(out - count - 1, count + 1) *= std::cos(angle);
  }
  for (const Monomial& product : products_) {
    *out++ = product_of(product.reads, values, product.reads.size());
  }
  for (const Term& term : terms_) {
    const Coordinates point = project(term, values);
    Coordinates gradient;
    term.kernels.values(point.data(), out);
    term.kernels.sum(point.data(), term.weights.data(), gradient.data());
    out += term.kernels.count();
    for (Index axis = 0; axis < term.projection.rows(); ++axis) {
      for (const Index read : term.reads) *out++ = gradient[axis] * values[read];
    }
  }
}

}  // namespace koopdde
