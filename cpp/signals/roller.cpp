#include "signals/roller.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "kernel/lanes.hpp"
#include "stepping/tape.hpp"

namespace koopdde {
namespace {

// Steps are taken in stretches of about this many new values, which stay in the cache until they
// are checked and written out. In shorter ones, moving the window back takes much of the time.
constexpr Index kValuesInStretch = 255;
constexpr Index kLeastStretch = Program::kMostWaiting;
constexpr Index kBlocksInRange = 4;
constexpr Index kInLine = 8;  // numbers in a line of the cache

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
        program_(roller.program_),
        starts_(starts),
        out_(out),
        exits_(exits),
        job_(job),
        n_(equations_.n_channels()),
        width_(equations_.width()),
        n_given_(starts.samples.cols() / n_),
        n_steps_(out.cols() / n_),
        past_(std::max(equations_.reach(), roller.lag_)),
        stretch_(std::min(n_steps_, round_up(kValuesInStretch / width_ + 1, kLeastStretch))) {
    const Index length = (past_ + 1) * width_;
    const Index n_rows = Tape::rows_for(length, stretch_ * width_, n_steps_ * width_);
    const Index n_moved = std::max(std::max(past_ + 1, stretch_) * width_, kInLine);
    space_.resize((n_rows + n_moved + kMostRank + 2) * kWidth + simd::kLanes);
    double* next = simd::aligned(space_.data());
    const auto take = [&](Index rows) { return std::exchange(next, next + rows * kWidth); };
    tape_ = Tape(take(n_rows), n_rows, length, kWidth);
    moved_ = take(n_moved);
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
      load_inputs(past_, n_given_ - 1 + done, n_steps);
      take_steps(done, n_steps);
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
    for (const Program::Line& line : program_.lines) {
      if (!equations_.is_curve(line.column)) continue;
      for (Index left = equations_.needed(line.column); left > 0; left -= Program::kMostWaiting) {
        catch_up(line, at(past_ - left, 0), std::min(left, Program::kMostWaiting), -left);
      }
    }
    watch_box(past_ - roller_.lag_, roller_.lag_ + 1, equations_.n_seen(), -roller_.lag_);
  }

  [[gnu::noinline]] void take_steps(Index done, Index n_steps) const {
    double* now = at(past_, 0);
    const Index stride = out_.outerStride();
    const double* out = &out_(first_, done * n_);
    for (Index step = 0; step < n_steps; ++step, now += width_ * kWidth) {
      if constexpr (kWidth > 1) {
        // The output is fetched meanwhile, a few lines a step, and not waited for at the end.
        for (std::size_t i = step * n_;
             count_ == kWidth && i < static_cast<std::size_t>((step + 1) * n_); ++i) {
          const double* own = out + i + i % kInLine * (stride - 1);
#pragma GCC unroll 4
          for (Index lane = 0; lane < kWidth; lane += kInLine)
            __builtin_prefetch(own + lane * stride, 1);
        }
      }
      for (const Program::Line& line : program_.lines) {
        const auto n_earlier = static_cast<Index>(static_cast<std::size_t>(step) &
                                                  static_cast<std::size_t>(line.n_waiting - 1));
        if (line.n_waiting == 1) {
          compute(line, now, 1, done + step);
        } else if (n_earlier + 1 == line.n_waiting || step + 1 == n_steps) {
          catch_up(line, now - n_earlier * width_ * kWidth, n_earlier + 1, done + step - n_earlier);
        }
      }
    }
  }

  [[gnu::noinline]] void catch_up(const Program::Line& line, double* now, Index n_rows,
                                  Index step) const {
    // The usual curve needs no sum to add its table to.
    if (line.is_one_table) {
      const Program::Term& term = program_.terms[line.first_term];
      const Program::Read* read = program_.reads.data() + line.first_read;
      double* to = now + line.target * kWidth;
      if (term.table && look_up<false>(term, *term.table, read, now, to, n_rows, line.bias)) return;
    }
    compute(line, now, n_rows, step);
  }

  // A signal in the steps from the row `now` on, of which the first has the number `step`.
  [[gnu::always_inline]] void compute(const Program::Line& line, double* now, Index n_rows,
                                      Index step) const {
    const Index stride = width_ * kWidth;
    double* to = now + line.target * kWidth;
    const Program::Read* read = nullptr;
    for (Index row = 0; row < n_rows; ++row) {
      if (line.delay != nullptr) {
        read_delayed(*line.delay, now + row * stride, to + row * stride, step + row);
      } else {
        read = write_polynomial(line, now + row * stride, to + row * stride);
      }
    }
    for (Index k = 0; k < line.n_terms && read != nullptr; ++k) {
      const Program::Term& term = program_.terms[line.first_term + k];
      if (!term.table || !look_up<true>(term, *term.table, read, now, to, n_rows, 0)) {
        for (Index row = 0; row < n_rows; ++row) {
          add_kernels(term, read, now + row * stride, to + row * stride, step + row);
        }
      }
      read += term.n_reads * (term.whole->projection.rows() + (term.table ? 1 : 0));
    }
    for (Index row = 0; row < n_rows && line.corridor != nullptr; ++row) {
      confine(line, now + row * stride, to + row * stride, step + row);
    }
    for (Index row = 0; row < n_rows && line.is_wave; ++row, to += stride) {
      std::transform(to, to + kWidth, to, [](double x) { return std::sin(x); });
    }
  }

  [[gnu::noinline]] void confine(const Program::Line& line, const double* now, double* to,
                                 Index step) const {
    const Equation::Corridor& corridor = *line.corridor;
    const Program::Read* read = program_.reads.data() + line.first_in_corridor;
    const Packs middle = sum(line.bias, read, corridor.slopes.size(), now);
    Packs gaps;
    each([&](Index i) { gaps[i] = Points::load(to, i) - middle[i]; });
    if (simd::all_within(gaps, corridor.low, corridor.high)) return;
    fill_row<Points>(sums_, [&](Index i) { return middle[i]; });
    for (Index lane = 0; lane < kWidth; ++lane) {
      const double gap = to[lane] - sums_[lane];
      if (std::isnan(gap) || (gap >= corridor.low && gap <= corridor.high)) continue;
      to[lane] = sums_[lane] + std::clamp(gap, corridor.low, corridor.high);
      // Noise alone may brush a wall.
      const double width = corridor.high - corridor.low;
      if (lane < count_ && std::abs(2 * gap - corridor.low - corridor.high) > 2 * width)
        note_exit(lane, step);
    }
  }

  // The bias, the slopes and the products. Returns the first read of the terms.
  [[gnu::always_inline]] const Program::Read* write_polynomial(const Program::Line& line,
                                                               const double* now,
                                                               double* to) const {
    const Program::Read* read = program_.reads.data() + line.first_read;
    Packs total = sum(line.bias, read, line.n_slopes, now);
    read += line.n_slopes;
    for (Index k = 0; k < line.n_products; ++k) {
      const Program::Product own = program_.products[line.first_product + k];
      Packs product;
      each([&](Index i) { product[i] = simd::broadcast(own.weight); });
      for (const auto* end = read + own.n_reads; read < end; ++read) {
        each([&](Index i) { product[i] *= Points::load(now + read->offset * kWidth, i); });
      }
      each([&](Index i) { total[i] += product[i]; });
    }
    fill_row<Points>(to, [&](Index i) { return total[i]; });
    return read;
  }

  template <class Work>
  [[gnu::always_inline]] static void each(const Work& work) {
#pragma GCC unroll 8
    for (Index i = 0; i < kPacks; ++i) work(i);
  }

  [[gnu::always_inline]] static Packs sum(double bias, const Program::Read* read, Index count,
                                          const double* now) {
    Packs total;
    each([&](Index i) { total[i] = simd::broadcast(bias); });
    for (const auto* end = read + count; read < end; ++read) {
      const Pack weight = simd::broadcast(read->weight);
      const double* row = now + read->offset * kWidth;
      each([&](Index i) { total[i] = simd::fma(weight, Points::load(row, i), total[i]); });
    }
    return total;
  }

  [[gnu::always_inline]] static Packs places_in(const Program::Term& term, const CurveTable& table,
                                                const Program::Read* read, const double* now) {
    return sum(table.origin(), read, term.n_reads, now);
  }

  // Adds a term's values to those at `to`, or else to `bias`. Does nothing, and returns false,
  // unless the table holds all the places.
  template <bool Adds>
  [[gnu::always_inline]] bool look_up(const Program::Term& term, const CurveTable& table,
                                      const Program::Read* read, const double* now, double* to,
                                      Index n_rows, double bias) const {
    const Index stride = width_ * kWidth;
    CurveTable::Cells cells{};
    std::array<std::array<std::uint32_t, kPacks * simd::kLanes>, Program::kMostWaiting> entries;
    std::array<Packs, Program::kMostWaiting> within;
    for (Index row = 0; row < n_rows; ++row) {
      const Packs places = places_in(term, table, read, now + row * stride);
      each([&](Index i) {
        within[row][i] = CurveTable::locate(places[i], &entries[row][i * simd::kLanes], cells);
      });
    }
    if (simd::any_positive(table.holds(cells) ? Pack{} : simd::broadcast(1))) return false;
    // Through memory, since taking lanes out of a register would keep the vector units busy.
    if constexpr (kWidth > 1) asm("" : "+m"(entries));
    for (Index row = 0; row < n_rows; ++row, to += stride) {
      fill_row<Points>(to, [&](Index i) __attribute__((always_inline)) {
        const Pack value = table.at<(kWidth > 1)>(&entries[row][i * simd::kLanes], within[row][i]);
        return (Adds ? Points::load(to, i) : simd::broadcast(bias)) + value;
      });
    }
    return true;
  }

  // Lanes that lie in the term's table still take their value from it.
  [[gnu::noinline]] void add_kernels(const Program::Term& term, const Program::Read* read,
                                     const double* now, double* to, Index step) const {
    const Equation::Term& whole = *term.whole;
    const Program::Read* next = read + (term.table ? term.n_reads : 0);
    for (Index axis = 0; axis < whole.projection.rows(); ++axis, next += term.n_reads) {
      const Packs point = sum(0, next, term.n_reads, now);
      fill_row<Points>(point_ + axis * kWidth, [&](Index i) { return point[i]; });
    }
    Packs beyond;
    Packs within = row_of(point_);
    each([&](Index i) { beyond[i] = whole.ends.pull_in(within[i]); });
    fill_row<Points>(point_, [&](Index i) { return within[i]; });
    if constexpr (kWidth == 1) {
      const auto [value, nearest] = whole.kernels.sum(point_, whole.weights.data());
      *sums_ = 0.0 + value;
      *nearest_ = nearest;
    } else {
      std::fill_n(sums_, kWidth, 0.0);
      whole.kernels.add_sums(point_, whole.weights.data(), sums_, nearest_);
    }
    fill_row<Points>(sums_, [&](Index i) {
      return Points::load(sums_, i) + whole.ends.slope_at(beyond[i]) * beyond[i];
    });
    fill_row<Points>(nearest_,
                     [&](Index i) { return Points::load(nearest_, i) + beyond[i] * beyond[i]; });
    if (term.table) {
      const CurveTable& table = *term.table;
      const Packs places = places_in(term, table, read, now);
      each([&](Index i) {
        CurveTable::Cells is_held;
        const Pack value = table.at<(kWidth > 1)>(places[i], is_held);
        Points::store(sums_, i, is_held ? value : Points::load(sums_, i));
        Points::store(nearest_, i, is_held ? Pack{} : Points::load(nearest_, i));
      });
    }
    fill_row<Points>(to, [&](Index i) { return Points::load(to, i) + Points::load(sums_, i); });
    if (!simd::all_within(row_of(nearest_), 0, whole.reach * whole.reach)) {
      for (Index lane = 0; lane < count_; ++lane) {
        if (nearest_[lane] > whole.reach * whole.reach) note_exit(lane, step);
      }
    }
  }

  [[gnu::always_inline]] static Packs row_of(const double* row) {
    Packs packs;
    each([&](Index i) { packs[i] = Points::load(row, i); });
    return packs;
  }

  [[gnu::noinline]] void read_delayed(const Delay& delay, const double* now, double* to,
                                      Index step) const {
    for (Index lane = 0; lane < kWidth; ++lane) {
      const auto read = [&](Index column, Index lag) {
        return now[(column - lag * width_) * kWidth + lane];
      };
      const Delay::Reading found = delay.read(read, [](Index, Index, double) {});
      to[lane] = found.value;
      if (found.is_beyond && lane < count_) note_exit(lane, step);
    }
  }

  // The steps before the start count for the start.
  void note_exit(Index lane, Index step) const {
    std::int64_t& exit = exits_[first_ + lane];
    if (exit < 0 || step < exit) exit = std::max<Index>(step, 0);
  }

  // Notes the lanes that are outside the box in the leading columns of some rows. The first row is
  // that of `step`.
  void watch_box(Index first_row, Index n_rows, Index n_columns, Index step) const {
    const Index stride = width_ * kWidth;
    for (Index column = 0; column < n_columns; ++column) {
      const double low = roller_.low_[column];
      const double high = roller_.high_[column];
      const double* values = at(first_row, column);
      for (Index row = 0; row < n_rows; ++row, values += stride) {
        if (simd::all_within(row_of(values), low, high)) continue;
        for (Index lane = 0; lane < count_; ++lane) {
          if (values[lane] >= low && values[lane] <= high) continue;
          note_exit(lane, step + row);
        }
      }
    }
  }

  void write_out(Index done, Index n_steps) const {
    watch_box(past_, n_steps, equations_.n_seen(), done);
    if (done + n_steps == n_steps_) watch_box(past_ + n_steps, 1, n_, n_steps_);
    const double* row = at(past_ + 1, 0);
    double* out = &out_(first_, done * n_);
    for (Index first = 0, channel = 0; first < n_steps * n_; first += kInLine) {
      const Index count = std::min(kInLine, n_steps * n_ - first);
      for (Index k = 0; k < count; ++k) {
        const double* from = row + channel * kWidth;
        const double scale = roller_.scale_[channel];
        const double offset = roller_.offset_[channel];
        fill_row<Points>(moved_ + k * kWidth,
                         [&](Index i) { return Points::load(from, i) * scale + offset; });
        if (++channel < n_) continue;
        channel = 0;
        row += width_ * kWidth;
      }
      transpose(moved_, kWidth, count, count_, out + first, out_.outerStride());
    }
  }

  void blank_overflow(double* values) const {
    double* end = values + n_steps_ * n_;
    const Index first =
        std::find_if(values, end, [](double value) { return !std::isfinite(value); }) - values;
    std::fill(values + first - first % n_, end, std::nan(""));
  }

  const Roller& roller_;
  const Equations& equations_;
  const Program& program_;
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
  double* moved_;  // values on their way in or out
  double* point_;
  double* sums_;
  double* nearest_;
};

Roller::Roller(Equations equations, Vector offset, Vector scale, const Region& region, Index lag)
    : equations_(std::move(equations)),
      program_(equations_),
      offset_(std::move(offset)),
      scale_(std::move(scale)),
      lag_(lag) {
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
