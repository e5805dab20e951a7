// The extended Kalman filter on a model's signals, one sample at a time. Every channel is measured
// directly, with independent noise; NaN is a sample that is missing.
//
// It corrects the latest values of each uncertain signal, and keeps their covariance. Any other
// value has a variance of its own, and counts as independent.
#pragma once

#include "filtering/covariance.hpp"
#include "filtering/gradient.hpp"
#include "filtering/trail.hpp"

namespace koopdde {

struct FilterSettings {
  Index depth;  // values of one signal that are corrected, at most
  // An isolated innovation is a spike, and is skipped, beyond `gate` deviations or beyond `jump`.
  double gate = kInfinity;
  Vector jump;            // for each channel, or empty
  int longest_spike = 0;  // more such innovations in a row are a real change, and are believed
};

template <class Number>
class FilterOf {
 public:
  using Mask = MaskOf<Number>;

  // It keeps all that a step reads, and `n_kept` rows at least. Its table has room for `n_rows`
  // more before it drops the oldest. `equations` must outlive this.
  FilterOf(const Equations& equations, FilterSettings settings, Index n_rows, Index n_kept = 0);

  // Starts a new filter from a row of channels and inputs that has held for ever, and is this
  // uncertain.
  void begin(const Number* row, const Number* variances);

  // Moves on by one sample, under `inputs`, to channels that are given in place of predicted.
  // `variances` has those of the channels, then those of the inputs.
  void follow(const Number* inputs, const Number* channels, const Number* variances);

  // Moves on by one sample, under `inputs`.
  void predict(const Number* inputs);

  struct Innovation {
    Number prediction;
    Number variance;  // of the measurement about the prediction
    Mask is_used;
  };
  // What `update` would find for a sample that is missing.
  [[nodiscard]] Innovation expect(Index channel) const;
  // Takes in the newest sample of a channel.
  Innovation update(Index channel, Number measured);

  [[nodiscard]] const Equations& equations() const { return *equations_; }
  // The estimates in the row that lies `lag` before the newest, whose hidden signals and inputs
  // are still to come.
  [[nodiscard]] const Number* row(Index lag = 0) const { return table_.row(now_ - lag); }
  // The most values that share a covariance.
  [[nodiscard]] Index largest_block() const;

  void shift(Index lag, Index column, Number change) { table_(now_ - lag, column) += change; }
  // It makes room there for so many steps.
  void keep_trail(Trail<Number>* trail, Index n_steps = 0);
  void visit(Archive& archive);

 private:
  using Slopes = typename Gradient<Number>::Slopes;

  // The slots of a column's latest values.
  struct Ring {
    Index first = 0;
    Index depth = 0;
    Index head = 0;    // of the newest, from `first`
    Index newest = 0;  // its row
    Index block = 0;
  };

  [[nodiscard]] Number own_variance(Index channel) const;
  void lay_out_rings();
  void make_room(const Number* inputs, const Number* variances);
  void compute(Index column);
  void guess(Index column);
  void write(Index column, Number value, Number noise, Slopes slopes, TrailEvent::Kind kind);
  void correct(Index channel, Number factor, Mask is_used);

  const Equations* equations_;
  FilterSettings settings_;
  Trail<Number>* trail_ = nullptr;
  Index n_past_;  // rows that stay behind the newest
  Index now_;
  Index n_steps_ = 0;
  Table<Number> table_;
  Table<Number> variances_;  // of the values that are not in a covariance
  std::vector<Ring> rings_;
  std::vector<Covariance<Number>> blocks_;
  std::vector<std::vector<Index>> members_;  // the columns of each block
  Vector negligible_;                        // a variance, for each block
  std::vector<Number> n_large_;              // innovations in a row, for each channel
  Gradient<Number> gradient_;
};

using Filter = FilterOf<double>;

}  // namespace koopdde
