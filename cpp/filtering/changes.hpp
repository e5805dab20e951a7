// Small changes of a filter's latest values, carried along its trail under fixed gains.
#pragma once

#include "filtering/trail.hpp"
#include "signals/equations.hpp"
#include "support/numbers.hpp"

namespace koopdde {

template <class Number>
class Changes {
 public:
  // Each value has `width` changes, which fill whole packs.
  Changes(const Equations& equations, Index width)
      : equations_(equations),
        rings_(equations.width()),
        predicted_(1, width),
        sum_(static_cast<Index>(Equations::Reading(equations).slopes.size())) {
    Index n_rows = 0;
    for (const Index column : equations.order()) {
      Index depth = 2;
      while (depth < equations.needed(column) + 2) depth *= 2;
      rings_[column] = {std::exchange(n_rows, n_rows + depth), static_cast<std::size_t>(depth - 1)};
    }
    table_ = Table<Number>(n_rows, width);
  }

  // With no changes, before the step from `row`.
  void restart(Index row) {
    table_.set_zero();
    row_ = row;
  }

  // Those of a channel's newest sample.
  [[nodiscard]] const Number* newest(Index channel) { return at(row_, channel); }

  // inject(row, column, the trail's values, to) adds to a computed value's changes.
  // measure(row, channel, changes) gets those of each prediction, and returns the precision of its
  // innovation. Of a pack, that is 0 in the lanes where it was not used.
  template <class Inject, class Measure>
  void carry(const Trail<Number>& trail, const Inject& inject, const Measure& measure) {
    const Index width = table_.cols();
    const Index last = equations_.n_channels() - 1;
    const auto* slopes = trail.slopes.begin();
    const Number* values = trail.values.begin();
    for (const TrailEvent& event : trail.events) {
      const Index row = row_;
      const Index column = event.column;
      if (event.kind >= TrailEvent::kMeasured) {
        const Number precision = measure(row, column, at(row, column));
        if (event.kind == TrailEvent::kMeasured && event.n_slopes > 0) {
          Number* predicted = predicted_.row(0);
          for (Index i = 0; i < width; i += kNumbersInPack<Number>) {
            store_pack(predicted + i, load_pack(at(row, column) + i));
          }
          for (const auto* own = slopes; own < slopes + event.n_slopes; ++own) {
            add_scaled(-precision * own->value, predicted, at(row - own->lag, own->column), width);
          }
        }
      } else {
        Number* fresh = at(row + equations_.ahead(column), column);
        const Index count = event.kind == TrailEvent::kComputed ? event.n_slopes : 0;
        for (Index i = 0; i < count; ++i) {
          sum_.set(i, at(row - slopes[i].lag, slopes[i].column), slopes[i].value);
        }
        sum_.write(count, width, fresh);
        if (event.kind == TrailEvent::kComputed) {
          inject(row, column, values, fresh);
          values += trail.n_values(equations_, column);
        }
        row_ += column == last ? 1 : 0;
      }
      slopes += event.n_slopes;
    }
  }

 private:
  // A signal's rows in the table, as many as a power of 2.
  struct Ring {
    Index first;
    std::size_t mask;
  };

  Number* at(Index row, Index column) {
    const Ring ring = rings_[column];
    return table_.row(ring.first + static_cast<Index>(static_cast<std::size_t>(row) & ring.mask));
  }

  const Equations& equations_;
  std::vector<Ring> rings_;
  Table<Number> table_;
  Table<Number> predicted_;
  RowSum<Number> sum_;
  Index row_ = 0;
};

}  // namespace koopdde
