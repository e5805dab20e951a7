// A term of rank 1 as a piecewise polynomial, which costs one lookup however many centers it has.
#pragma once

#include <optional>

#include "signals/equation.hpp"

namespace koopdde {

class CurveTable {
 public:
  // Over the term's region. None if no table of a fair size is exact to about rounding.
  static std::optional<CurveTable> of(const Equation::Term& term);

  // The place of y, in cells, is (y - low) * per_cell. The table holds those from 0 to `n_cells`.
  [[nodiscard]] double low() const { return low_; }
  [[nodiscard]] double per_cell() const { return per_cell_; }
  [[nodiscard]] double n_cells() const { return static_cast<double>(coefficients_.rows() - 1); }

  // Splits places that the table holds into `entries` and the share of a cell beyond them.
  [[gnu::always_inline]] static simd::Pack locate(simd::Pack places, std::uint32_t* entries) {
    using Cells = std::int32_t __attribute__((vector_size(simd::kLanes * sizeof(std::int32_t))));
    const Cells cells = __builtin_convertvector(places, Cells);
    const Cells firsts = cells * kOrder;
    std::memcpy(entries, &firsts, sizeof firsts);
    return places - __builtin_convertvector(cells, simd::Pack);
  }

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

  template <bool AllLanes>
  [[nodiscard, gnu::always_inline]] simd::Pack at(simd::Pack places) const {
    std::array<std::uint32_t, simd::kLanes> entries{};
    return at<AllLanes>(entries.data(), locate(places, entries.data()));
  }

 private:
  static constexpr int kOrder = 6;

  double low_ = 0;
  double per_cell_ = 0;
  Matrix coefficients_;  // of each cell, the highest power first
};

}  // namespace koopdde
