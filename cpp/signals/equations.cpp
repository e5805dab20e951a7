#include "signals/equations.hpp"

#include <algorithm>
#include <utility>

#include "signals/evaluation.hpp"

namespace koopdde {
namespace {

constexpr Index kLongestLag = 100'000'000;

}  // namespace

Equations::Equations(Index n_channels, Index n_inputs, std::vector<Signal> signals,
                     std::shared_ptr<const WindowMap> window_map)
    : n_channels_(n_channels),
      n_inputs_(n_inputs),
      signals_(std::move(signals)),
      window_map_(std::move(window_map)) {
  check();
  sort_signals();
  measure_reach();
  for (const Signal& own : signals_)
    firsts_.push_back(firsts_.back() + own.equation.n_parameters());
}

std::vector<Tap> Equations::reads(Index column) const {
  const Signal& own = signal(column);
  if (!own.delay) return own.equation.taps();
  const Delay& delay = *own.delay;
  return {{delay.source, 0},
          {delay.source, delay.longest},
          {delay.law, 0},
          {delay.law, delay.is_transport ? delay.longest : 0}};
}

void Equations::check() const {
  require(n_channels_ >= 1 && n_inputs_ >= 0 && n_signals() >= n_channels_,
          "each channel needs an equation");
  for (Index column = 0; column < width(); ++column) {
    if (is_input(column)) continue;
    const Signal& own = signal(column);
    for (const Tap tap : reads(column)) {
      require(tap.column >= 0 && tap.column < width() && tap.lag >= 0 && tap.lag <= kLongestLag,
              "a tap reads no signal");
    }
    require(own.block >= 0 && own.block < n_channels_, "a signal is in no block");
    require(column >= n_seen() || (!own.delay && !own.start), "a channel is not hidden");
    require(!own.delay || (own.delay->n_points >= 2 && own.delay->n_points <= kMostStencil &&
                           own.delay->scale > 0),
            "a delay is inconsistent");
    if (own.start) {
      const std::vector<Index>& columns = own.start->columns;
      require(static_cast<Index>(columns.size()) == own.start->slopes.size() &&
                  std::all_of(columns.begin(), columns.end(),
                              [&](Index read) { return read >= 0 && read < n_seen(); }),
              "a start reads no channel or input");
    }
    if (!window_map_ || column >= n_channels_) continue;
    const std::vector<Tap>& shared = window_map_->taps();
    require(window_map_->n_channels() == n_channels_ &&
                own.equation.taps().size() >= shared.size() &&
                std::equal(shared.begin(), shared.end(), own.equation.taps().begin()),
            "a channel lacks the taps of the window's map");
  }
}

// A hidden signal follows those whose newest row it reads, and a curve every curve that it reads.
void Equations::sort_signals() {
  std::vector<bool> is_placed(width(), false);
  while (static_cast<Index>(order_.size()) < width() - n_seen()) {
    const std::size_t before = order_.size();
    for (Index column = n_seen(); column < width(); ++column) {
      if (is_placed[column]) continue;
      const auto is_ready = [&](Tap tap) {
        return tap.column < n_seen() || is_placed[tap.column] ||
               (tap.lag > 0 && !(is_curve(tap.column) && is_curve(column)));
      };
      const std::vector<Tap> taps = reads(column);
      if (!std::all_of(taps.begin(), taps.end(), is_ready)) continue;
      is_placed[column] = true;
      order_.push_back(column);
    }
    require(order_.size() > before, "hidden signals read each other in a circle");
  }
  for (Index channel = 0; channel < n_channels_; ++channel) order_.push_back(channel);
}

void Equations::measure_reach() {
  needed_.assign(width(), 0);
  for (const bool of_curves : {false, true}) {
    for (auto column = order_.rbegin(); column != order_.rend(); ++column) {
      if (is_curve(*column) != of_curves) continue;
      const Index own = of_curves ? needed_[*column] : 0;
      for (const Tap tap : reads(*column)) {
        needed_[tap.column] = std::max(needed_[tap.column], own + tap.lag);
      }
    }
  }
  reach_ = *std::max_element(needed_.begin(), needed_.end());
  require(reach_ <= kLongestLag, "the lags are too long");
}

Vector Equations::parameters() const {
  Vector values(n_parameters());
  for (Index i = 0; i < n_signals(); ++i)
    signals_[i].equation.write_parameters(&values[firsts_[i]]);
  return values;
}

void Equations::set_parameters(const VectorIn& values) {
  require(values.size() == n_parameters(), "each parameter needs one value");
  for (Index i = 0; i < n_signals(); ++i) {
    signals_[i].equation.read_parameters(values.data() + firsts_[i]);
  }
}

Equations::Reading::Reading(const Equations& equations) {
  Index most = 1;
  for (const Signal& own : equations.signals_) {
    most =
        std::max(most, own.delay ? own.delay->longest + 1 + kMostStencil : own.equation.n_taps());
  }
  values.resize(most);
  gradient_.resize(most);
  slopes.resize(most);
  if (const auto& map = equations.window_map_) {
    window_values_.resize(map->n_channels());
    window_slopes_.resize(map->n_channels(), static_cast<Index>(map->taps().size()));
    workspace_ = map->workspace();
  }
}

double Equations::evaluate(Index column, const double* row, Reading& reading) const {
  const Signal& own = signal(column);
  const auto at = [row, stride = width()](Index read, Index lag) {
    return row[read - lag * stride];
  };
  reading.n_slopes = 0;
  if (own.delay) {
    const auto note = [&](Index read, Index lag, double slope) { reading.note(read, lag, slope); };
    return own.delay->read(at, note).value;
  }
  double* values = reading.values.data();
  for (const Tap tap : own.equation.taps()) *values++ = at(tap.column, tap.lag);
  double value = Evaluation<double>::of(own.equation, reading.values.data(),
                                        reading.gradient_.data(), nullptr);
  if (window_map_ && column < n_channels_) {
    if (column == 0) {
      window_map_->step(reading.values.data(), reading.window_values_.data(),
                        reading.window_slopes_.data(), reading.workspace_);
    }
    value += reading.window_values_[column];
    reading.gradient_.head(reading.window_slopes_.cols()) += reading.window_slopes_.row(column);
  }
  const double* slope = reading.gradient_.data();
  for (const Tap tap : own.equation.taps()) reading.note(tap.column, tap.lag, *slope++);
  return value;
}

}  // namespace koopdde
