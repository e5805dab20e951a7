// One kernel term at many projected points, as a fit needs it. The support is 1.
#pragma once

#include "support/types.hpp"

namespace koopdde {

// Entry (i, j) is Phi(|v_i - c_j|).
Matrix kernel_values(const MatrixIn& points, const MatrixIn& centers, int smoothness);

// Row i is the gradient at v_i of the sum over j of weights[j] Phi(|v - c_j|).
Matrix kernel_pulls(const MatrixIn& points, const MatrixIn& centers, const VectorIn& weights,
                    int smoothness);

// What follows `values` through a backlash of `play` to either side.
Vector played(const VectorIn& values, double play);

}  // namespace koopdde
