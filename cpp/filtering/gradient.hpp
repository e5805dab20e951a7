// A signal's value and its slopes, for one trajectory or for a pack of them.
#pragma once

#include <cmath>

#include "filtering/numbers.hpp"
#include "signals/equations.hpp"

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
    const Index n_linear = equation.slopes().size();
    const Index n_taps = n_taps_ = equation.n_taps();
    const Tap* taps = taps_ = equation.taps().data();
    const double* linear = equation.slopes().data();
    Number* values = values_.data();
    Number* slopes = slopes_.data();
    auto total = in_all_lanes<Number>(equation.bias());
    for (Index i = 0; i < n_taps; ++i) {
      const Number value = row[taps[i].column - taps[i].lag * width];
      const auto slope = in_all_lanes<Number>(i < n_linear ? linear[i] : 0);
      if (i < n_linear) total += slope * value;
      values[i] = value;
      slopes[i] = slope;
    }
    if (by_parameter != nullptr) {
      *by_parameter++ = in_all_lanes<Number>(1);
      for (Index i = 0; i < n_linear; ++i) *by_parameter++ = values[i];
    }
    if (equation.is_wave()) return wave(total, by_parameter);
    for (const Equation::Monomial& product : equation.products()) {
      total += add_product(product, by_parameter);
    }
    for (const Equation::Term& term : equation.terms()) total += add_term(term, by_parameter);
    return total;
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
    if (by_parameter != nullptr) equation.differentiate(values_.data(), by_parameter);
    return value;
  }

  // `end` is that of the slopes in the parameters.
  Number wave(Number angle, Number* end) {
    const auto cosine = by_lane<Number>([&](Index i) { return std::cos(lane_of(angle, i)); });
    for (Index i = 0; i < n_taps_; ++i) slopes_[i] *= cosine;
    for (Index i = 0; i <= n_taps_ && end != nullptr; ++i) *--end *= cosine;
    return by_lane<Number>([&](Index i) { return std::sin(lane_of(angle, i)); });
  }

  // Both return the value, add to the slopes, and move `by_parameter` on.
  Number add_product(const Equation::Monomial& product, Number*& by_parameter) {
    const std::vector<Index>& reads = product.reads;
    const auto without = [&](std::size_t skipped) {
      auto own = in_all_lanes<Number>(1);
      for (std::size_t i = 0; i < reads.size(); ++i) {
        if (i != skipped) own *= values_[reads[i]];
      }
      return own;
    };
    for (std::size_t i = 0; i < reads.size(); ++i) slopes_[reads[i]] += product.weight * without(i);
    const Number whole = without(reads.size());
    if (by_parameter != nullptr) *by_parameter++ = whole;
    return product.weight * whole;
  }

  Number add_term(const Equation::Term& term, Number*& by_parameter) {
    const Index rank = term.projection.rows();
    std::array<Number, kMostRank> point;
    std::array<Number, kMostRank> gradient;
    const double* entry = term.projection.data();
    for (Index axis = 0; axis < rank; ++axis) {
      Number sum{};
      for (const Index read : term.reads) sum += *entry++ * values_[read];
      point[axis] = sum;
    }
    const Number value =
        term.kernels.linearised(point.data(), term.weights.data(), gradient.data(), by_parameter);
    if (by_parameter != nullptr) by_parameter += term.kernels.count();
    entry = term.projection.data();
    for (Index axis = 0; axis < rank; ++axis) {
      for (const Index read : term.reads) {
        slopes_[read] += gradient[axis] * *entry++;
        if (by_parameter != nullptr) *by_parameter++ = gradient[axis] * values_[read];
      }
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
