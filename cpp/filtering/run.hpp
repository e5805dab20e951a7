// The filter along the stretches of a record, each on its own.
#pragma once

#include <functional>

#include "filtering/filter.hpp"
#include "support/job.hpp"

namespace koopdde {

// The stretches lie end to end.
struct Stretches {
  Matrix measured;  // (samples, channels), with NaN
  Matrix filled;    // (samples, channels + inputs), without
  Matrix doubts;    // (samples, channels): the variance that filling has added
  Indices lengths;
  Index n_given;  // the leading samples of each stretch, which are taken as they are
  // The mean square of each column's steps. It sets how little is known of the time before.
  Vector paces;

  void check() const;
  [[nodiscard]] std::vector<Index> firsts() const;
};

class FilterRun {
 public:
  // Also takes the `n_rows` latest estimates at each of the rising `snapshot_rows`.
  FilterRun(const Equations& equations, std::shared_ptr<const Stretches> stretches,
            const FilterSettings& settings, bool keeps_trail, const IndicesIn& snapshot_rows,
            Index n_rows, Job& job);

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
  void run(Index stretch, const FilterSettings& settings, const IndicesIn& snapshot_rows, Job& job);
  void smooth(Index stretch, Matrix& out) const;
  // The steps that lead to the first sample, from rows that repeat it.
  [[nodiscard]] Index n_leading() const {
    return std::max<Index>(equations_.reach() + 2 - stretches_->n_given, 1);
  }

  Equations equations_;
  std::shared_ptr<const Stretches> stretches_;
  std::vector<Index> firsts_;
  std::vector<Trail> trails_;
};

template <class Inject, class Use>
void FilterRun::carry(Index width, const Inject& inject, const Use& use, Job& job) const {
  require(trails_.size() + 1 == firsts_.size(), "the run has kept no trail");
  std::size_t n_rows = 2;
  while (static_cast<Index>(n_rows) < equations_.reach() + 3) n_rows *= 2;
  Matrix changes(static_cast<Index>(n_rows) * equations_.n_signals(), width);
  std::vector<const double*> sources(Equations::Reading(equations_).slopes.size());
  Vector predicted(width);
  const auto at = [&](Index row, Index column) {
    const auto slot = static_cast<Index>(static_cast<std::size_t>(row) & (n_rows - 1));
    return &changes(slot * equations_.n_signals() + equations_.index_of(column), 0);
  };
  const Index last = equations_.n_channels() - 1;
  for (std::size_t stretch = 0; stretch < trails_.size(); ++stretch) {
    job.checkpoint();
    changes.setZero();
    const Index first = firsts_[stretch];
    const Slope* slopes = trails_[stretch].slopes.data();
    const double* values = trails_[stretch].values.data();
    Index row = first - n_leading();
    for (const Trail::Event event : trails_[stretch].events) {
      if (event.kind >= Trail::Event::kMeasured) {
        if (row >= first) use(row, event.column, at(row, event.column));
        if (event.kind == Trail::Event::kMeasured && event.n_slopes > 0) {
          std::copy_n(at(row, event.column), width, predicted.data());
          const double precision = 1 / variances(row, event.column);
          for (const Slope* own = slopes; own < slopes + event.n_slopes; ++own) {
            add_scaled(-precision * own->value, predicted.data(), at(row - own->lag, own->column),
                       width);
          }
        }
      } else {
        double* fresh = at(row + equations_.ahead(event.column), event.column);
        const Index count = event.kind == Trail::Event::kComputed ? event.n_slopes : 0;
        for (Index i = 0; i < count; ++i) sources[i] = at(row - slopes[i].lag, slopes[i].column);
        for (Index lane = 0; lane < width; lane += simd::kLanes) {
          simd::Pack sum{};
          for (Index i = 0; i < count; ++i) {
            sum = simd::fma(simd::broadcast(slopes[i].value), simd::load(sources[i] + lane), sum);
          }
          simd::store(fresh + lane, sum);
        }
        if (event.kind == Trail::Event::kComputed) {
          inject(first, row, event.column, values, fresh);
          values += equations_.signal(event.column).equation.n_taps();
        }
        row += event.column == last ? 1 : 0;
      }
      slopes += event.n_slopes;
    }
  }
}

}  // namespace koopdde
