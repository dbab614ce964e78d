#include "heat/search/limits.hpp"

#include <cmath>
#include <stdexcept>

namespace kelvolt::heat {
namespace {

// A violation has stalled if a round leaves more than this share of it.
constexpr double kStalled = 0.75;
constexpr double kMostStiffening = 1000;  // more would spoil the descent where a limit cannot hold

}  // namespace

Limits::Limits(const Rows& values, Rows& seeds, const LimitData& data)
    : value(values), seed(seeds), multiplier(values.order(), values.length()) {
  const int length = value.length();
  if (data.lower.size() != value.size() || data.upper.size() != value.size() ||
      data.weight.size() != value.rows() || data.margin.size() != value.rows())
    throw std::invalid_argument("limits do not match what they limit");
  int varying = 0;
  for (std::size_t row : value.order()) {
    const double *low = &data.lower[row * length], *high = &data.upper[row * length];
    const bool same = std::count(low, low + length, low[0]) == length &&
                      std::count(high, high + length, high[0]) == length;
    const bool limited = !same || std::isfinite(low[0]) || std::isfinite(high[0]);
    rows.push_back({int(row), low[0], high[0], data.weight[row], data.margin[row], 0, 1,
                    same ? -1 : varying++, limited, false});
  }
  lower = Rows(varying, length);
  upper = Rows(varying, length);
  for (const Row& row : rows) {
    if (row.varying < 0) continue;
    std::copy_n(&data.lower[std::size_t(row.index) * length], length, lower[row.varying]);
    std::copy_n(&data.upper[std::size_t(row.index) * length], length, upper[row.varying]);
  }
  real = Rows(1, length);
  std::fill_n(real[0], length, 1.0);
}

void Limits::update(double growth, double stiffening) {
  for (Row& row : rows) {
    const double* slopes = seed[row.index];
    double* held = multiplier[row.index];
    double climb = 0;
    for (int t = 0; t < seed.length(); ++t)
      climb = std::max(climb, std::abs(slopes[t]) - std::abs(held[t]));
    const double violation = climb / row.weight;
    const bool stalled = violation > std::max(row.margin, kStalled * row.violation);
    if (stalled && row.stiffening < kMostStiffening) {
      row.stiffening *= stiffening;
      row.weight *= stiffening;
    }
    row.violation = violation;
    std::copy_n(slopes, seed.length(), held);
    row.priced = std::count(slopes, slopes + seed.length(), 0.0) < seed.length();
    row.weight *= growth;
  }
}

}  // namespace kelvolt::heat
