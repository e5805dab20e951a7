#include "filtering/covariance.hpp"

#include <algorithm>
#include <cmath>

namespace koopdde {

Covariance::Covariance(Index size)
    : entries_(Matrix::Zero(size, round_up(size, simd::kLanes))), fresh_(entries_.cols()) {}

void Covariance::replace(Index slot, const Share* shares, Index n_shares, double noise) {
  if (is_zero_ && noise == 0) return;
  is_zero_ = false;
  double* own = &entries_(slot, 0);
  for (Index first = 0; first < entries_.cols(); first += simd::kLanes) {
    simd::Pack sum{};
    for (Index i = 0; i < n_shares; ++i) {
      sum =
          simd::fma(simd::broadcast(shares[i].slope), simd::load(row(shares[i].slot) + first), sum);
    }
    simd::store(own + first, sum);
  }
  double variance = 0;
  for (Index i = 0; i < n_shares; ++i) variance += shares[i].slope * own[shares[i].slot];
  for (Index other = 0; other < entries_.rows(); ++other) entries_(other, slot) = own[other];
  // Rounding must not make a variance negative.
  own[slot] = std::max(variance, 0.0) + noise;
}

void Covariance::update(Index slot, double variance) {
  // As a product of one vector with itself, so that the result stays exactly symmetric.
  const double factor = std::sqrt(1 / variance);
  for (Index i = 0; i < entries_.cols(); i += simd::kLanes) {
    simd::store(&fresh_[i], factor * simd::load(row(slot) + i));
  }
  for (Index i = 0; i < entries_.rows(); ++i) {
    add_scaled(-fresh_[i], fresh_.data(), &entries_(i, 0), entries_.cols());
  }
}

void Covariance::forget_below(double negligible) {
  if (is_zero_ || !(entries_.diagonal().array() < negligible).all()) return;
  entries_.setZero();
  is_zero_ = true;
}

}  // namespace koopdde
