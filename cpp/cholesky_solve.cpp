#include "cholesky_solve.hpp"

namespace koopdde {
namespace {

// Fixed, so that the result does not depend on the number of threads.
constexpr Index kPanelRowsPerTask = 256;
constexpr Index kPanelColumnsPerTask = 128;

void check_shapes(const Panels& panels, Index size) {
  for (const MatrixIn& panel : panels) {
    require(panel.rows() == size && panel.cols() <= size, "the panels do not form a triangle");
    size -= panel.cols();
  }
  require(size == 0, "the panels do not form a triangle");
}

}  // namespace

void solve_lower(const Panels& panels, MatrixOut values, Job& job) {
  check_shapes(panels, values.rows());
  for (const MatrixIn& panel : panels) {
    const Index width = panel.cols();
    auto rest = values.bottomRows(panel.rows());
    job.for_ranges(values.cols(), kPanelColumnsPerTask, [&](Index first, Index count) {
      panel.topRows(width).triangularView<Eigen::Lower>().solveInPlace(
          rest.block(0, first, width, count));
    });
    job.for_ranges(panel.rows() - width, kPanelRowsPerTask, [&](Index first, Index count) {
      rest.middleRows(width + first, count).noalias() -=
          panel.middleRows(width + first, count) * rest.topRows(width);
    });
  }
}

void solve_upper(const Panels& panels, MatrixOut values, Job& job) {
  check_shapes(panels, values.rows());
  for (auto panel = panels.rbegin(); panel != panels.rend(); ++panel) {
    const Index width = panel->cols();
    const Index below = panel->rows() - width;
    auto rest = values.bottomRows(panel->rows());
    job.for_ranges(below > 0 ? width : 0, kPanelColumnsPerTask, [&](Index first, Index count) {
      rest.middleRows(first, count).noalias() -=
          panel->block(width, first, below, count).transpose() * rest.bottomRows(below);
    });
    job.for_ranges(values.cols(), kPanelColumnsPerTask, [&](Index first, Index count) {
      panel->topRows(width).transpose().triangularView<Eigen::Upper>().solveInPlace(
          rest.block(0, first, width, count));
    });
  }
}

}  // namespace koopdde
