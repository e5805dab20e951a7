// The equation of one signal: a constant, slopes, products and kernel terms on its taps.
// A wave is the sine of a constant and slopes.
//
// Its parameters, in order: the bias, the slopes, the products' weights, and for each term its
// weights and then its projection.
#pragma once

#include <optional>
#include <vector>

#include "kernel/projected.hpp"
#include "signals/delay.hpp"

namespace koopdde {

class Equation {
 public:
  // `reads` are places among the equation's taps.
  struct Monomial {
    std::vector<Index> reads;
    double weight;
  };
  struct Term {
    std::vector<Index> reads;
    Matrix projection;  // (rank, reads)
    Vector weights;     // padded as `kernels` asks
    ProjectedKernels kernels;
    double reach;  // the region ends this far from the nearest center
  };

  Equation(const std::vector<Tap>& taps, const VectorIn& slopes, double bias, bool is_wave);
  void add_product(const std::vector<Tap>& taps, double weight);
  void add_term(const std::vector<Tap>& taps, const MatrixIn& projection, const MatrixIn& centers,
                const VectorIn& weights, int smoothness, double reach);

  // Each once, and those of the slopes first.
  [[nodiscard]] const std::vector<Tap>& taps() const { return taps_; }
  [[nodiscard]] Index n_taps() const { return static_cast<Index>(taps_.size()); }
  [[nodiscard]] double bias() const { return bias_; }
  [[nodiscard]] bool is_wave() const { return is_wave_; }
  [[nodiscard]] const Vector& slopes() const { return slopes_; }
  [[nodiscard]] const std::vector<Monomial>& products() const { return products_; }
  [[nodiscard]] const std::vector<Term>& terms() const { return terms_; }

  // From the `values` of the taps. Also writes the slope in each.
  double evaluate(const double* values, double* slopes) const;

  [[nodiscard]] Index n_parameters() const;
  void write_parameters(double* to) const;
  void read_parameters(const double* from);

  // Writes the slope in each parameter. `out` has room for a pack more.
  void differentiate(const double* values, double* out) const;

 private:
  std::vector<Index> places_of(const std::vector<Tap>& taps);

  std::vector<Tap> taps_;
  double bias_;
  bool is_wave_;
  Vector slopes_;
  std::vector<Monomial> products_;
  std::vector<Term> terms_;
};

}  // namespace koopdde
