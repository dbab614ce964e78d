#include "heat/setpoints/routing.hpp"

#include <algorithm>
#include <cmath>

namespace kelvolt::heat::setpoints {
namespace {

// Newton's error is about the square of its last step, here as a share of the largest flow.
constexpr double kLastStep = 1e-4;
constexpr int kMostSteps = 60;

signed char sign_of(double x) { return (x > 0) - (x < 0); }

}  // namespace

Routing::Routing(const System& system) {
  const int pipes = int(system.pipes.size()), loops = pipes - system.branches;
  std::vector<std::vector<Link>> touching(system.nodes);
  std::vector<std::vector<int>> children(system.nodes);
  std::vector<int> up(system.nodes, -1), depth(system.nodes);
  for (int p = 0; p < pipes; ++p) {
    const Pipe& pipe = system.pipes[p];
    touching[pipe.from].push_back({p, pipe.to});
    touching[pipe.to].push_back({p, pipe.from});
    if (p >= system.branches) continue;
    children[pipe.from].push_back(p);
    up[pipe.to] = p;
    depth[pipe.to] = depth[pipe.from] + 1;
  }
  std::vector<std::vector<Signed>> members(loops), loops_of(pipes), listed;
  for (int loop = 0; loop < loops; ++loop) {
    const int chord = system.branches + loop;
    members[loop].push_back({chord, 1});
    for (int ahead = system.pipes[chord].to, behind = system.pipes[chord].from; ahead != behind;) {
      const bool climbing = depth[ahead] >= depth[behind];
      int& node = climbing ? ahead : behind;
      members[loop].push_back({up[node], climbing ? -1 : 1});
      node = system.pipes[up[node]].from;
    }
    for (Signed member : members[loop]) loops_of[member.index].push_back({loop, member.sign});
  }
  for (int p = 0; p < pipes; ++p) {
    if (loops_of[p].empty()) continue;
    looped_.push_back(p);
    listed.push_back(loops_of[p]);
  }
  feeding[0] = feeding[1] = touching_ = Lists<Link>(touching);
  children_ = Lists<int>(children);
  members_ = Lists<Signed>(members);
  loops_of_ = Lists<Signed>(listed);
  circulation = residual_ = std::vector<double>(loops);
  order = waiting_ = std::vector<int>(system.nodes);
  sign_.assign(pipes, 2);
  slope_.resize(pipes);
  matrix_.resize(std::size_t(loops) * loops);
}

std::size_t Routing::most_instructions() const {
  return 4 * order.size() + 2 * sign_.size() + 2 * members_.items.size() + 2 * matrix_.size();
}

void Routing::solve(const System& system, double* draw, double* flow, double still) {
  const int pipes = int(system.pipes.size());
  for (int loop = 0; loop < loops(); ++loop) {
    const Pipe& chord = system.pipes[system.branches + loop];
    flow[system.branches + loop] = circulation[loop];
    draw[chord.from] += circulation[loop];
    draw[chord.to] -= circulation[loop];
  }
  for (int p = system.branches; p-- > 0;)
    draw[system.pipes[p].from] += flow[p] = draw[system.pipes[p].to];
  if (loops()) balance(system, flow);
  bool turned = false;
  for (int p = 0; p < pipes; ++p) {
    flow[p] = std::abs(flow[p]) < still ? 0.0 : flow[p];
    turned |= sign_of(flow[p]) != sign_[p];
  }
  if (!turned) return;
  // Only rounding can leave water circling a loop, and the least such flow is then stopped.
  while (!try_order(system, flow)) {
    int least = -1;
    for (int p : looped_) {
      if (flow[p] == 0 || !waiting_[system.pipes[p].from] || !waiting_[system.pipes[p].to])
        continue;
      if (least < 0 || std::abs(flow[p]) < std::abs(flow[least])) least = p;
    }
    flow[least] = 0;
  }
  for (int p = 0; p < pipes; ++p) sign_[p] = sign_of(flow[p]);
}

void Routing::balance(const System& system, double* flow) {
  const std::size_t n = loops();
  for (int step = 0; step < kMostSteps; ++step) {
    std::fill(matrix_.begin(), matrix_.end(), 0.0);
    std::fill(residual_.begin(), residual_.end(), 0.0);
    double largest = 1e-6, change = 0;
    for (std::size_t k = 0; k < looped_.size(); ++k) {
      const int p = looped_[k];
      const Drop drop = system.pipes[p].resistance.drop(flow[p]);
      slope_[p] = drop.slope;
      largest = std::max(largest, std::abs(flow[p]));
      for (Signed i : loops_of_[k]) {
        residual_[i.index] -= i.sign * drop.value;
        for (Signed j : loops_of_[k]) {
          if (j.index > i.index) break;
          matrix_[i.index * n + j.index] += i.sign * j.sign * drop.slope;
        }
      }
    }
    factorize();
    for (std::size_t i = 0; i < n; ++i)
      for (std::size_t j = 0; j < i; ++j) residual_[i] -= matrix_[i * n + j] * residual_[j];
    for (std::size_t i = n; i-- > 0;) {
      double& move = residual_[i] /= matrix_[i * n + i];
      for (std::size_t j = i + 1; j < n; ++j) move -= matrix_[j * n + i] * residual_[j];
      circulation[i] += move;
      for (Signed member : members_[i]) flow[member.index] += member.sign * move;
      change = std::max(change, std::abs(move));
    }
    if (change <= kLastStep * largest) break;
  }
}

// H = L D L', in place in the lower triangle. Most loops do not meet, so zeros are skipped.
void Routing::factorize() {
  const std::size_t n = loops();
  for (std::size_t k = 0; k < n; ++k) {
    for (std::size_t i = n; i-- > k + 1;) {
      if (matrix_[i * n + k] == 0) continue;
      const double ratio = matrix_[i * n + k] / matrix_[k * n + k];
      for (std::size_t j = k + 1; j <= i; ++j) matrix_[i * n + j] -= ratio * matrix_[j * n + k];
      matrix_[i * n + k] = ratio;
    }
  }
}

bool Routing::try_order(const System& system, const double* flow) {
  const auto leaves = [&](int pipe, int node) {
    return flow[pipe] != 0 && (flow[pipe] > 0) == (system.pipes[pipe].from == node);
  };
  int count = 0;
  for (int node = 0; node < system.nodes; ++node) {
    waiting_[node] = 0;
    for (Link link : touching_[node]) waiting_[node] += leaves(link.pipe, link.node);
    if (!waiting_[node]) order[count++] = node;
  }
  int filled[2] = {0, 0};
  for (int place = 0; place < count; ++place) {
    for (Link link : touching_[order[place]]) {
      if (flow[link.pipe] == 0) continue;
      const int side = leaves(link.pipe, order[place]);
      feeding[side].items[filled[side]++] = link;
      if (side && --waiting_[link.node] == 0) order[count++] = link.node;
    }
    for (int side : {0, 1}) feeding[side].start[place + 1] = filled[side];
  }
  return count == system.nodes;
}

void Routing::trace(const System& system, const Lists<Signed>& draws, int flow_slot, int loop_slot,
                    Tape& tape) const {
  for (int p = system.branches; p-- > 0;) {
    Sum sum(tape, flow_slot + p);
    for (Signed draw : draws[system.pipes[p].to]) sum.add(draw.sign, draw.index);
    for (int child : children_[system.pipes[p].to]) sum.add(1, flow_slot + child);
  }
  // Each row is divided by its pivot, so that pressures in Pa never pass through a float.
  const std::size_t n = loops();
  const auto pivot = [&](std::size_t i) { return matrix_[i * n + i]; };
  for (std::size_t i = 0; i < n; ++i) {
    Sum sum(tape, loop_slot + int(i));
    for (Signed member : members_[i])
      if (member.index < system.branches)
        sum.add(-member.sign * slope_[member.index] / pivot(i), flow_slot + member.index);
    for (std::size_t j = 0; j < i; ++j)
      if (matrix_[i * n + j] != 0)
        sum.add(-matrix_[i * n + j] * pivot(j) / pivot(i), loop_slot + j);
  }
  for (std::size_t i = n; i-- > 0;) {
    Sum sum(tape, loop_slot + int(i));
    sum.add(1, loop_slot + int(i));
    for (std::size_t j = i + 1; j < n; ++j)
      if (matrix_[j * n + i] != 0) sum.add(-matrix_[j * n + i], loop_slot + int(j));
  }
  for (std::size_t k = 0; k < looped_.size(); ++k) {
    Sum sum(tape, flow_slot + looped_[k]);
    if (looped_[k] < system.branches) sum.add(1, flow_slot + looped_[k]);
    for (Signed loop : loops_of_[k]) sum.add(loop.sign, loop_slot + loop.index);
  }
}

}  // namespace kelvolt::heat::setpoints
