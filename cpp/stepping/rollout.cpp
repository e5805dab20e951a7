#include "stepping/rollout.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "stepping/tape.hpp"

namespace koopdde {
namespace {

// Steps are taken in stretches of about this many new rows, which stay in the first-level cache
// until they are checked and written out.
constexpr Index kStretchRows = 64;
// With fewer trajectories than this, a block is slower than one trajectory after the other.
constexpr Index kLeastForBlock = kBlock / 2;
constexpr Index kBlocksInTask = 4;

struct Request {
  const StepMap& map;
  const MatrixIn& starts;
  const MatrixIn& inputs;
  Index width;
  Index n_steps;
  MatrixOut& out;
  Indices& exits;
  Job& job;
};

// Runs up to `n_lanes` trajectories side by side. That is 1 or a multiple of kBlock.
class Runner {
 public:
  Runner(const Request& request, Index n_lanes)
      : request_(request),
        map_(request.map),
        n_lanes_(n_lanes),
        size_(map_.state_size()),
        learned_(map_.n_outputs()),
        n_inputs_(map_.window().n_inputs),
        stretch_(std::min(request.n_steps, ceil_div(kStretchRows, learned_))) {
    const TappedSum& tapped = map_.function().tapped();
    const Index past = map_.lag() * n_inputs_;
    const Index state_rows = Tape::rows_for(size_, stretch_ * learned_, request.n_steps * learned_);
    const Index input_rows =
        Tape::rows_for(past, stretch_ * n_inputs_, request.n_steps * n_inputs_);
    const Index n_rows = state_rows + input_rows + stretch_ + tapped.n_taps() + 2;
    space_.resize(n_rows * n_lanes);
    double* next = space_.data();
    const auto take = [&](Index rows) { return std::exchange(next, next + rows * n_lanes); };
    states_ = Tape(take(state_rows), state_rows, size_, n_lanes);
    inputs_ = Tape(take(input_rows), input_rows, past, n_lanes);
    excess_ = take(stretch_);
    std::fill_n(excess_, stretch_ * n_lanes, 0.0);
    shifted_ = take(tapped.n_taps());
    strayed_ = take(1);
    overflow_ = take(1);
  }

  void run(Index first, Index count) {
    first_ = first;
    count_ = count;
    start();
    for (Index done = 0; done < request_.n_steps; done += stretch_) {
      const Index n_steps = std::min(stretch_, request_.n_steps - done);
      request_.job.checkpoint();
      states_.reserve(n_steps * learned_);
      inputs_.reserve(n_steps * n_inputs_);
      load_inputs(map_.lag(), done + map_.lag(), n_steps);
      if (map_.function().reads_whole_points()) {
        step_whole(n_steps);
      } else if (n_lanes_ == 1) {
        step_tapped<OnePoint>(n_steps);
      } else {
        step_tapped<BlockOfPoints>(n_steps);
      }
      watch(done, n_steps);
      write_out(done, n_steps);
      states_.advance(n_steps * learned_);
      inputs_.advance(n_steps * n_inputs_);
    }
    finish();
  }

 private:
  [[nodiscard]] Index input_stride() const {
    return request_.inputs.rows() == 1 ? 0 : request_.inputs.outerStride();
  }
  [[nodiscard]] const double* inputs_of(Index lane) const {
    return request_.inputs.data() + (first_ + lane) * input_stride();
  }

  // Spare lanes repeat the first trajectory, so that they hold ordinary numbers.
  void fill(const Tape& tape, Index first, Index n_rows, const double* from, Index stride) const {
    tape.write(first, n_rows, 0, count_, from, stride);
    if (count_ < n_lanes_) tape.write(first, n_rows, count_, n_lanes_ - count_, from, 0);
  }

  void note_exit(Index lane, Index step) const {
    std::int64_t& exit = request_.exits[first_ + lane];
    if (step >= 0 && (exit < 0 || step < exit)) exit = step;
  }

  void start() {
    states_.rewind();
    inputs_.rewind();
    fill(states_, 0, size_, request_.starts.row(first_).data(), request_.starts.outerStride());
    for (Index lane = 0; lane < count_; ++lane) {
      overflow_[lane] = kInfinity;
      const double* state = request_.starts.row(first_ + lane).data();
      if (!map_.region().box_holds(state, 0, size_)) note_exit(lane, 0);
    }
    load_inputs(0, 0, map_.lag());
  }

  void load_inputs(Index to_sample, Index from_sample, Index n_samples) const {
    if (n_inputs_ == 0) return;
    fill(inputs_, to_sample * n_inputs_, n_samples * n_inputs_,
         inputs_of(0) + from_sample * n_inputs_, input_stride());
  }

  [[nodiscard]] const double* row_of(const StepMap::Source& source, Index step) const {
    return source.is_input ? inputs_.row(step * n_inputs_ + source.place)
                           : states_.row(step * learned_ + source.place);
  }

  template <class Points>
  void step_tapped(Index n_steps) const {
    const TappedSum& tapped = map_.function().tapped();
    for (Index step = 0; step < n_steps; ++step) {
      double* shifted = shifted_;
      const double* offset = tapped.offsets().data();
      for (const StepMap::Source& source : map_.sources()) {
        const double* early = row_of(source, step);
        const simd::Pack origin = simd::broadcast(*offset++);
        if (source.fraction == 0) {
          fill_row<Points>(shifted, [&](Index i) { return Points::load(early, i) - origin; });
        } else {
          const double* late = early + n_inputs_ * Points::kWidth;
          fill_row<Points>(shifted, [&](Index i) {
            const simd::Pack value = Points::load(early, i);
            return value + source.fraction * (Points::load(late, i) - value) - origin;
          });
        }
        shifted += Points::kWidth;
      }
      tapped.evaluate<Points>(shifted_, states_.row(step * learned_ + size_));
    }
  }

  void step_whole(Index n_steps) const {
    Matrix points(count_, map_.function().n_inputs());
    for (Index step = 0; step < n_steps; ++step) {
      if (step > 0) request_.job.checkpoint();
      states_.read(step * learned_, size_, count_, points.data(), points.cols());
      for (Index entry = size_; entry < points.cols(); ++entry) {
        const StepMap::Source& source = map_.sources()[entry];
        const double* early = row_of(source, step);
        const double* late = source.fraction != 0 ? early + n_inputs_ * n_lanes_ : early;
        for (Index lane = 0; lane < count_; ++lane) {
          points(lane, entry) = early[lane] + source.fraction * (late[lane] - early[lane]);
        }
      }
      const Expansion::Group next = map_.function().evaluate_group(points);
      fill(states_, step * learned_ + size_, learned_, next.values.data(), next.values.cols());
      for (Index lane = 0; lane < n_lanes_; ++lane) {
        const bool is_near = lane >= count_ || next.nearest[lane] <= map_.region().reach;
        excess_[step * n_lanes_ + lane] = is_near ? 0 : 1;
      }
    }
  }

  // Makes `strayed_` other than 0 in the lanes that were outside the region during the stretch.
  template <class Points>
  void mark_strays(Index lane, Index n_steps) const {
    using simd::Pack;
    const Region& region = map_.region();
    std::array<decltype(Pack{} < Pack{}), Points::kPacks> inside;
    inside.fill(Pack{} == Pack{});
    for (Index step = 0; step < n_steps; ++step) {
      const double* row = states_.row(step * learned_ + size_) + lane;
      for (Index entry = size_ - learned_; entry < size_; ++entry, row += n_lanes_) {
#pragma GCC unroll 8
        for (Index i = 0; i < Points::kPacks; ++i) {
          const Pack value = Points::load(row, i);
          inside[i] &= (value >= region.low[entry]) & (value <= region.high[entry]);
        }
      }
#pragma GCC unroll 8
      for (Index i = 0; i < Points::kPacks; ++i) {
        inside[i] &= Points::load(excess_ + step * n_lanes_ + lane, i) <= 0.0;
      }
    }
    fill_row<Points>(strayed_ + lane, [&](Index i) { return inside[i] ? Pack{} : Pack{} + 1.0; });
  }

  void watch(Index done, Index n_steps) const {
    if (n_lanes_ == 1) mark_strays<OnePoint>(0, n_steps);
    for (Index lane = 0; lane + kBlock <= n_lanes_; lane += kBlock) {
      mark_strays<BlockOfPoints>(lane, n_steps);
    }
    for (Index lane = 0; lane < count_; ++lane) {
      if (strayed_[lane] == 0) continue;
      for (Index step = done; step < done + n_steps && overflow_[lane] == kInfinity; ++step) {
        if (excess_[(step - done) * n_lanes_ + lane] > 0) note_exit(lane, step);
        for (Index entry = size_ - learned_; entry < size_; ++entry) {
          const double value = states_.row((step - done + 1) * learned_ + entry)[lane];
          if (!map_.region().box_holds(value, entry)) note_exit(lane, step + 1);
          if (!std::isfinite(value)) overflow_[lane] = static_cast<double>(step);
        }
      }
    }
  }

  void write_out(Index done, Index n_steps) const {
    const Index width = request_.width;
    // Where each step writes just what it learned, the whole stretch is one run of rows.
    const Index steps_in_run = width == learned_ ? n_steps : 1;
    for (Index step = 0; step < n_steps; step += steps_in_run) {
      states_.read((step + 1) * learned_ + size_ - width, steps_in_run * width, count_,
                   &request_.out(first_, (done + step) * width), request_.out.outerStride());
    }
  }

  void finish() const {
    for (Index lane = 0; lane < count_; ++lane) {
      if (n_inputs_ > 0) note_exit(lane, map_.input_exit(inputs_of(lane), request_.n_steps));
      if (overflow_[lane] == kInfinity) continue;
      double* values = request_.out.row(first_ + lane).data();
      std::fill(values + static_cast<Index>(overflow_[lane]) * request_.width,
                values + request_.out.cols(), std::nan(""));
    }
  }

  const Request& request_;
  const StepMap& map_;
  Index n_lanes_;
  Index size_;
  Index learned_;
  Index n_inputs_;
  Index stretch_;  // in steps
  Index first_ = 0;
  Index count_ = 0;

  Vector space_;  // all that follows, in one allocation
  Tape states_;
  Tape inputs_;
  double* excess_;  // for each step of the stretch; positive beyond the reach of the centers
  double* shifted_;
  double* strayed_;
  double* overflow_;  // the first step whose result is not finite
};

void run_range(const Request& request, Index first, Index count) {
  if (request.map.function().reads_whole_points()) {
    Runner(request, count == 1 ? 1 : round_up(count, kBlock)).run(first, count);
    return;
  }
  const Index end = first + count;
  if (count >= kLeastForBlock) {
    Runner runner(request, kBlock);
    for (; end - first >= kLeastForBlock; first += kBlock) {
      runner.run(first, std::min(kBlock, end - first));
    }
  }
  if (first >= end) return;
  for (Runner runner(request, 1); first < end; ++first) runner.run(first, 1);
}

Index grain_for(const Expansion& function, Index count, const Job& job) {
  if (function.reads_whole_points()) return job.even_grain(count, function.group_size());
  const Index grain = job.even_grain(count, kBlocksInTask * kBlock);
  return grain < kLeastForBlock ? grain : round_up(grain, kBlock);
}

}  // namespace

void check_rollout_shapes(const MatrixIn& starts, Index width, const MatrixOut& out) {
  require(width >= 1 && width <= starts.cols(), "the width must be within the state");
  require(out.rows() == starts.rows() && out.cols() % width == 0, "the output has the wrong shape");
}

Indices roll_relifting(const StepMap& map, const MatrixIn& starts, const MatrixIn& inputs,
                       Index width, MatrixOut out, Job& job) {
  require(starts.cols() == map.state_size(), "the states do not fit the map");
  check_rollout_shapes(starts, width, out);
  const Index n_steps = out.cols() / width;
  Indices exits = Indices::Constant(starts.rows(), -1);
  if (n_steps == 0) return exits;
  if (const Index n_inputs = map.window().n_inputs; n_inputs > 0) {
    require(inputs.rows() == 1 || inputs.rows() == starts.rows(), "each trajectory needs inputs");
    require(inputs.cols() >= (map.lag() + n_steps) * n_inputs, "too few input rows");
  }
  const Request request{map, starts, inputs, width, n_steps, out, exits, job};
  job.for_ranges(starts.rows(), grain_for(map.function(), starts.rows(), job),
                 [&](Index first, Index count) { run_range(request, first, count); });
  return exits;
}

}  // namespace koopdde
