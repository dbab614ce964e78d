// What a set-point simulation is given, and what it measures. Series are (period, component).
#pragma once

#include <vector>

#include "heat/setpoints/resistance.hpp"

namespace kelvolt::heat::setpoints {

struct Pipe {
  int from, to;
  double mass;      // kg of water on each side, with the wall counted as water
  double cooling;   // 1/s, towards the ambient
  double coupling;  // 1/s, towards the twin
  double usual;     // kg/s; sets only how many plugs there is room for
  double storing;   // MWh/K: what its mean temperatures count towards the stored heat
  Resistance resistance;
};

struct Load {
  int node;
  double slope;       // of its return temperature by the supply temperature
  double least_flow;  // kg/s: its bypass
  double pressure;    // Pa: the least difference between supply and return
  bool steered;       // whether its flow is a set-point
};

// The first `branches` pipes are a spanning forest. They point away from the roots, and each comes
// after the one that leads to it. Every root is a plant, the first of its network in `plants`.
struct System {
  int nodes = 0, branches = 0, periods = 0;
  std::vector<Pipe> pipes;
  std::vector<Load> loads;
  std::vector<int> plants;   // their nodes
  std::vector<int> network;  // by node, counted from 0
  double heat_capacity = 0;  // MJ/(kg K)
  double period_seconds = 0;
  int windows = 1;          // of each period: gauges are means over one
  int closing_period = -1;  // the stored heat is measured at its end
  bool pumped = false;      // whether to measure pressures
  std::vector<double> ambient;
  std::vector<double> demand;    // MW
  std::vector<double> law;       // a load returns law + slope * supply
  std::vector<double> charging;  // what a plant with a negative share returns

  int networks() const {
    int count = 0;
    for (int number : network) count = number < count ? count : number + 1;
    return count;
  }
};

// One period's set-points: each plant's outlet, each plant's share, and each load's flow, which
// only a steered load heeds. The shares of a network sum to 1; a root's is whatever the rest leave.
struct Inputs {
  explicit Inputs(const System& system)
      : share(int(system.plants.size())), flow(2 * share), count(flow + int(system.loads.size())) {}
  int outlet = 0, share, flow, count;
};

// One window's measurements: where each kind begins. All are means, but for a load's flow, which is
// its peak, as a valve that saturates even briefly leaves heat undelivered.
struct Gauges {
  explicit Gauges(const System& system) {
    const int loads = int(system.loads.size()), plants = int(system.plants.size());
    load_outlet = supply + loads;
    pipe_flow = load_outlet + loads;
    plant_flow = pipe_flow + int(system.pipes.size());
    heat = plant_flow + plants;
    plant_return = heat + plants;
    load_flow = plant_return + plants;
    head = load_flow + loads;  // Pa
    stored = head + plants;    // MWh, by network
    count = stored + system.networks();
  }
  int supply = 0, load_outlet, pipe_flow, plant_flow, heat, plant_return, load_flow, head, stored;
  int count;
};

// Where derivatives are kept. But for a load's temperatures, a gauged quantity has the slot `gauge`
// + its gauge.
struct Slots {
  Slots(const System& system, int loops) {
    const int pipes = int(system.pipes.size());
    node[0] = gauge + Gauges(system).count;
    node[1] = node[0] + system.nodes;
    pressure = node[1] + system.nodes;
    earlier = pressure + system.nodes;
    peak = earlier + int(system.loads.size());
    drawn = peak + int(system.loads.size());
    moved = drawn + system.networks();
    moved_before = moved + pipes;
    shift[0] = moved_before + pipes;
    shift[1] = shift[0] + pipes;
    exchange = shift[1] + pipes;
    loop = exchange + pipes;
    count = loop + loops;
  }
  int gauge = 1, node[2], pressure, earlier, peak, drawn, moved, moved_before, shift[2], exchange,
      loop;
  int count;
};

}  // namespace kelvolt::heat::setpoints
