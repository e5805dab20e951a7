// What the filter finds along the stretches of a record.
#pragma once

#include <functional>

#include "filtering/changes.hpp"
#include "filtering/walk.hpp"

namespace koopdde {

class FilterRun {
 public:
  // Also takes the `n_rows` latest estimates at each of the rising `snapshot_rows`.
  FilterRun(const Equations& equations, std::shared_ptr<const Stretches> stretches,
            const FilterSettings& settings, bool keeps_trail, const IndicesIn& snapshot_rows,
            Index n_rows, Job& job);
  FilterRun(const FilterRun&) = delete;
  FilterRun(FilterRun&&) = default;

  // Each has a row for each sample.
  Matrix predictions;  // of the channels; the samples themselves where they are given
  Matrix variances;    // of the innovations: negated where none was used, and 0 where given
  Matrix estimates;    // of all columns, each from the samples up to its row; with the trail only
  Matrix snapshots;    // a flattened table for each

  [[nodiscard]] const Equations& equations() const { return equations_; }
  [[nodiscard]] const Stretches& stretches() const { return *stretches_; }
  [[nodiscard]] double innovation(Index row, Index channel) const {
    return stretches_->measured(row, channel) - predictions(row, channel);
  }

  // Carries `width` changes, a multiple of simd::kLanes, through the filter under fixed gains.
  // inject(first row of the stretch, row, column, tap values, to) adds to a computed value's
  // changes, and use(row, channel, changes) gets those of each prediction.
  template <class Inject, class Use>
  void carry(Index width, const Inject& inject, const Use& use, Job& job) const;

  // The channels, given all the measurements of their stretch.
  [[nodiscard]] Matrix smoothed(Job& job) const;

 private:
  template <class Number>
  void run(const Group& group, const FilterSettings& settings, const IndicesIn& snapshot_rows,
           Trail<Number>* trail, Job& job);
  void smooth(Index stretch, Matrix& out) const;
  [[nodiscard]] Index n_leading() const { return stretches_->n_leading(equations_); }

  Equations equations_;
  std::shared_ptr<const Stretches> stretches_;
  std::vector<Index> firsts_;
  std::vector<Trail<double>> trails_;
};

template <class Inject, class Use>
void FilterRun::carry(Index width, const Inject& inject, const Use& use, Job& job) const {
  require(trails_.size() + 1 == firsts_.size(), "the run has kept no trail");
  Changes<double> changes(equations_, width);
  for (std::size_t stretch = 0; stretch < trails_.size(); ++stretch) {
    job.checkpoint();
    const Index first = firsts_[stretch];
    changes.restart(first - n_leading());
    changes.carry(
        trails_[stretch],
        [&](Index row, Index column, const double* values, double* to) {
          inject(first, row, column, values, to);
        },
        [&](Index row, Index channel, const double* own) {
          if (row < first) return 0.0;
          use(row, channel, own);
          return 1 / variances(row, channel);
        });
  }
}

}  // namespace koopdde
