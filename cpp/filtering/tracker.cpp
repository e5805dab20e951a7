#include "filtering/tracker.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace koopdde {
namespace {

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();
constexpr Index kRowsBetweenSlides = 32;

// A sensor is frozen after so many repeats, if the model has it so many deviations and so many
// spreads away. Repeats alone prove nothing: a coarse sensor on a calm plant has them too.
constexpr Index kLeastRepeats = 8;
constexpr double kFrozenDeviations = 6;
constexpr double kFrozenSpreads = 0.05;
constexpr double kKeptRepeats = 0.98;  // at each new reading
// Fewer wild readings are a spike.
constexpr Index kLeastWild = 3;

// The strain adds up the squared innovations less an allowance. Each is capped, so that a spike
// raises no alarm, and so is the sum, so that an alarm clears soon after its cause.
constexpr double kAllowance = 3;
constexpr double kMostSquare = 16;
constexpr double kAlarmingStrain = 45;
constexpr double kMostStrain = 90;
// In spreads: a miss that matters to nobody, however exact the training data was.
constexpr double kTolerated = 3e-3;

// The filter has lost the signal after so many far misses, or this many spreads from the data.
constexpr Index kMostFar = 8;
constexpr double kDiverged = 1e9;

// Parameters are learned for so many samples after an input has moved by so many spreads.
constexpr Index kExcitedSamples = 100;
constexpr double kLeastMove = 0.2;
// What is forgotten of them at each such sample: as a rule, and under strain.
constexpr double kSlowForgetting = 1e-6;
constexpr double kQuickForgetting = 1e-3;

}  // namespace

Tracker::Tracker(Equations equations, FilterSettings settings, TrackedColumns columns,
                 const Matrix& directions, Index n_logged)
    : equations_(std::move(equations)),
      settings_(std::move(settings)),
      columns_(std::move(columns)),
      filter_(equations_, settings_, kRowsBetweenSlides + equations_.reach()),
      wary_(filter_),
      sensors_(equations_.n_channels()),
      since_(Matrix::Constant(kKinds, equations_.n_seen(), kInfinity)),
      log_(Matrix::Zero(std::max(n_logged, equations_.reach() + 2), equations_.n_seen())),
      row_(Vector::Zero(equations_.n_seen())),
      resting_(row_) {
  const auto& [offset, scale, spread, low, high, least, most] = columns_;
  for (const Vector* own : {&offset, &scale, &spread, &low, &high, &least, &most}) {
    require(own->size() == equations_.n_seen(), "each channel and input needs one value");
  }
  require(settings_.jump.size() == equations_.n_channels(), "each channel needs a jump");
  if (directions.size() > 0) adaptation_.emplace(equations_, directions);
  start(log_.topRows(1).eval(), log_.topRows(1).eval(), log_.topRows(0));
}

void Tracker::start(const MatrixIn& first, const MatrixIn& variances, const MatrixIn& later) {
  require(first.rows() > 0 && first.cols() == row_.size() && later.cols() == row_.size() &&
              variances.rows() == first.rows() && variances.cols() == first.cols(),
          "the first rows do not fit the model");
  begin(first, variances);
  now_ = -later.rows();
  n_rows_ = 0;
  for (const auto row : first.rowwise()) log_.row(n_rows_++ % log_.rows()) = row;
  resting_ = row_ = logged(0);
  n_rested_ = kExcitedSamples + equations_.reach();
  since_.setConstant(kInfinity);
  for (Index i = 0; i < equations_.n_channels(); ++i) {
    sensors_[i] = {};
    sensors_[i].believed = row_[i];
    sensors_[i].last_calm = now_;
  }
  watch_region();
  for (const auto row : later.rowwise()) {
    row_ = row;
    step(false);
  }
}

void Tracker::begin(const MatrixIn& rows, const MatrixIn& variances) {
  Filter fresh(equations_, settings_, kRowsBetweenSlides + equations_.reach());
  // The first row has held for ever, and so fills all that the curves read.
  fresh.begin(rows.data(), variances.data());
  for (Index k = std::min<Index>(rows.rows() - equations_.reach() - 1, 1); k < rows.rows(); ++k) {
    const Index at = std::max<Index>(k, 0);
    fresh.follow(rows.row(at).data() + equations_.n_channels(), rows.row(at).data(),
                 variances.row(at).data());
  }
  adopt(fresh);
  is_wary_ = false;
}

void Tracker::adopt(const Filter& other) {
  filter_ = other;
  if (!adaptation_) return;
  adaptation_->clear();
  filter_.keep_trail(adaptation_->trail());
}

void Tracker::update(const double* sample, const double* inputs) {
  const Index n = equations_.n_channels();
  for (Index i = 0; i < row_.size(); ++i) {
    row_[i] = ((i < n ? sample[i] : inputs[i - n]) - columns_.offset[i]) / columns_.scale[i];
  }
  step(true);
}

void Tracker::write_estimate(double* to) const {
  for (Index i = 0; i < equations_.n_channels(); ++i) {
    to[i] = filter_.row()[i] * columns_.scale[i] + columns_.offset[i];
  }
}

void Tracker::step(bool may_learn) {
  const simd::WithoutSubnormals guard;
  ++now_;
  ++n_rows_;
  logged(0) = row_;
  filter_.predict(row_.data() + equations_.n_channels());
  if (adaptation_) adaptation_->carry_step();
  note_repeats();
  if (is_wary_) watch_repeats();
  const bool learns = adaptation_ && is_excited() && may_learn;
  if (adaptation_ && learns) {
    const auto is_strained = [](const Sensor& own) { return own.strain > kAlarmingStrain / 2; };
    const bool is_quick = std::any_of(sensors_.begin(), sensors_.end(), is_strained);
    adaptation_->forget(is_quick ? kQuickForgetting : kSlowForgetting);
  }
  for (Index channel = 0; channel < equations_.n_channels(); ++channel) take(channel, learns);
  restart_if_lost();
  watch_region();
}

void Tracker::note_repeats() {
  bool has_repeats = false;
  for (Index i = 0; i < equations_.n_channels(); ++i) {
    Sensor& sensor = sensors_[i];
    if (row_[i] == sensor.reading) {
      ++sensor.n_repeats;
    } else if (!std::isnan(row_[i])) {
      sensor.reading = row_[i];
      sensor.first = now_;
      const Index n_sound = std::isinf(since_(kFrozen, i)) ? sensor.n_repeats : 0;
      sensor.usual_repeats =
          std::max(kKeptRepeats * sensor.usual_repeats, static_cast<double>(n_sound));
      sensor.n_repeats = 0;
      sensor.is_refused = false;
      since_(kFrozen, i) = kInfinity;
    }
    has_repeats |= sensor.n_repeats > 0 && std::isinf(since_(kFrozen, i));
  }
  if (has_repeats && is_wary_) {
    wary_.predict(row_.data() + equations_.n_channels());
  } else if (has_repeats) {
    wary_ = filter_;
    wary_.keep_trail(nullptr);
  }
  is_wary_ = has_repeats;
}

void Tracker::watch_repeats() {
  for (Index i = 0; i < equations_.n_channels(); ++i) {
    Sensor& sensor = sensors_[i];
    if (sensor.n_repeats < kLeastRepeats || std::isfinite(since_(kFrozen, i))) continue;
    const Filter::Innovation expected = wary_.expect(i);
    // In time an unseen load could explain any miss, but not that a restless sensor stands still.
    if (static_cast<double>(sensor.n_repeats) <= kLeastRepeats * (1 + sensor.usual_repeats)) {
      sensor.variance = expected.variance;
    }
    const double least = std::max(kFrozenDeviations * std::sqrt(sensor.variance),
                                  kFrozenSpreads * columns_.spread[i]);
    if (!(std::abs(row_[i] - expected.prediction) > least)) continue;
    // A model that has left its data is no witness against a reading that has not.
    if (std::isfinite(since_(kOutside, i)) && row_[i] >= columns_.low[i] &&
        row_[i] <= columns_.high[i]) {
      continue;
    }
    since_(kFrozen, i) = static_cast<double>(sensor.first);
    sensor.is_refused = true;
    // The strain was the sensor's doing, and so was that of the channels which read it.
    for (Index other = 0; other < equations_.n_channels(); ++other) {
      if (sensors_[other].last_calm + 1 < sensor.first) continue;
      sensors_[other].strain = 0;
      sensors_[other].last_calm = now_;
      since_(kModel, other) = kInfinity;
    }
    for (Index age = std::min({now_ - sensor.first, n_rows_ - 1, log_.rows()}); age > 0; --age) {
      logged(age - 1)[i] = kMissing;
    }
    adopt(wary_);
  }
}

// A plant moves out of the data step by step. A reading that leaps there is the sensor's.
bool Tracker::is_wild(Index channel) {
  const auto [prediction, variance, is_used] = filter_.expect(channel);
  Sensor& sensor = sensors_[channel];
  const double reading = row_[channel];
  const double jump = settings_.jump[channel];
  const bool is_unseen = reading < columns_.least_seen[channel] ||
                         reading > columns_.most_seen[channel] ||
                         std::abs(reading) > kDiverged * columns_.spread[channel];
  const bool leaps =
      std::abs(reading - prediction) > jump && std::abs(reading - sensor.believed) > jump;
  // After a gap the plant may be anywhere that the filter allows.
  const double deviation = std::sqrt(variance);
  const bool is_new = sensor.n_wild == 0;
  if (!is_unseen || !leaps ||
      (is_new && std::abs(reading - prediction) < kFrozenDeviations * deviation)) {
    sensor.n_wild = 0;
    since_(kDead, channel) = kInfinity;
    return false;
  }
  if (is_new) sensor.first_wild = now_;
  if (++sensor.n_wild >= kLeastWild)
    since_(kDead, channel) = static_cast<double>(sensor.first_wild);
  return true;
}

void Tracker::take(Index channel, bool learns) {
  Sensor& sensor = sensors_[channel];
  const double reading = row_[channel];
  if (std::isnan(reading)) return;
  if (is_wild(channel) || sensor.is_refused) {
    logged(0)[channel] = kMissing;
    return;
  }
  if (is_wary_ && sensor.n_repeats == 0) wary_.update(channel, reading);
  const Filter::Innovation innovation = filter_.update(channel, reading);
  const double miss = reading - innovation.prediction;
  if (adaptation_) adaptation_->carry_update(innovation);
  watch_model(channel, miss, innovation.variance);
  if (!innovation.is_used) {
    sensor.is_refused = std::isinf(since_(kOutside, channel));
    logged(0)[channel] = kMissing;
    return;
  }
  sensor.believed = reading;
  sensor.n_far = std::abs(miss) > settings_.jump[channel] ? sensor.n_far + 1 : 0;
  // A repeat may yet turn out to be a fault.
  if (adaptation_ && learns && sensor.n_repeats == 0) {
    adaptation_->learn(miss, innovation.variance, filter_);
  }
}

void Tracker::watch_model(Index channel, double miss, double variance) {
  Sensor& sensor = sensors_[channel];
  const double square =
      miss * miss / (variance + std::pow(kTolerated * columns_.spread[channel], 2));
  sensor.strain =
      std::clamp(sensor.strain + std::fmin(square, kMostSquare) - kAllowance, 0.0, kMostStrain);
  if (sensor.strain == 0) {
    sensor.last_calm = now_;
    since_(kModel, channel) = kInfinity;
  } else if (sensor.strain > kAlarmingStrain) {
    since_(kModel, channel) = static_cast<double>(sensor.last_calm + 1);
  }
}

// At rest, a changed gain cannot be told from a load. Without inputs the channels must move.
bool Tracker::is_excited() {
  const Index n = equations_.n_channels();
  ++n_rested_;
  for (Index i = equations_.n_inputs() > 0 ? n : 0; i < row_.size(); ++i) {
    const double value = i < n ? filter_.row()[i] : row_[i];
    if (!(std::abs(value - resting_[i]) > kLeastMove * columns_.spread[i])) continue;
    resting_[i] = value;
    n_rested_ = 0;
  }
  return n_rested_ < kExcitedSamples + equations_.reach();
}

void Tracker::watch_region() {
  for (Index i = 0; i < row_.size(); ++i) {
    const double value = i < equations_.n_channels() ? filter_.row()[i] : row_[i];
    double& since = since_(kOutside, i);
    const bool is_inside = value >= columns_.low[i] && value <= columns_.high[i];
    since = is_inside ? kInfinity : std::min(since, static_cast<double>(now_));
  }
}

void Tracker::restart_if_lost() {
  const Index n = equations_.n_channels();
  bool has_diverged = false;
  bool is_lost = false;
  for (Index i = 0; i < n; ++i) {
    has_diverged |= !(std::abs(filter_.row()[i]) < kDiverged * columns_.spread[i]);
    is_lost |= sensors_[i].n_far > kMostFar;
  }
  if (!has_diverged && !is_lost) return;
  if (has_diverged && adaptation_) adaptation_->undo();
  Matrix rows = log().bottomRows(std::min(n_rows_, equations_.reach() + 2));
  Matrix variances = Matrix::Zero(rows.rows(), rows.cols());
  for (Index i = 0; i < n; ++i) {
    double known = sensors_[i].believed;
    for (Index k = rows.rows() - 1; k >= 0; --k) {
      const bool is_hole = std::isnan(rows(k, i));
      known = rows(k, i) = is_hole ? known : rows(k, i);
      variances(k, i) =
          equations_.signal(i).measurement + (is_hole ? std::pow(columns_.spread[i], 2) : 0);
    }
    sensors_[i].n_far = 0;
  }
  begin(rows, variances);
  ++n_restarts_;
}

Matrix Tracker::table() const {
  const Index lag = equations_.reach() + 1;
  Matrix rows(lag + 1, equations_.width());
  std::copy_n(filter_.row(lag), lag * rows.cols(), rows.data());
  rows.row(lag) = rows.row(lag - 1);
  std::copy_n(filter_.row(), equations_.n_channels(), &rows(lag, 0));
  return rows;
}

Matrix Tracker::log() const {
  Matrix rows(std::min(n_rows_, log_.rows()), log_.cols());
  for (Index k = 0; k < rows.rows(); ++k) {
    rows.row(k) = log_.row((n_rows_ - rows.rows() + k) % log_.rows());
  }
  return rows;
}

std::vector<std::tuple<int, Index, Index>> Tracker::alarms() const {
  std::vector<std::tuple<int, Index, Index>> found;
  for (int kind = 0; kind < kKinds; ++kind) {
    for (Index i = 0; i < since_.cols(); ++i) {
      // A dead sensor is often frozen as well.
      if (std::isinf(since_(kind, i)) || (kind == kFrozen && std::isfinite(since_(kDead, i))))
        continue;
      found.emplace_back(kind, i, static_cast<Index>(since_(kind, i)));
    }
  }
  return found;
}

std::vector<double> Tracker::state() {
  Archive archive;
  visit(archive);
  return archive.numbers();
}

void Tracker::restore(std::vector<double> state) {
  Archive archive(std::move(state));
  visit(archive);
  require(archive.is_read(), "the saved state is too long");
}

void Tracker::visit(Archive& archive) {
  archive(is_wary_, n_rows_, now_, n_rested_, n_restarts_);
  filter_.visit(archive);
  if (is_wary_) wary_.visit(archive);
  if (adaptation_) adaptation_->visit(archive);
  for (Sensor& own : sensors_) {
    archive(own.reading, own.believed, own.first, own.n_repeats, own.n_wild, own.first_wild,
            own.n_far, own.is_refused, own.strain, own.last_calm, own.usual_repeats, own.variance);
  }
  archive.table(since_);
  archive.table(log_);
  archive.table(resting_);
}

}  // namespace koopdde
