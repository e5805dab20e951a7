// Bounds on the future of a history, from the windows near it. docs/bounds.md has the proof.
#pragma once

#include <optional>

#include "bounds/windows.hpp"

namespace koopdde {

struct Flow {
  double growth;  // the most by which one step stretches the distance between two histories
  Vector slack;   // by channel: how much farther two paths can be between samples than at them
};

// A window's samples, widened by the slack: their distance to another window's samples bounds
// the distance between the continuous histories.
class Widened {
 public:
  Widened(Band samples, Index length, const Vector& slack);

  [[nodiscard]] Band band() const { return {low_.data(), high_.data()}; }

 private:
  Matrix low_;
  Matrix high_;
};

// Two windows, by their rows, whose bounds on one sample of one history's future do not meet.
struct Clash {
  Index history;
  Index step;
  Index channel;
  Index lower_row;
  Index upper_row;
};

// Each row of `lower` and `upper` holds one history's window, and then room for the samples after
// it, which are written. Returns the clash of the first history that has one.
std::optional<Clash> bound_futures(const Windows& windows, const Flow& flow, MatrixOut lower,
                                   MatrixOut upper, Job& job);

}  // namespace koopdde
