#include "filtering/filter.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace koopdde {
namespace {

// Variances below this share of the measurements' change no estimate.
constexpr double kNegligible = 1e-10;
constexpr Index kStepsBetweenForgetting = 32;

// The channels with noisy measurements, the stores, and the curves of their block that read them.
std::vector<bool> uncertain_columns(const Equations& equations) {
  std::vector<bool> is_uncertain(equations.width(), false);
  for (const Index column : equations.order()) {
    is_uncertain[column] = column < equations.n_channels()
                               ? equations.signal(column).measurement > 0
                               : !equations.is_curve(column);
  }
  for (const Index column : equations.order()) {
    for (const Tap tap : equations.reads(column)) {
      if (equations.is_curve(column) && is_uncertain[tap.column] &&
          equations.signal(tap.column).block == equations.signal(column).block) {
        is_uncertain[column] = true;
      }
    }
  }
  return is_uncertain;
}

}  // namespace

void Trail::reserve(const Filter& filter, Index n_steps) {
  const Equations& equations = filter.equations();
  Index n_taps = 0;
  for (const Index column : equations.order()) n_taps += equations.signal(column).equation.n_taps();
  events.reserve(n_steps * (equations.n_signals() + equations.n_channels()));
  slopes.reserve(n_steps * (n_taps + filter.n_corrected() + equations.n_channels()));
  values.reserve(n_steps * n_taps);
}

Filter::Filter(const Equations& equations, FilterSettings settings, Index n_rows, Trail* trail)
    : equations_(&equations),
      settings_(std::move(settings)),
      trail_(trail),
      n_past_(equations.reach() + 2),
      now_(n_past_),
      table_(n_past_ + 1 + std::max(n_rows, Index{1}), equations.width()),
      variances_(table_.rows(), table_.cols()),
      rings_(equations.width()),
      members_(equations.n_channels()),
      negligible_(Vector::Constant(equations.n_channels(), kInfinity)),
      n_large_(equations.n_channels(), 0),
      reading_(equations) {
  require(settings_.depth >= 0 &&
              (settings_.jump.size() == 0 || settings_.jump.size() == equations.n_channels()),
          "the filter's settings do not fit the model");
  shares_.resize(reading_.slopes.size());
  lay_out_rings();
}

void Filter::lay_out_rings() {
  const std::vector<bool> is_uncertain = uncertain_columns(*equations_);
  std::vector<bool> is_written(equations_->width(), false);
  for (const Index column : equations_->order()) {
    rings_[column].block = equations_->signal(column).block;
    rings_[column].depth =
        (is_uncertain[column] || column < equations_->n_channels()) && settings_.depth > 0 ? 1 : 0;
  }
  for (const Index column : equations_->order()) {
    for (const Tap tap : equations_->reads(column)) {
      Ring& ring = rings_[tap.column];
      const Index depth =
          tap.lag + equations_->ahead(tap.column) + (is_written[tap.column] ? 1 : 0);
      if (ring.depth > 0 && is_uncertain[tap.column] && ring.block == rings_[column].block &&
          tap.lag < settings_.depth) {
        ring.depth = std::max(ring.depth, depth);
      }
    }
    is_written[column] = true;
  }
  std::vector<Index> sizes(members_.size(), 0);
  for (const Index column : equations_->order()) {
    Ring& ring = rings_[column];
    ring.first = std::exchange(sizes[ring.block], sizes[ring.block] + ring.depth);
    ring.newest = now_ - 1 + equations_->ahead(column);
    if (ring.depth > 0) members_[ring.block].push_back(column);
    if (column < equations_->n_channels()) {
      negligible_[ring.block] =
          std::min(negligible_[ring.block], kNegligible * equations_->signal(column).measurement);
    }
  }
  for (const Index size : sizes) blocks_.emplace_back(size);
}

Index Filter::n_corrected() const {
  Index count = 0;
  for (const Ring& ring : rings_) count += ring.depth;
  return count;
}

void Filter::visit(Archive& archive) {
  archive(now_, n_steps_);
  require(now_ >= n_past_ && now_ < table_.rows(), "the state does not fit the filter");
  archive.table(table_.topRows(now_ + 1));
  archive.table(variances_.topRows(now_ + 1));
  for (Ring& ring : rings_) archive(ring.head, ring.newest);
  for (Covariance& block : blocks_) block.visit(archive);
  for (int& count : n_large_) archive(count);
}

void Filter::begin(const double* row, const double* variances) {
  const Index n_seen = equations_->n_seen();
  table_.topRows(now_ + 1).setZero();
  variances_.topRows(now_ + 1).setZero();
  for (Index k = 0; k <= now_; ++k) std::copy_n(row, n_seen, &table_(k, 0));
  follow(row + equations_->n_channels(), row, variances);
}

void Filter::make_room(const double* inputs, const double* variances) {
  if (now_ + 1 == table_.rows()) {
    const Index dropped = now_ - n_past_;
    for (Matrix* rows : {&table_, &variances_}) {
      std::copy(&(*rows)(dropped, 0), rows->data() + rows->size(), rows->data());
    }
    for (Ring& ring : rings_) ring.newest -= dropped;
    now_ = n_past_;
  }
  const Index n = equations_->n_channels();
  for (Index j = 0; j < equations_->n_inputs(); ++j) {
    table_(now_, n + j) = inputs[j];
    variances_(now_, n + j) = variances != nullptr ? variances[n + j] : 0;
  }
}

void Filter::follow(const double* inputs, const double* channels, const double* variances) {
  make_room(inputs, variances);
  const Index n = equations_->n_channels();
  std::copy_n(channels, n, &table_(now_ + 1, 0));
  std::copy_n(variances, n, &variances_(now_ + 1, 0));
  for (const Index column : equations_->order()) {
    if (equations_->is_curve(column)) {
      compute(column);
    } else if (column >= n) {
      guess(column);
    } else {
      reading_.n_slopes = 0;
      write(column, channels[column], variances[column], Trail::Event::kGuessed);
    }
  }
  ++now_;
  ++n_steps_;
  for (Index channel = 0; channel < n; ++channel) correct(channel, 0, false);
}

void Filter::predict(const double* inputs) {
  make_room(inputs, nullptr);
  if (++n_steps_ % kStepsBetweenForgetting == 0) {
    for (std::size_t i = 0; i < blocks_.size(); ++i) {
      blocks_[i].forget_below(negligible_[static_cast<Index>(i)]);
    }
  }
  for (const Index column : equations_->order()) compute(column);
  ++now_;
}

void Filter::compute(Index column) {
  const double value = equations_->evaluate(column, &table_(now_, 0), reading_);
  const Signal& signal = equations_->signal(column);
  if (trail_ != nullptr) {
    const double* values = reading_.values.data();
    trail_->values.insert(trail_->values.end(), values, values + signal.equation.n_taps());
  }
  write(column, value, signal.process, Trail::Event::kComputed);
}

void Filter::guess(Index column) {
  const std::optional<Start>& start = equations_->signal(column).start;
  if (!start) return;
  const double kept = n_steps_ == 0 ? 0 : start->persistence;
  double value = start->bias;
  double noise = start->variance * (1 - kept * kept);
  for (Index i = 0; i < start->slopes.size(); ++i) {
    const Index read = start->columns[i];
    const Index at = now_ + equations_->ahead(read);
    value += start->slopes[i] * table_(at, read);
    noise += start->slopes[i] * start->slopes[i] * variances_(at, read) * (1 - kept * kept);
  }
  reading_.n_slopes = 0;
  reading_.note(column, 1, kept);
  write(column, value, noise, Trail::Event::kGuessed);
}

// Adds the value whose slopes are in `reading_`.
void Filter::write(Index column, double value, double noise, Trail::Event::Kind kind) {
  Ring& ring = rings_[column];
  Covariance& block = blocks_[ring.block];
  Index n_held = 0;
  Index n_kept = 0;  // all but the slopes in inputs, which no pass over a trail needs
  for (const Slope slope : reading_) {
    const Ring& read = rings_[slope.column];
    const Index row = now_ - slope.lag;
    const Index age = read.newest - row;
    const double square = slope.value * slope.value;
    const bool is_in_a_ring = read.depth > 0 && age < read.depth;
    if (!equations_->is_input(slope.column)) reading_.slopes[n_kept++] = slope;
    if (!is_in_a_ring) {
      noise += square * variances_(row, slope.column);
      continue;
    }
    const Index slot = read.first + read.head - age + (age > read.head ? read.depth : 0);
    if (ring.depth == 0 || read.block != ring.block) {
      noise += square * blocks_[read.block].variance(slot);
      continue;
    }
    std::swap(reading_.slopes[n_held], reading_.slopes[n_kept - 1]);
    shares_[n_held++] = {slot, slope.value};
  }
  if (trail_ != nullptr) {
    trail_->slopes.insert(trail_->slopes.end(), reading_.begin(), reading_.begin() + n_kept);
    trail_->events.push_back({kind, static_cast<std::int32_t>(column),
                              static_cast<std::int32_t>(n_kept),
                              static_cast<std::int32_t>(n_held)});
  }
  table_(++ring.newest, column) = value;
  if (ring.depth == 0) {
    variances_(ring.newest, column) = noise;
    return;
  }
  ring.head = ring.head + 1 == ring.depth ? 0 : ring.head + 1;
  variances_(ring.newest - ring.depth, column) = block.variance(ring.first + ring.head);
  block.replace(ring.first + ring.head, shares_.data(), n_held, noise);
}

double Filter::own_variance(Index channel) const {
  const Ring& ring = rings_[channel];
  return ring.depth > 0 ? blocks_[ring.block].variance(ring.first + ring.head)
                        : variances_(now_, channel);
}

Filter::Innovation Filter::expect(Index channel) const {
  return {table_(now_, channel), own_variance(channel) + equations_->signal(channel).measurement,
          false};
}

Filter::Innovation Filter::update(Index channel, double measured) {
  const Ring& ring = rings_[channel];
  Covariance& block = blocks_[ring.block];
  const double noise = equations_->signal(channel).measurement;
  const double own = own_variance(channel);
  const double variance = own + noise;
  const double prediction = table_(now_, channel);
  const double miss = measured - prediction;
  bool is_used = !std::isnan(measured);
  if (is_used) {
    const bool is_large = miss * miss > settings_.gate * settings_.gate * variance ||
                          (settings_.jump.size() > 0 && std::abs(miss) > settings_.jump[channel]);
    int& n_large = n_large_[channel];
    n_large = is_large ? std::min(n_large, settings_.longest_spike) + 1 : 0;
    is_used = !is_large || n_large > settings_.longest_spike;
  }
  correct(channel, is_used ? miss / variance : 0, is_used);
  if (is_used && ring.depth == 0) {
    variances_(now_, channel) = own * noise / variance;
  } else if (is_used && !block.is_zero()) {
    block.update(ring.first + ring.head, variance);
  }
  return {prediction, variance, is_used};
}

// Moves each estimate by `factor` times its covariance with the channel's newest sample.
void Filter::correct(Index channel, double factor, bool is_used) {
  std::int32_t count = 0;
  const auto move = [&](Index column, Index row, double covariance) {
    if (is_used) table_(row, column) += factor * covariance;
    if (trail_ != nullptr) trail_->slopes.push_back(Slope::at(column, now_ - row, covariance));
    ++count;
  };
  const Ring& own = rings_[channel];
  if (own.depth == 0) {
    move(channel, now_, variances_(now_, channel));
  } else if (!blocks_[own.block].is_zero() && (is_used || trail_ != nullptr)) {
    const double* shared = blocks_[own.block].row(own.first + own.head);
    for (const Index column : members_[own.block]) {
      const Ring& ring = rings_[column];
      for (Index age = 0, at = ring.head; age < ring.depth; ++age) {
        move(column, ring.newest - age, shared[ring.first + at]);
        at = (at == 0 ? ring.depth : at) - 1;
      }
    }
  }
  if (trail_ == nullptr) return;
  trail_->events.push_back({is_used ? Trail::Event::kMeasured : Trail::Event::kMissed,
                            static_cast<std::int32_t>(channel), count, count});
}

}  // namespace koopdde
