#include "signals/linearize.hpp"

#include <algorithm>

namespace koopdde {
namespace {

constexpr Index kStatesInTask = 64;

// One step, with all that was computed on the way.
class Step {
 public:
  Step(const Equations& equations, Index n_rows)
      : equations_(equations),
        n_rows_(n_rows),
        now_(std::max(equations.reach(), n_rows - 1)),
        table_(now_ + 2, equations.width()),
        reading_(equations) {}

  void take(const double* state) {
    const Index width = table_.cols();
    for (Index row = 0; row <= now_; ++row) {
      std::copy_n(state + given_row(row) * width, width, &table_(row, 0));
    }
    computed_.clear();
    slopes_.clear();
    for (Index row = now_ - equations_.reach(); row <= now_; ++row) {
      for (const Index column : equations_.order()) {
        if (now_ - row > (equations_.is_curve(column) ? equations_.needed(column) : 0)) continue;
        table_(row + equations_.ahead(column), column) =
            equations_.evaluate(column, &table_(row, 0), reading_);
        slopes_.insert(slopes_.end(), reading_.begin(), reading_.end());
        computed_.push_back({row, column, slopes_.size() - reading_.n_slopes, slopes_.size()});
      }
    }
  }

  void write(double* out) const {
    std::copy_n(&table_(now_ + 1 - n_rows_, 0), n_rows_ * table_.cols() + equations_.n_channels(),
                out);
  }

  // The slopes of what `column` was given, in each entry of the state.
  void write_slopes(Index column, const IndicesIn& entries, double* out) {
    adjoint_.setZero(table_.rows(), table_.cols());
    adjoint_(now_ + equations_.ahead(column), column) = 1;
    for (auto own = computed_.rbegin(); own != computed_.rend(); ++own) {
      const double weight =
          std::exchange(adjoint_(own->row + equations_.ahead(own->column), own->column), 0);
      for (std::size_t i = own->first; i < own->last && weight != 0; ++i) {
        adjoint_(own->row - slopes_[i].lag, slopes_[i].column) += weight * slopes_[i].value;
      }
    }
    const Index first = now_ + 1 - n_rows_;
    for (Index row = 0; row < first; ++row) adjoint_.row(first) += adjoint_.row(row);
    for (const Index entry : entries) *out++ = (&adjoint_(first, 0))[entry];
  }

 private:
  struct Computed {
    Index row;
    Index column;
    std::size_t first;  // of its slopes
    std::size_t last;
  };

  [[nodiscard]] Index given_row(Index row) const {
    return std::max<Index>(row + n_rows_ - 1 - now_, 0);
  }

  const Equations& equations_;
  Index n_rows_;
  Index now_;
  Matrix table_;
  Matrix adjoint_;
  Equations::Reading reading_;
  std::vector<Computed> computed_;
  std::vector<Slope> slopes_;
};

template <class Use>
void for_each_step(const Equations& equations, const MatrixIn& states, Job& job, const Use& use) {
  require(states.cols() > 0 && states.cols() % equations.width() == 0,
          "the states do not fit the model");
  job.for_ranges(states.rows(), kStatesInTask, [&](Index first, Index count) {
    Step step(equations, states.cols() / equations.width());
    for (Index i = first; i < first + count; ++i) {
      step.take(states.row(i).data());
      use(i, step);
    }
  });
}

}  // namespace

Matrix complete_steps(const Equations& equations, const MatrixIn& states, Job& job) {
  Matrix out(states.rows(), states.cols() + equations.n_channels());
  for_each_step(equations, states, job, [&](Index i, Step& step) { step.write(&out(i, 0)); });
  return out;
}

Matrix step_slopes(const Equations& equations, const MatrixIn& states, const IndicesIn& columns,
                   const IndicesIn& entries, Job& job) {
  require((columns.array() >= 0 && columns.array() < equations.width()).all() &&
              (entries.array() >= 0 && entries.array() < states.cols()).all(),
          "there is no such column or entry");
  for (const Index column : columns) require(!equations.is_input(column), "an input has no step");
  Matrix out(states.rows(), columns.size() * entries.size());
  for_each_step(equations, states, job, [&](Index i, Step& step) {
    for (Index j = 0; j < columns.size(); ++j) {
      step.write_slopes(columns[j], entries, out.row(i).data() + j * entries.size());
    }
  });
  return out;
}

}  // namespace koopdde
