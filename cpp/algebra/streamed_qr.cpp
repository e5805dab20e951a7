#include "algebra/streamed_qr.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <thread>
#include <vector>

namespace koopdde {
namespace {

using simd::kLanes;
using simd::Pack;
using Square = Eigen::Matrix<double, kPanel, kPanel, Eigen::RowMajor>;
using PanelRow = Eigen::Matrix<double, 1, kPanel>;
using Panel = Eigen::Map<Eigen::Matrix<double, Eigen::Dynamic, kPanel, Eigen::RowMajor>>;
using RowWriter = std::function<void(Index, MatrixOut)>;

constexpr Index kBlockRows = 192;
constexpr Index kPanelPacks = kPanel / kLanes;
constexpr double kNegligibleSquare = 1e-280;

// One pass over `n_packs` of a panel, from the column `first` on: subtracts column `from` times
// `multiples`, and returns the products of the updated column `next` with those columns.
template <Index Packs = kPanelPacks>
PanelRow reflect_and_dot(Panel& panel, Index first, Index n_packs, Index from,
                         const PanelRow& multiples, Index next) {
  if constexpr (Packs > 1) {
    if (n_packs < Packs)
      return reflect_and_dot<Packs - 1>(panel, first, n_packs, from, multiples, next);
  }
  std::array<Pack, Packs> dots{};
  std::array<Pack, Packs> factors;
  for (Index j = 0; j < Packs; ++j) factors[j] = simd::load(&multiples[first + j * kLanes]);
  const double next_multiple = multiples[next];
  double* const end = panel.data() + panel.size();
  for (double* row = panel.data(); row != end; row += kPanel) {
    const Pack pivot = simd::broadcast(-row[from]);
    const Pack lead = simd::fma(pivot, simd::broadcast(next_multiple), simd::broadcast(row[next]));
#pragma GCC unroll 16
    for (Index j = 0; j < Packs; ++j) {
      const Pack updated = simd::fma(pivot, factors[j], simd::load(row + first + j * kLanes));
      simd::store(row + first + j * kLanes, updated);
      dots[j] = simd::fma(lead, updated, dots[j]);
    }
  }
  PanelRow result = PanelRow::Zero();
  for (Index j = 0; j < Packs; ++j) simd::store(&result[first + j * kLanes], dots[j]);
  return result;
}

// Eliminates a panel against the triangle above it. The panel becomes V, and the result is T^T,
// where the reflections multiply to I - [I; V] T [I; V]^T. Only the leading `n_columns` are not
// 0. The last panel needs neither V nor T, which for a narrow problem are most of the work.
Square eliminate(Panel& panel, MatrixOut triangle, Index n_columns, bool is_last) {
  Square mixing = Square::Zero();
  PanelRow scales = PanelRow::Zero();
  PanelRow multiples = PanelRow::Zero();
  for (Index k = 0; k < n_columns; ++k) {
    const Index first = is_last ? k - k % kLanes : 0;
    const PanelRow dots = reflect_and_dot(panel, first, ceil_div(n_columns - first, kLanes),
                                          std::max<Index>(k - 1, 0), multiples, k);
    multiples.setZero();
    if (dots[k] < kNegligibleSquare) continue;
    const double head = triangle(k, k);
    const double pivot = -std::copysign(std::sqrt(head * head + dots[k]), head);
    const double tau = (pivot - head) / pivot;
    scales[k] = 1 / (head - pivot);
    triangle(k, k) = pivot;
    for (Index j = k + 1; j < n_columns; ++j) {
      const double change = tau * (triangle(k, j) + scales[k] * dots[j]);
      triangle(k, j) -= change;
      multiples[j] = change * scales[k];
    }
    if (is_last) continue;
    PanelRow row = PanelRow::Zero();
    for (Index j = 0; j < k; ++j) row -= (tau * scales[k] * scales[j] * dots[j]) * mixing.row(j);
    row[k] = tau;
    mixing.row(k) = row;
  }
  if (!is_last) panel.array().rowwise() *= scales.array();
  return mixing;
}

// A block of rows, stored panel by panel so that each product reads contiguous memory.
class Block {
 public:
  Block(Index first, Index count, Index n_columns, const RowWriter& write)
      : count_(count),
        n_columns_(n_columns),
        n_panels_(ceil_div(n_columns, kPanel)),
        data_(count * n_panels_ * kPanel),
        transposed_(kPanel, count + 8) {
    Matrix rows = Matrix::Zero(kTileQueries, n_panels_ * kPanel);
    for (Index row = 0; row < count; row += kTileQueries) {
      const Index size = std::min(kTileQueries, count - row);
      write(first + row, rows.topRows(size));
      for (Index j = 0; j < n_panels_; ++j) {
        panel(j).middleRows(row, size) = rows.block(0, j * kPanel, size, kPanel);
      }
    }
  }

  // Eliminates panel `k` against its rows of the factor.
  void reduce(Index k, MatrixOut rows) {
    Panel reflectors = panel(k);
    if (reflectors.isZero(0)) return;  // triangular blocks start with many such panels
    const bool is_last = k + 1 == n_panels_;
    const Square mixing = eliminate(reflectors, rows.middleCols(k * kPanel, kPanel),
                                    std::min(n_columns_ - k * kPanel, kPanel), is_last);
    if (is_last) return;
    transposed_.leftCols(count_) = reflectors.transpose();
    Square products;
    Square changes;
    for (Index j = k + 1; j < n_panels_; ++j) {
      auto above = rows.block<kPanel, kPanel>(0, j * kPanel);
      double* below = panel(j).data();
      products = above;
      multiply(Product::kAdd, {kPanel, kPanel, count_}, {transposed_.data(), transposed_.cols()},
               {below, kPanel}, {products.data(), kPanel});
      multiply(Product::kAssign, {kPanel, kPanel, kPanel}, {mixing.data(), kPanel},
               {products.data(), kPanel}, {changes.data(), kPanel});
      above -= changes;
      multiply(Product::kSubtract, {count_, kPanel, kPanel}, {reflectors.data(), kPanel},
               {changes.data(), kPanel}, {below, kPanel});
    }
  }

 private:
  Panel panel(Index j) { return {&data_[j * count_ * kPanel], count_, kPanel}; }

  Index count_;
  Index n_columns_;
  Index n_panels_;
  Vector data_;
  Matrix transposed_;  // padded, so that its rows fall in different cache sets
};

// Blocks follow each other down the one factor, a panel apart. The result is therefore the same
// for any number of threads, and no thread needs a factor of its own.
void absorb(MatrixOut& factor, Index n_rows, Index n_columns, const RowWriter& write, Job& job) {
  require(factor.rows() % kPanel == 0 && factor.cols() == round_up(n_columns, kPanel) &&
              factor.rows() <= factor.cols(),
          "the factor has the wrong shape");
  std::vector<std::atomic<Index>> panels_done(ceil_div(n_rows, kBlockRows));
  job.for_ranges(n_rows, kBlockRows, [&](Index first, Index count) {
    const Index turn = first / kBlockRows;
    Block block(first, count, n_columns, write);
    for (Index k = 0; k < factor.rows() / kPanel; ++k) {
      job.checkpoint();
      while (turn > 0 && panels_done[turn - 1].load(std::memory_order_acquire) <= k) {
        job.checkpoint();
        std::this_thread::yield();
      }
      block.reduce(k, factor.middleRows(k * kPanel, kPanel));
      panels_done[turn].store(k + 1, std::memory_order_release);
    }
  });
}

}  // namespace

void absorb_rows(MatrixOut factor, const MatrixIn& rows, Job& job) {
  const auto write = [&](Index first, MatrixOut out) {
    out.leftCols(rows.cols()) = rows.middleRows(first, out.rows());
  };
  absorb(factor, rows.rows(), rows.cols(), write, job);
}

void absorb_pairs(MatrixOut factor, const Lifting& lifting, const MatrixIn& points,
                  const MatrixIn& targets, bool lift_targets, Job& job) {
  require(points.cols() == lifting.dimension() && points.rows() == targets.rows() &&
              (!lift_targets || targets.cols() == points.cols()),
          "the points and targets do not fit the lifting");
  const Index size = lifting.size();
  const Index n_targets = lift_targets ? size : targets.cols();
  const auto write = [&](Index first, MatrixOut out) {
    lifting.write(points.middleRows(first, out.rows()), out.leftCols(size));
    if (lift_targets) {
      lifting.write(targets.middleRows(first, out.rows()), out.middleCols(size, size));
    } else {
      out.middleCols(size, n_targets) = targets.middleRows(first, out.rows());
    }
  };
  absorb(factor, points.rows(), size + n_targets, write, job);
}

}  // namespace koopdde
