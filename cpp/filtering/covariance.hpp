// The Kalman filter's covariance over the latest values of some signals.
#pragma once

#include <cmath>

#include "filtering/archive.hpp"
#include "support/numbers.hpp"

namespace koopdde {

// Each value has a slot, which it keeps until a newer one takes it.
template <class Number>
class Covariance {
 public:
  // A new value is the sum of `most_shares` others at most.
  Covariance(Index size, Index most_shares)
      : entries_(size, round_up(size, kNumbersInPack<Number>)),
        fresh_(1, entries_.cols()),
        shares_(most_shares),
        slots_(most_shares) {}

  [[nodiscard]] Index size() const { return entries_.rows(); }
  [[nodiscard]] const Number* row(Index slot) const { return entries_.row(slot); }
  [[nodiscard]] Number variance(Index slot) const { return not_negative(entries_(slot, slot)); }

  // Whether every value is known exactly. A step then costs nothing here.
  [[nodiscard]] bool is_zero() const { return is_zero_; }

  void set_share(Index i, Index slot, Number slope) {
    shares_.set(i, row(slot), slope);
    slots_[i] = slot;
  }

  // Puts in `slot` the sum of the first `n_shares` shares and of independent noise.
  void replace(Index slot, Index n_shares, Number noise) {
    if (is_zero_ && !any_lane(noise != 0)) return;
    is_zero_ = false;
    Number* own = entries_.row(slot);
    shares_.write(n_shares, entries_.cols(), own);
    Number variance{};
    for (Index i = 0; i < n_shares; ++i) variance += shares_.factor(i) * own[slots_[i]];
    for (Index other = 0; other < size(); ++other) entries_(other, slot) = own[other];
    own[slot] = not_negative(variance) + noise;
  }

  // Takes in a measurement of `slot`, whose innovation has this variance.
  void update(Index slot, Number variance, MaskOf<Number> is_used) {
    // As a product of one vector with itself, so that the result stays exactly symmetric.
    const Number precision = 1 / variance;
    const simd::Pack factor =
        as_factor(by_lane<Number>([&](Index lane) { return std::sqrt(lane_of(precision, lane)); }));
    const Index width = entries_.cols();
    Number* fresh = fresh_.row(0);
    for (Index i = 0; i < width; i += kNumbersInPack<Number>) {
      store_pack(fresh + i, is_used ? factor * load_pack(row(slot) + i) : simd::Pack{});
    }
    Number* to = entries_.row(0);
    for (Index i = 0, count = size(); i < count; ++i, to += width) {
      add_scaled(-fresh[i], fresh, to, width);
    }
  }

  // Makes it zero, if no variance is above `negligible`.
  void forget_below(double negligible) {
    if (is_zero_) return;
    MaskOf<Number> is_small = Number{} == 0;
    for (Index i = 0; i < size(); ++i) is_small = is_small && entries_(i, i) < negligible;
    if (!any_lane(is_small)) return;
    std::transform(entries_.row(0), entries_.row(size()), entries_.row(0),
                   [&](Number entry) { return is_small ? Number{} : entry; });
    is_zero_ = !any_lane(!is_small);
  }

  void visit(Archive& archive) {
    archive(is_zero_);
    for (Index i = 0; i < size(); ++i) archive.range(entries_.row(i), entries_.row(i) + size());
  }

 private:
  // Rounding must not make a variance negative.
  static Number not_negative(Number value) { return value < 0 ? Number{} : value; }

  Table<Number> entries_;  // with rows padded to whole packs
  Table<Number> fresh_;
  RowSum<Number> shares_;
  std::vector<Index> slots_;  // of the shares
  bool is_zero_ = true;
};

}  // namespace koopdde
