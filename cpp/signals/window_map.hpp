// One kernel on the whole window, as the filter sees it: a function of taps.
#pragma once

#include <memory>
#include <vector>

#include "kernel/expansion.hpp"
#include "signals/tap.hpp"

namespace koopdde {

class WindowMap {
 public:
  // Entry e of the function's point lies fractions[e] of the way from tap early[e] to tap late[e].
  // Only the entries that it reads need taps. Its last `n_channels` outputs are the next sample.
  WindowMap(std::shared_ptr<const Expansion> function, Index n_channels, std::vector<Tap> taps,
            const IndicesIn& early, const IndicesIn& late, const VectorIn& fractions);

  [[nodiscard]] Index n_channels() const { return n_channels_; }
  [[nodiscard]] const std::vector<Tap>& taps() const { return taps_; }

  // Each thread needs its own.
  [[nodiscard]] Vector workspace() const;

  // From the taps' `values`, writes the next sample and, unless null, its (channels, taps) slopes.
  void step(const double* values, double* next, double* slopes, Vector& workspace) const;

 private:
  struct Source {
    Index early;
    Index late;
    double fraction;
  };

  std::shared_ptr<const Expansion> function_;
  Index n_channels_;
  std::vector<Tap> taps_;
  std::vector<Source> sources_;  // of each entry that the function reads
};

}  // namespace koopdde
