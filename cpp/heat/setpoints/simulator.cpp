#include "heat/setpoints/simulator.hpp"

#include <algorithm>
#include <utility>

namespace kelvolt::heat::setpoints {
namespace {

constexpr double kLeastCooling = 1;  // K: a valve opens no further for colder water
constexpr double kStill = 1e-10;     // of all that is drawn: a smaller flow is rounding error
// A pipe that passes less than this share of its water in a cycle ends up at the ambient.
constexpr double kStagnant = 1e-9;

}  // namespace

Simulator::Simulator(System system, int steps_per_window, bool anticipates)
    : system_(std::move(system)),
      inputs_(system_),
      gauges_(system_),
      routing_(system_),
      slots_(system_, routing_.loops()),
      steps_(steps_per_window),
      lead_(anticipates),
      state_{Water(system_, slots_, seconds()),
             {std::vector<double>(system_.nodes), std::vector<double>(system_.nodes)},
             std::vector<double>(system_.loads.size())},
      start_(state_),
      start_circulation_(routing_.loops()),
      load_at_(system_.nodes, -1),
      plant_at_(system_.nodes, -1),
      root_(system_.networks(), -1),
      now_(gauges_.count),
      window_(gauges_.count),
      draw_(system_.nodes),
      drawn_(root_.size()),
      outlets_(system_.pipes.size()),
      pressure_(system_.nodes),
      neediest_(root_.size()) {
  std::vector<std::vector<Signed>> draws(system_.nodes);
  for (int l = 0; l < int(system_.loads.size()); ++l) {
    load_at_[system_.loads[l].node] = l;
    draws[system_.loads[l].node].push_back({slots_.gauge + gauges_.load_flow + l, 1});
  }
  for (int s = int(system_.plants.size()); s-- > 0;) {
    root_[system_.network[system_.plants[s]]] = plant_at_[system_.plants[s]] = s;
    draws[system_.plants[s]].push_back({slots_.gauge + gauges_.plant_flow + s, -1});
  }
  draws_ = Lists<Signed>(draws);
}

void Simulator::fill(const double* temperatures, int count) {
  const std::size_t pipes = system_.pipes.size();
  // No flows are known yet. A node takes the warmest of the pipes that could feed it, since that
  // of a shut plant may be cold, and would open its valve wide.
  auto& felt = start_.node[kSupply];
  std::fill(felt.begin(), felt.end(), 0.0);
  std::vector<bool> fed_from_beyond(system_.nodes);
  for (int plant : system_.plants) fed_from_beyond[plant] = true;
  for (int p = int(pipes); p-- > 0;) {
    const double* supply = temperatures + std::size_t(p) * count;
    start_.water.fill(p, supply, supply + pipes * count, count);
    const int from = system_.pipes[p].from, to = system_.pipes[p].to;
    if (p >= system_.branches) fed_from_beyond[to] = true;
    felt[to] = std::max(felt[to], start_.water.at_far_end(p));
    if (fed_from_beyond[to]) fed_from_beyond[from] = true;
    if (fed_from_beyond[to] || plant_at_[from] >= 0) felt[from] = std::max(felt[from], supply[0]);
  }
  start_.node[kReturn] = start_.node[kSupply];
  for (std::size_t l = 0; l < system_.loads.size(); ++l)
    start_.earlier[l] = start_.node[kSupply][system_.loads[l].node];
}

void Simulator::rewind() {
  state_ = start_;
  routing_.circulation = start_circulation_;
}

void Simulator::run(const double* settings, double* measured) {
  rewind();
  for (int window = 0; window < windows(); ++window) {
    for (int k = 0; k < steps_; ++k)
      advance<false>(window * steps_ + k, settings, nullptr, nullptr);
    std::copy(window_.begin(), window_.end(), measured + std::size_t(window) * gauges_.count);
  }
}

int Simulator::cycle(const double* settings, double* measured, double tolerance, int most_passes) {
  double ambient = 0;
  for (double value : system_.ambient) ambient += value / system_.periods;
  for (int pass = 1;; ++pass) {
    run(settings, measured);
    double drift = 0, mass = 0;
    for (int p = 0; p < int(system_.pipes.size()); ++p) {
      const double turnover = state_.water.take_turnover(p);
      const double weight = system_.pipes[p].mass * std::min(turnover, 1.0);
      for (Side side : {kSupply, kReturn})
        drift += weight * std::abs(state_.water.mean(p, side) - start_.water.mean(p, side));
      mass += 2 * weight;
      if (turnover < kStagnant) state_.water.fill(p, &ambient, &ambient, 1);
    }
    start_ = state_;
    start_circulation_ = routing_.circulation;
    // Pipes without water leave no drift to see, but the valves still remember the last run.
    if ((pass > 1 && drift <= tolerance * mass) || pass >= most_passes) return pass;
  }
}

int Simulator::begin_trace() {
  state_.water.begin_trace(slots_.count);
  return slots_.count + state_.water.slot_count();
}

std::size_t Simulator::most_instructions() const {
  return routing_.most_instructions() + 5 * std::size_t(state_.water.slot_count()) +
         20 * std::size_t(slots_.count);
}

void Simulator::step(int step, const double* settings, const Request& request, bool acting,
                     Tape& tape) {
  advance<true>(step, settings, acting ? &request : nullptr, &tape);
  trace_rows(step, request, tape);
}

template <bool kTrace>
void Simulator::advance(int step, const double* settings, const Request* request, Tape* tape) {
  const int period = step / steps_per_period();
  const Moment moment{period, settings + std::size_t(period) * inputs_.count, request, tape};
  if (step % steps_ == 0) state_.water.exchange(system_.period_seconds / system_.windows, tape);
  state_.water.cool(system_.ambient[period], tape);
  open_valves<kTrace>(moment);
  share_flow<kTrace>(moment);
  sweep<kTrace, kSupply>(moment);
  sweep<kTrace, kReturn>(moment);
  read_ends<kTrace>(moment);
  accumulate(step);
  if (step % steps_ == steps_ - 1) close_window(step / steps_, tape);
}

Simulator::Term Simulator::input(const Moment& moment, int index) const {
  const std::size_t place = std::size_t(moment.period) * inputs_.count + index;
  if (!moment.request || moment.request->direction[place] < 0) return {0, kZero};
  return {moment.request->gain[place],
          moment.request->unit_slot + moment.request->direction[place]};
}

template <bool kTrace>
void Simulator::open_valves(const Moment& moment) {
  const int loads = int(system_.loads.size());
  const double* demand = system_.demand.data() + std::size_t(moment.period) * loads;
  const double* law = system_.law.data() + std::size_t(moment.period) * loads;
  const double per_mw = 1 / system_.heat_capacity;
  std::fill(draw_.begin(), draw_.end(), 0.0);
  std::fill(drawn_.begin(), drawn_.end(), 0.0);
  for (int l = 0; l < loads; ++l) {
    const Load& load = system_.loads[l];
    const int slot = slots_.gauge + gauges_.load_flow + l;
    double& flow = now_[gauges_.load_flow + l];
    if (load.steered) {
      flow = moment.settings[inputs_.flow + l];
      if constexpr (kTrace) {
        const Term set = input(moment, inputs_.flow + l);
        moment.tape->set(slot, set.factor, set.slot);
      }
    } else {
      const double latest = state_.node[kSupply][load.node];
      const double seen = latest + lead_ * (latest - std::exchange(state_.earlier[l], latest));
      const double cooling = (1 - load.slope) * seen - law[l];
      const double each = 1 / std::max(cooling, kLeastCooling), wanted = demand[l] * per_mw * each;
      flow = std::max(wanted, load.least_flow);
      if constexpr (kTrace) {
        const bool free = cooling > kLeastCooling && wanted > load.least_flow;
        const double slope = free ? -wanted * each * (1 - load.slope) : 0.0;
        const int supply = slots_.node[kSupply] + load.node;
        moment.tape->set(slot, slope * (1 + lead_), supply, -slope * lead_, slots_.earlier + l);
        if (lead_ != 0) moment.tape->set(slots_.earlier + l, 1, supply);
      }
    }
    drawn_[system_.network[load.node]] += draw_[load.node] = flow;
  }
  if constexpr (kTrace) {
    // Loads come network by network, as their nodes do.
    for (int l = 0; l < loads;) {
      const int network = system_.network[system_.loads[l].node];
      Sum sum(*moment.tape, slots_.drawn + network);
      for (; l < loads && system_.network[system_.loads[l].node] == network; ++l)
        sum.add(1, slots_.gauge + gauges_.load_flow + l);
    }
  }
}

template <bool kTrace>
void Simulator::share_flow(const Moment& moment) {
  const int first = slots_.gauge + gauges_.plant_flow;
  double total = 0;
  for (int s = 0; s < int(system_.plants.size()); ++s) {
    const int node = system_.plants[s], network = system_.network[node], root = root_[network];
    const double share = moment.settings[inputs_.share + s];
    draw_[node] -= now_[gauges_.plant_flow + s] = share * drawn_[network];
    total += drawn_[network];
    if constexpr (kTrace) {
      const Term set = s == root ? Term{0, kZero} : input(moment, inputs_.share + s);
      const double moved = set.factor * drawn_[network];
      moment.tape->set(first + s, share, slots_.drawn + network, moved, set.slot);
      if (s != root) moment.tape->set(first + root, 1, first + root, -moved, set.slot);
    }
  }
  routing_.solve(system_, draw_.data(), &now_[gauges_.pipe_flow], kStill * (total + 1));
  if constexpr (kTrace)
    routing_.trace(system_, draws_, slots_.gauge + gauges_.pipe_flow, slots_.loop, *moment.tape);
}

template <bool kTrace, Side kSide>
void Simulator::sweep(const Moment& moment) {
  const std::size_t loads = system_.loads.size(), plants = system_.plants.size();
  const double* flows = &now_[gauges_.pipe_flow];
  double* temperature = state_.node[kSide].data();
  Water& water = state_.water;
  for (int k = 0; k < system_.nodes; ++k) {
    const int place = kSide == kSupply ? k : system_.nodes - 1 - k, node = routing_.order[place];
    Inflow own[2];
    int count = 0;
    if (const int s = plant_at_[node]; s >= 0) {
      const double flow = now_[gauges_.plant_flow + s];
      const int slot = slots_.gauge + gauges_.plant_flow + s;
      if (kSide == kSupply && flow > 0)
        own[count++] = {flow,
                        moment.settings[s],
                        moment.settings[s],
                        {1, slot},
                        input(moment, inputs_.outlet + s)};
      if (kSide == kReturn && flow < 0) {
        const double back = system_.charging[moment.period * plants + s];
        own[count++] = {-flow, back, back, {-1, slot}, {0, kZero}};
      }
    }
    if (const int l = load_at_[node]; kSide == kReturn && l >= 0) {
      const double flow = now_[gauges_.load_flow + l], each = flow > 0 ? 1 / flow : 0.0;
      const double fall = system_.demand[moment.period * loads + l] / system_.heat_capacity * each;
      const double supply = now_[gauges_.supply + l] = state_.node[kSupply][node];
      const double outlet = now_[gauges_.load_outlet + l] = supply - fall;
      // More flow also cools less, so it counts as if it came at the supply temperature.
      const Term by_flow{1, slots_.gauge + gauges_.load_flow + l};
      if (flow > 0)
        own[count++] = {flow, outlet, supply, by_flow, {1, slots_.node[kSupply] + node}};
    }

    const auto links = routing_.feeding[kSide][place];
    double mass = 0, heat = 0, only = temperature[node];  // still water keeps its last value
    for (int i = 0; i < count; ++i) {
      mass += own[i].flow;
      heat += own[i].flow * (only = own[i].temperature);
    }
    for (const auto [pipe, from] : links) {
      if constexpr (kSide == kSupply) water.move<kTrace>(pipe, flows[pipe], moment.tape);
      const int slot = slots_.node[kSide] + from;
      only = water.pass<kTrace>(pipe, kSide, temperature[from], slot, moment.tape);
      mass += std::abs(flows[pipe]);
      heat += std::abs(flows[pipe]) * only;
      if constexpr (kTrace) outlets_[pipe] = only;
    }
    const auto streams = count + (links.last - links.first);
    const double mixed = temperature[node] = streams > 1 ? heat / mass : only;
    if constexpr (kTrace) {
      if (!streams) continue;
      const double each = 1 / mass;
      Sum sum(*moment.tape, slots_.node[kSide] + node);
      for (int i = 0; i < count; ++i) {
        sum.add(own[i].flow * each * own[i].by_temperature.factor, own[i].by_temperature.slot);
        sum.add((own[i].marginal - mixed) * each * own[i].by_flow.factor, own[i].by_flow.slot);
      }
      for (const auto [pipe, from] : links) {
        const double by_flow = (outlets_[pipe] - mixed) * (flows[pipe] > 0 ? each : -each);
        water.add_outlet(pipe, kSide, std::abs(flows[pipe]) * each, by_flow, sum);
      }
      if constexpr (kSide == kReturn)
        for (const Link link : links) water.finish(link.pipe, *moment.tape);
    }
  }
}

template <bool kTrace>
void Simulator::read_ends(const Moment& moment) {
  const std::size_t plants = system_.plants.size();
  const double c = system_.heat_capacity;
  for (int s = 0; s < int(plants); ++s) {
    const int node = system_.plants[s];
    const double flow = now_[gauges_.plant_flow + s];
    const double back = now_[gauges_.plant_return + s] = state_.node[kReturn][node];
    const bool charging = flow < 0;
    const double lift =
        charging ? state_.node[kSupply][node] - system_.charging[moment.period * plants + s]
                 : moment.settings[s] - back;
    now_[gauges_.heat + s] = c * flow * lift;
    if constexpr (kTrace) {
      const int back_slot = slots_.node[kReturn] + node;
      const Term hot = charging ? Term{1, slots_.node[kSupply] + node} : input(moment, s);
      moment.tape->set(slots_.gauge + gauges_.plant_return + s, 1, back_slot);
      moment.tape->set(slots_.gauge + gauges_.heat + s, c * lift,
                       slots_.gauge + gauges_.plant_flow + s, c * flow * hot.factor, hot.slot,
                       -c * flow, charging ? kZero : back_slot);
    }
  }
}

}  // namespace kelvolt::heat::setpoints
