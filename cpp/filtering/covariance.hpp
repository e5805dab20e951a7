// The Kalman filter's covariance over the latest values of some signals.
#pragma once

#include <vector>

#include "filtering/archive.hpp"
#include "support/simd.hpp"

namespace koopdde {

// to += factor * from, for a multiple of simd::kLanes numbers.
inline void add_scaled(double factor, const double* from, double* to, Index count) {
  const simd::Pack factors = simd::broadcast(factor);
  for (Index i = 0; i < count; i += simd::kLanes) {
    simd::store(to + i, simd::fma(factors, simd::load(from + i), simd::load(to + i)));
  }
}

// Each value has a slot, which it keeps until a newer one takes it.
class Covariance {
 public:
  struct Share {
    Index slot;
    double slope;
  };

  explicit Covariance(Index size);

  [[nodiscard]] const double* row(Index slot) const { return &entries_(slot, 0); }
  [[nodiscard]] double variance(Index slot) const { return std::max(entries_(slot, slot), 0.0); }

  // Whether every value is known exactly. A step then costs nothing here.
  [[nodiscard]] bool is_zero() const { return is_zero_; }

  // Puts in `slot` the sum of the `shares` and of independent noise.
  void replace(Index slot, const Share* shares, Index n_shares, double noise);

  // Takes in a measurement of `slot`, whose innovation has this variance.
  void update(Index slot, double variance);

  // Makes it zero, if no variance is above `negligible`.
  void forget_below(double negligible);

  void visit(Archive& archive) {
    archive(is_zero_);
    archive.table(entries_.leftCols(entries_.rows()));
  }

 private:
  Matrix entries_;  // with rows padded to whole packs
  Vector fresh_;
  bool is_zero_ = true;
};

}  // namespace koopdde
