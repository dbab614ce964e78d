#include <cmath>
#include <cstdlib>
#include <new>
#include <vector>

#include "heat/setpoints/jacobian.hpp"
#include "testing/check.hpp"

namespace {
long allocations = 0;
}

void* operator new(std::size_t size) {
  ++allocations;
  if (void* memory = std::malloc(size ? size : 1)) return memory;
  throw std::bad_alloc();
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }

namespace {

using namespace kelvolt::heat::setpoints;

// Plants at nodes 0 and 2, a load between them, and one pipe doubled into a loop.
System two_plants(int periods) {
  const Resistance wide(900, 0.25, 1e-4, 1000, 4e-4), thin(900, 0.15, 1e-4, 1000, 4e-4);
  System system;
  system.nodes = 3;
  system.branches = 2;
  system.periods = periods;
  system.pipes = {{0, 1, 44e3, 2e-6, 4e-7, 20, 0.05, wide},
                  {1, 2, 44e3, 2e-6, 0, 20, 0.05, wide},
                  {0, 1, 16e3, 5e-6, 0, 5, 0.02, thin}};
  system.loads = {{1, -0.1, 0, 0, false}};
  system.plants = {0, 2};
  system.network = {0, 0, 0};
  system.heat_capacity = 4.2e-3;
  system.period_seconds = 3600;
  system.ambient.assign(periods, 5);
  system.demand.assign(periods, 8);
  system.law.assign(periods, 50);
  system.charging.assign(2 * periods, 42);
  return system;
}

// The second plant sends, charges and shuts in turn.
std::vector<double> settings_for(int periods) {
  std::vector<double> settings;
  for (int t = 0; t < periods; ++t) {
    const double share = t % 3 == 0 ? 0.5 : t % 3 == 1 ? -0.3 : 0.0;
    settings.insert(settings.end(), {90.0 + 5 * (t % 2), 85, 1 - share, share, 0});
  }
  return settings;
}

Simulator filled(System system) {
  Simulator simulator(std::move(system), 60, false);
  const double start[] = {88, 88, 88, 42, 42, 42};
  simulator.fill(start, 1);
  return simulator;
}

void energy_is_kept() {
  System system = two_plants(6);
  for (Pipe& pipe : system.pipes) {
    pipe.cooling = 0;
    pipe.storing = pipe.mass * system.heat_capacity / 3600;
  }
  system.closing_period = 5;
  double balance = -6 * 8.0;
  for (const Pipe& pipe : system.pipes) balance += pipe.storing * (88 + 42);
  Simulator simulator = filled(system);
  const Gauges& gauges = simulator.gauges();
  std::vector<double> measured(6 * gauges.count);
  simulator.run(settings_for(6).data(), measured.data());
  for (int t = 0; t < 6; ++t)
    for (int plant : {0, 1}) balance += measured[t * gauges.count + gauges.heat + plant];
  CHECK(measured[gauges.count + gauges.heat + 1] < -1);
  CHECK_NEAR(measured[5 * gauges.count + gauges.stored], balance, 1e-9);
}

long allocations_for(int periods) {
  Simulator simulator = filled(two_plants(periods));
  const std::vector<double> settings = settings_for(periods), gain(settings.size(), 1);
  std::vector<double> measured(periods * simulator.gauges().count);
  std::vector<int> direction(settings.size(), -1);
  direction[0] = 0;
  std::vector<std::vector<int>> wanted(periods);
  wanted[0] = {simulator.gauges().heat};
  Request request{direction.data(), gain.data(), Lists<int>(wanted), 0, 0};
  float slope = 0;
  const long before = allocations;
  simulator.cycle(settings.data(), measured.data(), 1e-3, 5);
  CHECK(allocations == before);
  differentiate(simulator, settings.data(), std::move(request), 1, {periods, 0}, 1, &slope);
  CHECK(slope > 0.05);
  return allocations - before;
}

void the_tape_sums_any_number_of_terms() {
  alignas(64) float slots[9 * kBlock] = {};
  for (int k = kBlock; k < 8 * kBlock; ++k) slots[k] = float(k);
  Tape tape(8);
  Sum sum(tape, 8);
  for (int slot = 1; slot < 8; ++slot) sum.add(slot % 2 ? 1 : -1, slot);
  play(tape, slots, kBlock);
  for (int lane = 0; lane < kBlock; ++lane) CHECK(slots[8 * kBlock + lane] == 4 * kBlock + lane);
}

void friction_is_that_of_colebrook() {
  for (double roughness : {0.0, 1e-5, 1e-3}) {
    const Resistance pipe(100, 0.1, roughness, 1000, 4e-4);
    for (double flow = 0.02; flow < 100; flow *= 1.2) {
      const double speed = flow / (1000 * 0.0025 * std::acos(-1.0)), re = speed * 0.1 / 4e-7;
      double x = 5;
      for (int k = 0; k < 50; ++k) x = -2 * std::log10(roughness / 0.37 + 2.51 * x / re);
      const double wanted = (re < 2000 ? 64 / re : 1 / (x * x)) * 1000 * 500 * speed * speed;
      const Drop drop = pipe.drop(flow);
      if (re < 2000 || re > 3000) CHECK_NEAR(drop.value / wanted, 1, 2e-4);
      const double rise = pipe.drop(flow * (1 + 1e-6)).value - pipe.drop(flow * (1 - 1e-6)).value;
      CHECK_NEAR(rise / (2e-6 * flow * drop.slope), 1, 1e-6);
    }
  }
}

}  // namespace

int main() {
  friction_is_that_of_colebrook();
  energy_is_kept();
  CHECK(allocations_for(3) == allocations_for(48));
  the_tape_sums_any_number_of_terms();
  return kelvolt::testing::verdict();
}
