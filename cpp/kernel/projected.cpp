#include "kernel/projected.hpp"

#include <algorithm>
#include <utility>

namespace koopdde {
namespace {

using simd::kLanes;
using simd::Pack;

template <int Exponent>
[[gnu::always_inline]] inline Pack power(Pack base) {
  if constexpr (Exponent == 1) {
    return base;
  } else if constexpr (Exponent % 2 == 0) {
    return power<Exponent / 2>(base * base);
  } else {
    return base * power<Exponent / 2>(base * base);
  }
}

// (1 - r)^Exponent times a polynomial of r.
template <int Exponent, int Degree>
[[gnu::always_inline]] inline Pack damped(Pack radius, const std::array<double, 4>& polynomial) {
  Pack value = simd::broadcast(polynomial[Degree]);
#pragma GCC unroll 3
  for (int i = Degree - 1; i >= 0; --i) {
    value = simd::fma(value, radius, simd::broadcast(polynomial[i]));
  }
  return value * power<Exponent>(1.0 - radius);
}

[[gnu::always_inline]] inline Pack magnitude(Pack x) {
  using Bits = std::int64_t __attribute__((vector_size(sizeof(Pack))));
  return reinterpret_cast<Pack>(reinterpret_cast<Bits>(x) &
                                std::numeric_limits<std::int64_t>::max());
}

[[gnu::always_inline]] inline double least_lane(Pack pack) {
  double least = pack[0];
#pragma GCC unroll 8
  for (Index lane = 1; lane < kLanes; ++lane) least = std::min(least, pack[lane]);
  return least;
}

}  // namespace

template <int Rank, int Smoothness>
struct ProjectedKernels::Loops {
  static constexpr int kExponent = Rank / 2 + 2 * Smoothness + 1;
  using Point = std::array<Pack, Rank>;

  // The length of `gap`, at most 1. Lowers `least` to its square or, in rank 1, to itself.
  [[gnu::always_inline]] static Pack radius(const Point& gap, Pack& least) {
    Pack size = Rank == 1 ? magnitude(gap[0]) : simd::broadcast(1e-200);  // sqrt cannot take 0
    if constexpr (Rank > 1) {
#pragma GCC unroll 6
      for (const Pack& part : gap) size = simd::fma(part, part, size);
    }
    least = simd::min(size, least);
    size = simd::min(size, simd::broadcast(1));
    return Rank == 1 ? size : simd::sqrt(size);
  }

  template <class Number>
  [[gnu::always_inline]] static Number squared(Number least) {
    return Rank == 1 ? least * least : least;
  }

  [[gnu::always_inline]] static Pack value(const ProjectedKernels& self, Pack radius) {
    return damped<kExponent, Smoothness>(radius, self.value_polynomial_);
  }

  [[gnu::always_inline]] static Pack slope(const ProjectedKernels& self, Pack radius) {
    return damped<kExponent - 1, Smoothness - 1>(radius, self.slope_polynomial_);
  }

  // Calls use(first center, gaps, radii) for each pack of centers. Returns the nearest's square.
  template <class Use>
  [[gnu::always_inline]] static double across_centers(const ProjectedKernels& self, const double* y,
                                                      const Use& use) {
    const Index padded = self.padded_count();
    const double* centers = self.centers_.data();
    Point point;
#pragma GCC unroll 6
    for (int axis = 0; axis < Rank; ++axis) point[axis] = simd::broadcast(y[axis]);
    Pack least = simd::broadcast(kInfinity);
    for (Index first = 0; first < padded; first += kLanes) {
      Point gap;
#pragma GCC unroll 6
      for (int axis = 0; axis < Rank; ++axis) {
        gap[axis] = point[axis] - simd::load(centers + axis * padded + first);
      }
      use(first, gap, radius(gap, least));
    }
    return squared(least_lane(least));
  }

  template <bool WithGradient>
  [[gnu::always_inline]] static void add_kernels(const ProjectedKernels& self, const Point& gap,
                                                 Pack radii, Pack kernels, Pack weight, Pack& total,
                                                 Point& pull) {
    total = simd::fma(kernels, weight, total);
    if constexpr (WithGradient) {
      const Pack factor = slope(self, radii) * weight;
#pragma GCC unroll 6
      for (int axis = 0; axis < Rank; ++axis) pull[axis] = simd::fma(factor, gap[axis], pull[axis]);
    }
  }

  template <bool WithGradient>
  [[gnu::always_inline]] static Sum sum_at(const ProjectedKernels& self, const double* y,
                                           const double* weights, double* gradient,
                                           double* values) {
    Pack total{};
    Point pull{};
    const double nearest = across_centers(self, y, [&](Index first, const Point& gap, Pack radii) {
      const Pack kernels = value(self, radii);
      add_kernels<WithGradient>(self, gap, radii, kernels, simd::load(weights + first), total,
                                pull);
      if (values != nullptr) simd::store(values + first, kernels);
    });
    if constexpr (WithGradient) {
#pragma GCC unroll 6
      for (int axis = 0; axis < Rank; ++axis) gradient[axis] = lane_sum(pull[axis]);
    }
    return {lane_sum(total), nearest};
  }

  static Sum sum(const ProjectedKernels& self, const double* y, const double* weights) {
    return sum_at<false>(self, y, weights, nullptr, nullptr);
  }

  static double linearised(const ProjectedKernels& self, const double* y, const double* weights,
                           double* gradient, double* values) {
    return sum_at<true>(self, y, weights, gradient, values).value;
  }

  // Partial sum i takes the centers that lane i takes in `sum`.
  static Pack linearised_pack(const ProjectedKernels& self, const Pack* y, const double* weights,
                              Pack* gradient, Pack* values) {
    const Index padded = self.padded_count();
    const Index count = self.count_;
    const double* centers = self.centers_.data();
    std::array<Pack, kLanes> totals;
    std::array<std::array<Pack, kLanes>, Rank> pulls;
#pragma GCC unroll 8
    for (Index i = 0; i < kLanes; ++i) {
      Pack total{};
      Point pull{};
      for (Index center = i; center < count; center += kLanes) {
        Point gap;
#pragma GCC unroll 6
        for (int axis = 0; axis < Rank; ++axis)
          gap[axis] = y[axis] - centers[axis * padded + center];
        Pack least{};
        const Pack radii = radius(gap, least);
        const Pack kernels = value(self, radii);
        add_kernels<true>(self, gap, radii, kernels, simd::broadcast(weights[center]), total, pull);
        if (values != nullptr) values[center] = kernels;
      }
      totals[i] = total;
#pragma GCC unroll 6
      for (int axis = 0; axis < Rank; ++axis) pulls[axis][i] = pull[axis];
    }
#pragma GCC unroll 6
    for (int axis = 0; axis < Rank; ++axis) gradient[axis] = pairwise_sum<kLanes>(pulls[axis]);
    return pairwise_sum<kLanes>(totals);
  }

  static double values(const ProjectedKernels& self, const double* y, double* values,
                       double* slopes) {
    return across_centers(self, y, [&](Index first, const Point& /*gap*/, Pack radii) {
      simd::store(values + first, value(self, radii));
      if (slopes != nullptr) simd::store(slopes + first, slope(self, radii));
    });
  }

  // The sum for a pack of points. Partial sum i takes the centers that lane i takes in `sum`.
  [[gnu::always_inline]] static Pack across_points(const ProjectedKernels& self, const Point& point,
                                                   const double* weights, Pack& least) {
    const Index padded = self.padded_count();
    const Index in_groups = self.count_ - self.count_ % kLanes;
    const double* centers = self.centers_.data();
    const auto radius_to = [&](Index center) __attribute__((always_inline)) {
      Point gap;
#pragma GCC unroll 6
      for (int axis = 0; axis < Rank; ++axis) {
        gap[axis] = point[axis] - centers[axis * padded + center];
      }
      return radius(gap, least);
    };
    const auto added = [&](Pack total, Index center, Pack radii) __attribute__((always_inline)) {
      return simd::fma(value(self, radii), simd::broadcast(weights[center]), total);
    };
    std::array<Pack, kLanes> parts{};
    if (in_groups > 0) {
      // The roots run one group ahead. Otherwise the work that waits for them fills the
      // processor's queue, and the unit that takes roots falls idle.
      std::array<Pack, kLanes> radii;
#pragma GCC unroll 8
      for (Index i = 0; i < kLanes; ++i) radii[i] = radius_to(i);
      for (Index next = kLanes; next < in_groups; next += kLanes) {
#pragma GCC unroll 8
        for (Index i = 0; i < kLanes; ++i) {
          const Pack ready = std::exchange(radii[i], radius_to(next + i));
          parts[i] = added(parts[i], next - kLanes + i, ready);
        }
      }
#pragma GCC unroll 8
      for (Index i = 0; i < kLanes; ++i)
        parts[i] = added(parts[i], in_groups - kLanes + i, radii[i]);
    }
#pragma GCC unroll 8
    for (Index i = 0; i < kLanes - 1; ++i) {
      if (in_groups + i == self.count_) break;
      parts[i] = added(parts[i], in_groups + i, radius_to(in_groups + i));
    }
    return pairwise_sum<kLanes>(parts);
  }

  static void add_sums(const ProjectedKernels& self, const double* y, const double* weights,
                       double* sums, double* nearest) {
    for (Index lane = 0; lane < kBlock; lane += kLanes) {
      Point point;
#pragma GCC unroll 6
      for (int axis = 0; axis < Rank; ++axis) point[axis] = simd::load(y + axis * kBlock + lane);
      Pack least = simd::broadcast(kInfinity);
      const Pack total = across_points(self, point, weights, least);
      simd::store(sums + lane, simd::load(sums + lane) + total);
      simd::store(nearest + lane, squared(least));
    }
  }

  template <Index Count, Index First = 0, class Items>
  [[gnu::always_inline]] static auto pairwise_sum(const Items& items) {
    if constexpr (Count == 1) {
      return items[First];
    } else {
      return pairwise_sum<Count / 2, First>(items) +
             pairwise_sum<Count / 2, First + Count / 2>(items);
    }
  }

  [[gnu::always_inline]] static double lane_sum(Pack pack) { return pairwise_sum<kLanes>(pack); }

  static constexpr Routines routines() {
    return {sum, linearised, linearised_pack, add_sums, values};
  }
};

template <int Rank>
ProjectedKernels::Routines ProjectedKernels::routines_for(Index rank, int smoothness) {
  if constexpr (Rank < kMostRank) {
    if (rank > Rank) return routines_for<Rank + 1>(rank, smoothness);
  }
  require(rank == Rank, "a projection must have 1 to 6 rows");
  if (smoothness == 1) return Loops<Rank, 1>::routines();
  return smoothness == 2 ? Loops<Rank, 2>::routines() : Loops<Rank, 3>::routines();
}

ProjectedKernels::ProjectedKernels(const MatrixIn& centers, int smoothness)
    : routines_(routines_for(centers.cols(), smoothness)),
      count_(centers.rows()),
      centers_(centers.cols(), round_up(count_, kLanes)),
      value_polynomial_(Profile::wendland(rank(), smoothness).coefficients),
      slope_polynomial_(Profile::wendland(rank(), smoothness).slope().coefficients) {
  require(count_ > 0, "a kernel needs at least one center");
  for (Index axis = 0; axis < rank(); ++axis) {
    for (Index j = 0; j < padded_count(); ++j)
      centers_(axis, j) = centers(j < count_ ? j : 0, axis);
  }
}

}  // namespace koopdde
