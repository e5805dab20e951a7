#include "kernel_sum.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace koopdde {
namespace {

using simd::kLanes;
using simd::Pack;

// Up to here, one dot product for each output beats a product whose lanes run across outputs.
constexpr Index kFewOutputs = 12;

// Narrows members[0, count) down the tree, to call visit(bucket, members, count) with the queries
// that each bucket may reach. The members are reordered in place.
template <class Visit>
void descend(const Buckets& buckets, const Buckets::Node& node, const Matrix& prepared,
             std::int32_t* members, Index count, const Visit& visit) {
  const std::int32_t* end = std::partition(members, members + count, [&](std::int32_t query) {
    return buckets.squared_gap(node, prepared.row(query).data()) < 1;
  });
  count = end - members;
  if (count == 0) return;
  if (node.is_leaf()) {
    visit(node.first, members, count);
    return;
  }
  descend(buckets, node.left(), prepared, members, count, visit);
  descend(buckets, node.right(), prepared, members, count, visit);
}

// Calls use(bucket, queries, count, tile) with the squared distances of all pairs within reach.
template <class Use>
void for_each_tile(const Kernel& kernel, const Matrix& prepared, const Use& use) {
  KernelTile tile;
  const auto visit = [&](Index bucket, const std::int32_t* members, Index total) {
    for (Index first = 0; first < total; first += kTileQueries) {
      const Index count = std::min(kTileQueries, total - first);
      kernel.squares({prepared.data(), prepared.cols(), members + first}, count, bucket, tile);
      use(bucket, members + first, count, tile);
    }
  };
  std::vector<std::int32_t> members(prepared.rows());
  std::iota(members.begin(), members.end(), 0);
  const Buckets& buckets = kernel.buckets();
  if (kernel.skips_buckets()) {
    descend(buckets, buckets.root(), prepared, members.data(), prepared.rows(), visit);
    return;
  }
  for (Index bucket = 0; bucket < buckets.n_buckets(); ++bucket) {
    visit(bucket, members.data(), prepared.rows());
  }
}

void lower_to_least(const double* squares, double* least) {
  Pack low = simd::load(least);
#pragma GCC unroll 32
  for (Index slot = 0; slot < kBucket; slot += kLanes)
    low = simd::min(simd::load(squares + slot), low);
  simd::store(least, low);
}

// Adds one query's kernel values at one bucket, times each output's weights, to a pack of
// partial sums for each output.
[[gnu::always_inline]] inline void add_dots(const Profile& profile, const double* squares,
                                            const double* weights, Index n_outputs, double* sums) {
  for (Index first = 0; first < kBucket; first += kBatch) {
    const Batch values = profile(squares + first);
    for (Index output = 0; output < n_outputs; ++output) {
      const double* row = weights + output * kBucket + first;
      // Two chains, since one would wait for each multiply-add in turn.
      Pack even = simd::load(sums + output * kLanes);
      Pack odd{};
#pragma GCC unroll 8
      for (Index i = 0; i < kBatchPacks; i += 2) {
        even = simd::fma(values[i], simd::load(row + i * kLanes), even);
        odd = simd::fma(values[i + 1], simd::load(row + (i + 1) * kLanes), odd);
      }
      simd::store(sums + output * kLanes, even + odd);
    }
  }
}

}  // namespace

KernelSum::KernelSum(const KernelSpec& spec, const MatrixIn& weights)
    : kernel_(spec, true), n_outputs_(weights.cols()) {
  const Buckets& buckets = kernel_.buckets();
  by_center_.setZero(buckets.n_buckets() * kBucket, round_up(n_outputs_, kLanes));
  by_center_.topLeftCorner(buckets.n_points(), n_outputs_) = weights(buckets.order(), Eigen::all);
  if (n_outputs_ > kFewOutputs) return;
  by_output_.resize(buckets.n_buckets() * n_outputs_, kBucket);
  for (Index bucket = 0; bucket < buckets.n_buckets(); ++bucket) {
    by_output_.middleRows(bucket * n_outputs_, n_outputs_) =
        by_center_.block(bucket * kBucket, 0, kBucket, n_outputs_).transpose();
  }
}

void KernelSum::add_values(const MatrixIn& queries, Matrix& out, Vector& nearest) const {
  const Matrix prepared = kernel_.prepare(queries);
  const Profile profile = kernel_.profile();
  Matrix least = Matrix::Constant(queries.rows(), kLanes, kInfinity);
  if (has_many_outputs()) {
    for_each_tile(kernel_, prepared,
                  [&](Index bucket, const std::int32_t* members, Index count, KernelTile& tile) {
                    for (Index i = 0; i < count; ++i)
                      lower_to_least(&tile(i, 0), &least(members[i], 0));
                    profile.apply(tile.data(), count * kBucket);
                    multiply(Product::kAdd, {count, out.cols(), kBucket}, {tile.data(), kBucket},
                             {&by_center_(bucket * kBucket, 0), out.cols()},
                             {out.data(), out.cols(), members});
                  });
  } else {
    const Index n_outputs = n_outputs_;
    Matrix sums = Matrix::Zero(queries.rows(), n_outputs * kLanes);
    for_each_tile(kernel_, prepared,
                  [&](Index bucket, const std::int32_t* members, Index count, KernelTile& tile) {
                    const double* weights = &by_output_(bucket * n_outputs, 0);
                    for (Index i = 0; i < count; ++i) {
                      lower_to_least(&tile(i, 0), &least(members[i], 0));
                      add_dots(profile, &tile(i, 0), weights, n_outputs, &sums(members[i], 0));
                    }
                  });
    for (Index query = 0; query < queries.rows(); ++query) {
      for (Index output = 0; output < n_outputs; ++output) {
        out(query, output) += simd::sum(simd::load(&sums(query, output * kLanes)));
      }
    }
  }
  for (Index query = 0; query < queries.rows(); ++query) {
    const double distance = std::sqrt(std::max(least.row(query).minCoeff(), 0.0));
    nearest[query] = std::min(nearest[query], distance * kernel_.support());
  }
}

void KernelSum::add_gradients(const VectorIn& query, Matrix& out) const {
  const Matrix prepared = kernel_.prepare(query);
  const Profile slope = kernel_.profile().slope();
  const Index dimension = query.size();
  Matrix gradients(dimension, kBucket);
  for_each_tile(
      kernel_, prepared,
      [&](Index bucket, const std::int32_t* /*members*/, Index /*count*/, KernelTile& tile) {
        slope.apply(tile.data(), kBucket);
        tile.row(0) /= kernel_.support();
        for (Index axis = 0; axis < dimension; ++axis) {
          const Eigen::Map<const Eigen::Array<double, 1, kBucket>> centers(
              kernel_.buckets().coordinates(bucket)[axis]);
          gradients.row(axis) = tile.row(0).array() * (prepared(0, axis) - centers);
        }
        multiply(Product::kAdd, {dimension, out.cols(), kBucket}, {gradients.data(), kBucket},
                 {&by_center_(bucket * kBucket, 0), out.cols()}, {out.data(), out.cols()});
      });
}

}  // namespace koopdde
