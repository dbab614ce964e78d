#include "optimize/lbfgs.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace kelvolt::optimize {
namespace {

constexpr double kArmijo = 1e-4;
constexpr int kBacktracks = 20;

// Independent partial sums let the compiler use vector instructions.
double dot(const float* a, const float* b, int size) {
  constexpr int kWidth = 16;
  float partial[kWidth] = {};
  int i = 0;
  for (; i + kWidth <= size; i += kWidth)
    for (int k = 0; k < kWidth; ++k) partial[k] += a[i + k] * b[i + k];
  double sum = 0;
  for (; i < size; ++i) sum += a[i] * b[i];
  for (float part : partial) sum += part;
  return sum;
}

void add_scaled(float* to, double factor, const float* from, int size) {
  const float f = static_cast<float>(factor);
  for (int i = 0; i < size; ++i) to[i] += f * from[i];
}

}  // namespace

Lbfgs::Lbfgs(std::vector<double> lower, std::vector<double> upper, int memory)
    : size_(static_cast<int>(lower.size())),
      memory_(memory),
      lower_(std::move(lower)),
      upper_(std::move(upper)),
      scale_(size_, 1.0),
      gradient_(size_),
      trial_(size_),
      trial_gradient_(size_),
      direction_(size_),
      free_(size_),
      moves_(lower_.size() * (memory + 1)),
      changes_(moves_.size()),
      inverse_curvature_(memory + 1),
      alpha_(memory + 1) {
  if (upper_.size() != lower_.size()) throw std::invalid_argument("bounds differ in length");
}

void Lbfgs::precondition(const std::vector<double>& diagonal) {
  if (diagonal.size() != scale_.size()) throw std::invalid_argument("wrong length of diagonal");
  for (int i = 0; i < size_; ++i) scale_[i] = 1 / std::sqrt(diagonal[i]);
  pairs_ = 0;
  gamma_ = 1;
}

void Lbfgs::set_lower(std::vector<double> lower) {
  if (lower.size() != upper_.size()) throw std::invalid_argument("bounds differ in length");
  lower_ = std::move(lower);
}

void Lbfgs::choose_direction(const std::vector<double>& x) {
  float* d = direction_.data();
  for (int i = 0; i < size_; ++i) {
    const double room = gradient_[i] > 0 ? x[i] - lower_[i] : upper_[i] - x[i];
    free_[i] = room > 0 ? 1.0f : 0.0f;
    d[i] = static_cast<float>(-gradient_[i] * scale_[i]) * free_[i];
  }
  const auto slot = [&](int age) {
    return std::size_t(newest_ - age + memory_ + 1) % (memory_ + 1);
  };
  for (int age = 0; age < pairs_; ++age) {
    const std::size_t k = slot(age);
    alpha_[k] = inverse_curvature_[k] * dot(&moves_[k * size_], d, size_);
    add_scaled(d, -alpha_[k], &changes_[k * size_], size_);
  }
  const float gamma = static_cast<float>(gamma_);
  for (int i = 0; i < size_; ++i) d[i] *= gamma * free_[i];
  for (int age = pairs_ - 1; age >= 0; --age) {
    const std::size_t k = slot(age);
    const double beta = inverse_curvature_[k] * dot(&changes_[k * size_], d, size_);
    add_scaled(d, alpha_[k] - beta, &moves_[k * size_], size_);
  }
  for (int i = 0; i < size_; ++i) d[i] *= free_[i];
}

void Lbfgs::remember(const std::vector<double>& x) {
  // One spare slot means that a rejected pair overwrites nothing.
  const std::size_t k = (newest_ + 1) % (memory_ + 1);
  float* move = &moves_[k * size_];
  float* change = &changes_[k * size_];
  for (int i = 0; i < size_; ++i) {
    move[i] = static_cast<float>(trial_[i] - x[i]) / static_cast<float>(scale_[i]);
    change[i] = static_cast<float>((trial_gradient_[i] - gradient_[i]) * scale_[i]) * free_[i];
  }
  const double curvature = dot(move, change, size_), length = dot(change, change, size_);
  if (!(curvature > 1e-10 * length && length > 1e-30)) return;
  newest_ = static_cast<int>(k);
  pairs_ = std::min(pairs_ + 1, memory_);
  inverse_curvature_[k] = 1 / curvature;
  gamma_ = curvature / length;
}

Descent Lbfgs::minimize(Function& function, std::vector<double>& x, int steps, double tolerance) {
  for (int i = 0; i < size_; ++i) x[i] = std::min(std::max(x[i], lower_[i]), upper_[i]);
  Descent result{function.evaluate(x.data(), gradient_.data()), 0, 1};
  bool evaluated_at_x = true;
  int small_steps = 0;
  for (int step = 0; step < steps && size_ > 0 && small_steps < 3; ++step) {
    choose_direction(x);
    double length = 1, value = 0;
    bool accepted = false;
    for (int attempt = 0; attempt < kBacktracks && !accepted; ++attempt) {
      double slope = 0;
      for (int i = 0; i < size_; ++i) {
        const double moved = x[i] + length * direction_[i] * scale_[i];
        trial_[i] = std::min(std::max(moved, lower_[i]), upper_[i]);
      }
      for (int i = 0; i < size_; ++i) slope += gradient_[i] * (trial_[i] - x[i]);
      if (!(slope < 0)) break;
      value = function.evaluate(trial_.data(), trial_gradient_.data());
      ++result.evaluations;
      evaluated_at_x = false;
      accepted = value <= result.value + kArmijo * slope;
      // The least of the parabola through the two values and the slope, kept in a safe range.
      const double best = -slope / (2 * (value - result.value - slope));
      length *= std::isfinite(best) ? std::clamp(best, 0.1, 0.5) : 0.1;
    }
    if (!accepted) {
      if (pairs_ == 0) break;
      pairs_ = 0;
      continue;
    }
    remember(x);
    small_steps = result.value - value < tolerance ? small_steps + 1 : 0;
    result.decrease += result.value - value;
    result.value = value;
    x.swap(trial_);
    gradient_.swap(trial_gradient_);
    evaluated_at_x = true;
  }
  if (!evaluated_at_x) function.evaluate(x.data(), gradient_.data());
  return result;
}

}  // namespace kelvolt::optimize
