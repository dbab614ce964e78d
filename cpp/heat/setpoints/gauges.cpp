// The simulator's measurements over a window.
#include <algorithm>

#include "heat/setpoints/simulator.hpp"

namespace kelvolt::heat::setpoints {

void Simulator::accumulate(int step) {
  if (step % steps_ == 0) std::fill(window_.begin(), window_.end(), 0.0);
  const double share = 1.0 / steps_;
  const int peaks = gauges_.load_flow, end = gauges_.head;
  for (int gauge = 0; gauge < peaks; ++gauge) window_[gauge] += share * now_[gauge];
  for (int gauge = peaks; gauge < end; ++gauge)
    window_[gauge] = std::max(window_[gauge], now_[gauge]);
}

void Simulator::close_window(int window, Tape* tape) {
  if (system_.pumped) measure_heads(tape);
  if (window + 1 != (system_.closing_period + 1) * system_.windows) return;
  for (int p = 0; p < int(system_.pipes.size()); ++p) {
    const Pipe& pipe = system_.pipes[p];
    const int gauge = gauges_.stored + system_.network[pipe.from];
    for (Side side : {kSupply, kReturn}) {
      window_[gauge] += pipe.storing * state_.water.mean(p, side);
      if (!tape) continue;
      Sum sum(*tape, slots_.gauge + gauge);
      sum.add(1, slots_.gauge + gauge);
      state_.water.add_mean(p, side, pipe.storing, sum);
    }
  }
}

void Simulator::trace_rows(int step, const Request& request, Tape& tape) const {
  const int window = step / steps_;
  const bool closing = step % steps_ == steps_ - 1;
  const double share = 1.0 / steps_;
  int row = request.row_slot + request.gauges.start[window];
  for (int gauge : request.gauges[window]) {
    if (gauge < gauges_.pipe_flow) {  // at a load, where only the node has a slot
      const bool outlet = gauge >= gauges_.load_outlet;
      const int l = gauge - (outlet ? gauges_.load_outlet : gauges_.supply);
      const double flow = now_[gauges_.load_flow + l],
                   fall = now_[gauges_.supply + l] - now_[gauge];
      tape.set(row, 1, row, share, slots_.node[kSupply] + system_.loads[l].node,
               outlet && flow > 0 ? share * fall / flow : 0.0,
               slots_.gauge + gauges_.load_flow + l);
      ++row;
      continue;
    }
    int slot = slots_.gauge + gauge;
    if (gauge >= gauges_.load_flow && gauge < gauges_.head) {
      const int peak = slots_.peak + gauge - gauges_.load_flow;
      if (now_[gauge] != window_[gauge])
        slot = peak;
      else if (!closing)
        tape.set(peak, 1, slot);
    }
    if (gauge < gauges_.load_flow)
      tape.set(row, 1, row, share, slot);
    else if (closing)
      tape.set(row, 1, row, 1, slot);
    ++row;
  }
}

void Simulator::trace_means(int first, Tape& tape) const {
  for (int pipe = 0; pipe < int(system_.pipes.size()); ++pipe)
    for (Side side : {kSupply, kReturn}) {
      Sum sum(tape, first++);
      state_.water.add_mean(pipe, side, 1, sum);
    }
}

// From the window's mean flows. The return side mirrors the supply side, so the difference between
// them falls by twice each drop, and the pumps give just what the neediest load must have.
void Simulator::measure_heads(Tape* tape) {
  const double seconds = system_.period_seconds / system_.windows;
  for (int p = 0; p < system_.branches; ++p) {
    const Pipe& pipe = system_.pipes[p];
    const Drop drop = pipe.resistance.drop(window_[gauges_.pipe_flow + p]);
    pressure_[pipe.to] = pressure_[pipe.from] - 2 * drop.value;
    if (!tape) continue;
    const double per_kg = 2 * drop.slope / seconds;
    tape->set(slots_.pressure + pipe.to, 1, slots_.pressure + pipe.from, -per_kg, slots_.moved + p,
              per_kg, slots_.moved_before + p);
    tape->set(slots_.moved_before + p, 1, slots_.moved + p);
  }
  const auto need = [&](int l) {
    return system_.loads[l].pressure - pressure_[system_.loads[l].node];
  };
  std::fill(neediest_.begin(), neediest_.end(), -1);
  for (int l = 0; l < int(system_.loads.size()); ++l) {
    int& neediest = neediest_[system_.network[system_.loads[l].node]];
    if (neediest < 0 || need(l) > need(neediest)) neediest = l;
  }
  for (int s = 0; s < int(system_.plants.size()); ++s) {
    const int node = system_.plants[s], l = neediest_[system_.network[node]];
    if (l < 0) continue;
    window_[gauges_.head + s] = need(l) + pressure_[node];
    if (tape)
      tape->set(slots_.gauge + gauges_.head + s, 1, slots_.pressure + node, -1,
                slots_.pressure + system_.loads[l].node);
  }
}

}  // namespace kelvolt::heat::setpoints
