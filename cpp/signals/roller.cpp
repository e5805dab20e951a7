#include "signals/roller.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "kernel/lanes.hpp"
#include "stepping/tape.hpp"

namespace koopdde {
namespace {

// Steps are taken in stretches of about this many new values, which stay in the first-level cache
// until they are checked and written out.
constexpr Index kValuesInStretch = 64;
constexpr Index kLeastStretch = 4;
constexpr Index kBlocksInRange = 4;

}  // namespace

// One trajectory, or a block of them side by side. The tape holds the table's rows end to end.
template <class Points>
class Roller::Run {
  static constexpr Index kWidth = Points::kWidth;
  static constexpr Index kPacks = Points::kPacks;
  using Pack = simd::Pack;
  using Packs = std::array<Pack, kPacks>;

 public:
  Run(const Roller& roller, const Starts& starts, MatrixOut& out, Indices& exits, Job& job)
      : roller_(roller),
        equations_(roller.equations_),
        starts_(starts),
        out_(out),
        exits_(exits),
        job_(job),
        n_(equations_.n_channels()),
        width_(equations_.width()),
        n_given_(starts.samples.cols() / n_),
        n_steps_(out.cols() / n_),
        past_(std::max(equations_.reach(), roller.lag_)),
        stretch_(std::min(n_steps_, std::max(kValuesInStretch / width_, kLeastStretch))) {
    const Index length = (past_ + 1) * width_;
    const Index n_rows = Tape::rows_for(length, stretch_ * width_, n_steps_ * width_);
    const Index n_moved = std::max(n_given_, stretch_) * width_;
    space_.resize((n_rows + n_moved + stretch_ + kMostRank + 2) * kWidth + simd::kLanes);
    double* next = simd::aligned(space_.data());
    const auto take = [&](Index rows) { return std::exchange(next, next + rows * kWidth); };
    tape_ = Tape(take(n_rows), n_rows, length, kWidth);
    moved_ = take(n_moved);
    outside_ = take(stretch_);
    point_ = take(kMostRank);
    sums_ = take(1);
    nearest_ = take(1);
  }

  void run(Index first, Index count) {
    first_ = first;
    count_ = count;
    start();
    for (Index done = 0; done < n_steps_; done += stretch_) {
      const Index n_steps = std::min(stretch_, n_steps_ - done);
      if (done % 1024 >= 1024 - stretch_) job_.checkpoint();
      tape_.reserve(n_steps * width_);
      std::fill_n(outside_, n_steps * kWidth, 0.0);
      load_inputs(past_, n_given_ - 1 + done, n_steps);
      for (Index step = 0; step < n_steps; ++step) {
        for (const Index column : equations_.order()) {
          compute(column, past_ + step, outside_ + step * kWidth);
        }
      }
      write_out(done, n_steps);
      tape_.advance(n_steps * width_);
    }
    for (Index lane = 0; lane < count_; ++lane) {
      if (exits_[first_ + lane] >= 0) blank_overflow(out_.row(first_ + lane).data());
    }
  }

 private:
  [[nodiscard]] double* at(Index row, Index column) const {
    return tape_.row(row * width_ + column);
  }

  // Transposes `count` numbers of each trajectory to `moved_`. Spare lanes repeat the first.
  void gather(const MatrixIn& from, Index first, Index count) const {
    const Index stride = from.rows() == 1 ? 0 : from.outerStride();
    const double* own = from.data() + first_ * stride + first;
    transpose(own, stride, count_, count, moved_, kWidth);
    if (count_ < kWidth) transpose(own, 0, kWidth - count_, count, moved_ + count_, kWidth);
  }

  // Scales `n_rows` of the `count` columns from `first` on, from `moved_` to the tape.
  void scatter(Index to_row, Index n_rows, Index first, Index count) const {
    const double* from = moved_;
    for (Index row = to_row; row < to_row + n_rows; ++row) {
      for (Index column = first; column < first + count; ++column, from += kWidth) {
        const double offset = roller_.offset_[column];
        const double factor = 1 / roller_.scale_[column];
        fill_row<Points>(at(row, column),
                         [&](Index i) { return (Points::load(from, i) - offset) * factor; });
      }
    }
  }

  void load_inputs(Index to_row, Index from_row, Index n_rows) const {
    const Index m = equations_.n_inputs();
    if (m == 0) return;
    gather(starts_.inputs, from_row * m, n_rows * m);
    scatter(to_row, n_rows, n_, m);
  }

  void start() {
    tape_.rewind();
    const Index n_kept = std::min(n_given_, past_ + 1);
    const Index skipped = n_given_ - n_kept;
    const Index oldest = past_ + 1 - n_kept;
    gather(starts_.samples, skipped * n_, n_kept * n_);
    scatter(oldest, n_kept, 0, n_);
    load_inputs(oldest, skipped, n_kept);
    if (const auto n_stores = static_cast<Index>(roller_.stores_.size()); n_stores > 0) {
      gather(starts_.stores, skipped * n_stores, n_kept * n_stores);
      for (Index i = 0; i < n_kept * n_stores; ++i) {
        std::copy_n(moved_ + i * kWidth, kWidth,
                    at(oldest + i / n_stores, roller_.stores_[i % n_stores]));
      }
    }
    for (Index row = 0; row < oldest; ++row)
      std::copy_n(at(oldest, 0), width_ * kWidth, at(row, 0));
    std::fill_n(outside_, kWidth, 0.0);
    for (Index row = past_ - equations_.reach(); row < past_; ++row) {
      for (const Index column : equations_.order()) {
        if (!equations_.is_curve(column) || past_ - row > equations_.needed(column)) continue;
        compute(column, row, outside_);
      }
    }
    for (Index row = past_ - roller_.lag_; row <= past_; ++row) {
      mark_outside(row, 0, equations_.n_seen(), outside_);
    }
    note_exits(outside_, 0);
  }

  void compute(Index column, Index row, double* outside) const {
    const Signal& signal = equations_.signal(column);
    const double* now = at(row, 0);
    double* to = at(row + equations_.ahead(column), column);
    if (signal.delay) return read_delayed(*signal.delay, now, to, outside);
    const Equation& equation = signal.equation;
    const auto tap = [&](Index read) {
      const Tap own = equation.taps()[read];
      return now + (own.column - own.lag * width_) * kWidth;
    };
    Packs total;
    total.fill(simd::broadcast(equation.bias()));
    for (Index read = 0; read < equation.slopes().size(); ++read) {
      add(total, equation.slopes()[read], tap(read));
    }
    for (const auto& [reads, weight] : equation.products()) {
      Packs product;
      product.fill(simd::broadcast(weight));
      for (const Index read : reads)
        each([&](Index i) { product[i] *= Points::load(tap(read), i); });
      each([&](Index i) { total[i] += product[i]; });
    }
    const std::optional<CurveTable>* table = roller_.tables_[column].data();
    for (const Equation::Term& term : equation.terms()) {
      const double* entry = term.projection.data();
      for (Index axis = 0; axis < term.projection.rows(); ++axis) {
        Packs point{};
        for (const Index read : term.reads) add(point, *entry++, tap(read));
        fill_row<Points>(point_ + axis * kWidth, [&](Index i) { return point[i]; });
      }
      add_term(total, term, *table++, outside);
    }
    fill_row<Points>(to, [&](Index i) { return total[i]; });
    if (equation.is_wave())
      std::transform(to, to + kWidth, to, [](double x) { return std::sin(x); });
  }

  template <class Work>
  [[gnu::always_inline]] static void each(const Work& work) {
#pragma GCC unroll 8
    for (Index i = 0; i < kPacks; ++i) work(i);
  }

  [[gnu::always_inline]] static void add(Packs& total, double slope, const double* row) {
    const Pack factor = simd::broadcast(slope);
    each([&](Index i) { total[i] = simd::fma(factor, Points::load(row, i), total[i]); });
  }

  // The term at `point_`.
  [[gnu::always_inline]] void add_term(Packs& total, const Equation::Term& term,
                                       const std::optional<CurveTable>& table,
                                       double* outside) const {
    Packs places{};
    if (table) {
      Pack excess{};
      each([&](Index i) {
        places[i] = table->place(Points::load(point_, i));
        excess = simd::max(simd::max(-places[i], places[i] - table->n_cells()), excess);
      });
      if (!simd::any_positive(excess)) {
        return each([&](Index i) { total[i] += (*table)(places[i]); });
      }
    }
    sum_kernels(term, outside);
    each([&](Index i) {
      const Pack sum = Points::load(sums_, i);
      total[i] +=
          table ? (places[i] >= 0 && places[i] <= table->n_cells() ? (*table)(places[i]) : sum)
                : sum;
    });
  }

  void sum_kernels(const Equation::Term& term, double* outside) const {
    if constexpr (kWidth == 1) {
      const auto [value, nearest] = term.kernels.sum(point_, term.weights.data());
      *sums_ = 0.0 + value;
      *nearest_ = nearest;
    } else {
      std::fill_n(sums_, kWidth, 0.0);
      term.kernels.add_sums(point_, term.weights.data(), sums_, nearest_);
    }
    fill_row<Points>(outside, [&](Index i) {
      return Points::load(nearest_, i) > term.reach * term.reach ? simd::broadcast(1)
                                                                 : Points::load(outside, i);
    });
  }

  void read_delayed(const Delay& delay, const double* now, double* to, double* outside) const {
    for (Index lane = 0; lane < kWidth; ++lane) {
      const auto read = [&](Index column, Index lag) {
        return now[(column - lag * width_) * kWidth + lane];
      };
      const Delay::Reading found = delay.read(read, [](Index, Index, double) {});
      to[lane] = found.value;
      if (found.is_beyond) outside[lane] = 1;
    }
  }

  // Sets the `marks` of the lanes in which one of these columns of a row is outside the box.
  void mark_outside(Index row, Index first, Index last, double* marks) const {
    for (Index column = first; column < last; ++column) {
      fill_row<Points>(marks, [&](Index i) {
        const Pack value = Points::load(at(row, column), i);
        return value >= roller_.low_[column] && value <= roller_.high_[column]
                   ? Points::load(marks, i)
                   : simd::broadcast(1);
      });
    }
  }

  void note_exits(const double* marks, Index step) const {
    Pack any{};
    each([&](Index i) { any += Points::load(marks, i); });
    if (!simd::any_positive(any)) return;
    for (Index lane = 0; lane < count_; ++lane) {
      std::int64_t& exit = exits_[first_ + lane];
      if (marks[lane] > 0 && exit < 0) exit = step;
    }
  }

  void write_out(Index done, Index n_steps) const {
    double* to = moved_;
    for (Index step = 0; step < n_steps; ++step) {
      double* marks = outside_ + step * kWidth;
      mark_outside(past_ + step, 0, equations_.n_seen(), marks);
      note_exits(marks, done + step);
      for (Index channel = 0; channel < n_; ++channel, to += kWidth) {
        const double* from = at(past_ + step + 1, channel);
        const double scale = roller_.scale_[channel];
        const double offset = roller_.offset_[channel];
        fill_row<Points>(to, [&](Index i) { return Points::load(from, i) * scale + offset; });
      }
    }
    transpose(moved_, kWidth, n_steps * n_, count_, &out_(first_, done * n_), out_.outerStride());
    if (done + n_steps < n_steps_) return;
    std::fill_n(outside_, kWidth, 0.0);
    mark_outside(past_ + n_steps, 0, n_, outside_);
    note_exits(outside_, n_steps_);
  }

  void blank_overflow(double* values) const {
    double* end = values + n_steps_ * n_;
    const Index first =
        std::find_if(values, end, [](double value) { return !std::isfinite(value); }) - values;
    std::fill(values + first - first % n_, end, std::nan(""));
  }

  const Roller& roller_;
  const Equations& equations_;
  const Starts& starts_;
  MatrixOut& out_;
  Indices& exits_;
  Job& job_;
  Index n_;
  Index width_;
  Index n_given_;
  Index n_steps_;
  Index past_;     // the rows before the one from which a step is taken
  Index stretch_;  // in steps
  Index first_ = 0;
  Index count_ = 0;

  Vector space_;  // all that follows, in one allocation
  Tape tape_;
  double* moved_;    // values on their way in or out
  double* outside_;  // for each step of the stretch: 1 in the lanes that are outside the region
  double* point_;
  double* sums_;
  double* nearest_;
};

Roller::Roller(Equations equations, Vector offset, Vector scale, const Region& region, Index lag)
    : equations_(std::move(equations)),
      offset_(std::move(offset)),
      scale_(std::move(scale)),
      lag_(lag),
      tables_(equations_.width()) {
  region.require_dimension(equations_.n_seen());
  require(offset_.size() == equations_.n_seen() && scale_.size() == offset_.size() && lag >= 0 &&
              !equations_.has_window_map(),
          "the units do not fit the model");
  const Region scaled((region.low - offset_).cwiseQuotient(scale_),
                      (region.high - offset_).cwiseQuotient(scale_), region.reach);
  low_ = scaled.low;
  high_ = scaled.high;
  for (Index column = 0; column < equations_.width(); ++column) {
    if (equations_.is_input(column)) continue;
    if (equations_.signal(column).start) stores_.push_back(column);
    for (const Equation::Term& term : equations_.signal(column).equation.terms()) {
      tables_[column].push_back(CurveTable::of(term));
    }
  }
}

Indices Roller::roll(const Starts& starts, MatrixOut out, Job& job) const {
  const Index count = starts.samples.rows();
  const Index n = equations_.n_channels();
  const Index n_given = starts.samples.cols() / n;
  require(starts.samples.cols() % n == 0 && n_given > lag_, "the states do not fit the model");
  require(out.rows() == count && out.cols() % n == 0, "the output has the wrong shape");
  Indices exits = Indices::Constant(count, -1);
  if (out.size() == 0) return exits;
  require(stores_.empty() || (starts.stores.rows() == count &&
                              starts.stores.cols() == n_given * static_cast<Index>(stores_.size())),
          "each trajectory needs its stores");
  if (const Index m = equations_.n_inputs(); m > 0) {
    require(starts.inputs.rows() == 1 || starts.inputs.rows() == count,
            "each trajectory needs inputs");
    require(starts.inputs.cols() >= (n_given - 1 + out.cols() / n) * m, "too few input rows");
  }
  // With fewer trajectories than this, a block is slower than one after the other.
  constexpr Index kLeast = kBlock / 4;
  const Index grain = job.even_grain(count, kBlocksInRange * kBlock);
  job.for_ranges(count, grain < kLeast ? grain : round_up(grain, kBlock),
                 [&](Index first, Index size) {
                   const Index end = first + size;
                   if (size >= kLeast) {
                     Run<BlockOfPoints> block(*this, starts, out, exits, job);
                     for (; end - first >= kLeast; first += kBlock)
                       block.run(first, std::min(kBlock, end - first));
                   }
                   if (first >= end) return;
                   for (Run<OnePoint> one(*this, starts, out, exits, job); first < end; ++first)
                     one.run(first, 1);
                 });
  return exits;
}

}  // namespace koopdde
