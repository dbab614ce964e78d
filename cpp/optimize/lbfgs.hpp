// Projected L-BFGS for a smooth function in a box.
//
// A variable that sits on a bound with the gradient pushing outwards is held. The others follow the
// two-loop direction, whose first guess of the inverse Hessian is a caller's diagonal, and the step
// is shortened along the projected path until the Armijo condition holds. The curvature pairs are
// kept between calls, since the split method changes its function only a little from round to
// round.
#pragma once

#include <vector>

namespace kelvolt::optimize {

class Function {
 public:
  virtual ~Function() = default;
  virtual double evaluate(const double* x, double* gradient) = 0;
};

struct Descent {
  double value = 0;
  double decrease = 0;
  int evaluations = 0;
};

class Lbfgs {
 public:
  Lbfgs(std::vector<double> lower, std::vector<double> upper, int memory = 8);

  // Sets the estimate of the Hessian's diagonal, and forgets the curvature pairs.
  void precondition(const std::vector<double>& diagonal);

  // The next descent begins by moving x inside.
  void set_lower(std::vector<double> lower);

  // Improves x in place for at most `steps` steps, or until steps gain less than `tolerance`.
  // The last evaluation is at the x returned. Nothing is allocated.
  Descent minimize(Function& function, std::vector<double>& x, int steps, double tolerance);

 private:
  void choose_direction(const std::vector<double>& x);
  void remember(const std::vector<double>& x);

  int size_, memory_, pairs_ = 0, newest_ = 0;
  double gamma_ = 1;
  std::vector<double> lower_, upper_, scale_, gradient_, trial_, trial_gradient_;
  // Held in scaled variables and single precision: the two loops are bound by memory traffic.
  std::vector<float> direction_, free_, moves_, changes_;
  std::vector<double> inverse_curvature_, alpha_;
};

}  // namespace kelvolt::optimize
