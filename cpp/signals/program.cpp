#include "signals/program.hpp"

#include <algorithm>
#include <utility>

namespace koopdde {
namespace {

std::vector<Index> waiting_rows(const Equations& equations) {
  std::vector<Index> counts(equations.width(), Program::kMostWaiting);
  for (const Index column : equations.order()) {
    const Signal& signal = equations.signal(column);
    if (!equations.is_curve(column)) counts[column] = 1;
    if (signal.delay) counts[signal.delay->source] = counts[signal.delay->law] = 1;
    for (const Tap tap : signal.equation.taps()) {
      while (counts[tap.column] > std::max<Index>(tap.lag, 1)) counts[tap.column] /= 2;
    }
  }
  return counts;
}

}  // namespace

Program::Program(const Equations& equations) {
  const auto size = [](const auto& items) { return static_cast<Index>(items.size()); };
  const std::vector<Index> n_waiting = waiting_rows(equations);
  for (const Index column : equations.order()) {
    const Signal& signal = equations.signal(column);
    const Equation& equation = signal.equation;
    lines.push_back({column, n_waiting[column],
                     column + equations.ahead(column) * equations.width(), equation.bias(),
                     equation.is_wave(), signal.delay ? &*signal.delay : nullptr, size(reads),
                     equation.slopes().size(), size(products), size(equation.products()),
                     size(terms), size(equation.terms())});
    const auto add_read = [&](Index read, double weight) {
      const Tap tap = equation.taps()[read];
      reads.push_back({tap.column - tap.lag * equations.width(), weight});
    };
    for (Index read = 0; read < equation.slopes().size(); ++read) {
      add_read(read, equation.slopes()[read]);
    }
    // The newest last, since the sum must wait for it.
    std::sort(reads.begin() + lines.back().first_read, reads.end(),
              [](Read a, Read b) { return a.offset < b.offset; });
    for (const Equation::Monomial& product : equation.products()) {
      products.push_back({size(product.reads), product.weight});
      for (const Index read : product.reads) add_read(read, 1);
    }
    for (const Equation::Term& term : equation.terms()) {
      const auto add_axis = [&](Index axis, double factor) {
        const double* entry = &term.projection(axis, 0);
        for (const Index read : term.reads) add_read(read, factor * *entry++);
      };
      std::optional<CurveTable> table = CurveTable::of(term);
      if (table) add_axis(0, table->per_cell());
      for (Index axis = 0; axis < term.projection.rows(); ++axis) add_axis(axis, 1);
      terms.push_back({size(term.reads), &term, std::move(table)});
    }
    Line& line = lines.back();
    if (const auto& corridor = equation.corridor()) {
      line.corridor = &*corridor;
      line.first_in_corridor = size(reads);
      for (Index read = 0; read < equation.n_taps(); ++read) {
        add_read(read,
                 corridor->slopes[read] + (read < line.n_slopes ? equation.slopes()[read] : 0));
      }
    }
    line.is_one_table = line.corridor == nullptr && line.n_terms == 1 && terms.back().table &&
                        line.n_slopes + line.n_products == 0 && !line.is_wave && !signal.delay;
  }
}

}  // namespace koopdde
