// The derivatives of chosen gauges by the set-points.
//
// One thread simulates and writes the tape while others play its last stretch, each on its own
// blocks of directions. A direction rests until its set-point first acts, and a block once the
// water has forgotten its last.
//
// On a cyclic day a set-point also acts on the next days, through the water that it leaves in the
// pipes. Those effects add up, so the simulation goes on past the end into the same rows.
#pragma once

#include "heat/setpoints/simulator.hpp"

namespace kelvolt::heat::setpoints {

struct Memory {
  int periods;       // the most that are run past the end
  double forgotten;  // K for a unit of any direction, in the mean temperature of every pipe
};

// Runs from the simulator's start and writes (row, direction).
void differentiate(Simulator& simulator, const double* settings, Request request, int directions,
                   Memory memory, int threads, float* jacobian);

}  // namespace kelvolt::heat::setpoints
