// A heat network run by its set-points alone, with substations that draw what they need.
//
// In each step the valves open for the supply temperature that they last saw, the plants share what
// is drawn, the supply side is swept with the flow and the return side against it. A valve does not
// saturate here: it passes its limit, which the search then sees, and which has a derivative.
#pragma once

#include <vector>

#include "heat/setpoints/routing.hpp"
#include "heat/setpoints/water.hpp"

namespace kelvolt::heat::setpoints {

// What to differentiate. By period and input: its direction or -1, and how far that moves it.
struct Request {
  const int* direction;
  const double* gain;
  Lists<int> gauges;  // by window; the place of each in `items` is its row
  int unit_slot, row_slot;
};

class Simulator {
 public:
  // A valve that `anticipates` follows the trend of the last two steps, which suits long steps.
  Simulator(System system, int steps_per_window, bool anticipates);

  const System& system() const { return system_; }
  const Inputs& inputs() const { return inputs_; }
  const Gauges& gauges() const { return gauges_; }
  int windows() const { return system_.periods * system_.windows; }
  int steps_per_period() const { return system_.windows * steps_; }
  double seconds() const { return system_.period_seconds / steps_per_period(); }

  // Sets the water at the start, as (side, pipe, length), and the valves' first temperatures.
  void fill(const double* temperatures, int count);
  // Runs the horizon from the start, and writes (window, gauge).
  void run(const double* settings, double* measured);
  // Repeats the horizon until the water returns to within `tolerance` K of its start, on average,
  // and makes that the start. Returns the number of passes.
  int cycle(const double* settings, double* measured, double tolerance, int most_passes);

  // For derivatives: `rewind`, `begin_trace`, and steps with a tape.
  void rewind();
  int begin_trace();                      // returns the number of slots that it uses
  std::size_t most_instructions() const;  // of one step with `trace_means`
  // Adds to the rows. The directions move the set-points only while `acting`.
  void step(int step, const double* settings, const Request& request, bool acting, Tape& tape);
  // Gives the mean temperature of each side of each pipe a slot, from `first` on.
  void trace_means(int first, Tape& tape) const;

 private:
  struct State {
    Water water;
    std::vector<double> node[2], earlier;
  };
  struct Moment {
    int period;
    const double* settings;  // of that period
    const Request* request;
    Tape* tape;
  };
  struct Term {
    double factor;
    int slot;
  };
  // Water that enters a side at a node.
  struct Inflow {
    double flow, temperature, marginal;  // the last is the temperature of any further flow
    Term by_flow, by_temperature;
  };

  template <bool kTrace>
  void advance(int step, const double* settings, const Request* request, Tape* tape);
  template <bool kTrace>
  void open_valves(const Moment& moment);
  template <bool kTrace>
  void share_flow(const Moment& moment);
  template <bool kTrace, Side kSide>
  void sweep(const Moment& moment);
  template <bool kTrace>
  void read_ends(const Moment& moment);
  void accumulate(int step);
  void close_window(int window, Tape* tape);
  void trace_rows(int step, const Request& request, Tape& tape) const;
  void measure_heads(Tape* tape);
  Term input(const Moment& moment, int index) const;

  System system_;
  Inputs inputs_;
  Gauges gauges_;
  Routing routing_;
  Slots slots_;
  int steps_;
  double lead_;
  State state_, start_;
  std::vector<double> start_circulation_;
  std::vector<int> load_at_, plant_at_, root_;  // by node, by node, and by network
  Lists<Signed> draws_;
  std::vector<double> now_, window_;  // by gauge
  std::vector<double> draw_, drawn_, outlets_, pressure_;
  std::vector<int> neediest_;
};

}  // namespace kelvolt::heat::setpoints
