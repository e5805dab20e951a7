// The step of a whole-window model: a function of a point, where the point's entries lie in time,
// and the region in which it was learned. Everything is in the user's units.
//
// A point is a state (M nodes of n channels, oldest first), then M nodes of m inputs. The function
// gives the next state or, if it has fewer outputs, the state's end while the rest shifts.
#pragma once

#include <memory>
#include <vector>

#include "kernel/expansion.hpp"
#include "stepping/region.hpp"

namespace koopdde {

// Node j lies `fractions[j]` of the way from sample `before[j]` of a window to the next.
struct NodeGrid {
  Index n_channels;
  Index n_inputs;
  Indices before;
  Vector fractions;
};

class StepMap {
 public:
  StepMap(std::shared_ptr<const Expansion> function, NodeGrid window, Region region);

  [[nodiscard]] const Expansion& function() const { return *function_; }
  [[nodiscard]] const NodeGrid& window() const { return window_; }
  [[nodiscard]] const Region& region() const { return region_; }

  [[nodiscard]] Index n_outputs() const { return function_->n_outputs(); }
  [[nodiscard]] Index state_size() const { return window_.n_channels * window_.before.size(); }

  // The samples of a window, less one.
  [[nodiscard]] Index lag() const { return lag_; }

  // The entries of the point that a step reads, in rising order.
  [[nodiscard]] const std::vector<Index>& taps() const { return function_->taps(); }

  // Where a tap lies among the numbers of the state, or of the inputs' window (time, channel).
  struct Source {
    bool is_input;
    Index place;
    double fraction;  // of the way to the same input's next sample
  };
  [[nodiscard]] const std::vector<Source>& sources() const { return sources_; }

  // Writes the nodes of a window of `samples` (time, channel), whose rows have `width` numbers.
  void write_nodes(const double* samples, Index width, double* nodes) const;

  // The first of `n_steps` steps at which a node of the inputs is outside the box, or -1.
  // `samples` is (lag + n_steps, m).
  [[nodiscard]] Index input_exit(const double* samples, Index n_steps) const;

 private:
  std::shared_ptr<const Expansion> function_;
  NodeGrid window_;
  Region region_;
  Index lag_ = 0;
  std::vector<Source> sources_;
};

}  // namespace koopdde
