// Where an equation reads. A table has a row for each sample and a column for each signal: the
// channels, then the inputs, then the hidden signals.
#pragma once

#include <cstdint>

#include "support/types.hpp"

namespace koopdde {

struct Tap {
  Index column;
  Index lag;

  bool operator==(const Tap& other) const { return column == other.column && lag == other.lag; }
};

// How a value changes with one entry of the table.
struct Slope {
  std::int32_t column;
  std::int32_t lag;
  double value;

  static Slope at(Index column, Index lag, double value) {
    return {static_cast<std::int32_t>(column), static_cast<std::int32_t>(lag), value};
  }
};

}  // namespace koopdde
