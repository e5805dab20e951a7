// Many steps of a model's equations for a batch of trajectories, with vectors across them. It takes
// and gives the user's units, and watches for runs that leave the region of the data.
#pragma once

#include "signals/program.hpp"
#include "stepping/region.hpp"
#include "support/job.hpp"

namespace koopdde {

class Roller {
 public:
  // `offset`, `scale` and the region's box have an entry for each channel and input. `lag` is that
  // of the model's window.
  Roller(Equations equations, Vector offset, Vector scale, const Region& region, Index lag);
  Roller(const Roller&) = delete;
  Roller& operator=(const Roller&) = delete;

  // Each has a row for each trajectory; `inputs` may have one for all.
  struct Starts {
    MatrixIn samples;  // (rows, channels), at least a window. Earlier ones repeat the first.
    MatrixIn stores;   // (rows, stores), in the model's units; the last row is not read
    MatrixIn inputs;   // (rows - 1 + steps, inputs)
  };

  // Writes the (steps, channels) of each trajectory in its row of `out`: NaN from an overflow on.
  // Returns each one's first step outside the region, the start being step 0, or -1. A trajectory
  // depends neither on the others nor on the threads.
  Indices roll(const Starts& starts, MatrixOut out, Job& job) const;

  [[nodiscard]] const Equations& equations() const { return equations_; }
  [[nodiscard]] Index lag() const { return lag_; }

 private:
  template <class Points>
  class Run;

  Equations equations_;
  Program program_;
  Vector offset_;
  Vector scale_;
  Vector low_;  // the box, in the model's units
  Vector high_;
  Index lag_;
  std::vector<Index> stores_;
};

}  // namespace koopdde
