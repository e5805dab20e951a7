#include "signals/equation.hpp"

#include <algorithm>
#include <utility>

namespace koopdde {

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
                        double reach, Ends ends) {
  require(projection.cols() == static_cast<Index>(taps.size()) &&
              projection.rows() == centers.cols() && centers.rows() == weights.size(),
          "a term's shapes do not agree");
  require(!taps.empty() && reach >= 0, "a term needs a tap and a reach");
  require(!is_wave_, "a wave has no terms");
  require(ends.low <= ends.high && (centers.cols() == 1 || ends.high - ends.low == kInfinity),
          "the ends do not fit their term");
  ProjectedKernels kernels(centers, smoothness);
  Vector padded = Vector::Zero(kernels.padded_count());
  padded.head(weights.size()) = weights;
  terms_.push_back(
      {places_of(taps), projection, std::move(padded), std::move(kernels), reach, ends});
}

void Equation::confine(const std::vector<Tap>& taps, const VectorIn& slopes, double low,
                       double high) {
  const Index count = n_taps();
  const std::vector<Index> places = places_of(taps);
  require(n_taps() == count && static_cast<Index>(places.size()) == slopes.size() && low <= high &&
              !is_wave_,
          "a corridor does not fit its equation");
  corridor_ = {Vector::Zero(count), low, high};
  corridor_->slopes(places) = slopes;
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

}  // namespace koopdde
