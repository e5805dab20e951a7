// The linearised steps of a filter, from which sensitivities and smoothed values follow.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <utility>

#include "signals/equations.hpp"

namespace koopdde {

// A list that is written in place: appending to a std::vector is slow beside a filter's step.
template <class Item>
class Log {
 public:
  [[nodiscard]] const Item* begin() const { return items_.get(); }
  [[nodiscard]] const Item* end() const { return items_.get() + size_; }

  // Room for `count` more items, which belong to the list once they are kept.
  Item* room(Index count) {
    if (size_ + count > capacity_) grow(size_ + std::max(size_, count));
    return items_.get() + size_;
  }
  void keep(Index count) { size_ += count; }
  void clear() { size_ = 0; }

 private:
  // NOLINTNEXTLINE(modernize-avoid-c-arrays): a std::vector would fill its room with zeros.
  using Items = std::unique_ptr<Item[]>;

  [[gnu::noinline]] void grow(Index capacity) {
    Items larger(new Item[capacity]);
    std::copy(begin(), end(), larger.get());
    items_ = std::move(larger);
    capacity_ = capacity;
  }

  Items items_;
  Index size_ = 0;
  Index capacity_ = 0;
};

// A value that a step computed, or a channel's measurement.
struct TrailEvent {
  enum Kind : std::uint8_t { kComputed, kGuessed, kMeasured, kMissed };
  Kind kind;
  std::int32_t column;
  std::int32_t n_slopes;  // of a measurement: its covariances, with the lag of what they correct
  std::int32_t n_held;    // the leading slopes, whose values were in the covariance
};

template <class Number>
struct Trail {
  struct Slope {
    std::int32_t column;
    std::int32_t lag;
    Number value;
  };

  // For each computed equation: its taps, or else its slopes in its parameters.
  enum class Values : std::uint8_t { kTaps, kParameterSlopes };

  explicit Trail(Values kept = Values::kTaps) : kept(kept) {}

  [[nodiscard]] Index n_values(const Equations& equations, Index column) const {
    const Equation& equation = equations.signal(column).equation;
    return kept == Values::kTaps ? equation.n_taps() : equation.n_parameters();
  }

  void add(TrailEvent::Kind kind, Index column, Index n_slopes, Index n_held) {
    *events.room(1) = {kind, static_cast<std::int32_t>(column), static_cast<std::int32_t>(n_slopes),
                       static_cast<std::int32_t>(n_held)};
    events.keep(1);
    slopes.keep(n_slopes);
  }

  void clear() {
    events.clear();
    slopes.clear();
    values.clear();
  }

  Values kept;
  Log<TrailEvent> events;
  Log<Slope> slopes;
  Log<Number> values;
};

}  // namespace koopdde
