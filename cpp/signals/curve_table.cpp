#include "signals/curve_table.hpp"

#include <cmath>

namespace koopdde {
namespace {

constexpr Index kLeastCells = 16;
constexpr Index kMostCells = 4096;
// A table may err by this many standard deviations, or by this share of the weights.
constexpr double kMostError = 1e-12;
constexpr double kRounding = 1e-15;
// A region without an end is tabulated this many supports beyond the centers.
constexpr double kOpenMargin = 0.1;

}  // namespace

std::optional<CurveTable> CurveTable::of(const Equation::Term& term) {
  if (term.kernels.rank() != 1) return std::nullopt;
  Vector centers = term.kernels.centers().row(0);
  std::sort(centers.begin(), centers.end());
  const Index count = centers.size();
  // Every place in the table must lie in the region.
  const Vector gaps = centers.tail(count - 1) - centers.head(count - 1);
  if ((gaps.array() > 2 * term.reach).any()) return std::nullopt;
  const auto exact = [&](double y) { return term.kernels.sum(&y, term.weights.data()).value; };
  const double margin = std::isinf(term.reach) ? kOpenMargin : term.reach;
  const double first = std::max(centers[0] - margin, term.ends.low);
  const double span = std::min(centers[count - 1] + margin, term.ends.high) - first;
  const double tolerance = kMostError + kRounding * term.weights.lpNorm<1>();
  std::array<double, kOrder> nodes{};
  for (Index i = 0; i < kOrder; ++i) {
    nodes[i] = -std::cos(M_PI * (static_cast<double>(i) + 0.5) / kOrder) / 2;
  }
  CurveTable table;
  for (Index n_cells = kLeastCells; n_cells <= kMostCells && span > 0; n_cells *= 2) {
    table.per_cell_ = static_cast<double>(n_cells) / span;
    table.origin_ = -first * table.per_cell_ - 0.5;
    table.coefficients_.setZero(n_cells, kOrder);
    const auto at = [&](Index cell, double within) {
      return exact((static_cast<double>(cell) + within - table.origin_) / table.per_cell_);
    };
    bool is_exact = true;
    for (Index cell = 0; cell < n_cells && is_exact; ++cell) {
      // Newton's divided differences, multiplied out.
      std::array<double, kOrder> differences{};
      for (Index i = 0; i < kOrder; ++i) differences[i] = at(cell, nodes[i]);
      for (Index gap = 1; gap < kOrder; ++gap) {
        for (Index i = kOrder - 1; i >= gap; --i) {
          differences[i] = (differences[i] - differences[i - 1]) / (nodes[i] - nodes[i - gap]);
        }
      }
      double* powers = &table.coefficients_(cell, 0);
      for (Index i = kOrder - 1; i >= 0; --i) {
        for (Index j = 0; j < kOrder; ++j) {
          powers[j] = (j + 1 < kOrder ? powers[j + 1] : differences[i]) - nodes[i] * powers[j];
        }
      }
      const auto entry = static_cast<std::uint32_t>(cell * kOrder);
      for (const double within : {-0.5, 0.0}) {
        const double value = table.at<false>(&entry, simd::broadcast(within))[0];
        is_exact &= std::abs(value - at(cell, within)) <= tolerance;
      }
    }
    if (is_exact) return table;
  }
  return std::nullopt;
}

}  // namespace koopdde
