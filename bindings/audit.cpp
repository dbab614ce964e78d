#include "arrays.hpp"
#include "audit/outages.hpp"

namespace kelvolt::bindings {
namespace {

py::tuple study_outages(const Ints& start, const Ints& end, const Doubles& susceptance,
                        const Doubles& driven, const Doubles& injections, const Doubles& limits,
                        double room) {
  require_shape(injections, {-1, -1}, "injections");
  const py::ssize_t lines = start.size(), periods = injections.shape(1);
  const audit::Grid grid{static_cast<int>(injections.shape(0)),
                         static_cast<int>(periods),
                         to_vector(start),
                         to_vector(end, {lines}, "end"),
                         to_vector(susceptance, {lines}, "susceptance"),
                         to_vector(driven, {lines}, "driven"),
                         to_vector(injections),
                         to_vector(limits, {lines, periods}, "limits")};
  for (py::ssize_t line = 0; line < lines; ++line) {
    const auto [a, b] = std::minmax(grid.start[line], grid.end[line]);
    if (a < 0 || a == b || b >= grid.buses) throw std::invalid_argument("a line needs two buses");
  }
  const audit::Findings found = audit::study_outages(grid, room);
  return py::make_tuple(found.worst, to_array(found.binding, {lines, periods}),
                        to_array(found.unsolved));
}

}  // namespace

void bind_audit(py::module_& module) { module.def("study_outages", &study_outages); }

}  // namespace kelvolt::bindings
