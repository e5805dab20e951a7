#include "kernel/tapped_sum.hpp"

#include <algorithm>

namespace koopdde {

TappedSum::TappedSum(const LiftingSpec& lifting, const MatrixIn& weights, const Scaling& scaling,
                     const VectorIn& bias)
    : outputs_(weights.cols()) {
  for (Index i = 0; i < weights.cols(); ++i) {
    outputs_[i].constant = bias[i] + (lifting.affine ? weights(0, i) : 0);
    for (Index entry = 0; lifting.affine && entry < lifting.dimension; ++entry) {
      const double slope = weights(1 + entry, i);
      if (slope != 0) outputs_[i].slopes.push_back({entry, slope / scaling.scale[entry]});
    }
  }
  number_taps(scaling);
}

// Until here the slopes name entries of the point, and from here on places in `taps_`.
void TappedSum::number_taps(const Scaling& scaling) {
  std::vector<Index> places(scaling.offset.size(), -1);
  for (const Output& output : outputs_) {
    for (const Slope& slope : output.slopes) places[slope.tap] = 0;
  }
  for (Index entry = 0; entry < scaling.offset.size(); ++entry) {
    if (places[entry] < 0) continue;
    places[entry] = n_taps();
    taps_.push_back(entry);
    offsets_.push_back(scaling.offset[entry]);
  }
  for (Output& output : outputs_) {
    for (Slope& slope : output.slopes) slope.tap = places[slope.tap];
  }
}

template <class Points>
void TappedSum::evaluate(const double* shifted, double* out) const {
  using Sums = std::array<simd::Pack, Points::kPacks>;
  const auto add = [shifted](const Slope& slope, Sums& sums) __attribute__((always_inline)) {
    const simd::Pack factor = simd::broadcast(slope.factor);
    const double* tap = shifted + slope.tap * Points::kWidth;
#pragma GCC unroll 8
    for (Index i = 0; i < Points::kPacks; ++i) {
      sums[i] = simd::fma(factor, Points::load(tap, i), sums[i]);
    }
  };
  for (const Output& output : outputs_) {
    // Two chains, since one would wait for each multiply-add in turn.
    Sums even{};
    Sums odd{};
    const Slope* slope = output.slopes.data();
    const Slope* end = slope + output.slopes.size();
    for (; end - slope > 1; slope += 2) {
      add(slope[0], even);
      add(slope[1], odd);
    }
    if (slope != end) add(*slope, even);
    // Added last, so that a large offset rounds the sum once only.
    const double constant = output.constant;
    fill_row<Points>(out, [&](Index i) { return even[i] + odd[i] + constant; });
    out += Points::kWidth;
  }
}

template void TappedSum::evaluate<OnePoint>(const double*, double*) const;
template void TappedSum::evaluate<BlockOfPoints>(const double*, double*) const;

void TappedSum::write_slopes(double* slopes) const {
  for (const Output& output : outputs_) {
    std::fill_n(slopes, n_taps(), 0.0);
    for (const Slope& slope : output.slopes) slopes[slope.tap] = slope.factor;
    slopes += n_taps();
  }
}

}  // namespace koopdde
