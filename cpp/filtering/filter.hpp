// The extended Kalman filter on a model's signals, one sample at a time. Every channel is measured
// directly, with independent noise; NaN is a sample that is missing.
//
// It corrects the latest values of each uncertain signal, and keeps their covariance. Any other
// value has a variance of its own, and counts as independent.
#pragma once

#include "filtering/covariance.hpp"
#include "signals/equations.hpp"

namespace koopdde {

struct FilterSettings {
  Index depth;  // values of one signal that are corrected, at most
  // An isolated innovation is a spike, and is skipped, beyond `gate` deviations or beyond `jump`.
  double gate = kInfinity;
  Vector jump;            // for each channel, or empty
  int longest_spike = 0;  // more such innovations in a row are a real change, and are believed
};

class Filter;

// The linearised steps of a filter, from which sensitivities and smoothed values follow.
struct Trail {
  // A value that a step computed, or a channel's measurement.
  struct Event {
    enum Kind : std::uint8_t { kComputed, kGuessed, kMeasured, kMissed };
    Kind kind;
    std::int32_t column;
    std::int32_t n_slopes;  // of a measurement: its covariances, with the lag of what they correct
    std::int32_t n_held;    // the leading slopes, whose values were in the covariance
  };
  std::vector<Event> events;
  std::vector<Slope> slopes;
  std::vector<double> values;  // the taps of each computed equation

  void reserve(const Filter& filter, Index n_steps);
};

class Filter {
 public:
  // The table has room for `n_rows` before it drops its oldest. `equations` must outlive this.
  Filter(const Equations& equations, FilterSettings settings, Index n_rows, Trail* trail = nullptr);

  // Starts from a row of channels and inputs that has held for ever, and is this uncertain.
  void begin(const double* row, const double* variances);

  // Moves on by one sample, under `inputs`, to channels that are given in place of predicted.
  // `variances` has those of the channels, then those of the inputs.
  void follow(const double* inputs, const double* channels, const double* variances);

  // Moves on by one sample, under `inputs`.
  void predict(const double* inputs);

  struct Innovation {
    double prediction;
    double variance;  // of the measurement about the prediction
    bool is_used;
  };
  // What `update` would find for a sample that is missing.
  [[nodiscard]] Innovation expect(Index channel) const;
  // Takes in the newest sample of a channel.
  Innovation update(Index channel, double measured);

  [[nodiscard]] const Equations& equations() const { return *equations_; }
  // The estimates in the row that lies `lag` before the newest, whose hidden signals and inputs
  // are still to come.
  [[nodiscard]] const double* row(Index lag = 0) const { return &table_(now_ - lag, 0); }
  // How many values it corrects.
  [[nodiscard]] Index n_corrected() const;

  void shift(Index lag, Index column, double change) { table_(now_ - lag, column) += change; }
  void keep_trail(Trail* trail) { trail_ = trail; }
  void visit(Archive& archive);

 private:
  // The slots of a column's latest values.
  struct Ring {
    Index first = 0;
    Index depth = 0;
    Index head = 0;    // of the newest, from `first`
    Index newest = 0;  // its row
    Index block = 0;
  };

  [[nodiscard]] double own_variance(Index channel) const;
  void lay_out_rings();
  void make_room(const double* inputs, const double* variances);
  void compute(Index column);
  void guess(Index column);
  void write(Index column, double value, double noise, Trail::Event::Kind kind);
  void correct(Index channel, double factor, bool is_used);

  const Equations* equations_;
  FilterSettings settings_;
  Trail* trail_;
  Index n_past_;  // rows that stay behind the newest
  Index now_;
  Index n_steps_ = 0;
  Matrix table_;
  Matrix variances_;  // of the values that are not in a covariance
  std::vector<Ring> rings_;
  std::vector<Covariance> blocks_;
  std::vector<std::vector<Index>> members_;  // the columns of each block
  Vector negligible_;                        // a variance, for each block
  std::vector<Covariance::Share> shares_;
  std::vector<int> n_large_;
  Equations::Reading reading_;
};

}  // namespace koopdde
