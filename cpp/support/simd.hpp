// A pack of doubles as wide as the instruction set that this module is compiled for.
#pragma once

#include <array>
#include <cmath>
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

// The numbers at `first` and at the next place of each lane's row. Loading them in pairs is much
// quicker than the processor's own gather.
[[gnu::always_inline]] inline std::array<Pack, 2> gather_pairs(
    const std::array<const double*, kLanes>& rows, Index first) {
#if defined(__AVX512F__)
  const auto four = [&](Index lane) {
    const __m512d low = _mm512_broadcast_f64x2(_mm_loadu_pd(rows[lane] + first));
    const __m512d two =
        _mm512_mask_broadcast_f64x2(low, 0x0C, _mm_loadu_pd(rows[lane + 2] + first));
    const __m512d three =
        _mm512_mask_broadcast_f64x2(two, 0x30, _mm_loadu_pd(rows[lane + 4] + first));
    return _mm512_mask_broadcast_f64x2(three, 0xC0, _mm_loadu_pd(rows[lane + 6] + first));
  };
  const __m512d even = four(0);
  const __m512d odd = four(1);
  return {_mm512_unpacklo_pd(even, odd), _mm512_unpackhi_pd(even, odd)};
#elif defined(__AVX2__)
  const __m256d even = _mm256_loadu2_m128d(rows[2] + first, rows[0] + first);
  const __m256d odd = _mm256_loadu2_m128d(rows[3] + first, rows[1] + first);
  return {_mm256_unpacklo_pd(even, odd), _mm256_unpackhi_pd(even, odd)};
#else
  return {Pack{rows[0][first], rows[1][first]}, Pack{rows[0][first + 1], rows[1][first + 1]}};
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
