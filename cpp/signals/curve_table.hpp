// A term of rank 1 as a piecewise polynomial, which costs one lookup however many centers it has.
#pragma once

#include <optional>

#include "signals/equation.hpp"

namespace koopdde {

class CurveTable {
 public:
  // Over the term's region, between its ends. None if no table of a fair size is exact to about
  // rounding.
  static std::optional<CurveTable> of(const Equation::Term& term);

  // The place of y is y * per_cell + origin. Cell i holds the places that round to i.
  [[nodiscard]] double origin() const { return origin_; }
  [[nodiscard]] double per_cell() const { return per_cell_; }

  using Cells = std::int64_t __attribute__((vector_size(sizeof(simd::Pack))));

  // Splits places into `entries` and the distance from the middle of their cells. Sets the bits of
  // those in `cells`.
  [[gnu::always_inline]] static simd::Pack locate(simd::Pack places, std::uint32_t* entries,
                                                  Cells& cells) {
    // Adding this rounds to a whole number, and leaves that in the lowest bits.
    const simd::Pack rounder = simd::broadcast(0x1.8p52);
    const simd::Pack rounded = places + rounder;
    cells |= reinterpret_cast<Cells>(rounded) ^ reinterpret_cast<Cells>(rounder);
    using Entries = std::uint32_t __attribute__((vector_size(sizeof(simd::Pack) / 2)));
    const Entries firsts =
        __builtin_convertvector(reinterpret_cast<Cells>(rounded), Entries) * kOrder;
    std::memcpy(entries, &firsts, sizeof firsts);
    return places - (rounded - rounder);
  }

  // For each lane, whether the table has all the cells whose bits are set. Their count is a power
  // of 2.
  [[nodiscard]] Cells holds(Cells cells) const { return (cells & -coefficients_.rows()) == 0; }

  // For what `locate` has found. Only the first lane is looked up, unless `AllLanes`.
  template <bool AllLanes>
  [[nodiscard, gnu::always_inline]] simd::Pack at(const std::uint32_t* entries,
                                                  simd::Pack within) const {
    if constexpr (AllLanes) return simd::polynomials<kOrder>(coefficients_.data(), entries, within);
    const double* powers = coefficients_.data() + *entries;
    simd::Pack value = simd::broadcast(powers[0]);
#pragma GCC unroll 8
    for (int i = 1; i < kOrder; ++i) value = simd::fma(value, within, simd::broadcast(powers[i]));
    return value;
  }

  // Also tells which places the table holds. The others get no useful value.
  template <bool AllLanes>
  [[gnu::always_inline]] simd::Pack at(simd::Pack places, Cells& is_held) const {
    std::array<std::uint32_t, simd::kLanes> entries{};
    Cells cells{};
    locate(places, entries.data(), cells);
    is_held = holds(cells);
    return at<AllLanes>(entries.data(),
                        locate(is_held ? places : simd::Pack{}, entries.data(), cells));
  }

 private:
  static constexpr int kOrder = 6;

  double origin_ = 0;
  double per_cell_ = 0;
  Matrix coefficients_;  // of each cell, the highest power first
};

}  // namespace koopdde
