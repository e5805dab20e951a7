// A signal that is another one as it was some time ago, where that time moves.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "signals/tap.hpp"

namespace koopdde {

constexpr Index kMostStencil = 6;

struct Delay {
  Index source;
  // The lag is `scale` times this column. In a transport the column is a flow, and the lag is the
  // time in which it has added up to `scale`.
  Index law;
  bool is_transport;
  double scale;
  Index longest;   // the oldest sample that is read
  Index n_points;  // of the interpolation

  struct Reading {
    double value;
    double lag;
    bool is_beyond;  // whether the law asks for a lag outside [0, longest]
  };

  // `at(column, lag)` reads the table. Calls note(column, lag, slope) for each entry that counts.
  template <class At, class Note>
  [[nodiscard]] Reading read(const At& at, const Note& note) const {
    const double wanted = is_transport ? transport_lag(at) : scale * at(law, 0);
    const bool is_beyond =
        std::isnan(wanted) || wanted < 0 || wanted > static_cast<double>(longest);
    const double lag = is_beyond ? (wanted < 0 ? 0 : static_cast<double>(longest)) : wanted;
    const auto whole = static_cast<Index>(lag);
    const Index count = std::min(n_points, longest + 1);
    const Index first = std::clamp<Index>(whole + 1 - count / 2, 0, longest + 1 - count);
    double value = 0;
    double rate = 0;  // of the value, with the lag
    for (Index i = 0; i < count; ++i) {
      const auto [weight, change] = lagrange(i, count, lag - static_cast<double>(first));
      value += weight * at(source, first + i);
      rate += change * at(source, first + i);
      note(source, first + i, weight);
    }
    if (is_beyond) return {value, lag, true};
    if (!is_transport) {
      note(law, 0, rate * scale);
    } else if (const double flow = at(law, whole); flow > 0) {
      for (Index i = 0; i <= whole; ++i) {
        const double share = std::min(lag - static_cast<double>(i), 1.0);
        if (at(law, i) > 0) note(law, i, -rate * share / flow);
      }
    }
    return {value, lag, false};
  }

 private:
  // A flow that reverses counts as stopped.
  template <class At>
  [[nodiscard]] double transport_lag(const At& at) const {
    double left = scale;
    for (Index lag = 0; lag < longest; ++lag) {
      const double flow = std::max(at(law, lag), 0.0);
      if (flow >= left) return static_cast<double>(lag) + left / flow;
      left -= flow;
    }
    return kInfinity;
  }

  // The weight of point i among the points 0 to count - 1 at `place`, and its slope.
  static std::array<double, 2> lagrange(Index i, Index count, double place) {
    double weight = 1;
    double slope = 0;
    double divisor = 1;
    for (Index j = 0; j < count; ++j) {
      if (j == i) continue;
      const double gap = place - static_cast<double>(j);
      slope = slope * gap + weight;
      weight *= gap;
      divisor *= static_cast<double>(i - j);
    }
    return {weight / divisor, slope / divisor};
  }
};

}  // namespace koopdde
