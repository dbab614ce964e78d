// The network's half of the split method: choose the controls that minimise, per hour,
//
//   price * heat + rho / 2 * (heat - wanted)^2 + pumping + shedding + the limits' Lagrangians,
//
// where `heat` is what the simulation draws from each plant in each period.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "heat/search/pressure_terms.hpp"
#include "heat/sweeps/simulator.hpp"
#include "optimize/lbfgs.hpp"

namespace kelvolt::heat {

// Series are packed, without padding.
struct SearchData {
  std::vector<double> lower, upper;   // by control and period
  std::vector<double> open;           // by flow control and period: 0 where shut, else 1
  std::vector<int> tied;              // by control: 1 if it is the same in every period
  std::vector<int> system;            // by node: which separate network it is in
  std::optional<double> shed_price;   // per MWh; without it every load is served
  std::vector<double> counted_store;  // by pipe: MWh/K that a segment adds to `stored`
  PressureData pressure;
  // For each of supply, return, load_outlet, flow, source_flow, water, last, stored, imbalance and
  // head.
  std::map<std::string, LimitData> limits;
};

// By source and period, but for rho, which is by source.
struct Offer {
  std::vector<double> wanted, price, pump_price, rho;
};

class Search : private optimize::Function {
 public:
  Search(std::shared_ptr<const Network> network, SearchData data, Hardware hardware);

  void set_offer(Offer offer);
  void set_controls(const double* packed);
  void get_controls(double* packed) const;
  void set_lower(const double* packed);
  void precondition(const double* packed_diagonal);

  // The objective at the present controls, and its packed gradient.
  double objective(double* packed_gradient);
  optimize::Descent descend(int steps, double tolerance);
  // See Limits::update.
  void update_multipliers(double growth, double stiffening);

  // Any limited quantity, or load_flow, heat, demand or pump, as last evaluated.
  const Rows& quantity(const std::string& name) const { return *quantities_.at(name); }
  int control_rows() const { return controls_.rows; }
  int periods() const { return net_.periods; }

 private:
  double evaluate(const double* x, double* gradient) override;
  void apply_controls(const double* x);
  double penalize();
  double price_exchanges();
  void finish_gradient(double* gradient);
  void sum_stored_heat();
  void seed_stored_heat();
  std::vector<double> padded(const double* packed, double padding) const;
  void unpad(const double* padded, double* packed) const;

  const Network& net_;
  Simulator simulator_;
  Workspace& w_;
  Controls controls_;
  PressureTerms pressure_;
  Rows stored_, d_stored_;  // by system: the heat in its pipes at the end, in MWh
  std::vector<double> counted_store_;
  std::vector<int> tied_, system_;
  std::optional<double> shed_price_;
  std::map<std::string, const Rows*> quantities_;
  std::map<std::string, Limits> limits_;
  Offer offer_;
  std::vector<double> x_, partial_;
  optimize::Lbfgs optimizer_;
};

}  // namespace kelvolt::heat
