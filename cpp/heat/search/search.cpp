#include "heat/search/search.hpp"

#include <numeric>
#include <stdexcept>

namespace kelvolt::heat {
namespace {

constexpr double kTwinTolerance = 1e-7;  // K

}  // namespace

Search::Search(std::shared_ptr<const Network> network, SearchData data, Hardware hardware)
    : net_(*network),
      simulator_(network, hardware, Purpose::kGradient),
      w_(simulator_.work()),
      controls_(net_, w_.plan, data.shed_price.has_value()),
      pressure_(net_, std::move(data.pressure), data.system),
      counted_store_(data.counted_store),
      tied_(data.tied),
      system_(data.system),
      shed_price_(data.shed_price),
      x_(std::size_t(controls_.rows) * controls_.stride),
      partial_(std::max(simulator_.branches(), 1)),
      optimizer_({}, {}) {
  const std::size_t size = std::size_t(controls_.rows) * net_.periods;
  if (data.lower.size() != size || data.upper.size() != size ||
      data.open.size() != controls_.open.size() || tied_.size() != std::size_t(controls_.rows))
    throw std::invalid_argument("the controls do not match the network");
  controls_.open.load(data.open.data());
  optimizer_ = optimize::Lbfgs(padded(data.lower.data(), 0), padded(data.upper.data(), 0));
  const int systems = 1 + *std::max_element(system_.begin(), system_.end());
  stored_ = Rows(systems, 1);
  d_stored_ = Rows(systems, 1);

  const auto limit = [&](const char* name, const Rows& value, Rows& seed) {
    quantities_[name] = &value;
    limits_.try_emplace(name, value, seed, data.limits.at(name));
  };
  limit("supply", w_.value.supply, w_.seed.supply);
  limit("return", w_.value.return_c, w_.seed.return_c);
  limit("load_outlet", w_.value.load_outlet, w_.seed.load_outlet);
  limit("flow", w_.value.flow, w_.seed.flow);
  limit("source_flow", w_.value.source_flow, w_.seed.source_flow);
  limit("imbalance", pressure_.imbalance, pressure_.d_imbalance);
  limit("head", pressure_.head, pressure_.d_head);
  if (net_.limits_segments) limit("water", w_.value.water, w_.seed.water);
  if (!net_.cyclic()) {
    limit("last", w_.value.last, w_.seed.last);
    limit("stored", stored_, d_stored_);
  }
  quantities_.insert({{"load_flow", &w_.value.load_flow},
                      {"heat", &w_.value.heat},
                      {"demand", &w_.demand},
                      {"pump", &pressure_.power}});
  const std::vector<double> zeros(w_.value.heat.size());
  set_offer({zeros, zeros, zeros, std::vector<double>(net_.sources.size())});
}

std::vector<double> Search::padded(const double* packed, double padding) const {
  std::vector<double> rows(x_.size(), padding);
  for (std::size_t row = 0; row < std::size_t(controls_.rows); ++row)
    std::copy_n(packed + row * net_.periods, net_.periods, &rows[row * controls_.stride]);
  return rows;
}

void Search::unpad(const double* padded, double* packed) const {
  for (std::size_t row = 0; row < std::size_t(controls_.rows); ++row)
    std::copy_n(padded + row * controls_.stride, net_.periods, packed + row * net_.periods);
}

void Search::set_offer(Offer offer) {
  const std::size_t size = w_.value.heat.size();
  if (offer.wanted.size() != size || offer.price.size() != size ||
      offer.pump_price.size() != size || offer.rho.size() != net_.sources.size())
    throw std::invalid_argument("the offer does not match the plants");
  offer_ = std::move(offer);
  pressure_.d_power.load(offer_.pump_price.data());
}

void Search::set_controls(const double* packed) { x_ = padded(packed, 0); }
void Search::get_controls(double* packed) const { unpad(x_.data(), packed); }
void Search::set_lower(const double* packed) { optimizer_.set_lower(padded(packed, 0)); }
void Search::precondition(const double* diagonal) { optimizer_.precondition(padded(diagonal, 1)); }

double Search::objective(double* packed_gradient) {
  std::vector<double> gradient(x_.size());
  const double value = evaluate(x_.data(), gradient.data());
  unpad(gradient.data(), packed_gradient);
  return value;
}

optimize::Descent Search::descend(int steps, double tolerance) {
  return optimizer_.minimize(*this, x_, steps, tolerance);
}

void Search::update_multipliers(double growth, double stiffening) {
  penalize();  // the seeds of an evaluation hold other terms too
  for (auto& [name, limits] : limits_) limits.update(growth, stiffening);
}

double Search::evaluate(const double* x, double* gradient) {
  controls_.gradient = gradient;
  apply_controls(x);
  simulator_.spread_flows(controls_);
  simulator_.forward(true, kTwinTolerance);
  pressure_.forward(w_);
  if (!net_.cyclic()) sum_stored_heat();

  const double value = penalize() + price_exchanges();

  if (!net_.cyclic()) seed_stored_heat();
  pressure_.adjoint(w_);
  simulator_.adjoint();
  simulator_.flows_adjoint(controls_);
  finish_gradient(gradient);
  return value;
}

void Search::apply_controls(const double* x) {
  const std::size_t stride = controls_.stride;
  controls_.x = x;
  for (int source = 0; source < net_.source_count(); ++source)
    std::copy_n(x + (controls_.first_outlet + source) * stride, net_.periods, w_.outlet[source]);
  for (int load = 0; shed_price_ && load < net_.load_count(); ++load) {
    const double* served = x + (controls_.first_served + load) * stride;
    for (int t = 0; t < net_.periods; ++t)
      w_.demand[load][t] = served[t] * net_.demand[load * net_.periods + t];
  }
}

double Search::penalize() {
  const int jobs = static_cast<int>(partial_.size());
  simulator_.team().run(jobs, [&](int job) {
    double sum = 0;
    for (auto& [name, limits] : limits_) {
      const int rows = static_cast<int>(limits.rows.size());
      sum += simulator_.kernels().penalize(limits, rows * job / jobs, rows * (job + 1) / jobs);
    }
    partial_[job] = sum;
  });
  return std::accumulate(partial_.begin(), partial_.end(), 0.0);
}

double Search::price_exchanges() {
  double cost = 0;
  for (int source = 0, k = 0; source < net_.source_count(); ++source) {
    for (int t = 0; t < net_.periods; ++t, ++k) {
      const double excess = w_.value.heat[source][t] - offer_.wanted[k], rho = offer_.rho[source];
      w_.seed.heat[source][t] = offer_.price[k] + rho * excess;
      cost += (offer_.price[k] + rho / 2 * excess) * excess;
      cost += offer_.pump_price[k] * pressure_.power[source][t];
    }
  }
  for (int load = 0, k = 0; shed_price_ && load < net_.load_count(); ++load)
    for (int t = 0; t < net_.periods; ++t, ++k)
      cost += *shed_price_ * (net_.demand[k] - w_.demand[load][t]);
  return cost;
}

void Search::finish_gradient(double* gradient) {
  const std::size_t stride = controls_.stride;
  const int periods = net_.periods;
  for (int source = 0; source < net_.source_count(); ++source)
    std::copy_n(w_.d_outlet[source], periods,
                gradient + (controls_.first_outlet + source) * stride);
  for (int load = 0; shed_price_ && load < net_.load_count(); ++load) {
    double* row = gradient + (controls_.first_served + load) * stride;
    for (int t = 0; t < periods; ++t)
      row[t] = (w_.d_demand[load][t] - *shed_price_) * net_.demand[load * periods + t];
  }
  // A tied control stays level if its gradient is level, so that is projected.
  for (int control = 0; control < controls_.rows; ++control) {
    double* row = gradient + control * stride;
    if (tied_[control])
      std::fill_n(row, periods, std::accumulate(row, row + periods, 0.0) / periods);
    std::fill(row + periods, row + stride, 0.0);
  }
}

void Search::sum_stored_heat() {
  stored_.fill(0);
  for (int row = 0; row < 2 * net_.pipes(); ++row) {
    const int pipe = row % net_.pipes();
    const double sum = std::accumulate(w_.value.last[row], w_.value.last[row] + net_.segments, 0.0);
    stored_[system_[net_.head[pipe]]][0] += counted_store_[pipe] * sum;
  }
}

void Search::seed_stored_heat() {
  for (int row = 0; row < 2 * net_.pipes(); ++row) {
    const int pipe = row % net_.pipes();
    const double seed = counted_store_[pipe] * d_stored_[system_[net_.head[pipe]]][0];
    for (int segment = 0; segment < net_.segments; ++segment) w_.seed.last[row][segment] += seed;
  }
}

}  // namespace kelvolt::heat
