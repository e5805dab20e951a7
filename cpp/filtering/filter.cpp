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

template <class Number>
FilterOf<Number>::FilterOf(const Equations& equations, FilterSettings settings, Index n_rows,
                           Index n_kept)
    : equations_(&equations),
      settings_(std::move(settings)),
      n_past_(std::max(equations.reach() + 2, n_kept)),
      now_(n_past_),
      table_(n_past_ + 1 + std::max(n_rows, Index{1}), equations.width()),
      variances_(table_.rows(), table_.cols()),
      rings_(equations.width()),
      members_(equations.n_channels()),
      negligible_(Vector::Constant(equations.n_channels(), kInfinity)),
      n_large_(equations.n_channels()),
      gradient_(equations) {
  require(settings_.depth >= 0 &&
              (settings_.jump.size() == 0 || settings_.jump.size() == equations.n_channels()),
          "the filter's settings do not fit the model");
  lay_out_rings();
}

template <class Number>
void FilterOf<Number>::lay_out_rings() {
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
  for (const Index size : sizes) blocks_.emplace_back(size, gradient_.most_taps());
}

template <class Number>
Index FilterOf<Number>::largest_block() const {
  Index most = 0;
  for (const Covariance<Number>& block : blocks_) most = std::max(most, block.size());
  return most;
}

template <class Number>
void FilterOf<Number>::keep_trail(Trail<Number>* trail, Index n_steps) {
  trail_ = trail;
  if (n_steps == 0) return;
  Index n_slopes = 0;
  Index n_values = 0;
  for (const Index column : equations_->order()) {
    n_slopes += equations_->signal(column).equation.n_taps();
    if (column < equations_->n_channels()) n_slopes += blocks_[rings_[column].block].size() + 1;
    n_values += trail->n_values(*equations_, column);
  }
  trail->events.room(n_steps * (equations_->n_signals() + equations_->n_channels()));
  trail->slopes.room(n_steps * n_slopes);
  trail->values.room(n_steps * n_values + simd::kLanes);
}

template <class Number>
void FilterOf<Number>::visit(Archive& archive) {
  if constexpr (kLanesOf<Number> == 1) {
    archive(now_, n_steps_);
    require(now_ >= n_past_ && now_ < table_.rows(), "the state does not fit the filter");
    archive.range(table_.row(0), table_.row(now_ + 1));
    archive.range(variances_.row(0), variances_.row(now_ + 1));
    for (Ring& ring : rings_) archive(ring.head, ring.newest);
    for (Covariance<Number>& block : blocks_) block.visit(archive);
    for (Number& count : n_large_) archive(count);
  }
}

template <class Number>
void FilterOf<Number>::begin(const Number* row, const Number* variances) {
  for (Index k = 0; k <= now_; ++k) std::copy_n(row, equations_->n_seen(), table_.row(k));
  follow(row + equations_->n_channels(), row, variances);
}

template <class Number>
void FilterOf<Number>::make_room(const Number* inputs, const Number* variances) {
  if (now_ + 1 == table_.rows()) {
    const Index dropped = now_ - n_past_;
    for (Table<Number>* rows : {&table_, &variances_}) {
      std::copy(rows->row(dropped), rows->row(rows->rows()), rows->row(0));
    }
    for (Ring& ring : rings_) ring.newest -= dropped;
    now_ = n_past_;
  }
  const Index n = equations_->n_channels();
  for (Index j = 0; j < equations_->n_inputs(); ++j) {
    table_(now_, n + j) = inputs[j];
    variances_(now_, n + j) = variances != nullptr ? variances[n + j] : Number{};
  }
}

template <class Number>
void FilterOf<Number>::follow(const Number* inputs, const Number* channels,
                              const Number* variances) {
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
      write(column, channels[column], variances[column], {}, TrailEvent::kGuessed);
    }
  }
  ++now_;
  ++n_steps_;
  for (Index channel = 0; channel < n; ++channel) correct(channel, Number{}, Mask{});
}

template <class Number>
void FilterOf<Number>::predict(const Number* inputs) {
  make_room(inputs, nullptr);
  if (++n_steps_ % kStepsBetweenForgetting == 0) {
    for (std::size_t i = 0; i < blocks_.size(); ++i) {
      blocks_[i].forget_below(negligible_[static_cast<Index>(i)]);
    }
  }
  for (const Index column : equations_->order()) compute(column);
  ++now_;
}

template <class Number>
void FilterOf<Number>::compute(Index column) {
  const Index count = trail_ != nullptr ? trail_->n_values(*equations_, column) : 0;
  Number* kept = trail_ != nullptr ? trail_->values.room(count + simd::kLanes) : nullptr;
  const bool keeps_taps = trail_ != nullptr && trail_->kept == Trail<Number>::Values::kTaps;
  const Number value = gradient_.evaluate(column, table_.row(now_), keeps_taps ? nullptr : kept);
  for (Index i = 0; i < count && keeps_taps; ++i) kept[i] = gradient_.values()[i];
  if (trail_ != nullptr) trail_->values.keep(count);
  const auto noise = in_all_lanes<Number>(equations_->signal(column).process);
  write(column, value, noise, gradient_.slopes(), TrailEvent::kComputed);
}

template <class Number>
void FilterOf<Number>::guess(Index column) {
  const std::optional<Start>& start = equations_->signal(column).start;
  if (!start) return;
  const double kept = n_steps_ == 0 ? 0 : start->persistence;
  auto value = in_all_lanes<Number>(start->bias);
  auto noise = in_all_lanes<Number>(start->variance * (1 - kept * kept));
  for (Index i = 0; i < start->slopes.size(); ++i) {
    const Index read = start->columns[i];
    const Index at = now_ + equations_->ahead(read);
    value += start->slopes[i] * table_(at, read);
    noise += start->slopes[i] * start->slopes[i] * variances_(at, read) * (1 - kept * kept);
  }
  const Tap before{column, 1};
  const auto slope = in_all_lanes<Number>(kept);
  write(column, value, noise, {&before, &slope, 1}, TrailEvent::kGuessed);
}

template <class Number>
void FilterOf<Number>::write(Index column, Number value, Number noise, Slopes slopes,
                             TrailEvent::Kind kind) {
  Ring& ring = rings_[column];
  Covariance<Number>& block = blocks_[ring.block];
  auto* kept = trail_ != nullptr ? trail_->slopes.room(slopes.count) : nullptr;
  Index n_held = 0;
  Index n_kept = 0;  // all but the slopes in inputs, which no pass over a trail needs
  for (Index i = 0; i < slopes.count; ++i) {
    const Tap tap = slopes.taps[i];
    const Number slope = slopes.values[i];
    const Ring& read = rings_[tap.column];
    const Index row = now_ - tap.lag;
    const Index age = read.newest - row;
    Index place = n_kept;
    if (read.depth == 0 || age >= read.depth) {
      noise += slope * slope * variances_(row, tap.column);
      if (equations_->is_input(tap.column)) continue;
    } else if (const Index slot = read.first + read.head - age + (age > read.head ? read.depth : 0);
               ring.depth == 0 || read.block != ring.block) {
      noise += slope * slope * blocks_[read.block].variance(slot);
    } else {
      block.set_share(n_held, slot, slope);
      place = n_held++;
    }
    if (kept == nullptr) continue;
    // Field by field: a copy of the whole would wait until the fields had been stored.
    if (place < n_kept) kept[n_kept] = {kept[place].column, kept[place].lag, kept[place].value};
    kept[place] = {static_cast<std::int32_t>(tap.column), static_cast<std::int32_t>(tap.lag),
                   slope};
    ++n_kept;
  }
  if (trail_ != nullptr) trail_->add(kind, column, n_kept, n_held);
  table_(++ring.newest, column) = value;
  if (ring.depth == 0) {
    variances_(ring.newest, column) = noise;
    return;
  }
  ring.head = ring.head + 1 == ring.depth ? 0 : ring.head + 1;
  variances_(ring.newest - ring.depth, column) = block.variance(ring.first + ring.head);
  block.replace(ring.first + ring.head, n_held, noise);
}

template <class Number>
Number FilterOf<Number>::own_variance(Index channel) const {
  const Ring& ring = rings_[channel];
  return ring.depth > 0 ? blocks_[ring.block].variance(ring.first + ring.head)
                        : variances_(now_, channel);
}

template <class Number>
auto FilterOf<Number>::expect(Index channel) const -> Innovation {
  return {table_(now_, channel), own_variance(channel) + equations_->signal(channel).measurement,
          Mask{}};
}

template <class Number>
auto FilterOf<Number>::update(Index channel, Number measured) -> Innovation {
  const Ring& ring = rings_[channel];
  Covariance<Number>& block = blocks_[ring.block];
  const double noise = equations_->signal(channel).measurement;
  const Number own = own_variance(channel);
  const Number variance = own + noise;
  const Number prediction = table_(now_, channel);
  const Number miss = measured - prediction;
  const double jump = settings_.jump.size() > 0 ? settings_.jump[channel] : kInfinity;
  const Mask is_measured = measured <= kInfinity;
  const Mask is_large =
      miss * miss > settings_.gate * settings_.gate * variance || miss > jump || miss < -jump;
  const auto longest = in_all_lanes<Number>(settings_.longest_spike);
  Number& n_large = n_large_[channel];
  const Number with_this = (n_large < longest ? n_large : longest) + 1;
  n_large = is_large ? with_this : is_measured ? Number{} : n_large;
  const Mask is_used = is_measured && (!is_large || n_large > longest);
  correct(channel, miss / variance, is_used);
  if (ring.depth == 0) {
    variances_(now_, channel) = is_used ? own * noise / variance : own;
  } else if (!block.is_zero() && any_lane(is_used)) {
    block.update(ring.first + ring.head, variance, is_used);
  }
  return {prediction, variance, is_used};
}

// Moves each estimate by `factor` times its covariance with the channel's newest sample.
template <class Number>
void FilterOf<Number>::correct(Index channel, Number factor, Mask is_used) {
  const Ring& own = rings_[channel];
  const Covariance<Number>& block = blocks_[own.block];
  auto* kept = trail_ != nullptr ? trail_->slopes.room(block.size() + 1) : nullptr;
  const bool moves = any_lane(is_used);
  Index count = 0;
  const auto move = [&](Index column, Index row, Number covariance) __attribute__((always_inline)) {
    Number& estimate = table_(row, column);
    estimate = is_used ? estimate + factor * covariance : estimate;
    if (kept == nullptr) return;
    kept[count++] = {static_cast<std::int32_t>(column), static_cast<std::int32_t>(now_ - row),
                     covariance};
  };
  if (own.depth == 0) {
    move(channel, now_, variances_(now_, channel));
  } else if (!block.is_zero() && (moves || kept != nullptr)) {
    const Number* shared = block.row(own.first + own.head);
    for (const Index column : members_[own.block]) {
      const Ring ring = rings_[column];
      for (Index age = 0, at = ring.head; age < ring.depth; ++age) {
        move(column, ring.newest - age, shared[ring.first + at]);
        at = (at == 0 ? ring.depth : at) - 1;
      }
    }
  }
  if (trail_ == nullptr) return;
  trail_->add(moves ? TrailEvent::kMeasured : TrailEvent::kMissed, channel, count, count);
}

template class FilterOf<double>;
template class FilterOf<simd::Pack>;

}  // namespace koopdde
