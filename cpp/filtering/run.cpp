#include "filtering/run.hpp"

#include <algorithm>
#include <utility>

namespace koopdde {

FilterRun::FilterRun(const Equations& equations, std::shared_ptr<const Stretches> stretches,
                     const FilterSettings& settings, bool keeps_trail,
                     const IndicesIn& snapshot_rows, Index n_rows, Job& job)
    : equations_(equations),
      stretches_(std::move(stretches)),
      firsts_(stretches_->firsts()),
      trails_(keeps_trail ? stretches_->lengths.size() : 0) {
  const Index size = firsts_.back();
  stretches_->check(equations);
  require(n_rows >= 0 && std::is_sorted(snapshot_rows.begin(), snapshot_rows.end()) &&
              (snapshot_rows.array() >= 0 && snapshot_rows.array() < size).all(),
          "the snapshots must be at rising rows of the record");
  predictions.resize(size, equations.n_channels());
  variances.resize(size, equations.n_channels());
  estimates.resize(keeps_trail ? size : 0, equations.width());
  snapshots.resize(snapshot_rows.size(), n_rows * equations.width());
  const std::vector<Group> groups = groups_of(*stretches_, equations, settings, !keeps_trail);
  job.for_each(static_cast<Index>(groups.size()), [&](Index i) {
    const Group& group = groups[i];
    if (group.count > 1) return run<simd::Pack>(group, settings, snapshot_rows, nullptr, job);
    run(group, settings, snapshot_rows, keeps_trail ? &trails_[group.numbers[0]] : nullptr, job);
  });
}

template <class Number>
void FilterRun::run(const Group& group, const FilterSettings& settings,
                    const IndicesIn& snapshot_rows, Trail<Number>* trail, Job& job) {
  const simd::WithoutSubnormals guard;
  const Index n = equations_.n_channels();
  const Index width = equations_.width();
  const Index n_rows = snapshots.cols() / width;
  const Index count = kLanesOf<Number> == 1 ? 1 : group.count;
  Walk<Number> walk(equations_, *stretches_, settings, group, n_rows, trail,
                    n_leading() + group.length);
  const auto copy = [&](Index lane, Index lag, Index first, Index end, double* to) {
    const Number* row = walk.filter().row(lag);
    for (Index column = first; column < end; ++column) to[column] = lane_of(row[column], lane);
  };
  std::array<Index, simd::kLanes> next{};  // snapshot of each lane
  for (Index lane = 0; lane < count; ++lane) {
    next[lane] = std::lower_bound(snapshot_rows.begin(), snapshot_rows.end(), group.firsts[lane]) -
                 snapshot_rows.begin();
  }

  for (Index age = 0; age < group.length; ++age) {
    if (age % kStepsBetweenChecks == 0) job.checkpoint();
    if (age > 0) walk.advance(age);
    double* estimate = trail != nullptr ? &estimates(group.firsts[0] + age, 0) : nullptr;
    if (estimate != nullptr && age > 0) copy(0, 1, n, width, estimate - width);
    for (Index i = 0; i < n; ++i) {
      const auto [prediction, variance, is_used] = walk.measure(age, i);
      const Number marked = is_used ? variance : -variance;
      for (Index lane = 0; lane < count; ++lane) {
        predictions(group.firsts[lane] + age, i) = lane_of(prediction, lane);
        variances(group.firsts[lane] + age, i) = lane_of(marked, lane);
      }
    }
    if (estimate != nullptr) {
      copy(0, 0, 0, n, estimate);
      // The hidden signals of a stretch's last row are never computed, and repeat the row before.
      if (age + 1 == group.length) copy(0, 1, n, width, estimate);
    }
    for (Index lane = 0; lane < count; ++lane) {
      for (Index& own = next[lane];
           own < snapshot_rows.size() && snapshot_rows[own] == group.firsts[lane] + age; ++own) {
        double* to = snapshots.row(own).data();
        for (Index lag = n_rows - 1; lag >= 0; --lag, to += width) {
          const Index kept = std::min(lag, age + n_leading() - 1);
          copy(lane, kept, 0, n, to);
          copy(lane, std::max<Index>(kept, 1), n, width, to);
        }
      }
    }
  }
}

Matrix FilterRun::smoothed(Job& job) const {
  require(trails_.size() + 1 == firsts_.size(), "the run has kept no trail");
  Matrix out(predictions.rows(), predictions.cols());
  job.for_each(stretches_->lengths.size(), [&](Index stretch) { smooth(stretch, out); });
  return out;
}

// Bryson and Frazier's adjoint: an estimate moves by its covariances, as they were when it was
// made, times the slope of the later measurements' log-likelihood.
void FilterRun::smooth(Index stretch, Matrix& out) const {
  const Trail<double>& trail = trails_[stretch];
  const Index first = firsts_[stretch];
  const Index lead = n_leading() + equations_.reach() + 1;
  Matrix adjoints = Matrix::Zero(lead + stretches_->lengths[stretch], equations_.width());
  const auto adjoint = [&](Index row, Index column) -> double& {
    return adjoints(lead + row - first, column);
  };
  const auto* slopes = trail.slopes.end();
  Index row = firsts_[stretch + 1] - 1;
  for (const TrailEvent* event = trail.events.end();
       event > trail.events.begin() && row >= first;) {
    --event;
    slopes -= event->n_slopes;
    const Index column = event->column;
    if (event->kind < TrailEvent::kMeasured) {
      row -= column == equations_.n_channels() - 1 ? 1 : 0;
      const double own = adjoint(row + equations_.ahead(column), column);
      for (const auto* slope = slopes; slope < slopes + event->n_held; ++slope) {
        adjoint(row - slope->lag, slope->column) += slope->value * own;
      }
      continue;
    }
    double shift = 0;
    double variance = 0;
    for (const auto* shared = slopes; shared < slopes + event->n_slopes; ++shared) {
      shift += shared->value * adjoint(row - shared->lag, shared->column);
      if (shared->column == column && shared->lag == 0) variance = shared->value;
    }
    if (event->kind == TrailEvent::kMeasured) {
      const double change = (innovation(row, column) - shift) / variances(row, column);
      adjoint(row, column) += change;
      shift += change * variance;
    }
    out(row, column) = predictions(row, column) + shift;
  }
}

}  // namespace koopdde
