#include "learning/refine.hpp"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <utility>

#include "algebra/streamed_qr.hpp"

namespace koopdde {
namespace {

constexpr Index kRowsAtOnce = 768;
constexpr int kMostTries = 6;
constexpr int kMostCorrections = 2;
constexpr double kCorrectionShare = 0.2;
constexpr int kMostRescalings = 4;
// The filter runs again if its noise is off by more than this in the logarithm.
constexpr double kMostMisscaled = 0.2;
// In the logarithm of a noise's variance: the step of a difference, and the longest of the fit.
constexpr double kNudge = 1e-3;
constexpr double kLongestNoiseStep = 3;
constexpr double kLeastStiffness = 1e-10;
constexpr double kMostStiffness = 1e12;

// The variances that are not 0.
std::vector<double*> noises_of(Equations& equations) {
  std::vector<double*> noises;
  for (const Index column : equations.order()) {
    Signal& signal = equations.signal(column);
    for (double* noise : {&signal.process, &signal.measurement}) {
      if (*noise > 0) noises.push_back(noise);
    }
  }
  return noises;
}

// A model, and its run along the record.
struct Attempt {
  Attempt(const Equations& equations, const Problem& problem, bool keeps_trail, Job& job)
      : run(equations, problem.stretches, problem.settings, keeps_trail, Indices(), 0, job),
        likelihood(run) {}

  [[nodiscard]] Equations rescaled() const {
    Equations equations = run.equations();
    for (double* noise : noises_of(equations)) *noise *= likelihood.factor;
    return equations;
  }

  FilterRun run;
  Likelihood likelihood;
};

// The quadratic model of the objective, in coordinates z = prior root * step:
// |data z - target|^2 + |z + offset|^2, with a square triangle `data`.
struct Quadratic {
  Matrix prior_root;
  Matrix factor;  // [data | target], padded
  Vector offset;

  [[nodiscard]] Index size() const { return offset.size(); }

  // The triangle [R | b] whose solution minimises the model plus damping |z|^2.
  [[nodiscard]] Matrix damped(double damping, Job& job) const {
    const double weight = std::sqrt(1 + damping);
    Matrix rows = weight * Matrix::Identity(size(), size() + 1);
    rows.col(size()) = -offset.transpose() / weight;
    Matrix result = factor;
    absorb_rows(result, rows, job);
    return result.topLeftCorner(size(), size() + 1);
  }

  // The best z of about this length at most (Hebden's iteration on the damping).
  [[nodiscard]] Vector step_within(double radius, Job& job) const {
    double damping = 0;
    for (int turn = 0;; ++turn) {
      const Matrix triangle = damped(damping, job);
      const auto upper = triangle.leftCols(size()).triangularView<Eigen::Upper>();
      Eigen::VectorXd z = upper.solve(Eigen::VectorXd(triangle.col(size())));
      if (!(z.norm() > 1.3 * radius) || turn == kMostTries) return z.transpose();
      const double slope = upper.transpose().solve(z).squaredNorm();
      damping += z.squaredNorm() / slope * (z.norm() / radius - 1);
    }
  }

  [[nodiscard]] double gain(const Vector& z) const {
    const Vector target = factor.col(size()).head(size()).transpose();
    const Vector fitted = z * factor.topLeftCorner(size(), size()).transpose();
    return (fitted.dot(2 * target - fitted) - z.dot(z + 2 * offset)) / 2;
  }

  [[nodiscard]] Matrix inverse(Job& job) const {
    const Matrix triangle = damped(0, job).leftCols(size());
    return triangle.triangularView<Eigen::Upper>().solve(Matrix::Identity(size(), size()));
  }
};

class Refinement {
 public:
  Refinement(Problem problem, Job& job) : problem_(std::move(problem)), job_(job) {}

  Refined run(const Equations& equations, Effort effort) {
    const auto [n_steps, least_gain, seconds] = effort;
    const auto begun = std::chrono::steady_clock::now();
    std::unique_ptr<Attempt> best = settled(attempt(equations));
    if (!std::isfinite(best->likelihood.loss)) return {};
    Quadratic model = linearised(*best);
    for (n_left_ = n_steps; n_left_ > 0; --n_left_) {
      if (std::chrono::duration<double>(std::chrono::steady_clock::now() - begun).count() > seconds)
        break;
      const Vector z = model.step_within(radius_, job_);
      if (!(model.gain(z) > least_gain)) break;
      const double before = objective(*best);
      std::unique_ptr<Attempt> next = improved(*best, model, z, least_gain);
      if (!next) break;
      const bool is_last = before - objective(*next) < least_gain;
      next = settled(std::move(next));
      if (!std::isfinite(next->likelihood.loss)) break;
      best = std::move(next);
      adapt_stiffnesses(*best, model);
      model = linearised(*best);
      if (is_last) break;
    }
    return result(*best, model);
  }

 private:
  [[nodiscard]] Index n_free() const { return problem_.freedom.size(); }

  [[nodiscard]] std::unique_ptr<Attempt> attempt(const Equations& equations) const {
    return std::make_unique<Attempt>(equations, problem_, true, job_);
  }

  // With noise levels of the right size.
  [[nodiscard]] std::unique_ptr<Attempt> settled(std::unique_ptr<Attempt> own) const {
    for (int turn = 0; turn < kMostRescalings; ++turn) {
      if (!(std::abs(std::log(own->likelihood.factor)) > kMostMisscaled)) break;
      own = attempt(own->rescaled());
    }
    return own;
  }

  [[nodiscard]] Vector offset_of(const Attempt& own, const Matrix& prior_root) const {
    Vector gaps = Vector::Zero(prior_root.rows());
    gaps.head(n_free()) =
        own.run.equations().parameters()(problem_.freedom.raised) - problem_.prior.means;
    return gaps * prior_root.transpose();
  }

  [[nodiscard]] double objective(const Attempt& own) const {
    return problem_.worth * own.likelihood.loss +
           offset_of(own, root_of(problem_.prior, n_free())).squaredNorm() / 2;
  }

  // For each noise but the first, how the weighted innovations fall as its logarithm grows. They
  // are taken times the mean deviation, so that their squares add up as the likelihood does.
  [[nodiscard]] std::vector<Matrix> noise_slopes(const Attempt& base) const {
    std::vector<Matrix> slopes;
    Equations equations = base.run.equations();
    const std::vector<double*> noises = noises_of(equations);
    const Matrix& variances = base.run.variances;
    for (std::size_t i = 1; i < noises.size() && problem_.fits_ratios; ++i) {
      const double kept = std::exchange(*noises[i], *noises[i] * std::exp(kNudge));
      const FilterRun other(equations, problem_.stretches, problem_.settings, false, Indices(), 0,
                            job_);
      *noises[i] = kept;
      const auto is_settled =
          (variances.array() > 0 && other.variances.array() > 0 &&
           variances.array() <= base.likelihood.limits.replicate(variances.rows(), 1).array())
              .eval();
      const Matrix growth = is_settled.select(other.variances.array() / variances.array() - 1, 0);
      const double mean = growth.sum() / std::max(static_cast<double>(is_settled.count()), 1.0);
      const auto misses = (problem_.stretches->measured - base.run.predictions).array();
      slopes.emplace_back(is_settled.select((other.predictions - base.run.predictions).array() +
                                                misses * (growth.array() - mean) / 2,
                                            0) /
                          kNudge);
    }
    return slopes;
  }

  [[nodiscard]] Quadratic linearised(const Attempt& base) const {
    const std::vector<Matrix> of_noises = noise_slopes(base);
    const Index size = n_free() + static_cast<Index>(of_noises.size());
    Quadratic model{root_of(problem_.prior, size),
                    Matrix::Zero(round_up(size, kPanel), round_up(size + 1, kPanel)), Vector()};
    model.offset = offset_of(base, model.prior_root);
    Matrix rows(kRowsAtOnce, size + 1);
    Index count = 0;
    const double worth = std::sqrt(problem_.worth);
    const auto add_row = [&](Index row, Index channel, const double* slopes) {
      const double weight =
          worth * base.likelihood.weight(base.run.variances(row, channel), channel);
      if (weight == 0) return;
      double* to = &rows(count, 0);
      for (Index j = 0; j < n_free(); ++j) *to++ = weight * slopes[j];
      for (const Matrix& own : of_noises) *to++ = weight * own(row, channel);
      *to = weight * base.run.innovation(row, channel);
      if (++count < kRowsAtOnce) return;
      absorb_rows(model.factor, rows, job_);
      count = 0;
    };
    for_each_sensitivity(base.run, problem_.freedom, job_, add_row);
    absorb_rows(model.factor, rows.topRows(count), job_);
    Matrix data = model.factor.topLeftCorner(size, size).triangularView<Eigen::Upper>();
    model.prior_root.triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(data);
    model.factor.topLeftCorner(size, size) = data;
    return model;
  }

  [[nodiscard]] std::unique_ptr<Attempt> stepped(const Attempt& base, const Quadratic& model,
                                                 const Vector& z) const {
    const Vector step =
        model.prior_root.triangularView<Eigen::Upper>().solve(z.transpose()).transpose();
    Equations equations = base.run.equations();
    equations.set_parameters(problem_.freedom.moved(equations.parameters(), step));
    const std::vector<double*> noises = noises_of(equations);
    for (Index j = n_free(); j < step.size(); ++j) {
      *noises[j - n_free() + 1] *=
          std::exp(std::clamp(step[j], -kLongestNoiseStep, kLongestNoiseStep));
    }
    return attempt(equations);
  }

  [[nodiscard]] bool is_on_a_wall(const Attempt& own, double before) const {
    return n_left_ > 0 && std::isfinite(own.likelihood.loss) && !(objective(own) < before);
  }

  // A better model, from ever shorter steps; null if there is none.
  std::unique_ptr<Attempt> improved(const Attempt& base, const Quadratic& model, Vector z,
                                    double least_gain) {
    const double before = objective(base);
    for (int turn = 0; turn < kMostTries; ++turn) {
      std::unique_ptr<Attempt> next = stepped(base, model, z);
      // In a narrow, curved valley a long step lands on the wall. Short ones lead back down.
      for (int leap = 0; leap < kMostCorrections && is_on_a_wall(*next, before); ++leap) {
        --n_left_;
        const Quadratic there = linearised(*next);
        std::unique_ptr<Attempt> lower =
            stepped(*next, there, there.step_within(kCorrectionShare * z.norm(), job_));
        const double height = objective(*next) - before;
        if (objective(*lower) < objective(*next)) next = std::move(lower);
        if (!(objective(*next) - before < 0.7 * height)) break;
      }
      const double gain = before - objective(*next);
      if (gain > 0) {
        const bool is_poor = gain < model.gain(z) / 4;
        radius_ = is_poor ? z.norm() / 2 : std::max(radius_, 3 * z.norm());
        return next;
      }
      radius_ = z.norm() / 5;
      z = model.step_within(radius_, job_);
      if (!(model.gain(z) > least_gain)) break;
    }
    return nullptr;
  }

  void adapt_stiffnesses(const Attempt& own, const Quadratic& model) {
    if (problem_.prior.groups.empty()) return;
    const Matrix inverse = model.inverse(job_);
    const Vector offset = offset_of(own, model.prior_root);
    for (Prior::Group& group : problem_.prior.groups) {
      const Index count = group.root.rows();
      const double determined =
          static_cast<double>(count) - inverse.middleRows(group.first, count).squaredNorm();
      const double ratio = determined / offset.segment(group.first, count).squaredNorm();
      if (!group.adapts || !std::isfinite(ratio) || ratio <= 0) continue;
      group.stiffness = std::clamp(group.stiffness * std::clamp(ratio, 1e-3, 1e2), kLeastStiffness,
                                   kMostStiffness);
    }
  }

  [[nodiscard]] Refined result(const Attempt& best, const Quadratic& model) const {
    const Equations equations = best.rescaled();
    Refined found;
    found.parameters = equations.parameters();
    found.process.resize(equations.n_signals());
    found.measurement.resize(equations.n_signals());
    for (const Index column : equations.order()) {
      found.process[equations.index_of(column)] = equations.signal(column).process;
      found.measurement[equations.index_of(column)] = equations.signal(column).measurement;
    }
    found.stiffnesses.resize(static_cast<Index>(problem_.prior.groups.size()));
    for (Index i = 0; i < found.stiffnesses.size(); ++i) {
      found.stiffnesses[i] = problem_.prior.groups[i].stiffness;
    }
    const Matrix inverse = model.inverse(job_);
    found.n_effective = static_cast<double>(n_free()) - inverse.topRows(n_free()).squaredNorm();
    found.root = model.prior_root.triangularView<Eigen::Upper>().solve(inverse);
    const Eigen::VectorXd target = model.damped(0, job_).col(model.size());
    found.step = (found.root * target).head(n_free()).transpose();
    found.root.conservativeResize(n_free(), Eigen::NoChange);
    if (found.root.allFinite()) found.loss = best.likelihood.loss;
    return found;
  }

  Problem problem_;
  Job& job_;
  double radius_ = kInfinity;
  Index n_left_ = 0;  // linearisations
};

}  // namespace

// Entries beyond the parameters are the logarithms of noises.
Matrix root_of(const Prior& prior, Index size) {
  Matrix root = Matrix::Identity(size, size) / kLongestNoiseStep;
  root.diagonal().head(prior.deviations.size()) = prior.deviations.cwiseInverse().transpose();
  for (const Prior::Group& group : prior.groups) {
    const Index count = group.root.rows();
    require(group.root.cols() == count && group.first >= 0 &&
                group.first + count <= prior.deviations.size(),
            "a group does not fit the parameters");
    root.block(group.first, group.first, count, count) = std::sqrt(group.stiffness) * group.root;
  }
  return root;
}

Refined refine(const Equations& equations, Problem problem, Effort effort, Job& job) {
  problem.freedom.check(equations);
  require(problem.prior.means.size() == problem.freedom.size() &&
              problem.prior.deviations.size() == problem.freedom.size(),
          "each free parameter needs a prior");
  return Refinement(std::move(problem), job).run(equations, effort);
}

}  // namespace koopdde
