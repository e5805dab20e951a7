// An equation's value and its slopes, for one trajectory or for a pack of them.
#pragma once

#include <array>
#include <cmath>

#include "signals/equation.hpp"
#include "support/numbers.hpp"

namespace koopdde {

template <class Number>
class Evaluation {
 public:
  // From the `values` of the taps. Writes the slope in each tap to `slopes`. Unless `by_parameter`
  // is null, it gets the slope in each parameter, and has room for a pack more.
  [[gnu::always_inline]] static Number of(const Equation& equation, const Number* values,
                                          Number* slopes, Number* by_parameter) {
    return Evaluation(equation, values, slopes, by_parameter).whole();
  }

 private:
  Evaluation(const Equation& equation, const Number* values, Number* slopes, Number* by_parameter)
      : equation_(&equation), values_(values), slopes_(slopes), next_(by_parameter) {}

  [[gnu::always_inline]] Number whole() {
    const Index n_linear = equation_->slopes().size();
    auto linear = in_all_lanes<Number>(equation_->bias());
    note(in_all_lanes<Number>(1));
    for (Index i = 0; i < n_linear; ++i) {
      slopes_[i] = in_all_lanes<Number>(equation_->slopes()[i]);
      linear += slopes_[i] * values_[i];
      note(values_[i]);
    }
    if (equation_->is_wave()) return wave(linear);
    std::fill(slopes_ + n_linear, slopes_ + equation_->n_taps(), Number{});
    Number* first_curved = next_;
    Number total = linear;
    for (const Equation::Monomial& own : equation_->products()) total += product(own);
    for (const Equation::Term& own : equation_->terms()) total += term(own);
    const auto& corridor = equation_->corridor();
    return corridor ? confined(*corridor, linear, total, first_curved) : total;
  }

  // The slope in the next parameter.
  void note(Number slope) {
    if (next_ != nullptr) *next_++ = slope;
  }

  Number wave(Number angle) {
    const auto cosine = by_lane<Number>([&](Index i) { return std::cos(lane_of(angle, i)); });
    for (Index i = 0; i < equation_->n_taps(); ++i) slopes_[i] *= cosine;
    for (Index i = 0; i <= equation_->n_taps() && next_ != nullptr; ++i) *--next_ *= cosine;
    return by_lane<Number>([&](Index i) { return std::sin(lane_of(angle, i)); });
  }

  Number product(const Equation::Monomial& own) {
    const std::vector<Index>& reads = own.reads;
    const auto without = [&](std::size_t skipped) {
      auto others = in_all_lanes<Number>(1);
      for (std::size_t i = 0; i < reads.size(); ++i) {
        if (i != skipped) others *= values_[reads[i]];
      }
      return others;
    };
    for (std::size_t i = 0; i < reads.size(); ++i) slopes_[reads[i]] += own.weight * without(i);
    const Number all = without(reads.size());
    note(all);
    return own.weight * all;
  }

  Number term(const Equation::Term& own) {
    const Index rank = own.projection.rows();
    std::array<Number, kMostRank> point{};
    std::array<Number, kMostRank> gradient;
    const double* entry = own.projection.data();
    for (Index axis = 0; axis < rank; ++axis) {
      for (const Index read : own.reads) point[axis] += *entry++ * values_[read];
    }
    const Number beyond = own.ends.pull_in(point[0]);
    Number value = own.kernels.linearised(point.data(), own.weights.data(), gradient.data(), next_);
    if (any_lane(beyond != 0)) {
      value += own.ends.slope_at(beyond) * beyond;
      gradient[0] = beyond != 0 ? own.ends.slope_at(beyond) : gradient[0];
    }
    if (next_ != nullptr) next_ += own.kernels.count();
    entry = own.projection.data();
    for (Index axis = 0; axis < rank; ++axis) {
      for (const Index read : own.reads) {
        slopes_[read] += gradient[axis] * *entry++;
        note(gradient[axis] * values_[read]);
      }
    }
    return value;
  }

  // On a wall the products and terms have no say.
  Number confined(const Equation::Corridor& corridor, Number linear, Number total,
                  Number* first_curved) {
    Number middle = linear;
    for (Index i = 0; i < equation_->n_taps(); ++i) middle += corridor.slopes[i] * values_[i];
    const auto is_below = total < middle + corridor.low;
    const auto is_above = total > middle + corridor.high;
    const MaskOf<Number> is_on_a_wall = is_below || is_above;
    if (!any_lane(is_on_a_wall)) return total;
    for (Index i = 0; i < equation_->n_taps(); ++i) {
      const double own = i < equation_->slopes().size() ? equation_->slopes()[i] : 0;
      slopes_[i] = is_on_a_wall ? in_all_lanes<Number>(own + corridor.slopes[i]) : slopes_[i];
    }
    for (Number* own = first_curved; own != next_; ++own) *own = is_on_a_wall ? Number{} : *own;
    total = is_above ? middle + corridor.high : total;
    return is_below ? middle + corridor.low : total;
  }

  const Equation* equation_;
  const Number* values_;
  Number* slopes_;
  Number* next_;  // among the slopes in the parameters, or null
};

}  // namespace koopdde
