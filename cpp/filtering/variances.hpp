// The variances of forecasts: the filter's covariance, carried on through samples that are not
// measured, plus what the parameters' covariance adds.
#pragma once

#include "filtering/walk.hpp"

namespace koopdde {

// The covariance of some `parameters`, whose numbers rise, is root root'. Zeros in the root save
// work.
struct ParameterDoubt {
  Indices parameters;
  Matrix root;
};

// For each of the `histories` a row of `out` gets the variances (steps, channels) of the samples
// that follow it: infinite where the filter has overflowed. `inputs` has a row (steps, inputs) for
// each history, or one for all. The first step's input replaces the history's last.
void forecast_variances(const Equations& equations, const Stretches& histories,
                        const FilterSettings& settings, const ParameterDoubt& doubt,
                        const MatrixIn& inputs, MatrixOut out, Job& job);

}  // namespace koopdde
