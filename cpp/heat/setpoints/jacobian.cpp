#include "heat/setpoints/jacobian.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <new>
#include <utility>

#include "heat/sweeps/team.hpp"

namespace kelvolt::heat::setpoints {
namespace {

// Instructions written at a time. Fewer stay in the cache; more let threads meet less often.
constexpr std::size_t kOwnStretch = 1 << 9, kSharedStretch = 1 << 15;
// With less work than this, in pipe-steps times blocks, starting a thread costs more than it saves.
constexpr double kWorthAThread = 2.5e4;
// How often to look whether the water has forgotten. A look costs about as much as a step.
constexpr int kStepsBetweenLooks = 12;
constexpr double kSecondsBetweenLooks = 3600;

// Zeros for every block's slots, aligned for vectors. Pages that no plug reaches stay unmapped.
class Store {
 public:
  Store(int blocks, int slots) : stride_(std::size_t(slots) * kBlock) {
    std::size_t space = (blocks * stride_ + kBlock) * sizeof(float);
    void* start = held_ = std::calloc(space, 1);
    if (!start) throw std::bad_alloc();
    first_ = static_cast<float*>(std::align(kBlock * sizeof(float), 1, start, space));
  }
  Store(const Store&) = delete;
  ~Store() { std::free(held_); }

  float* slot(int block, int slot) { return first_ + block * stride_ + std::size_t(slot) * kBlock; }

 private:
  std::size_t stride_;
  void* held_;
  float* first_;
};

// When the set-points act. Directions are best numbered in that order.
struct Timing {
  Timing(const Simulator& simulator, const int* direction, int blocks)
      : woken(simulator.system().periods), end(blocks) {
    for (int period = 0, count = 0; period < simulator.system().periods; ++period) {
      for (int input = 0; input < simulator.inputs().count; ++input, ++direction) {
        if (*direction < 0) continue;
        count = std::max(count, *direction + 1);
        end[*direction / kBlock] = (period + 1) * simulator.steps_per_period();
      }
      woken[period] = count;
    }
  }
  std::vector<int> woken;  // by period: no direction from this one on has acted yet
  std::vector<int> end;    // by block: the step from which none of its directions acts
};

bool all_within(const float* values, std::size_t count, float most) {
  return std::all_of(values, values + count, [most](float x) { return std::abs(x) <= most; });
}

}  // namespace

void differentiate(Simulator& simulator, const double* settings, Request request, int directions,
                   Memory memory, int threads, float* jacobian) {
  const int per_period = simulator.steps_per_period(), pipes = int(simulator.system().pipes.size());
  const int steps = simulator.system().periods * per_period;
  const int blocks = (directions + kBlock - 1) / kBlock, rows = int(request.gauges.items.size());
  simulator.rewind();
  request.unit_slot = simulator.begin_trace();
  const int mean_slot = request.unit_slot + directions;
  request.row_slot = mean_slot + 2 * pipes;
  Store store(blocks, request.row_slot + rows);
  for (int d = 0; d < directions; ++d)
    store.slot(d / kBlock, request.unit_slot + d)[d % kBlock] = 1;
  const Timing timing(simulator, request.direction, blocks);
  std::vector<char> awake(blocks, true);
  const auto any_awake = [&](int step) {  // of the blocks whose set-points have all acted by then
    for (int block = 0; block < blocks; ++block)
      if (awake[block] && timing.end[block] <= step) return true;
    return false;
  };

  const int players = std::min(blocks, Team::kMostJobs - 1);
  const double work = double(steps) * pipes * blocks;
  const int members = work < kWorthAThread ? 1 : std::min(threads, players + 1);
  const std::size_t stretch = members > 1 ? kSharedStretch : kOwnStretch;
  const std::size_t capacity = stretch + simulator.most_instructions();
  Tape writing(capacity), playing(capacity);
  Team team(members);
  const int end = steps + memory.periods * per_period;
  const int between_looks =
      std::max(kStepsBetweenLooks, int(kSecondsBetweenLooks / simulator.seconds()));
  bool looking = false;
  for (int next = 0; (next < end || playing.size()) && any_awake(end);) {
    const int written = next, look = (next / between_looks + 1) * between_looks;
    const bool looked = std::exchange(looking, false), worth_a_look = any_awake(look - 1);
    const int woken = written ? timing.woken[(std::min(written, steps) - 1) / per_period] : 0;
    team.run(players + 1, [&](int job) {
      for (; job == 0 && next < std::min(end, look) && writing.size() < stretch; ++next) {
        simulator.step(next % steps, settings, request, next < steps, writing);
        looking = worth_a_look && next + 1 == look;
        if (looking) simulator.trace_means(mean_slot, writing);
      }
      for (int block = job - 1; job > 0 && block < blocks; block += players) {
        if (!awake[block] || woken <= block * kBlock) continue;
        play(playing, store.slot(block, 0), woken - block * kBlock);
        if (looked && timing.end[block] < written)
          awake[block] = !all_within(store.slot(block, mean_slot), std::size_t(2 * pipes) * kBlock,
                                     float(memory.forgotten));
      }
    });
    std::swap(writing, playing);
    writing.clear();
  }

  for (int row = 0; row < rows; ++row)
    for (int d = 0; d < directions; d += kBlock)
      std::copy_n(store.slot(d / kBlock, request.row_slot + row), std::min(kBlock, directions - d),
                  jacobian + std::size_t(row) * directions + d);
}

}  // namespace kelvolt::heat::setpoints
