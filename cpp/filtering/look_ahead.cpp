#include "filtering/look_ahead.hpp"

#include <algorithm>

namespace koopdde {

Outlook look_ahead(const Filter& filter, const MatrixIn& inputs, const IndicesIn& free,
                   Index n_moves) {
  const Equations& equations = filter.equations();
  const Index n = equations.n_channels();
  const Index now = equations.reach();
  const Index n_steps = inputs.rows();
  require(inputs.cols() == equations.n_inputs() && n_moves >= 0 && n_moves <= n_steps,
          "the plan does not fit the model");
  std::vector<Index> places(equations.width(), -1);  // of each column among the free inputs
  for (Index j = 0; j < free.size(); ++j) {
    require(free[j] >= 0 && free[j] < inputs.cols(), "a free input does not exist");
    places[n + free[j]] = j;
  }
  Matrix table(now + 1 + n_steps, equations.width());
  std::copy_n(filter.row(now), now * table.cols() + n, table.data());
  table.block(now, n, n_steps, inputs.cols()) = inputs;

  const Index n_free = n_moves * free.size();
  Matrix changes = Matrix::Zero(n_steps * equations.n_signals(), round_up(n_free, simd::kLanes));
  const auto changes_of = [&](Index step, Index column) {
    return changes.row(step * equations.n_signals() + equations.index_of(column)).data();
  };
  Outlook outlook{Matrix(n_steps, n), Matrix(n_steps * n, n_free)};
  Equations::Reading reading(equations);
  for (Index step = 0; step < n_steps; ++step) {
    for (const Index column : equations.order()) {
      table(now + step + equations.ahead(column), column) =
          equations.evaluate(column, &table(now + step, 0), reading);
      if (n_free == 0) continue;
      double* own = changes_of(step, column);
      for (const Slope slope : reading) {
        const Index origin = step - slope.lag - equations.ahead(slope.column);
        if (slope.value == 0 || origin < 0) continue;
        if (places[slope.column] >= 0) {
          own[std::min(origin, n_moves - 1) * free.size() + places[slope.column]] += slope.value;
        } else if (!equations.is_input(slope.column)) {
          // A value depends only on the moves up to its step.
          add_scaled(slope.value, changes_of(origin, slope.column), own,
                     round_up(std::min(origin + 1, n_moves) * free.size(), simd::kLanes));
        }
      }
      if (column < n) std::copy_n(own, n_free, &outlook.slopes(step * n + column, 0));
    }
  }
  outlook.path = table.bottomLeftCorner(n_steps, n);
  return outlook;
}

}  // namespace koopdde
