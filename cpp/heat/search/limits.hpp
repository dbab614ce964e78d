// The augmented Lagrangian of limits on a table of values.
//
// With z = value + multiplier / weight and e = z - clamp(z, lower, upper), a limit adds
// weight * e^2 / 2 to the objective. Its derivative, weight * e, is also the next multiplier.
//
// A multiplier climbs by weight * violation in a round, which is slow where a small stream's limit
// holds back a whole plant. So a row whose violation has stalled can be stiffened by itself.
#pragma once

#include <vector>

#include "heat/sweeps/workspace.hpp"

namespace kelvolt::heat {

struct LimitData {
  std::vector<double> lower, upper;  // by row and column; infinite for no limit
  std::vector<double> weight;        // by row
  std::vector<double> margin;        // by row: a violation that does no harm
};

struct Limits {
  struct Row {
    int index;
    double lower, upper, weight, margin;
    double violation, stiffening;  // the largest at the last update; the factor in the weight
    int varying;  // its place in the rows below; -1 if the limits are the same in every column
    bool limited, priced;  // priced: some multiplier is not 0
  };

  Limits(const Rows& value, Rows& seed, const LimitData& data);
  // Takes the present seeds as the multipliers, and multiplies the weights by `growth`. Those of
  // rows that have stalled are multiplied by `stiffening` too.
  void update(double growth, double stiffening);

  const Rows& value;
  Rows& seed;
  std::vector<Row> rows;  // as they lie in memory
  Rows lower, upper, multiplier;
  Rows real;  // one row: 0 in the padding, 1 elsewhere
};

}  // namespace kelvolt::heat
