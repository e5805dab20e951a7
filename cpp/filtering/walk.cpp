#include "filtering/walk.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace koopdde {
namespace {

// Fewer stretches are quicker one after the other.
constexpr Index kLeastInGroup = std::max<Index>(simd::kLanes / 2, 2);
// A larger covariance fills the vectors by itself, and a pack of them would not fit in the cache.
constexpr Index kLargestSharedBlock = 32;

bool gains_by_sharing(const Equations& equations, const FilterSettings& settings) {
  const std::vector<Index>& order = equations.order();
  return std::none_of(order.begin(), order.end(),
                      [&](Index column) { return is_scalar_only(equations, column); }) &&
         Filter(equations, settings, 1).largest_block() <= kLargestSharedBlock;
}

}  // namespace

void Stretches::check() const {
  require(filled.rows() == measured.rows() && doubts.rows() == measured.rows() &&
              doubts.cols() == measured.cols() && paces.size() == filled.cols(),
          "the record's tables do not agree");
  require(n_given >= 1 && (lengths.array() >= 1 && lengths.array() <= measured.rows()).all() &&
              lengths.sum() == measured.rows(),
          "the stretches do not fill the record");
}

void Stretches::check(const Equations& equations) const {
  require(measured.cols() == equations.n_channels() && filled.cols() == equations.n_seen(),
          "the record does not fit the model");
}

std::vector<Index> Stretches::firsts() const {
  std::vector<Index> rows{0};
  for (const Index length : lengths) rows.push_back(rows.back() + length);
  return rows;
}

std::vector<Group> groups_of(const Stretches& record, const Equations& equations,
                             const FilterSettings& settings, bool may_share) {
  const Indices& lengths = record.lengths;
  const Index total = lengths.size();
  const std::vector<Index> firsts = record.firsts();
  const bool shares = may_share && total >= kLeastInGroup && gains_by_sharing(equations, settings);
  std::vector<Index> order(total);
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](Index a, Index b) {
    return std::pair(-lengths[a], a) < std::pair(-lengths[b], b);
  });
  std::vector<Group> groups;
  for (Index next = 0; next < total; next += groups.back().count) {
    Group group{1, lengths[order[next]], {}, {}};
    while (shares && group.count < std::min(simd::kLanes, total - next) &&
           lengths[order[next + group.count]] == group.length) {
      ++group.count;
    }
    if (group.count < kLeastInGroup) group.count = 1;
    for (Index lane = 0; lane < simd::kLanes; ++lane) {
      group.numbers[lane] = order[next + std::min(lane, group.count - 1)];
      group.firsts[lane] = firsts[group.numbers[lane]];
    }
    groups.push_back(group);
  }
  return groups;
}

}  // namespace koopdde
