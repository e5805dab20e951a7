// Wendland kernels in a few projected coordinates: y -> Phi(|y - c_j|), with a support of 1.
//
// One point is vectorised across the centers, and a block of points across the points. Both add
// the kernels in the same order, so a point's result is the same to the last bit in either.
#pragma once

#include <array>

#include "kernel/wendland.hpp"

namespace koopdde {

constexpr Index kMostRank = 6;

// The points in a block. Each of their coordinates is a row of so many numbers.
constexpr Index kBlock = 4 * simd::kLanes;

class ProjectedKernels {
 public:
  // `centers` is (count, rank). Wendland's degree follows the rank.
  ProjectedKernels(const MatrixIn& centers, int smoothness);

  [[nodiscard]] Index rank() const { return centers_.rows(); }
  [[nodiscard]] Index count() const { return count_; }

  // (rank, padded count), padded with copies of the first.
  [[nodiscard]] const Matrix& centers() const { return centers_; }

  // The length of every array of values or weights. Weights beyond `count` must be 0.
  [[nodiscard]] Index padded_count() const { return centers_.cols(); }

  struct Sum {
    double value;    // of weights[j] Phi(|y - c_j|) over j
    double nearest;  // the squared distance to the nearest center
  };

  // None of these allocates.
  [[nodiscard]] Sum sum(const double* y, const double* weights) const {
    return routines_.sum(*this, y, weights);
  }

  // The sum and its gradient, for one point or a pack of them. Unless `values` is null, it gets
  // each kernel's value.
  double linearised(const double* y, const double* weights, double* gradient,
                    double* values) const {
    return routines_.linearised(*this, y, weights, gradient, values);
  }
  simd::Pack linearised(const simd::Pack* y, const double* weights, simd::Pack* gradient,
                        simd::Pack* values) const {
    return routines_.linearised_pack(*this, y, weights, gradient, values);
  }

  // For a block `y` (rank, kBlock): adds to a row of `sums`, and writes a row of `nearest`.
  void add_sums(const double* y, const double* weights, double* sums, double* nearest) const {
    routines_.add_sums(*this, y, weights, sums, nearest);
  }

  // Writes each kernel's value and, unless `slopes` is null, Phi'(r) / r, which times y - c_j is
  // its gradient. Returns the squared distance to the nearest center.
  double values(const double* y, double* values, double* slopes = nullptr) const {
    return routines_.values(*this, y, values, slopes);
  }

 private:
  // The loops for one rank and one smoothness, which are constants in them.
  template <int Rank, int Smoothness>
  struct Loops;

  struct Routines {
    Sum (*sum)(const ProjectedKernels&, const double*, const double*);
    double (*linearised)(const ProjectedKernels&, const double*, const double*, double*, double*);
    simd::Pack (*linearised_pack)(const ProjectedKernels&, const simd::Pack*, const double*,
                                  simd::Pack*, simd::Pack*);
    void (*add_sums)(const ProjectedKernels&, const double*, const double*, double*, double*);
    double (*values)(const ProjectedKernels&, const double*, double*, double*);
  };

  template <int Rank = 1>
  static Routines routines_for(Index rank, int smoothness);

  Routines routines_;
  Index count_;
  Matrix centers_;
  std::array<double, 4> value_polynomial_;
  std::array<double, 4> slope_polynomial_;
};

}  // namespace koopdde
