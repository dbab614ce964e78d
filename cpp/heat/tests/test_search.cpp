#include <atomic>
#include <cstdlib>
#include <new>

#include "heat/search/search.hpp"
#include "testing/check.hpp"

using namespace kelvolt::heat;

static std::atomic<long> allocations{0};

void* operator new(std::size_t size) {
  ++allocations;
  if (void* memory = std::malloc(size)) return memory;
  throw std::bad_alloc();
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }

// A binary tree with a plant at its root and a load of 0.1 MW at every leaf.
std::shared_ptr<Network> binary_tree(int nodes, int periods) {
  auto net = std::make_shared<Network>();
  net->nodes = nodes;
  net->periods = periods;
  net->heat_capacity = 4200e-6;
  net->sources = {0};
  for (int node = 1; node < nodes; ++node) {
    net->tail.push_back((node - 1) / 2);
    net->head.push_back(node);
    if (2 * node + 1 >= nodes) net->loads.push_back(node);
  }
  net->water.assign(nodes - 1, 2000);
  net->loss.assign(nodes - 1, 0);
  net->coupling.assign(nodes - 1, 0);
  net->ambient.assign(periods, 5);
  net->demand.assign(net->loads.size() * periods, 0.1);
  net->connect();
  return net;
}

SearchData free_search(const Network& net) {
  const std::size_t loads = net.loads.size(), periods = net.periods;
  SearchData data;
  data.lower.assign(loads * periods, -3);
  data.upper.assign(loads * periods, 3);
  data.lower.resize((loads + 1) * periods, 70);
  data.upper.resize((loads + 1) * periods, 110);
  data.open.assign(loads * periods, 1);
  data.tied.assign(loads + 1, 0);
  data.system.assign(net.nodes, 0);
  const std::pair<const char*, std::size_t> tables[] = {{"supply", net.nodes},
                                                        {"return", net.nodes},
                                                        {"load_outlet", loads},
                                                        {"flow", net.pipes()},
                                                        {"source_flow", 1},
                                                        {"imbalance", 0},
                                                        {"head", 1}};
  for (const auto& [name, rows] : tables)
    data.limits[name] = {std::vector<double>(rows * periods, -HUGE_VAL),
                         std::vector<double>(rows * periods, HUGE_VAL),
                         std::vector<double>(rows, 1), std::vector<double>(rows, 1)};
  return data;
}

int main() {
  const int periods = 22;
  const auto net = binary_tree(1023, periods);
  const double demand = 0.1 * net->load_count();
  for (Hardware hardware : {Hardware{1, 1}, Hardware{2, kMostLanes}}) {
    Search search(net, free_search(*net), hardware);
    std::vector<double> wanted(periods), zeros(periods);
    for (int t = 0; t < periods; ++t) wanted[t] = demand + (t % 2 ? 1 : -1);
    search.set_offer({wanted, zeros, zeros, {1.0}});

    const long before = allocations;
    search.descend(300, 0);
    CHECK(allocations == before);

    // The pipes lose nothing, so they can shift heat between periods but not change its sum.
    const double* heat = search.quantity("heat")[0];
    double total = 0;
    for (int t = 0; t < periods; ++t) {
      CHECK_NEAR(heat[t], wanted[t], 1e-3);
      total += heat[t];
    }
    CHECK_NEAR(total, demand * periods, 1e-5);
  }
  return kelvolt::testing::verdict();
}
