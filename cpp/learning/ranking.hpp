// How much new features in an equation would explain, with no fit.
//
// A feature is carried through the filter as a parameter's slope is. It and the innovations are
// then projected off the slopes of the present parameters, which would adapt.
#pragma once

#include "learning/refine.hpp"

namespace koopdde {

// Feature j is the product over its row of `factors`, which holds pairs (column of `series`, lag).
// A column of -1 is no factor. Its weight has a prior of this deviation.
struct Features {
  Index signal;  // the column whose equation they would join
  Matrix series;
  Eigen::Matrix<std::int64_t, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> factors;
  double deviation;
};

class Ranking {
 public:
  Ranking(const Equations& equations, const Problem& problem, Job& job);

  [[nodiscard]] const FilterRun& run() const { return run_; }

  // For each `size` consecutive features: the share of the squared innovations that they explain,
  // followed by their weights.
  [[nodiscard]] Matrix groups(const Features& features, Index size, Job& job) const;

  // Picks up to `count` features one after the other. A row for each holds its number, and the
  // share that it and those before it explain.
  [[nodiscard]] Matrix greedy(const Features& features, Index count, Job& job) const;

 private:
  [[nodiscard]] Matrix projected(const Features& features, Index first, Index count,
                                 Job& job) const;
  void project(Matrix& columns) const;

  FilterRun run_;
  Matrix weights_;  // of each sample's innovation
  Matrix basis_;    // orthonormal, with a row for each innovation and then each parameter's prior
  Vector left_;     // the innovations, off that basis
};

}  // namespace koopdde
