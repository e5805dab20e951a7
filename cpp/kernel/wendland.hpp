// Wendland's kernels, Phi(r) = (1 - r)_+^m P(r) with Phi(0) = 1 (Wendland 2004, Corollary 9.14).
#pragma once

#include <array>

#include "support/simd.hpp"

namespace koopdde {

// Enough independent packs to hide the latency of the root and the power, within the registers.
constexpr Index kBatchPacks = simd::kLanes == 8 ? 8 : 4;
constexpr Index kBatch = kBatchPacks * simd::kLanes;
using Batch = std::array<simd::Pack, kBatchPacks>;

[[gnu::always_inline]] inline Batch load_batch(const double* from) {
  Batch batch;
#pragma GCC unroll 8
  for (Index i = 0; i < kBatchPacks; ++i) batch[i] = simd::load(from + i * simd::kLanes);
  return batch;
}

// A function (1 - r)_+^exponent * polynomial(r), evaluated from r^2.
struct Profile {
  int exponent = 0;
  int degree = 0;
  std::array<double, 4> coefficients{};  // of 1, r, r^2, r^3

  // The C^(2 smoothness) kernel that is positive definite in `dimension` dimensions.
  static Profile wendland(Index dimension, int smoothness);

  // Phi'(r) / r, which has the same form: the gradient of Phi(|x|) is this times x.
  [[nodiscard]] Profile slope() const;

  // Replaces `count` squared radii, a multiple of kBatch, by their values.
  void apply(double* squares, Index count) const;

  [[gnu::always_inline]] Batch operator()(const Batch& squares) const {
    return at_radii(radii_of(squares));
  }

  // The two halves of a call, for a loop that does other work while the roots are taken.
  [[nodiscard, gnu::always_inline]] static Batch radii_of(const Batch& squares) {
    Batch radii;
#pragma GCC unroll 8
    for (Index i = 0; i < kBatchPacks; ++i) {
      const simd::Pack square = simd::min(squares[i], simd::broadcast(1));
      const simd::Pack positive = simd::max(square, simd::broadcast(1e-200));
#ifdef __AVX512F__
      // simd::sqrt takes multiply-adds, of which a sum has too many. So the slow unit for roots
      // takes half of them meanwhile.
      radii[i] = i % 2 == 0 ? _mm512_sqrt_pd(positive) : simd::sqrt(positive);
#else
      radii[i] = simd::sqrt(positive);
#endif
    }
    return radii;
  }

  [[nodiscard, gnu::always_inline]] Batch at_radii(const Batch& radii) const {
    const simd::Pack one = simd::broadcast(1);
    Batch values;
#pragma GCC unroll 8
    for (Index i = 0; i < kBatchPacks; ++i) values[i] = simd::broadcast(coefficients[degree]);
    for (int power = degree - 1; power >= 0; --power) {
      const simd::Pack coefficient = simd::broadcast(coefficients[power]);
#pragma GCC unroll 8
      for (Index i = 0; i < kBatchPacks; ++i)
        values[i] = simd::fma(values[i], radii[i], coefficient);
    }
    Batch bases;
#pragma GCC unroll 8
    for (Index i = 0; i < kBatchPacks; ++i) bases[i] = one - radii[i];
    for (auto bits = static_cast<unsigned>(exponent);; bits >>= 1U) {
      if ((bits & 1U) != 0) {
#pragma GCC unroll 8
        for (Index i = 0; i < kBatchPacks; ++i) values[i] *= bases[i];
        if (bits == 1) return values;
      }
#pragma GCC unroll 8
      for (Index i = 0; i < kBatchPacks; ++i) bases[i] *= bases[i];
    }
  }
};

}  // namespace koopdde
