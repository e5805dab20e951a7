// How a filter's predictions change with the parameters that a fit may move.
#pragma once

#include "filtering/run.hpp"

namespace koopdde {

// Free parameter j adds to parameter `raised[j]`, and takes from `lowered[j]` unless that is -1.
// Both belong to one signal, and `raised` rises.
struct Freedom {
  Indices raised;
  Indices lowered;

  [[nodiscard]] Index size() const { return raised.size(); }
  void check(const Equations& equations) const;
  [[nodiscard]] Vector moved(Vector parameters, const VectorIn& step) const;
};

// Calls use(row, channel, slopes) for each prediction. `slopes` is padded to whole packs.
void for_each_sensitivity(const FilterRun& run, const Freedom& freedom, Job& job,
                          const std::function<void(Index, Index, const double*)>& use);

}  // namespace koopdde
