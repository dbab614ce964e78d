// Darcy-Weisbach friction for the search, written apart from the law with which it is audited.
//
// With x = 1 / sqrt(f), k = 2 / ln 10 and s = Re / (2.51 k), Colebrook's equation reads
//   x = k (ln s - ln y),   y + ln y = z,   z = s roughness / 3.7 D + ln s.
// In turbulent flow z is above 6.8, where the series in 1 / z for Wright's omega function y
// gives f to 0.02 %. The laminar law and its blend into this one are those of docs/simulation.md.
#pragma once

#include <algorithm>
#include <cmath>

namespace kelvolt::heat::setpoints {

struct Drop {
  double value;  // Pa, with the sign of the flow
  double slope;  // Pa per kg/s
};

class Resistance {
 public:
  // Lengths in m, density in kg/m3, viscosity in Pa s.
  Resistance(double length, double diameter, double roughness, double density, double viscosity)
      : reynolds_(4 / (kPi * diameter * viscosity)),
        laminar_(32 * reynolds_ * viscosity * viscosity * std::max(length, kShortest) /
                 (density * diameter * diameter * diameter)),
        rough_(std::min(roughness / diameter, 0.5) / 3.7) {}

  Drop drop(double flow) const {
    const double re = reynolds_ * std::abs(flow);
    if (re <= kLaminarBelow) return {laminar_ * flow, laminar_};
    // Each d_ is a derivative by ln Re.
    const double s = re * (1 / (2.51 * kLog)), log_s = std::log(s), z = rough_ * s + log_s;
    const double l = std::log(z), u = 1 / z;
    const double second = l * (l / 2 - 1), third = l * (l * (l * (1.0 / 3) - 1.5) + 1);
    const double x = kLog * (log_s - l + u * (l + u * (second + u * third)));
    const double last = 3 * third - l * (l - 3) - 1;
    const double d_log_y = u * (1 + u * (l - 1 + u * (2 * second + 1 - l + u * last)));  // by z
    const double d_x = kLog * (1 - d_log_y * (rough_ * s + 1)), over_x = 1 / x;
    double excess = re * over_x * over_x / 64 - 1;  // of the drop over the laminar one
    double d_excess = (excess + 1) * (1 - 2 * d_x * over_x);
    if (re < kTurbulentAbove) {
      const double width = kTurbulentAbove - kLaminarBelow, v = (re - kLaminarBelow) / width;
      d_excess = v * (v * (3 - 2 * v) * d_excess + 6 * (1 - v) * re / width * excess);
      excess *= v * v * (3 - 2 * v);
    }
    return {laminar_ * (1 + excess) * flow, laminar_ * (1 + excess + d_excess)};
  }

 private:
  static constexpr double kPi = 3.141592653589793, kLog = 0.8685889638065035;
  static constexpr double kLaminarBelow = 2000, kTurbulentAbove = 3000;
  static constexpr double kShortest = 1e-6;  // m, so that a loop of links has a definite flow

  double reynolds_, laminar_, rough_;  // Re and Pa for each kg/s; roughness / 3.7 D
};

}  // namespace kelvolt::heat::setpoints
