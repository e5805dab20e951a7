// A model: a list of signals, each with its equation.
//
// The step from row k computes each hidden signal's row k, and then each channel's row k + 1. So a
// hidden signal, like an input, acts between two samples. A *curve* is a hidden signal that follows
// from the others' past. A *store* has a memory of its own, and so needs a start.
#pragma once

#include <memory>

#include "signals/equation.hpp"
#include "signals/window_map.hpp"

namespace koopdde {

// The first guess of a store at row k, from the inputs there and the channels at row k + 1.
struct Start {
  std::vector<Index> columns;
  Vector slopes;
  double bias;
  double variance;     // of the guess's error
  double persistence;  // that error's correlation from one row to the next
};

struct Signal {
  Equation equation;
  std::optional<Delay> delay;  // in place of the equation
  std::optional<Start> start;  // of a store
  double process;              // the variance that a step adds
  double measurement;          // of a channel
  Index block;                 // the filter keeps covariances only within a block
};

class Equations {
 public:
  // `signals` are the channels, then the hidden ones. A `window_map` is added to the channels,
  // whose first taps must be its own.
  Equations(Index n_channels, Index n_inputs, std::vector<Signal> signals,
            std::shared_ptr<const WindowMap> window_map = nullptr);

  [[nodiscard]] Index n_channels() const { return n_channels_; }
  [[nodiscard]] Index n_inputs() const { return n_inputs_; }
  [[nodiscard]] Index n_seen() const { return n_channels_ + n_inputs_; }
  [[nodiscard]] Index n_signals() const { return static_cast<Index>(signals_.size()); }
  [[nodiscard]] Index width() const { return n_signals() + n_inputs_; }
  [[nodiscard]] bool is_input(Index column) const {
    return column >= n_channels_ && column < n_seen();
  }
  [[nodiscard]] bool is_curve(Index column) const {
    return column >= n_seen() && !signal(column).start;
  }
  [[nodiscard]] const Signal& signal(Index column) const { return signals_[index_of(column)]; }
  [[nodiscard]] Signal& signal(Index column) { return signals_[index_of(column)]; }
  [[nodiscard]] Index index_of(Index column) const {
    return column < n_channels_ ? column : column - n_inputs_;
  }
  [[nodiscard]] bool has_window_map() const { return window_map_ != nullptr; }

  // The columns in the order in which a step computes them.
  [[nodiscard]] const std::vector<Index>& order() const { return order_; }
  // The row that the step from row k writes is k plus this.
  [[nodiscard]] Index ahead(Index column) const { return column < n_channels_ ? 1 : 0; }
  // A signal's taps. For a delay, the oldest that it may read.
  [[nodiscard]] std::vector<Tap> reads(Index column) const;
  // The oldest row that a step depends on, through the curves too.
  [[nodiscard]] Index reach() const { return reach_; }
  // The oldest row of a curve that a step needs.
  [[nodiscard]] Index needed(Index column) const { return needed_[column]; }

  // The parameters of all signals lie end to end.
  [[nodiscard]] Index first_parameter(Index column) const { return firsts_[index_of(column)]; }
  [[nodiscard]] Index n_parameters() const { return firsts_.back(); }
  [[nodiscard]] Vector parameters() const;
  void set_parameters(const VectorIn& values);

  // What the evaluation of one signal read, and its slopes. Each thread needs its own.
  class Reading {
   public:
    explicit Reading(const Equations& equations);

    Vector values;  // of the equation's taps
    std::vector<Slope> slopes;
    Index n_slopes = 0;

    [[nodiscard]] const Slope* begin() const { return slopes.data(); }
    [[nodiscard]] const Slope* end() const { return slopes.data() + n_slopes; }
    void note(Index column, Index lag, double slope) {
      slopes[n_slopes++] = Slope::at(column, lag, slope);
    }

   private:
    friend class Equations;
    Vector gradient_;
    Vector window_values_;
    Matrix window_slopes_;
    Vector workspace_;
  };

  // One signal in the step from the `row` of a contiguous table. Channels must come in order.
  double evaluate(Index column, const double* row, Reading& reading) const;

 private:
  void check() const;
  void sort_signals();
  void measure_reach();

  Index n_channels_;
  Index n_inputs_;
  std::vector<Signal> signals_;
  std::shared_ptr<const WindowMap> window_map_;
  std::vector<Index> order_;
  std::vector<Index> needed_;
  std::vector<Index> firsts_{0};
  Index reach_ = 0;
};

}  // namespace koopdde
