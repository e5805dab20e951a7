// The path that a plan of inputs gives from the filter's estimate, and its slopes in the plan.
#pragma once

#include "filtering/filter.hpp"

namespace koopdde {

struct Outlook {
  Matrix path;    // (steps, channels)
  Matrix slopes;  // (steps * channels, moves * free inputs)
};

// `inputs` has a row for each step. The slopes are in its columns `free` and its first `n_moves`
// rows, the last of which stands for all later ones too.
Outlook look_ahead(const Filter& filter, const MatrixIn& inputs, const IndicesIn& free,
                   Index n_moves);

}  // namespace koopdde
