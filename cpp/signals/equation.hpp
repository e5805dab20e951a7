// The equation of one signal: a constant, slopes, products and kernel terms on its taps.
// A wave is the sine of a constant and slopes.
//
// Its parameters, in order: the bias, the slopes, the products' weights, and for each term its
// weights and then its projection.
#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "kernel/projected.hpp"
#include "signals/delay.hpp"
#include "support/numbers.hpp"

namespace koopdde {

class Equation {
 public:
  // `reads` are places among the equation's taps.
  struct Monomial {
    std::vector<Index> reads;
    double weight;
  };
  // Below `low` and above `high` a term of rank 1 goes straight on, with these slopes.
  struct Ends {
    double low = -kInfinity;
    double high = kInfinity;
    double below = 0;
    double above = 0;

    // Moves a point between the ends, and returns how far beyond them it was.
    template <class Number>
    Number pull_in(Number& point) const {
      const Number within = point < low ? in_all_lanes<Number>(low) : point;
      const Number given = std::exchange(point, point > high ? in_all_lanes<Number>(high) : within);
      return given < low || given > high ? given - point : Number{};
    }
    template <class Number>
    [[nodiscard]] Number slope_at(Number beyond) const {
      return beyond < 0 ? in_all_lanes<Number>(below) : in_all_lanes<Number>(above);
    }
  };
  struct Term {
    std::vector<Index> reads;
    Matrix projection;  // (rank, reads)
    Vector weights;     // padded as `kernels` asks
    ProjectedKernels kernels;
    double reach;  // the region ends this far from the nearest center
    Ends ends;
  };

  // The products and terms together stay between `low` and `high` above a plane in the taps.
  struct Corridor {
    Vector slopes;  // for each tap
    double low;
    double high;
  };

  Equation(const std::vector<Tap>& taps, const VectorIn& slopes, double bias, bool is_wave);
  void add_product(const std::vector<Tap>& taps, double weight);
  void add_term(const std::vector<Tap>& taps, const MatrixIn& projection, const MatrixIn& centers,
                const VectorIn& weights, int smoothness, double reach, Ends ends);
  // After the products and terms, whose taps these are.
  void confine(const std::vector<Tap>& taps, const VectorIn& slopes, double low, double high);

  // Each once, and those of the slopes first.
  [[nodiscard]] const std::vector<Tap>& taps() const { return taps_; }
  [[nodiscard]] Index n_taps() const { return static_cast<Index>(taps_.size()); }
  [[nodiscard]] double bias() const { return bias_; }
  [[nodiscard]] bool is_wave() const { return is_wave_; }
  [[nodiscard]] const Vector& slopes() const { return slopes_; }
  [[nodiscard]] const std::vector<Monomial>& products() const { return products_; }
  [[nodiscard]] const std::vector<Term>& terms() const { return terms_; }
  [[nodiscard]] const std::optional<Corridor>& corridor() const { return corridor_; }

  [[nodiscard]] Index n_parameters() const;
  void write_parameters(double* to) const;
  void read_parameters(const double* from);

 private:
  std::vector<Index> places_of(const std::vector<Tap>& taps);

  std::vector<Tap> taps_;
  double bias_;
  bool is_wave_;
  Vector slopes_;
  std::vector<Monomial> products_;
  std::vector<Term> terms_;
  std::optional<Corridor> corridor_;
};

}  // namespace koopdde
