#include "heat/sweeps/plan.hpp"

#include <algorithm>
#include <queue>
#include <tuple>

#include "heat/sweeps/team.hpp"

namespace kelvolt::heat {
namespace {

// With less work than this, in pipes times periods, a part is not worth handing to a thread.
constexpr long kPartWork = 5000;
// A part with fewer pipes than this has too few side by side to fill the lanes.
constexpr long kPartPipes = 120;
constexpr long kMostParts = Team::kMostJobs;

// The part of each node; a pipe belongs to the part of its head.
std::vector<int> divide(const Network& net, int parts) {
  std::vector<int> part(net.nodes, 0), size(net.nodes, 1), roots;
  if (parts == 0) return part;
  const int largest = net.nodes / parts;
  std::vector<char> detachable(net.nodes);
  for (auto node = net.order.rbegin(); node != net.order.rend(); ++node) {
    bool tree = net.arriving[*node].size() == 1;
    if (net.two_way)
      tree = tree && net.inlets(*node) == 1 && !net.reverses[*net.arriving[*node].begin()];
    for (int pipe : net.leaving[*node]) {
      tree = tree && detachable[net.head[pipe]];
      if (tree) size[*node] += size[net.head[pipe]];
    }
    detachable[*node] = tree && size[*node] <= largest;
  }
  const auto parent = [&](int node) { return net.tail[*net.arriving[node].begin()]; };
  for (int node : net.order)
    if (detachable[node] && !detachable[parent(node)]) roots.push_back(node);
  std::stable_sort(roots.begin(), roots.end(), [&](int a, int b) { return size[a] > size[b]; });
  std::vector<int> filled(parts);
  for (int root : roots) {
    const auto lightest = std::min_element(filled.begin(), filled.end());
    *lightest += size[root];
    part[root] = 1 + static_cast<int>(lightest - filled.begin());
  }
  for (int node : net.order)
    if (detachable[node] && detachable[parent(node)]) part[node] = part[parent(node)];
  return part;
}

}  // namespace

Plan::Plan(const Network& net, int lanes) {
  const long work = static_cast<long>(net.pipes()) * net.periods;
  const long wide = std::max(net.pipes() / kPartPipes, 2L);
  int branches = static_cast<int>(std::min({work / kPartWork, wide, kMostParts}) / 2 * 2);
  // A two-way trunk is not vectorised, so every subtree leaves it.
  if (net.two_way) branches = std::max(branches, 1);
  // Only the trunk keeps its segments and their derivatives.
  if (net.limits_segments) branches = 0;
  const std::vector<int> part_of = divide(net, branches);
  parts.resize(1 + branches);

  // Starting the longest chain first keeps the lanes full until the end.
  std::vector<int> height(net.nodes), waiting(net.nodes);
  for (auto node = net.order.rbegin(); node != net.order.rend(); ++node) {
    waiting[*node] = net.arriving[*node].size();
    for (int pipe : net.leaving[*node])
      height[*node] = std::max(height[*node], height[net.head[pipe]] + 1);
  }
  std::vector<std::priority_queue<std::tuple<int, int>>> ready(parts.size());
  const auto complete = [&](int node) {
    parts[part_of[node]].nodes.push_back(node);
    for (int pipe : net.leaving[node])
      ready[part_of[net.head[pipe]]].emplace(height[net.head[pipe]], pipe);
  };
  for (int node : net.order)
    if (net.arriving[node].size() == 0) complete(node);
  Stage roots;
  roots.last_node = static_cast<int>(parts[0].nodes.size());
  parts[0].stages.push_back(roots);

  for (std::size_t k = 0; k < parts.size(); ++k) {
    while (!ready[k].empty()) {
      Stage stage;
      stage.batch = batches++;
      for (; stage.count < lanes && !ready[k].empty(); ready[k].pop())
        stage.pipes[stage.count++] = std::get<1>(ready[k].top());
      std::fill(stage.pipes + stage.count, stage.pipes + kMostLanes, stage.pipes[0]);
      stage.first_node = static_cast<int>(parts[k].nodes.size());
      for (int lane = 0; lane < stage.count; ++lane)
        if (--waiting[net.head[stage.pipes[lane]]] == 0) complete(net.head[stage.pipes[lane]]);
      stage.last_node = static_cast<int>(parts[k].nodes.size());
      parts[k].stages.push_back(stage);
      pipes.insert(pipes.end(), stage.pipes, stage.pipes + stage.count);
    }
    nodes.insert(nodes.end(), parts[k].nodes.begin(), parts[k].nodes.end());
  }
  for (int node : nodes)
    if (net.load_at[node] >= 0) loads.push_back(net.load_at[node]);
}

}  // namespace kelvolt::heat
