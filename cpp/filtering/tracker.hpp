// The filter beside a running plant. It judges each reading before the filter takes it in, raises
// alarms, starts again when it has lost the signal, and may adapt the parameters.
#pragma once

#include <optional>
#include <tuple>

#include "filtering/adaptation.hpp"

namespace koopdde {

// Each has the channels and then the inputs. All but the first two are scaled.
struct TrackedColumns {
  Vector offset;
  Vector scale;
  Vector spread;  // a typical change
  Vector low;     // the region in which the model holds
  Vector high;
  Vector least_seen;  // the range of the training data
  Vector most_seen;
};

class Tracker {
 public:
  enum Alarm : std::uint8_t { kFrozen, kDead, kModel, kOutside, kKinds };

  // It adapts along the `directions` (parameters, moves), if there are any. `settings` needs a
  // jump for each channel.
  Tracker(Equations equations, FilterSettings settings, TrackedColumns columns,
          const Matrix& directions, Index n_logged);
  Tracker(const Tracker&) = delete;
  Tracker& operator=(const Tracker&) = delete;

  // From scaled rows, each a sample and the inputs that led to it. The `first` are taken as they
  // are, with these `variances`, and the `later` ones are filtered. The last is sample 0.
  void start(const MatrixIn& first, const MatrixIn& variances, const MatrixIn& later);

  // In the user's units.
  void update(const double* sample, const double* inputs);
  void write_estimate(double* to) const;

  [[nodiscard]] const Filter& filter() const { return filter_; }
  // The latest estimates of every column, oldest first.
  [[nodiscard]] Matrix table() const;
  // The latest rows as `start` takes them, with NaN for the readings that were not believed.
  [[nodiscard]] Matrix log() const;
  // The kind, the column and the first sample of each.
  [[nodiscard]] std::vector<std::tuple<int, Index, Index>> alarms() const;
  [[nodiscard]] bool has_alarms() const { return since_.array().isFinite().any(); }
  [[nodiscard]] Index n_restarts() const { return n_restarts_; }

  [[nodiscard]] std::vector<double> state();
  void restore(std::vector<double> state);

 private:
  struct Sensor {
    double reading = kInfinity;  // the latest
    double believed = 0;         // the latest that the filter took
    Index first = 0;             // the sample that brought this reading
    Index n_repeats = 0;
    double usual_repeats = 0;  // the most of late
    double variance = 0;       // of the prediction that the repeats are held against
    Index n_wild = 0;          // readings in a row that leapt out of the data
    Index first_wild = 0;
    Index n_far = 0;  // believed readings in a row that the filter missed by a jump
    bool is_refused = false;
    double strain = 0;  // a cumulative sum of the innovations' excess
    Index last_calm = 0;
  };

  auto logged(Index age) { return log_.row((n_rows_ - 1 - age) % log_.rows()); }
  void begin(const MatrixIn& rows, const MatrixIn& variances);
  void step(bool may_learn);
  void note_repeats();
  void watch_repeats();
  bool is_wild(Index channel);
  void take(Index channel, bool learns);
  void watch_model(Index channel, double miss, double variance);
  bool is_excited();
  void watch_region();
  void restart_if_lost();
  void adopt(const Filter& other);
  void visit(Archive& archive);

  Equations equations_;
  FilterSettings settings_;
  TrackedColumns columns_;
  Filter filter_;
  // While a sensor repeats itself, this one goes on without the repeats. It tells whether the
  // reading should have moved, and holds the last good state if so.
  Filter wary_;
  bool is_wary_ = false;
  std::optional<Adaptation> adaptation_;
  std::vector<Sensor> sensors_;
  Matrix since_;  // (kinds, columns); infinite where there is no alarm
  Matrix log_;    // a ring
  Index n_rows_ = 0;
  Vector row_;  // the newest, as it came
  Index now_ = 0;
  Vector resting_;  // where each column was when it last moved
  Index n_rested_ = 0;
  Index n_restarts_ = 0;
};

}  // namespace koopdde
