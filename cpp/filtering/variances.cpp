#include "filtering/variances.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "filtering/changes.hpp"

namespace koopdde {
namespace {

constexpr double kHuge = 1e100;  // and still has a square
constexpr Index kNumbersInRange = 16384;

// The doubt, laid out for the loops that read it.
class DoubtTable {
 public:
  DoubtTable(const Equations& equations, const ParameterDoubt& doubt)
      : root_(doubt.root.rows(), round_up(doubt.root.cols(), simd::kLanes)),
        ranges_(equations.width()) {
    const Indices& numbers = doubt.parameters;
    require(numbers.size() == doubt.root.rows() && std::is_sorted(numbers.begin(), numbers.end()) &&
                (numbers.array() >= 0 && numbers.array() < equations.n_parameters()).all(),
            "the doubted parameters do not fit the model");
    for (Index j = 0; j < size(); ++j)
      std::copy_n(doubt.root.row(j).data(), doubt.root.cols(), root_.row(j));
    for (Index first = 0; first < root_.cols(); first += simd::kLanes) {
      std::vector<Index>& rows = rows_.emplace_back();
      for (Index j = 0; j < size(); ++j) {
        if (any_lane(load_pack(root_.row(j) + first) != 0)) rows.push_back(j);
      }
    }
    places_ = numbers;
    for (const Index column : equations.order()) {
      const Index first = equations.first_parameter(column);
      const auto place = [&](Index parameter) {
        return std::lower_bound(numbers.begin(), numbers.end(), parameter) - numbers.begin();
      };
      const Index begin = place(first);
      const Index end = place(first + equations.signal(column).equation.n_parameters());
      ranges_[column] = {begin, end};
      places_.segment(begin, end - begin).array() -= first;
    }
  }

  [[nodiscard]] Index size() const { return root_.rows(); }

  // Adds a signal's slopes in its own parameters to those in the doubted ones.
  template <class Number>
  void inject(Index column, const Number* own, Number* slopes) const {
    const auto [first, end] = ranges_[column];
    const std::int64_t* places = places_.data();
    for (Index j = first; j < end; ++j) slopes[j] += own[places[j]];
  }

  // Of a value with these slopes.
  template <class Number>
  [[nodiscard]] Number variance(const Number* slopes) const {
    using Packs = std::array<simd::Pack, kLanesOf<Number>>;  // a Number for each of kLanes columns
    Packs squares{};
    for (Index first = 0; first < root_.cols(); first += simd::kLanes) {
      Packs sums{};
      for (const Index j : rows_[first / simd::kLanes]) {
        const simd::Pack slope = as_factor(slopes[j]);
        const double* entries = root_.row(j) + first;
#pragma GCC unroll 8
        for (Index i = 0; i < kLanesOf<Number>; ++i) {
          const simd::Pack own =
              kLanesOf<Number> == 1 ? simd::load(entries) : simd::broadcast(entries[i]);
          sums[i] = simd::fma(slope, own, sums[i]);
        }
      }
#pragma GCC unroll 8
      for (Index i = 0; i < kLanesOf<Number>; ++i)
        squares[i] = simd::fma(sums[i], sums[i], squares[i]);
    }
    if constexpr (kLanesOf<Number> == 1) {
      return simd::sum(squares[0]);
    } else {
      Number total{};
#pragma GCC unroll 8
      for (Index i = 0; i < simd::kLanes; ++i) total += squares[i];
      return total;
    }
  }

 private:
  Table<double> root_;
  std::vector<std::vector<Index>> rows_;         // that are not 0, for each pack of columns
  std::vector<std::pair<Index, Index>> ranges_;  // each column's doubted parameters
  Indices places_;                               // of those, among their equation's
};

template <class Number>
void forecast_group(const Equations& equations, const Stretches& histories,
                    const FilterSettings& settings, const DoubtTable& doubt, const Group& group,
                    const FutureInputs& inputs, MatrixOut& out, Job& job) {
  const simd::WithoutSubnormals guard;
  const Index n = equations.n_channels();
  const Index m = equations.n_inputs();
  const bool is_doubted = doubt.size() > 0;
  Trail<Number> trail(Trail<Number>::Values::kParameterSlopes);
  Walk<Number> walk(equations, histories, settings, group, 0, is_doubted ? &trail : nullptr, 0);
  Changes<Number> changes(equations, round_up(doubt.size(), kNumbersInPack<Number>));
  std::vector<Number> precisions(n);
  const auto carry = [&] {
    changes.carry(
        trail,
        [&](Index, Index column, const Number* own, Number* to) { doubt.inject(column, own, to); },
        [&](Index, Index channel, const Number*) { return precisions[channel]; });
    trail.clear();
  };

  for (Index age = 0; age < group.length; ++age) {
    if (age % kStepsBetweenChecks == 0) job.checkpoint();
    if (age > 0) walk.advance(age);
    for (Index i = 0; i < n; ++i) {
      const auto innovation = walk.measure(age, i);
      precisions[i] = innovation.is_used ? 1 / innovation.variance : Number{};
    }
    carry();
  }

  std::vector<Number> acting(m);
  for (Index step = 0; step < out.cols() / n; ++step) {
    if (step % kStepsBetweenChecks == 0) job.checkpoint();
    for (Index j = 0; j < m; ++j) {
      const auto given = by_lane<Number>([&](Index lane) {
        return inputs.values(inputs.values.rows() == 1 ? 0 : group.numbers[lane], step * m + j);
      });
      acting[j] = (given - inputs.offset[j]) / inputs.scale[j];
    }
    walk.filter().predict(acting.data());
    carry();
    for (Index i = 0; i < n; ++i) {
      Number variance = walk.filter().expect(i).variance;
      if (is_doubted) variance += doubt.variance(changes.newest(i));
      variance = variance < kInfinity ? variance : in_all_lanes<Number>(kInfinity);
      for (Index lane = 0; lane < group.count; ++lane) {
        out(group.numbers[lane], step * n + i) = lane_of(variance, lane);
      }
    }
  }
}

}  // namespace

void forecast_variances(const Equations& equations, const Stretches& histories,
                        const FilterSettings& settings, const ParameterDoubt& doubt,
                        const FutureInputs& inputs, MatrixOut out, Job& job) {
  histories.check(equations);
  const Index n = equations.n_channels();
  require(out.rows() == histories.lengths.size() && out.cols() % n == 0,
          "the output has the wrong shape");
  if (const Index m = equations.n_inputs(); m > 0) {
    const MatrixIn& values = inputs.values;
    require((values.rows() == 1 || values.rows() == out.rows()) &&
                values.cols() == out.cols() / n * m && inputs.offset.size() == m &&
                inputs.scale.size() == m,
            "each step needs its inputs");
  }
  const DoubtTable table(equations, doubt);
  const std::vector<Group> groups = groups_of(histories, equations, settings, true);
  job.for_each(static_cast<Index>(groups.size()), [&](Index i) {
    const auto run = groups[i].count > 1 ? forecast_group<simd::Pack> : forecast_group<double>;
    run(equations, histories, settings, table, groups[i], inputs, out, job);
  });
}

void saturate(MatrixOut variances, const VectorIn& ceilings, Index window, Job& job) {
  const Index n = ceilings.size();
  require(n >= 1 && variances.cols() % n == 0 && window >= 1, "the variances do not fit the model");
  const Index n_steps = variances.cols() / n;
  if (n_steps == 0) return;
  using Series = Eigen::Array<double, 1, Eigen::Dynamic>;
  job.for_ranges(
      variances.rows(), ceil_div(kNumbersInRange, variances.cols()), [&](Index first, Index count) {
        Series own(n_steps);
        Series peaks(n_steps);
        Series wider(n_steps);
        for (Index i = first * n; i < (first + count) * n; ++i) {
          const double ceiling = ceilings[i % n];
          if (std::isinf(ceiling)) continue;
          Eigen::Map<Series, 0, Eigen::InnerStride<>> series(&variances(i / n, i % n), n_steps,
                                                             Eigen::InnerStride<>(n));
          own = series;
          peaks = own = own.min(kHuge);
          // Each round doubles the steps of which a peak is the largest.
          for (Index span = 1; span < std::min(window, n_steps); span *= 2) {
            const Index shift = std::min(span, window - span);
            wider.head(shift) = peaks.head(shift);
            wider.tail(n_steps - shift) =
                peaks.matrix().tail(n_steps - shift).cwiseMax(peaks.matrix().head(n_steps - shift));
            peaks.swap(wider);
          }
          wider = (own + (peaks - own[0]).max(0.0).square()).min(kHuge);
          own = wider * ceiling / (wider.square() + ceiling * ceiling).sqrt();
          series = own;
        }
      });
}

}  // namespace koopdde
