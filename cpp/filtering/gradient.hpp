// A signal's value and its slopes, for one trajectory or for a pack of them.
#pragma once

#include "signals/equations.hpp"
#include "signals/evaluation.hpp"

namespace koopdde {

// Only one trajectory at a time can take a lag that moves, or a map of the whole window.
inline bool is_scalar_only(const Equations& equations, Index column) {
  return equations.signal(column).delay || equations.has_window_map();
}

template <class Number>
class Gradient {
 public:
  explicit Gradient(const Equations& equations)
      : equations_(&equations),
        reading_(equations),
        noted_(reading_.slopes.size()),
        values_(noted_.size()),
        slopes_(noted_.size()) {}

  [[nodiscard]] Index most_taps() const { return static_cast<Index>(noted_.size()); }

  // What the latest value read, and its slope in each.
  struct Slopes {
    const Tap* taps;
    const Number* values;
    Index count;
  };
  [[nodiscard]] Slopes slopes() const {
    return {taps_ != nullptr ? taps_ : noted_.data(), slopes_.data(), n_taps_};
  }
  // Of the equation's taps.
  [[nodiscard]] const Number* values() const { return values_.data(); }

  // As Equations::evaluate. Unless `by_parameter` is null, it gets the slope in each of the
  // equation's parameters, and has room for a pack more.
  Number evaluate(Index column, const Number* row, Number* by_parameter) {
    if constexpr (kLanesOf<Number> == 1) {
      if (is_scalar_only(*equations_, column)) return evaluate_scalar(column, row, by_parameter);
    }
    const Equation& equation = equations_->signal(column).equation;
    const Index width = equations_->width();
    taps_ = equation.taps().data();
    n_taps_ = equation.n_taps();
    for (Index i = 0; i < n_taps_; ++i) values_[i] = row[taps_[i].column - taps_[i].lag * width];
    return Evaluation<Number>::of(equation, values_.data(), slopes_.data(), by_parameter);
  }

 private:
  double evaluate_scalar(Index column, const double* row, double* by_parameter) {
    const double value = equations_->evaluate(column, row, reading_);
    taps_ = nullptr;
    n_taps_ = 0;
    for (const Slope& slope : reading_) {
      noted_[n_taps_] = {slope.column, slope.lag};
      slopes_[n_taps_++] = slope.value;
    }
    const Equation& equation = equations_->signal(column).equation;
    std::copy_n(reading_.values.data(), equation.n_taps(), values_.data());
    if (by_parameter != nullptr) {
      Evaluation<double>::of(equation, values_.data(), reading_.values.data(), by_parameter);
    }
    return value;
  }

  const Equations* equations_;
  Equations::Reading reading_;
  std::vector<Tap> noted_;
  std::vector<Number> values_;
  std::vector<Number> slopes_;
  const Tap* taps_ = nullptr;  // or else those noted
  Index n_taps_ = 0;
};

}  // namespace koopdde
