#include "kernel/kernel_sum.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

namespace koopdde {
namespace {

using simd::kLanes;
using simd::Pack;

// Up to here, one dot product for each output beats a product whose lanes run across outputs.
constexpr Index kFewOutputs = 12;

// AVX takes its roots one pack at a time, in a unit of their own, and a batch's chain from its
// distances to its sums is too long for the processor to overlap with the next.
constexpr bool kStaggered = kLanes >= 4;
constexpr Index kLeastStaggered = 6;  // queries; with fewer, starting and ending cost more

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

// Calls visit(bucket, queries, count) with all pairs of a bucket and a query within reach.
template <class Visit>
void for_each_bucket(const Kernel& kernel, const Matrix& prepared, const Visit& visit) {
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

// The same, as use(bucket, queries, count, tile) with their squared distances.
template <class Use>
void for_each_tile(const Kernel& kernel, const Matrix& prepared, const Use& use) {
  KernelTile tile;
  for_each_bucket(kernel, prepared, [&](Index bucket, const std::int32_t* members, Index total) {
    for (Index first = 0; first < total; first += kTileQueries) {
      const Index count = std::min(kTileQueries, total - first);
      kernel.squares({prepared.data(), prepared.cols(), members + first}, count, bucket, tile);
      use(bucket, members + first, count, tile);
    }
  });
}

[[gnu::always_inline]] inline void lower_to_least(const Batch& squares, double* least) {
  Pack low = simd::load(least);
#pragma GCC unroll 8
  for (Index i = 0; i < kBatchPacks; i += 2) {
    low = simd::min(simd::min(squares[i], squares[i + 1]), low);
  }
  simd::store(least, low);
}

// Adds a batch of one query's kernel values, times each output's weights, to a pack of partial
// sums for each output.
[[gnu::always_inline]] inline void add_dots(const Batch& values, const double* weights,
                                            Index n_outputs, double* sums) {
  for (Index output = 0; output < n_outputs; ++output, weights += kBucket, sums += kLanes) {
    // Two chains, since one would wait for each multiply-add in turn.
    Pack even = simd::fma(values[0], simd::load(weights), simd::load(sums));
    Pack odd = values[1] * simd::load(weights + kLanes);
#pragma GCC unroll 8
    for (Index i = 2; i < kBatchPacks; i += 2) {
      even = simd::fma(values[i], simd::load(weights + i * kLanes), even);
      odd = simd::fma(values[i + 1], simd::load(weights + (i + 1) * kLanes), odd);
    }
    simd::store(sums, even + odd);
  }
}

[[gnu::always_inline]] inline void set_batch(Batch& to, const Batch& from) {
#pragma GCC unroll 8
  for (Index i = 0; i < kBatchPacks; ++i) to[i] = from[i];
}

// Runs the three stages of `count` queries at a bucket one query apart. No stage then waits for
// the one before it, and the roots overlap with the other arithmetic.
template <class Squares, class Radii, class Finish>
[[gnu::always_inline]] inline void run_staggered(Index count, const Squares& squares_of,
                                                 const Radii& radii_of, const Finish& finish) {
  constexpr Index kBatches = kBucket / kBatch;
  std::array<std::array<Batch, kBatches>, 3> stages;
  Batch* newest = stages[0].data();
  Batch* middle = stages[1].data();
  Batch* oldest = stages[2].data();
  const auto turn = [&](Index i, bool starts, bool roots, bool ends)
                        __attribute__((always_inline)) {
                          for (Index at = 0; at < kBatches; ++at) {
                            if (roots) set_batch(middle[at], radii_of(i - 1, middle[at]));
                            if (starts) set_batch(newest[at], squares_of(i, at * kBatch));
                            if (ends) finish(i - 2, at * kBatch, oldest[at]);
                          }
                          oldest = std::exchange(middle, std::exchange(newest, oldest));
                        };
  for (Index i = 0; i < count + 2; ++i) {
    if (2 <= i && i < count) {
      turn(i, true, true, true);  // compiled without the tests
    } else {
      turn(i, i < count, 1 <= i && i <= count, 2 <= i);
    }
  }
}

}  // namespace

KernelSum::KernelSum(const KernelSpec& spec, const MatrixIn& weights)
    : kernel_(spec, true), n_outputs_(weights.cols()) {
  const Buckets& buckets = kernel_.buckets();
  by_center_.setZero(buckets.n_buckets() * kBucket, round_up(n_outputs_, kLanes));
  by_center_.topLeftCorner(buckets.n_points(), n_outputs_) =
      weights(buckets.order(), Eigen::indexing::all);
  if (n_outputs_ > kFewOutputs) return;
  by_output_.resize(buckets.n_buckets() * n_outputs_, kBucket);
  for (Index bucket = 0; bucket < buckets.n_buckets(); ++bucket) {
    by_output_.middleRows(bucket * n_outputs_, n_outputs_) =
        by_center_.block(bucket * kBucket, 0, kBucket, n_outputs_).transpose();
  }
}

void KernelSum::add_many(const Matrix& prepared, Matrix& out, Matrix& least) const {
  const Profile profile = kernel_.profile();
  const auto use = [&](Index bucket, const std::int32_t* members, Index count, KernelTile& tile) {
    for (Index i = 0; i < count; ++i) {
      for (Index first = 0; first < kBucket; first += kBatch) {
        lower_to_least(load_batch(&tile(i, first)), &least(members[i], 0));
      }
    }
    profile.apply(tile.data(), count * kBucket);
    multiply(Product::kAdd, {count, out.cols(), kBucket}, {tile.data(), kBucket},
             {&by_center_(bucket * kBucket, 0), out.cols()}, {out.data(), out.cols(), members});
  };
  for_each_tile(kernel_, prepared, use);
}

void KernelSum::add_few(const Matrix& prepared, Matrix& out, Matrix& least) const {
  Matrix sums = Matrix::Zero(prepared.rows(), n_outputs_ * kLanes);
  const auto add = [&](Index bucket, const std::int32_t* members, Index count, auto squares_of) {
    // Local copies, which the stores below cannot alias.
    const Profile profile = kernel_.profile();
    const Index n_outputs = n_outputs_;
    const double* weights = &by_output_(bucket * n_outputs, 0);
    double* const all_least = least.data();
    double* const all_sums = sums.data();
    const auto radii_of = [&](Index i, const Batch& squares) __attribute__((always_inline)) {
      lower_to_least(squares, all_least + members[i] * kLanes);
      return Profile::radii_of(squares);
    };
    const auto finish = [&](Index i, Index first, const Batch& radii)
                            __attribute__((always_inline)) {
                              add_dots(profile.at_radii(radii), weights + first, n_outputs,
                                       all_sums + members[i] * kLanes * n_outputs);
                            };
    if (kStaggered && count >= kLeastStaggered) {
      run_staggered(count, squares_of, radii_of, finish);
      return;
    }
    for (Index i = 0; i < count; ++i) {
      for (Index first = 0; first < kBucket; first += kBatch) {
        finish(i, first, radii_of(i, squares_of(i, first)));
      }
    }
  };
  if (kernel_.has_few_dimensions()) {
    for_each_bucket(kernel_, prepared, [&](Index bucket, const std::int32_t* members, Index count) {
      const Rows<const double> queries{prepared.data(), prepared.cols(), members};
      const double* centers = kernel_.buckets().coordinates(bucket).data;
      add(bucket, members, count,
          [this, queries, centers](Index i, Index first) __attribute__((always_inline)) {
            return kernel_.few_squares(queries[i], centers + first);
          });
    });
  } else {
    for_each_tile(kernel_, prepared,
                  [&](Index bucket, const std::int32_t* members, Index count, KernelTile& tile) {
                    add(bucket, members, count,
                        [&](Index i, Index first)
                            __attribute__((always_inline)) { return load_batch(&tile(i, first)); });
                  });
  }
  for (Index query = 0; query < prepared.rows(); ++query) {
    for (Index output = 0; output < n_outputs_; ++output) {
      out(query, output) += simd::sum(simd::load(&sums(query, output * kLanes)));
    }
  }
}

void KernelSum::add_values(const MatrixIn& queries, Matrix& out, Vector& nearest) const {
  const Matrix prepared = kernel_.prepare(queries);
  Matrix least = Matrix::Constant(queries.rows(), kLanes, kInfinity);
  if (has_many_outputs()) {
    add_many(prepared, out, least);
  } else {
    add_few(prepared, out, least);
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
