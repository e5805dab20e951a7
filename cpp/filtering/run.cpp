#include "filtering/run.hpp"

#include <algorithm>
#include <utility>

namespace koopdde {
namespace {

constexpr Index kStepsBetweenChecks = 1024;

}  // namespace

void Stretches::check() const {
  require(filled.rows() == measured.rows() && doubts.rows() == measured.rows() &&
              doubts.cols() == measured.cols() && paces.size() == filled.cols(),
          "the record's tables do not agree");
  require(n_given >= 1 && (lengths.array() >= 1 && lengths.array() <= measured.rows()).all() &&
              lengths.sum() == measured.rows(),
          "the stretches do not fill the record");
}

std::vector<Index> Stretches::firsts() const {
  std::vector<Index> rows{0};
  for (const Index length : lengths) rows.push_back(rows.back() + length);
  return rows;
}

FilterRun::FilterRun(const Equations& equations, std::shared_ptr<const Stretches> stretches,
                     const FilterSettings& settings, bool keeps_trail,
                     const IndicesIn& snapshot_rows, Index n_rows, Job& job)
    : equations_(equations),
      stretches_(std::move(stretches)),
      firsts_(stretches_->firsts()),
      trails_(keeps_trail ? stretches_->lengths.size() : 0) {
  const Index size = firsts_.back();
  require(stretches_->measured.cols() == equations.n_channels() &&
              stretches_->filled.cols() == equations.n_seen(),
          "the record does not fit the model");
  require(n_rows >= 0 && std::is_sorted(snapshot_rows.begin(), snapshot_rows.end()) &&
              (snapshot_rows.array() >= 0 && snapshot_rows.array() < size).all(),
          "the snapshots must be at rising rows of the record");
  predictions.resize(size, equations.n_channels());
  variances.resize(size, equations.n_channels());
  estimates.resize(keeps_trail ? size : 0, equations.width());
  snapshots.resize(snapshot_rows.size(), n_rows * equations.width());
  job.for_each(stretches_->lengths.size(),
               [&](Index stretch) { run(stretch, settings, snapshot_rows, job); });
}

void FilterRun::run(Index stretch, const FilterSettings& settings, const IndicesIn& snapshot_rows,
                    Job& job) {
  const simd::WithoutSubnormals guard;
  const Stretches& record = *stretches_;
  const Index n = equations_.n_channels();
  const Index width = equations_.width();
  const Index first = firsts_[stretch];
  const Index length = record.lengths[stretch];
  Trail* trail = trails_.empty() ? nullptr : &trails_[stretch];
  Filter filter(equations_, settings, n_leading() + length, trail);
  if (trail != nullptr) trail->reserve(filter, n_leading() + length);

  Vector doubts(equations_.n_seen());
  const auto doubts_at = [&](Index row) {
    const auto gap = static_cast<double>(std::max<Index>(first - row, 0));
    for (Index i = 0; i < doubts.size(); ++i) {
      // The inputs are those that led to the row.
      const double own_gap = i < n || row > first ? gap : gap + 1;
      doubts[i] = std::min(own_gap * own_gap * record.paces[i], 1.0);
      if (i >= n) continue;
      doubts[i] += record.doubts(std::max(row, first), i) + equations_.signal(i).measurement;
    }
    return doubts.data();
  };
  const double* oldest = &record.filled(first, 0);
  filter.begin(oldest, doubts_at(first + 1 - n_leading()));
  for (Index row = first + 2 - n_leading(); row <= first; ++row) {
    filter.follow(oldest + n, oldest, doubts_at(row));
  }

  const auto* snapshot =
      std::lower_bound(snapshot_rows.data(), snapshot_rows.data() + snapshot_rows.size(), first);
  for (Index row = first; row < first + length; ++row) {
    if (row % kStepsBetweenChecks == 0) job.checkpoint();
    const double* inputs = record.filled.row(std::max(row - 1, first)).data() + n;
    const bool is_given = row < first + record.n_given;
    if (!is_given) {
      filter.predict(inputs);
    } else if (row > first) {
      filter.follow(inputs, &record.filled(row, 0), doubts_at(row));
    }
    if (trail != nullptr && row > first) {
      std::copy(filter.row(1) + n, filter.row(1) + width, estimates.row(row - 1).data() + n);
    }
    for (Index i = 0; i < n; ++i) {
      const auto [prediction, variance, is_used] =
          is_given ? Filter::Innovation{record.filled(row, i), 0, true}
                   : filter.update(i, record.measured(row, i));
      predictions(row, i) = prediction;
      variances(row, i) = is_used ? variance : -variance;
    }
    if (trail != nullptr) {
      // The hidden signals of a stretch's last row are never computed, and repeat the row before.
      std::copy_n(filter.row(1), width, &estimates(row, 0));
      std::copy_n(filter.row(), n, &estimates(row, 0));
    }
    for (; snapshot < snapshot_rows.data() + snapshot_rows.size() && *snapshot == row; ++snapshot) {
      double* to = snapshots.row(snapshot - snapshot_rows.data()).data();
      for (Index lag = snapshots.cols() / width - 1; lag >= 0; --lag, to += width) {
        const Index kept = std::min(lag, row - first + n_leading() - 1);
        std::copy_n(filter.row(std::max<Index>(kept, 1)), width, to);
        std::copy_n(filter.row(kept), n, to);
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
  const Trail& trail = trails_[stretch];
  const Index first = firsts_[stretch];
  const Index lead = n_leading() + equations_.reach() + 1;
  Matrix adjoints = Matrix::Zero(lead + stretches_->lengths[stretch], equations_.width());
  const auto adjoint = [&](Index row, Index column) -> double& {
    return adjoints(lead + row - first, column);
  };
  const Slope* slopes = trail.slopes.data() + trail.slopes.size();
  Index row = firsts_[stretch + 1] - 1;
  for (auto event = trail.events.rbegin(); event != trail.events.rend() && row >= first; ++event) {
    slopes -= event->n_slopes;
    const Index column = event->column;
    if (event->kind < Trail::Event::kMeasured) {
      row -= column == equations_.n_channels() - 1 ? 1 : 0;
      const double own = adjoint(row + equations_.ahead(column), column);
      for (const Slope* slope = slopes; slope < slopes + event->n_held; ++slope) {
        adjoint(row - slope->lag, slope->column) += slope->value * own;
      }
      continue;
    }
    double shift = 0;
    double variance = 0;
    for (const Slope* shared = slopes; shared < slopes + event->n_slopes; ++shared) {
      shift += shared->value * adjoint(row - shared->lag, shared->column);
      if (shared->column == column && shared->lag == 0) variance = shared->value;
    }
    if (event->kind == Trail::Event::kMeasured) {
      const double change = (innovation(row, column) - shift) / variances(row, column);
      adjoint(row, column) += change;
      shift += change * variance;
    }
    out(row, column) = predictions(row, column) + shift;
  }
}

}  // namespace koopdde
