#include "learning/sensitivities.hpp"

#include <algorithm>

#include "signals/evaluation.hpp"

namespace koopdde {
namespace {

// The free parameters of a signal.
std::pair<Index, Index> own_range(const Equations& equations, const Freedom& freedom,
                                  Index column) {
  const auto place = [&](Index parameter) {
    return std::lower_bound(freedom.raised.begin(), freedom.raised.end(), parameter) -
           freedom.raised.begin();
  };
  const Index first = equations.first_parameter(column);
  return {place(first), place(first + equations.signal(column).equation.n_parameters())};
}

}  // namespace

void Freedom::check(const Equations& equations) const {
  const Index count = equations.n_parameters();
  require(lowered.size() == size() && size() > 0 && std::is_sorted(raised.begin(), raised.end()) &&
              raised[0] >= 0 && raised[size() - 1] < count &&
              (lowered.array() >= -1 && lowered.array() < count).all(),
          "the free parameters do not fit the model");
}

Vector Freedom::moved(Vector parameters, const VectorIn& step) const {
  for (Index j = 0; j < size(); ++j) {
    parameters[raised[j]] += step[j];
    if (lowered[j] >= 0) parameters[lowered[j]] -= step[j];
  }
  return parameters;
}

void for_each_sensitivity(const FilterRun& run, const Freedom& freedom, Job& job,
                          const std::function<void(Index, Index, const double*)>& use) {
  const simd::WithoutSubnormals guard;
  const Equations& equations = run.equations();
  freedom.check(equations);
  std::vector<std::pair<Index, Index>> ranges(equations.width());
  for (const Index column : equations.order())
    ranges[column] = own_range(equations, freedom, column);
  // The first entry stays 0, and stands for parameter -1.
  Vector space = Vector::Zero(1 + equations.n_parameters() + simd::kLanes);
  double* direct = space.data() + 1;
  Equations::Reading unused(equations);  // for the slopes in the taps
  const auto inject = [&](Index, Index, Index column, const double* values, double* to) {
    const auto [first, last] = ranges[column];
    if (first == last) return;
    Evaluation<double>::of(equations.signal(column).equation, values, unused.values.data(),
                           direct + equations.first_parameter(column));
    for (Index j = first; j < last; ++j) {
      to[j] += direct[freedom.raised[j]] - direct[freedom.lowered[j]];
    }
  };
  run.carry(round_up(freedom.size(), simd::kLanes), inject, use, job);
}

}  // namespace koopdde
