// Parameters that follow a plant: the second stage of a two-stage Kalman filter.
//
// The parameters move along given directions, each by about one unit at most. The slopes of the
// first stage's estimates in those moves are carried along its trail.
#pragma once

#include "filtering/filter.hpp"

namespace koopdde {

class Adaptation {
 public:
  // `directions` is (parameters, moves). `equations` must outlive this.
  Adaptation(Equations& equations, const MatrixIn& directions);

  // The filter must leave its trail here.
  [[nodiscard]] Trail<double>* trail() { return &trail_; }

  // After the filter's `predict`.
  void carry_step();
  // After the filter's `update`.
  void carry_update(const Filter::Innovation& innovation);

  // Takes in the innovation whose slopes were carried last, and moves the filter's estimates too.
  void learn(double miss, double variance, Filter& filter);
  // Lets this share of what is known of the moves be forgotten.
  void forget(double share);
  // For a filter that starts again.
  void clear();
  // Back to the fitted parameters.
  void undo();

  void visit(Archive& archive);

 private:
  auto slopes(Index lag, Index column) {
    const Index row = (now_ + n_rows_ - lag) % n_rows_;
    return slopes_.row(row * equations_.n_signals() + equations_.index_of(column));
  }
  void apply() { equations_.set_parameters(fitted_ + moves_ * directions_.transpose()); }

  Equations& equations_;
  Matrix directions_;
  Vector fitted_;
  Vector moves_;
  Matrix covariance_;
  Index n_rows_;
  Index now_ = 0;
  Matrix slopes_;  // a ring of rows, each with every signal
  Vector predicted_;
  Trail<double> trail_{Trail<double>::Values::kParameterSlopes};
};

}  // namespace koopdde
