// The filter along the stretches of a record, each on its own. Those of one length go side by side.
#pragma once

#include <array>

#include "filtering/filter.hpp"
#include "support/job.hpp"

namespace koopdde {

constexpr Index kStepsBetweenChecks = 1024;  // for an interruption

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
  void check(const Equations& equations) const;
  [[nodiscard]] std::vector<Index> firsts() const;
  // The steps that lead to a first sample, from rows that repeat it.
  [[nodiscard]] Index n_leading(const Equations& equations) const {
    return std::max<Index>(equations.reach() + 2 - n_given, 1);
  }
};

// Stretches of one length, a lane for each. Spare lanes repeat the last.
struct Group {
  Index count;
  Index length;
  std::array<Index, simd::kLanes> numbers;
  std::array<Index, simd::kLanes> firsts;  // rows of the record
};

// Each stretch is in one. They are all alone unless `may_share`, and unless sharing is quicker.
std::vector<Group> groups_of(const Stretches& record, const Equations& equations,
                             const FilterSettings& settings, bool may_share);

template <class Number>
class Walk {
 public:
  // It begins at the sample of age 0. The filter keeps `n_kept` rows, and any trail gets room for
  // `n_steps`. All that it is given must outlive it.
  Walk(const Equations& equations, const Stretches& record, const FilterSettings& settings,
       const Group& group, Index n_kept, Trail<Number>* trail, Index n_steps)
      : equations_(equations),
        record_(record),
        group_(group),
        filter_(equations, settings, kRowsBetweenSlides + equations.reach(), n_kept),
        row_(equations.n_seen()),
        doubts_(equations.n_seen()) {
    if (trail != nullptr) filter_.keep_trail(trail, n_steps);
    const Index oldest = 1 - record.n_leading(equations);
    load(0, 0, equations.n_seen());
    filter_.begin(row_.data(), doubts_at(oldest));
    for (Index age = oldest + 1; age <= 0; ++age)
      filter_.follow(inputs(), row_.data(), doubts_at(age));
  }

  FilterOf<Number>& filter() { return filter_; }

  // To the sample of this age, from the one before.
  void advance(Index age) {
    load(age - 1, equations_.n_channels(), equations_.n_seen());
    if (age >= record_.n_given) return filter_.predict(inputs());
    load(age, 0, equations_.n_channels());
    filter_.follow(inputs(), row_.data(), doubts_at(age));
  }

  // Takes in the newest sample. One that is given is its own prediction, with no variance.
  typename FilterOf<Number>::Innovation measure(Index age, Index channel) {
    if (age < record_.n_given) return {row_[channel], Number{}, Number{} == 0};
    return filter_.update(channel, read(record_.measured, age, channel));
  }

 private:
  static constexpr Index kRowsBetweenSlides = 32;

  [[nodiscard]] Number read(const Matrix& table, Index age, Index column) const {
    return by_lane<Number>([&](Index lane) { return table(group_.firsts[lane] + age, column); });
  }
  void load(Index age, Index first, Index end) {
    for (Index column = first; column < end; ++column)
      row_[column] = read(record_.filled, age, column);
  }
  [[nodiscard]] const Number* inputs() const { return row_.data() + equations_.n_channels(); }

  const Number* doubts_at(Index age) {
    const Index n = equations_.n_channels();
    const auto gap = static_cast<double>(std::max<Index>(-age, 0));
    for (Index i = 0; i < equations_.n_seen(); ++i) {
      // The inputs are those that led to the row.
      const double own_gap = i < n || age > 0 ? gap : gap + 1;
      doubts_[i] = in_all_lanes<Number>(std::min(own_gap * own_gap * record_.paces[i], 1.0));
      if (i >= n) continue;
      doubts_[i] +=
          read(record_.doubts, std::max<Index>(age, 0), i) + equations_.signal(i).measurement;
    }
    return doubts_.data();
  }

  const Equations& equations_;
  const Stretches& record_;
  const Group& group_;
  FilterOf<Number> filter_;
  std::vector<Number> row_;  // the channels and the inputs
  std::vector<Number> doubts_;
};

}  // namespace koopdde
