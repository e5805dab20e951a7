// A pack of doubles as wide as the instruction set that this module is compiled for.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <memory>

#include "support/types.hpp"

#ifdef __SSE2__
#include <immintrin.h>
#endif

namespace koopdde::simd {

#if defined(__AVX512F__)
constexpr Index kLanes = 8;
#elif defined(__AVX2__)
constexpr Index kLanes = 4;
#else
constexpr Index kLanes = 2;
#endif

using Pack = double __attribute__((vector_size(kLanes * sizeof(double))));

inline Pack load(const double* from) {
  Pack pack;
  std::memcpy(&pack, from, sizeof pack);
  return pack;
}

inline void store(double* to, Pack pack) { std::memcpy(to, &pack, sizeof pack); }

inline Pack broadcast(double value) { return value - Pack{}; }

inline double sum(Pack pack) {
  double total = 0;
  for (Index lane = 0; lane < kLanes; ++lane) total += pack[lane];
  return total;
}

// min and max return `b` where `a` is NaN. sqrt needs positive normal numbers.
#if defined(__AVX512F__)
inline Pack fma(Pack a, Pack b, Pack c) { return _mm512_fmadd_pd(a, b, c); }
inline Pack min(Pack a, Pack b) { return _mm512_min_pd(a, b); }
inline Pack max(Pack a, Pack b) { return _mm512_max_pd(a, b); }
inline Pack sqrt(Pack x) {
  // The hardware root is not pipelined. From y = 1/sqrt(x) to 14 bits and e = 1 - x y^2,
  // sqrt(x) = x y (1 + e/2 + 3e^2/8 + 5e^3/16) to full precision.
  const Pack inverse = _mm512_rsqrt14_pd(x);
  const Pack root = x * inverse;
  const Pack error = fma(-root, inverse, broadcast(1));
  const Pack series = fma(fma(error, broadcast(0.3125), broadcast(0.375)), error, broadcast(0.5));
  return fma(root * error, series, root);
}
#elif defined(__AVX2__)
inline Pack fma(Pack a, Pack b, Pack c) { return _mm256_fmadd_pd(a, b, c); }
inline Pack min(Pack a, Pack b) { return _mm256_min_pd(a, b); }
inline Pack max(Pack a, Pack b) { return _mm256_max_pd(a, b); }
inline Pack sqrt(Pack x) { return _mm256_sqrt_pd(x); }
#elif defined(__SSE2__)
inline Pack fma(Pack a, Pack b, Pack c) { return a * b + c; }
inline Pack min(Pack a, Pack b) { return _mm_min_pd(a, b); }
inline Pack max(Pack a, Pack b) { return _mm_max_pd(a, b); }
inline Pack sqrt(Pack x) { return _mm_sqrt_pd(x); }
#else
inline Pack fma(Pack a, Pack b, Pack c) {
  return Pack{std::fma(a[0], b[0], c[0]), std::fma(a[1], b[1], c[1])};
}
inline Pack min(Pack a, Pack b) { return a < b ? a : b; }
inline Pack max(Pack a, Pack b) { return a > b ? a : b; }
inline Pack sqrt(Pack x) { return Pack{std::sqrt(x[0]), std::sqrt(x[1])}; }
#endif

inline bool any_positive(Pack pack) {
#if defined(__AVX512F__)
  return _mm512_cmp_pd_mask(pack, Pack{}, _CMP_GT_OQ) != 0;
#elif defined(__AVX2__)
  return _mm256_movemask_pd(_mm256_cmp_pd(pack, Pack{}, _CMP_GT_OQ)) != 0;
#else
  return pack[0] > 0 || pack[1] > 0;
#endif
}

// NaN is not within.
template <std::size_t Count>
[[gnu::always_inline]] inline bool all_within(const std::array<Pack, Count>& packs, double low,
                                              double high) {
#ifdef __AVX512F__
  __mmask8 is_within = 0xFF;
#pragma GCC unroll 8
  for (std::size_t i = 0; i < Count; ++i) {
    const __mmask8 above = _mm512_cmp_pd_mask(packs[i], broadcast(low), _CMP_GE_OQ);
    is_within &= _mm512_mask_cmp_pd_mask(above, packs[i], broadcast(high), _CMP_LE_OQ);
  }
  return is_within == 0xFF;
#else
  auto is_within = Pack{} == 0;
#pragma GCC unroll 8
  for (std::size_t i = 0; i < Count; ++i) is_within &= (packs[i] >= low) & (packs[i] <= high);
  return !any_positive(is_within ? Pack{} : broadcast(1));
#endif
}

// For each lane, a polynomial of `x` whose `Order` coefficients, the highest first, lie at its own
// offset in `table`. Loading them in pairs is much quicker than the processor's own gather.
template <int Order>
[[gnu::always_inline]] inline Pack polynomials(const double* table, const std::uint32_t* offsets,
                                               Pack x) {
  static_assert(Order % 2 == 0);
#ifdef __AVX2__
  const auto four = [&](Index lane, __m256d at) __attribute__((always_inline)) {
    const auto row = [&](Index i) { return table + offsets[lane + i]; };
    __m256d value{};
#pragma GCC unroll 4
    for (int i = 0; i < Order; i += 2) {
      const __m256d even = _mm256_loadu2_m128d(row(2) + i, row(0) + i);
      const __m256d odd = _mm256_loadu2_m128d(row(3) + i, row(1) + i);
      const __m256d higher = _mm256_unpacklo_pd(even, odd);
      value = i == 0 ? higher : _mm256_fmadd_pd(value, at, higher);
      value = _mm256_fmadd_pd(value, at, _mm256_unpackhi_pd(even, odd));
    }
    return value;
  };
#ifdef __AVX512F__
  return _mm512_insertf64x4(_mm512_castpd256_pd512(four(0, _mm512_castpd512_pd256(x))),
                            four(4, _mm512_extractf64x4_pd(x, 1)), 1);
#else
  return four(0, x);
#endif
#else
  Pack value{table[offsets[0]], table[offsets[1]]};
  for (int i = 1; i < Order; ++i) {
    value = fma(value, x, Pack{table[offsets[0] + i], table[offsets[1] + i]});
  }
  return value;
#endif
}

// The first address from `space` on at which a pack lies within one cache line.
inline double* aligned(double* space) {
  void* start = space;
  std::size_t room = 2 * sizeof(Pack);
  return static_cast<double*>(std::align(sizeof(Pack), sizeof(Pack), start, room));
}

// While one lives, the thread flushes subnormal numbers to zero. Values that decay for thousands of
// steps would otherwise slow each operation down a hundredfold.
class WithoutSubnormals {
 public:
  WithoutSubnormals(const WithoutSubnormals&) = delete;
  WithoutSubnormals& operator=(const WithoutSubnormals&) = delete;
#ifdef __SSE2__
  WithoutSubnormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | _MM_FLUSH_ZERO_ON); }
  ~WithoutSubnormals() { _mm_setcsr(saved_); }

 private:
  unsigned saved_;
#else
  WithoutSubnormals() {}
  ~WithoutSubnormals() {}
#endif
};

}  // namespace koopdde::simd
