#include <pybind11/stl.h>

#include "arrays.hpp"
#include "heat/network/tighten.hpp"
#include "heat/search/search.hpp"

namespace kelvolt::bindings {
namespace {

using namespace heat;
using Shared = std::shared_ptr<Network>;

py::array_t<double> unloaded(const Rows& rows) {
  py::array_t<double> array({py::ssize_t(rows.rows()), py::ssize_t(rows.length())});
  rows.unload(array.mutable_data());
  return array;
}

void load(Rows& rows, const Doubles& array, const char* name) {
  require_shape(array, {py::ssize_t(rows.rows()), rows.length()}, name);
  rows.load(array.data());
}

Shared make_network(int nodes, int segments, const std::string& model, double heat_capacity,
                    double step_seconds, const Ints& tail, const Ints& head, const Doubles& water,
                    const Doubles& loss, const Doubles& coupling, const Ints& sources,
                    const Ints& loads, const Doubles& ambient, const Doubles& demand,
                    const Doubles& start, const Ints& direction, const Ints& charging,
                    bool limits_segments) {
  static const std::map<std::string, PipeModel> kModels = {
      {"upwind", PipeModel::kUpwind}, {"steady", PipeModel::kSteady}, {"node", PipeModel::kNode}};
  auto net = std::make_shared<Network>();
  net->nodes = nodes;
  net->periods = static_cast<int>(ambient.size());
  net->segments = segments;
  net->model = kModels.at(model);
  net->heat_capacity = heat_capacity;
  net->step_seconds = step_seconds;
  net->tail = to_vector(tail);
  net->head = to_vector(head);
  net->water = to_vector(water);
  net->loss = to_vector(loss);
  net->coupling = to_vector(coupling);
  net->sources = to_vector(sources);
  net->loads = to_vector(loads);
  net->ambient = to_vector(ambient);
  net->demand = to_vector(demand);
  net->start = to_vector(start);
  net->direction = to_vector(direction);
  net->charging = to_vector(charging);
  net->limits_segments = limits_segments;
  net->connect();
  return net;
}

py::dict run_simulator(Simulator& simulator, const Doubles& outlet, bool segments) {
  Workspace& w = simulator.work();
  load(w.outlet, outlet, "outlet");
  {
    py::gil_scoped_release released;
    simulator.forward();
  }
  py::dict values;
  values["supply"] = unloaded(w.value.supply);
  values["return"] = unloaded(w.value.return_c);
  values["load_outlet"] = unloaded(w.value.load_outlet);
  values["heat"] = unloaded(w.value.heat);
  if (!w.net.cyclic()) values["last"] = unloaded(w.value.last);
  if (w.net.limits_segments) values["water"] = unloaded(w.value.water);
  if (segments) {
    py::array_t<double> all({2, w.net.pipes(), w.net.segments + 1, w.net.periods});
    simulator.unload_segments(all.mutable_data());
    values["segments"] = all;
  }
  return values;
}

std::vector<int> indices(const py::dict& from, const char* name, int least, int end) {
  const std::vector<int> values = to_vector(from[name].cast<Ints>());
  for (int value : values)
    if (value < least || value >= end)
      throw std::invalid_argument(std::string(name) + " is out of range");
  return values;
}

PressureData make_pressure(const Network& net, const py::dict& from) {
  PressureData data;
  const auto pipes = to_vector(from["pipes"].cast<Doubles>(), {net.pipes(), 3}, "pipes");
  for (std::size_t k = 0; k < pipes.size(); k += 3)
    data.friction.emplace_back(pipes[k], pipes[k + 1], pipes[k + 2], from["density"].cast<double>(),
                               from["viscosity"].cast<double>());
  data.loop_pipe = indices(from, "loop_pipe", 0, net.pipes());
  const int entries = static_cast<int>(data.loop_pipe.size());
  data.loop_sign = to_vector(from["loop_sign"].cast<Ints>(), {entries}, "loop_sign");
  data.loop_start = indices(from, "loop_start", 0, entries + 1);
  data.forest_node = indices(from, "forest_node", 0, net.nodes);
  data.forest_pipe = indices(from, "forest_pipe", -1, net.pipes());
  if (data.loop_start.empty() || data.forest_node.size() != data.forest_pipe.size())
    throw std::invalid_argument("the loops or the forest are incomplete");
  data.least_difference =
      to_vector(from["least_difference"].cast<Doubles>(), {net.load_count()}, "least_difference");
  data.pump_factor =
      to_vector(from["pump_factor"].cast<Doubles>(), {net.source_count()}, "pump_factor");
  return data;
}

std::unique_ptr<Search> make_search(
    Shared net, const Doubles& lower, const Doubles& upper, const Doubles& open, const Ints& tied,
    const Ints& system, std::optional<double> shed_price, const Doubles& counted_store,
    const py::dict& pressure,
    const std::map<std::string, std::tuple<Doubles, Doubles, Doubles, Doubles>>& limits,
    int threads, int lanes) {
  SearchData data{to_vector(lower),
                  to_vector(upper),
                  to_vector(open),
                  to_vector(tied),
                  to_vector(system, {net->nodes}, "system"),
                  shed_price,
                  to_vector(counted_store, {net->pipes()}, "counted_store"),
                  make_pressure(*net, pressure),
                  {}};
  for (const auto& [name, parts] : limits) {
    const auto& [low, high, weight, margin] = parts;
    data.limits[name] = {to_vector(low), to_vector(high), to_vector(weight), to_vector(margin)};
  }
  return std::make_unique<Search>(net, std::move(data), Hardware{threads, lanes});
}

py::array_t<double> control_table(const Search& search) {
  return py::array_t<double>({search.control_rows(), search.periods()});
}

const double* controls_of(const Search& search, const Doubles& array) {
  require_shape(array, {search.control_rows(), search.periods()}, "controls");
  return array.data();
}

py::tuple tighten_box(const Network& net, const py::dict& intervals, const Doubles& least_size,
                      const Ints& mesh, bool constant_flow, int passes) {
  Box box;
  const std::tuple<const char*, std::vector<Interval>*, int> tables[] = {
      {"flow", &box.flow, net.pipes()},
      {"source_flow", &box.source_flow, net.source_count()},
      {"load_flow", &box.load_flow, net.load_count()},
      {"demand", &box.demand, net.load_count()},
      {"supply", &box.supply, net.nodes},
      {"return", &box.return_c, net.nodes},
      {"outlet", &box.outlet, net.source_count()},
      {"tank_outlet", &box.tank_outlet, net.source_count()},
      {"load_outlet", &box.load_outlet, net.load_count()}};
  for (const auto& [name, table, rows] : tables) {
    const auto ends = to_vector(intervals[name].cast<Doubles>(), {2, rows, net.periods}, name);
    const std::size_t size = ends.size() / 2;
    for (std::size_t k = 0; k < size; ++k) table->push_back({ends[k], ends[size + k]});
  }
  const FlowRules rules{to_vector(least_size, {net.pipes(), net.periods}, "least_size"),
                        to_vector(mesh, {net.nodes}, "mesh"), constant_flow};
  bool possible;
  {
    py::gil_scoped_release released;
    possible = tighten(net, box, rules, passes);
  }
  const auto pack = [](const std::vector<Interval>& table, std::vector<py::ssize_t> shape) {
    py::array_t<double> ends(shape);
    double* to = ends.mutable_data();
    for (std::size_t k = 0; k < table.size(); ++k) {
      to[k] = table[k].low;
      to[table.size() + k] = table[k].high;
    }
    return ends;
  };
  py::dict narrowed;
  for (const auto& [name, table, rows] : tables)
    narrowed[name] = pack(*table, {2, rows, net.periods});
  narrowed["segments"] = pack(box.segment, {2, 2, net.pipes(), net.segments, net.periods});
  return py::make_tuple(possible, narrowed);
}

}  // namespace

void bind_heat(py::module_& module) {
  using namespace py::literals;
  py::class_<Network, Shared>(module, "HeatNetwork")
      .def(py::init(&make_network), "nodes"_a, "segments"_a, "model"_a, "heat_capacity"_a,
           "step_seconds"_a, "tail"_a, "head"_a, "water"_a, "loss"_a, "coupling"_a, "sources"_a,
           "loads"_a, "ambient"_a, "demand"_a, "start"_a, "direction"_a, "charging"_a,
           "limits_segments"_a)
      .def_property_readonly("order", [](const Network& net) { return to_array(net.order); })
      .def("tighten", &tighten_box, "intervals"_a, "least_size"_a, "mesh"_a, "constant_flow"_a,
           "passes"_a);

  py::class_<Simulator>(module, "HeatSweeps")
      .def(py::init([](Shared net) {
        return std::make_unique<Simulator>(net, Hardware{}, Purpose::kReplay);
      }))
      .def("set_flows",
           [](Simulator& simulator, const Doubles& flow, const Doubles& source_flow,
              const Doubles& load_flow, const Doubles& demand) {
             Workspace& w = simulator.work();
             load(w.value.flow, flow, "flow");
             load(w.value.source_flow, source_flow, "source_flow");
             load(w.value.load_flow, load_flow, "load_flow");
             load(w.demand, demand, "demand");
           })
      .def("run", &run_simulator, "outlet"_a, "segments"_a = false);

  py::class_<Search>(module, "HeatSearch")
      .def(py::init(&make_search), "network"_a, "lower"_a, "upper"_a, "open"_a, "tied"_a,
           "system"_a, "shed_price"_a, "counted_store"_a, "pressure"_a, "limits"_a, "threads"_a,
           "lanes"_a)
      .def("set_offer",
           [](Search& search, const Doubles& wanted, const Doubles& price,
              const Doubles& pump_price, const Doubles& rho) {
             search.set_offer(
                 {to_vector(wanted), to_vector(price), to_vector(pump_price), to_vector(rho)});
           })
      .def_property(
          "controls",
          [](const Search& search) {
            auto controls = control_table(search);
            search.get_controls(controls.mutable_data());
            return controls;
          },
          [](Search& search, const Doubles& x) { search.set_controls(controls_of(search, x)); })
      .def("set_lower",
           [](Search& search, const Doubles& x) { search.set_lower(controls_of(search, x)); })
      .def("precondition",
           [](Search& search, const Doubles& d) { search.precondition(controls_of(search, d)); })
      .def("objective",
           [](Search& search) {
             auto gradient = control_table(search);
             const double value = search.objective(gradient.mutable_data());
             return py::make_tuple(value, gradient);
           })
      .def(
          "descend",
          [](Search& search, int steps, double tolerance) {
            return search.descend(steps, tolerance).evaluations;
          },
          py::call_guard<py::gil_scoped_release>())
      .def("update_multipliers", &Search::update_multipliers, "growth"_a, "stiffening"_a = 1.0)
      .def("quantity",
           [](const Search& s, const std::string& name) { return unloaded(s.quantity(name)); });
}

}  // namespace kelvolt::bindings
