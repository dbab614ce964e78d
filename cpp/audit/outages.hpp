// The audit's DC power flows of a grid without each of its lines in turn.
//
// Each outage has its own factorisation, and only the pattern of the factors is shared. Buses are
// eliminated in the order of their numbers, each star of susceptances becoming a mesh, and the last
// bus is the reference. There is no pivoting, so negative reactances may leave an outage unsolved.
#pragma once

#include <cstdint>
#include <vector>

namespace kelvolt::audit {

// A line carries  susceptance * (angle at its start - angle at its end) - driven.
struct Grid {
  int buses, periods;
  std::vector<int> start, end;
  std::vector<double> susceptance, driven;
  std::vector<double> injections;  // (bus, period), with what is driven at the ends of the lines
  std::vector<double> limits;      // (line, period)
};

struct Findings {
  double worst = 0;  // the largest overload, or NaN if a flow is no number
  // (line, period): within `room` of its limit after an outage, or that outage
  std::vector<std::uint8_t> binding;
  std::vector<int> unsolved;  // outages that leave the grid whole, but need pivoting
};

Findings study_outages(const Grid& grid, double room);

}  // namespace kelvolt::audit
