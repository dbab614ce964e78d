#include "audit/outages.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace kelvolt::audit {
namespace {

// A pivot below this share of the sizes of its terms would cost too many digits.
constexpr double kLeastPivot = 1e-5;

bool stays_whole(const Grid& grid, std::size_t lost) {
  std::vector<int> parent(grid.buses);
  std::iota(parent.begin(), parent.end(), 0);
  const auto root = [&](int bus) {
    while (parent[bus] != bus) bus = parent[bus] = parent[parent[bus]];
    return bus;
  };
  for (std::size_t line = 0; line < grid.start.size(); ++line) {
    const int a = root(grid.start[line]), b = root(grid.end[line]);
    if (line != lost) parent[std::min(a, b)] = std::max(a, b);
  }
  return root(grid.start[lost]) == root(grid.end[lost]);
}

class Elimination {
 public:
  explicit Elimination(const Grid& grid) : grid_(grid), first_{0}, pivot_(grid.buses) {
    std::vector<std::vector<int>> later(grid.buses);
    for (std::size_t line = 0; line < grid.start.size(); ++line) {
      const auto [a, b] = std::minmax(grid.start[line], grid.end[line]);
      later[a].push_back(b);
    }
    for (auto& star : later) {
      std::sort(star.begin(), star.end());
      star.erase(std::unique(star.begin(), star.end()), star.end());
      if (!star.empty()) later[star[0]].insert(later[star[0]].end(), star.begin() + 1, star.end());
      neighbour_.insert(neighbour_.end(), star.begin(), star.end());
      first_.push_back(neighbour_.size());
    }
    for (std::size_t line = 0; line < grid.start.size(); ++line) {
      const auto [a, b] = std::minmax(grid.start[line], grid.end[line]);
      entry_.push_back(find(first_[a], b));
    }
  }

  // False if a pivot is too small.
  bool factorise(std::size_t lost) {
    weight_.assign(neighbour_.size(), 0);
    for (std::size_t line = 0; line < entry_.size(); ++line)
      if (line != lost) weight_[entry_[line]] += grid_.susceptance[line];
    for (int bus = 0; bus + 1 < grid_.buses; ++bus) {
      const std::size_t last = first_[bus + 1];
      double sum = 0, size = 0;
      for (std::size_t e = first_[bus]; e < last; ++e) {
        sum += weight_[e];
        size += std::abs(weight_[e]);
      }
      if (!(std::abs(sum) > kLeastPivot * size)) return false;
      pivot_[bus] = sum;
      for (std::size_t e = first_[bus]; e < last; ++e) {
        weight_[e] /= sum;
        std::size_t mesh = first_[neighbour_[e]];
        for (std::size_t other = e + 1; other < last; ++other) {
          mesh = find(mesh, neighbour_[other]);
          weight_[mesh] += weight_[e] * weight_[other];
        }
      }
    }
    return true;
  }

  // Turns injections (bus, period) into angles.
  void solve(double* values) const {
    const std::size_t periods = grid_.periods;
    const auto add = [&](int to, double factor, int from) {
      for (std::size_t t = 0; t < periods; ++t)
        values[to * periods + t] += factor * values[from * periods + t];
    };
    for (int bus = 0; bus + 1 < grid_.buses; ++bus)
      for (std::size_t e = first_[bus]; e < first_[bus + 1]; ++e)
        add(neighbour_[e], weight_[e], bus);
    std::fill_n(values + (grid_.buses - 1) * periods, periods, 0.0);
    for (int bus = grid_.buses - 2; bus >= 0; --bus) {
      const double inverse = 1 / pivot_[bus];
      for (std::size_t t = 0; t < periods; ++t) values[bus * periods + t] *= inverse;
      for (std::size_t e = first_[bus]; e < first_[bus + 1]; ++e)
        add(bus, weight_[e], neighbour_[e]);
    }
  }

 private:
  std::size_t find(std::size_t entry, int bus) const {
    while (neighbour_[entry] != bus) ++entry;
    return entry;
  }

  const Grid& grid_;
  std::vector<std::size_t> first_, entry_;  // each bus's run of entries, and each line's entry
  std::vector<int> neighbour_;              // by entry: a bus that is eliminated later
  std::vector<double> weight_, pivot_;
};

void judge(const Grid& grid, std::size_t lost, const double* angles, double room, Findings& found) {
  const std::size_t periods = grid.periods;
  for (std::size_t line = 0; line < grid.start.size(); ++line) {
    if (line == lost) continue;
    const double *a = angles + grid.start[line] * periods, *b = angles + grid.end[line] * periods;
    const double susceptance = grid.susceptance[line], driven = grid.driven[line];
    const double* limits = &grid.limits[line * periods];
    for (std::size_t t = 0; t < periods; ++t) {
      const double over = std::abs(susceptance * (a[t] - b[t]) - driven) - limits[t];
      if (over <= -room) continue;
      if (over > found.worst || std::isnan(over)) found.worst = over;
      found.binding[line * periods + t] = found.binding[lost * periods + t] = 1;
    }
  }
}

}  // namespace

Findings study_outages(const Grid& grid, double room) {
  const std::size_t periods = grid.periods;
  Findings found;
  found.binding.resize(grid.limits.size());
  Elimination elimination(grid);
  std::vector<double> values;
  for (std::size_t lost = 0; lost < grid.start.size(); ++lost) {
    if (!stays_whole(grid, lost)) continue;
    if (!elimination.factorise(lost)) {
      found.unsolved.push_back(static_cast<int>(lost));
      continue;
    }
    values = grid.injections;
    for (std::size_t t = 0; t < periods; ++t) {
      values[grid.start[lost] * periods + t] -= grid.driven[lost];
      values[grid.end[lost] * periods + t] += grid.driven[lost];
    }
    elimination.solve(values.data());
    judge(grid, lost, values.data(), room, found);
  }
  return found;
}

}  // namespace kelvolt::audit
