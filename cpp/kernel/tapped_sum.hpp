// An affine function without its zero slopes. It costs nothing for the entries of the point that it
// does not read; those that it reads are its taps.
#pragma once

#include <vector>

#include "kernel/lanes.hpp"
#include "kernel/lifting.hpp"

namespace koopdde {

struct Scaling {
  Vector offset;
  Vector scale;
};

class TappedSum {
 public:
  TappedSum() = default;
  // Takes the affine part of `lifting`, and `bias`.
  TappedSum(const LiftingSpec& lifting, const MatrixIn& weights, const Scaling& scaling,
            const VectorIn& bias);

  // The entries that are read, in rising order, and their offsets.
  [[nodiscard]] const std::vector<Index>& taps() const { return taps_; }
  [[nodiscard]] const std::vector<double>& offsets() const { return offsets_; }
  [[nodiscard]] Index n_taps() const { return static_cast<Index>(taps_.size()); }

  // `shifted` has a row for each tap, less its offset: large slopes may cancel. Writes a row of
  // `out` for each output.
  template <class Points>
  void evaluate(const double* shifted, double* out) const;

  // Writes the (outputs, taps) slopes.
  void write_slopes(double* slopes) const;

 private:
  struct Slope {
    Index tap;
    double factor;
  };
  struct Output {
    double constant;
    std::vector<Slope> slopes;
  };

  void number_taps(const Scaling& scaling);

  std::vector<Index> taps_;
  std::vector<double> offsets_;
  std::vector<Output> outputs_;
};

}  // namespace koopdde
