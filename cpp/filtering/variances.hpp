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

// What acts after the histories: a row (steps, inputs) for each, or one for all, in the user's
// units. The first step's input replaces the history's last.
struct FutureInputs {
  MatrixIn values;
  Vector offset;
  Vector scale;
};

// For each of the `histories` a row of `out` gets the variances (steps, channels) of the samples
// that follow it: infinite where the filter has overflowed.
void forecast_variances(const Equations& equations, const Stretches& histories,
                        const FilterSettings& settings, const ParameterDoubt& doubt,
                        const FutureInputs& inputs, MatrixOut out, Job& job);

// Turns such variances of linearised errors into those of a nonlinear model's, in place. The
// error of one sample can pass through 0 while that of its `window` is large, and what the
// linearisation drops is of the order of that error's square. In the end a forecast is unrelated
// to the truth. Each channel's `ceiling` is the variance then; an infinite one changes nothing.
void saturate(MatrixOut variances, const VectorIn& ceilings, Index window, Job& job);

}  // namespace koopdde
