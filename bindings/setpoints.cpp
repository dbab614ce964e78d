#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>

#include "arrays.hpp"
#include "heat/setpoints/jacobian.hpp"

namespace kelvolt::bindings {
namespace {

namespace sp = heat::setpoints;
using sp::Simulator;

void require(bool holds, const char* message) {
  if (!holds) throw std::invalid_argument(message);
}

// What the simulator takes for granted about the order of nodes, pipes and plants.
void check_order(const sp::System& system) {
  const auto is_node = [&](int node) { return node >= 0 && node < system.nodes; };
  for (int number : system.network) require(is_node(number), "no such network");
  std::vector<bool> reached(system.nodes), rooted(system.nodes);
  for (int node : system.plants) {
    require(is_node(node), "a plant is at no node");
    if (!rooted[system.network[node]]) reached[node] = rooted[system.network[node]] = true;
  }
  for (int p = 0; p < int(system.pipes.size()); ++p) {
    const sp::Pipe& pipe = system.pipes[p];
    require(is_node(pipe.from) && is_node(pipe.to) && pipe.from != pipe.to &&
                system.network[pipe.from] == system.network[pipe.to],
            "a pipe must join two nodes of one network");
    require(reached[pipe.from] && reached[pipe.to] == (p >= system.branches),
            "the branches must grow from the roots");
    reached[pipe.to] = true;
  }
  for (int node = 0; node < system.nodes; ++node) require(reached[node], "a node has no plant");
  for (const sp::Load& load : system.loads) require(is_node(load.node), "a load is at no node");
}

Simulator make(const Ints& ends, const Doubles& pipes, int branches, const Ints& network,
               const Ints& plants, const Ints& load_nodes, const Doubles& loads,
               const Doubles& ambient, const Doubles& demand, const Doubles& law,
               const Doubles& charging, double heat_capacity, double density, double viscosity,
               double period_seconds, int windows, int closing_period, bool pumped,
               int steps_per_window, bool anticipates) {
  sp::System system;
  const py::ssize_t count = ends.size() / 2, periods = ambient.size();
  require(windows > 0 && steps_per_window > 0 && periods > 0 && period_seconds > 0, "no time");
  require_shape(ends, {count, 2}, "ends");
  require_shape(pipes, {count, 8}, "pipes");
  require_shape(loads, {load_nodes.size(), 4}, "loads");
  for (py::ssize_t p = 0; p < count; ++p) {
    const double* v = pipes.data(p, 0);
    system.pipes.push_back({ends.at(p, 0), ends.at(p, 1), v[0], v[1], v[2], v[3], v[4],
                            sp::Resistance(v[5], v[6], v[7], density, viscosity)});
  }
  for (py::ssize_t l = 0; l < load_nodes.size(); ++l) {
    const double* v = loads.data(l, 0);
    system.loads.push_back({load_nodes.data()[l], v[0], v[1], v[2], v[3] != 0});
  }
  require(branches >= 0 && branches <= count, "more branches than pipes");
  system.nodes = int(network.size());
  system.branches = branches;
  system.periods = int(periods);
  system.plants = to_vector(plants);
  system.network = to_vector(network);
  system.heat_capacity = heat_capacity;
  system.period_seconds = period_seconds;
  system.windows = windows;
  system.closing_period = closing_period;
  system.pumped = pumped;
  system.ambient = to_vector(ambient);
  system.demand = to_vector(demand, {periods, load_nodes.size()}, "demand");
  system.law = to_vector(law, {periods, load_nodes.size()}, "law");
  system.charging = to_vector(charging, {periods, plants.size()}, "charging");
  check_order(system);
  return {std::move(system), steps_per_window, anticipates};
}

void check_settings(const Simulator& simulator, const Doubles& settings) {
  require_shape(settings, {simulator.system().periods, simulator.inputs().count}, "settings");
  for (const double* x = settings.data(); x != settings.data() + settings.size(); ++x)
    require(std::isfinite(*x), "a set-point is not finite");
}

void fill(Simulator& simulator, const Doubles& temperatures) {
  require_shape(temperatures, {2, py::ssize_t(simulator.system().pipes.size()), -1},
                "temperatures");
  require(temperatures.shape(2) > 0, "a pipe has no temperature");
  simulator.fill(temperatures.data(), int(temperatures.shape(2)));
}

py::array_t<double> run(Simulator& simulator, const Doubles& settings) {
  check_settings(simulator, settings);
  py::array_t<double> measured({simulator.windows(), simulator.gauges().count});
  double* out = measured.mutable_data();
  {
    py::gil_scoped_release released;
    simulator.run(settings.data(), out);
  }
  return measured;
}

py::tuple cycle(Simulator& simulator, const Doubles& settings, double tolerance, int most_passes) {
  check_settings(simulator, settings);
  py::array_t<double> measured({simulator.windows(), simulator.gauges().count});
  double* out = measured.mutable_data();
  int passes;
  {
    py::gil_scoped_release released;
    passes = simulator.cycle(settings.data(), out, tolerance, most_passes);
  }
  return py::make_tuple(measured, passes);
}

py::array_t<float> jacobian(Simulator& simulator, const Doubles& settings, const Ints& direction,
                            const Doubles& gain, int directions, const Array<long long>& rows,
                            int beyond, double forgotten, int threads) {
  check_settings(simulator, settings);
  require_shape(direction, {settings.shape(0), settings.shape(1)}, "direction");
  require_shape(gain, {settings.shape(0), settings.shape(1)}, "gain");
  require(directions >= 0 && beyond >= 0 && threads > 0, "a count is negative");
  for (py::ssize_t k = 0; k < direction.size(); ++k)
    require(direction.data()[k] < directions, "no such direction");
  const long long gauges = simulator.gauges().count;
  sp::Lists<int> wanted;
  wanted.items.resize(rows.size());
  wanted.start.assign(simulator.windows() + 1, int(rows.size()));
  const long long* row = rows.data();
  for (int k = 0, count = int(rows.size()), window = 0; window < simulator.windows(); ++window)
    for (wanted.start[window] = k; k < count && row[k] < (window + 1) * gauges; ++k) {
      require(row[k] > (k ? row[k - 1] : -1), "rows must rise");
      wanted.items[k] = int(row[k] - window * gauges);
    }
  require(std::all_of(row, row + rows.size(),
                      [&](long long r) { return r < gauges * simulator.windows(); }),
          "no such row");
  py::array_t<float> slopes({rows.size(), py::ssize_t(directions)});
  float* out = slopes.mutable_data();
  {
    py::gil_scoped_release released;
    sp::differentiate(simulator, settings.data(),
                      {direction.data(), gain.data(), std::move(wanted), 0, 0}, directions,
                      {beyond, forgotten}, threads, out);
  }
  return slopes;
}

std::vector<std::pair<std::string, int>> gauge_starts(const Simulator& simulator) {
  const sp::Gauges& g = simulator.gauges();
  return {{"supply", g.supply},       {"load_outlet", g.load_outlet},
          {"pipe_flow", g.pipe_flow}, {"plant_flow", g.plant_flow},
          {"heat", g.heat},           {"plant_return", g.plant_return},
          {"load_flow", g.load_flow}, {"head", g.head},
          {"stored", g.stored},       {"end", g.count}};
}

}  // namespace

void bind_setpoints(py::module_& module) {
  using namespace py::literals;
  py::class_<Simulator>(module, "SetPointSimulator")
      .def(py::init(&make), py::kw_only(), "ends"_a, "pipes"_a, "branches"_a, "network"_a,
           "plants"_a, "load_nodes"_a, "loads"_a, "ambient"_a, "demand"_a, "law"_a, "charging"_a,
           "heat_capacity"_a, "density"_a, "viscosity"_a, "period_seconds"_a, "windows"_a,
           "closing_period"_a, "pumped"_a, "steps_per_window"_a, "anticipates"_a)
      .def("fill", &fill)
      .def("run", &run)
      .def("cycle", &cycle)
      .def("jacobian", &jacobian)
      .def("gauge_starts", &gauge_starts);
}

}  // namespace kelvolt::bindings
