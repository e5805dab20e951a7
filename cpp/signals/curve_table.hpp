// A term of rank 1 as a piecewise polynomial, which costs one lookup however many centers it has.
#pragma once

#include <optional>

#include "signals/equation.hpp"

namespace koopdde {

class CurveTable {
 public:
  // Over the term's region. None if no table of a fair size is exact to about rounding.
  static std::optional<CurveTable> of(const Equation::Term& term);

  // Where `y` lies, in cells. The table holds the places from 0 up to `n_cells`.
  [[nodiscard]] simd::Pack place(simd::Pack y) const { return (y - low_) * per_cell_; }
  [[nodiscard]] double n_cells() const { return static_cast<double>(coefficients_.rows() - 1); }

  // At the nearest place that the table holds.
  [[nodiscard, gnu::always_inline]] simd::Pack operator()(simd::Pack place) const {
    using Cells = std::int32_t __attribute__((vector_size(simd::kLanes * sizeof(std::int32_t))));
    place = simd::min(simd::max(place, simd::Pack{}), simd::broadcast(n_cells()));
    const Cells cells = __builtin_convertvector(place, Cells);
    const simd::Pack within = place - __builtin_convertvector(cells, simd::Pack);
    std::array<const double*, simd::kLanes> rows;
#pragma GCC unroll 8
    for (Index lane = 0; lane < simd::kLanes; ++lane) {
      rows[lane] = coefficients_.data() + kOrder * cells[lane];
    }
    simd::Pack value{};
#pragma GCC unroll 3
    for (Index power = 0; power < kOrder; power += 2) {
      const auto [higher, lower] = simd::gather_pairs(rows, power);
      value = simd::fma(power == 0 ? higher : simd::fma(value, within, higher), within, lower);
    }
    return value;
  }

 private:
  static constexpr Index kOrder = 6;

  double low_ = 0;
  double per_cell_ = 0;
  Matrix coefficients_;  // of each cell, the highest power first
};

}  // namespace koopdde
