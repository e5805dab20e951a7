// Fits a model's parameters and noise levels to a record, by Levenberg and Marquardt's method on
// the likelihood of the innovations.
#pragma once

#include "learning/likelihood.hpp"
#include "learning/sensitivities.hpp"

namespace koopdde {

// What is believed of the free parameters before the data. It also measures the length of a step.
struct Prior {
  // A term's weights, whose precision is `stiffness` times the Gram matrix root' root.
  struct Group {
    Index first;
    Matrix root;  // upper triangular
    double stiffness;
    bool adapts;  // whether the stiffness follows the evidence (MacKay 1992)
  };

  Vector means;
  Vector deviations;  // of the parameters in no group
  std::vector<Group> groups;
};

struct Problem {
  std::shared_ptr<const Stretches> stretches;
  FilterSettings settings;
  Freedom freedom;
  Prior prior;
  double worth;      // of a sample: below 1 if the innovations follow one another
  bool fits_ratios;  // of the noise levels. Their common size is always fitted.
};

struct Refined {
  Vector parameters;
  Vector process;  // for each signal
  Vector measurement;
  Vector stiffnesses;
  double loss = kInfinity;
  double n_effective = 0;  // the parameters that the data determine
  Vector step;             // of the free parameters, that the next turn would try first
  Matrix root;             // the free parameters' covariance is root root'
};

// A fit ends at the first of these.
struct Effort {
  Index n_steps;      // each of which linearises the run anew
  double least_gain;  // that a step promises, in nats
  double seconds;
};

Refined refine(const Equations& equations, Problem problem, Effort effort, Job& job);

// The rows of a prior's precision's root.
Matrix root_of(const Prior& prior, Index size);

}  // namespace koopdde
