// The Gaussian likelihood of a filter's innovations, at the best common size of its noises.
#pragma once

#include "filtering/run.hpp"

namespace koopdde {

// Innovations that are far less certain than the rest, as at the start of a stretch, owe that to
// what was not known and not to the noise. The others are *settled*, and set the noise's size.
struct Likelihood {
  explicit Likelihood(const FilterRun& run);

  double loss = kInfinity;  // minus the log-likelihood, less a constant
  double factor = 1;        // on every noise's variance
  double mean_log = 0;      // of the settled variances, without the factor
  Vector limits;            // the largest settled variance of each channel

  // One over the deviation of an innovation with this variance; 0 if it was not used.
  [[nodiscard]] double weight(double variance, Index channel) const {
    if (!(variance > 0)) return 0;
    return 1 / std::sqrt(variance <= limits[channel] ? factor * variance : variance);
  }
};

}  // namespace koopdde
