// The filter and the equations run on a `Number`: a double for one trajectory, or a pack for
// several side by side. Both take the same operations in the same order, so a trajectory's result
// is the same to the last bit in either.
#pragma once

#include <algorithm>
#include <type_traits>
#include <vector>

#include "support/simd.hpp"

namespace koopdde {

template <class Number>
constexpr Index kLanesOf = std::is_same_v<Number, double> ? 1 : simd::kLanes;
template <class Number>
constexpr Index kNumbersInPack = simd::kLanes / kLanesOf<Number>;
template <class Number>
using MaskOf = decltype(Number{} < 0);

inline bool any_lane(bool holds) { return holds; }
inline bool any_lane(MaskOf<simd::Pack> holds) {
  return simd::any_positive(holds ? simd::broadcast(1) : simd::Pack{});
}

inline double lane_of(double number, Index /*lane*/) { return number; }
inline double lane_of(simd::Pack number, Index lane) { return number[lane]; }

template <class Number>
Number in_all_lanes(double value) {
  return value - Number{};
}

// With value(lane) in each lane.
template <class Number, class Value>
[[gnu::always_inline]] inline Number by_lane(const Value& value) {
  if constexpr (kLanesOf<Number> == 1) {
    return value(0);
  } else {
    Number number{};
#pragma GCC unroll 8
    for (Index lane = 0; lane < simd::kLanes; ++lane) number[lane] = value(lane);
    return number;
  }
}

// A pack by which to multiply a pack of numbers.
template <class Number>
simd::Pack as_factor(Number number) {
  return number - simd::Pack{};
}

template <class Number>
simd::Pack load_pack(const Number* from) {
  return simd::load(reinterpret_cast<const double*>(from));
}

template <class Number>
void store_pack(Number* to, simd::Pack pack) {
  simd::store(reinterpret_cast<double*>(to), pack);
}

// Rows that lie end to end, at first of zeros. It begins at a pack's alignment.
template <class Number>
class Table {
 public:
  Table() = default;
  Table(Index n_rows, Index n_columns)
      : packs_(ceil_div(n_rows * n_columns, kNumbersInPack<Number>)),
        n_rows_(n_rows),
        n_columns_(n_columns) {}

  [[nodiscard]] Index rows() const { return n_rows_; }
  [[nodiscard]] Index cols() const { return n_columns_; }
  Number* row(Index i) { return reinterpret_cast<Number*>(packs_.data()) + i * n_columns_; }
  [[nodiscard]] const Number* row(Index i) const {
    return reinterpret_cast<const Number*>(packs_.data()) + i * n_columns_;
  }
  Number& operator()(Index i, Index j) { return row(i)[j]; }
  Number operator()(Index i, Index j) const { return row(i)[j]; }
  void set_zero() { std::fill(packs_.begin(), packs_.end(), simd::Pack{}); }

 private:
  std::vector<simd::Pack> packs_;
  Index n_rows_ = 0;
  Index n_columns_ = 0;
};

// to += factor * from, for `count` numbers that fill whole packs.
template <class Factor, class Number>
void add_scaled(Factor factor, const Number* from, Number* to, Index count) {
  const simd::Pack factors = as_factor(factor);
  for (Index i = 0; i < count; i += kNumbersInPack<Number>) {
    store_pack(to + i, simd::fma(factors, load_pack(from + i), load_pack(to + i)));
  }
}

// Rows, each with a factor, that are to be added up.
template <class Number>
class RowSum {
 public:
  explicit RowSum(Index most) : rows_(most), factors_(most) {}

  void set(Index i, const Number* row, Number factor) {
    rows_[i] = row;
    factors_[i] = factor;
  }
  [[nodiscard]] Number factor(Index i) const { return factors_[i]; }

  // Of the first `count` rows, whose `width` numbers fill whole packs. `to` may be one of them.
  [[gnu::always_inline]] void write(Index count, Index width, Number* to) const {
    constexpr Index kStep = kNumbersInPack<Number>;
    Index first = 0;
    for (; first + 4 * kStep <= width; first += 4 * kStep) write_packs<4>(count, first, to);
    for (; first < width; first += kStep) write_packs<1>(count, first, to);
  }

 private:
  template <Index Packs>
  [[gnu::always_inline]] void write_packs(Index count, Index first, Number* to) const {
    constexpr Index kStep = kNumbersInPack<Number>;
    std::array<simd::Pack, Packs> sums{};
    for (Index i = 0; i < count; ++i) {
      const simd::Pack factor = as_factor(factors_[i]);
#pragma GCC unroll 4
      for (Index k = 0; k < Packs; ++k) {
        sums[k] = simd::fma(factor, load_pack(rows_[i] + first + k * kStep), sums[k]);
      }
    }
#pragma GCC unroll 4
    for (Index k = 0; k < Packs; ++k) store_pack(to + first + k * kStep, sums[k]);
  }

  std::vector<const Number*> rows_;
  std::vector<Number> factors_;
};

}  // namespace koopdde
