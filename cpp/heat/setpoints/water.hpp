// The water of every pipe, as plugs that enter once a step and do not mix.
//
// The return side carries the supply side's flow backwards, so its plugs mirror those, and one
// record holds both. A plug's temperature is scale * x + shift, so cooling a pipe changes two
// numbers.
//
// Derivatives. Let X be the mass that has entered at the from-end. Water is labelled by the X at
// which it passed there, so the face between two plugs keeps its label b, and the derivative of
// that, for good. What leaves in a step of mass m, with w the part of m that each plug gives, has
//   dx = sum w dx[j] + ((x[last] - x[first]) dX + (x[last] - x) dm + sum (x[j] - x[j+1]) db) / m,
// with the signs of dX and db turned where the flow is backwards.
#pragma once

#include <cmath>
#include <vector>

#include "heat/setpoints/system.hpp"
#include "heat/setpoints/tape.hpp"

namespace kelvolt::heat::setpoints {

enum Side { kSupply, kReturn };

class Water {
 public:
  Water(const System& system, const Slots& slots, double seconds);

  // Equal lengths at these temperatures, each side counted from the from-end.
  void fill(int pipe, const double* supply, const double* back, int count);
  // Gives every plug its slots, from `first` on. They end before first + slot_count().
  void begin_trace(int first);
  int slot_count() const { return kPlugSlots * int(plugs_.size()); }

  // A step is `cool`, then for each pipe with a flow `move`, `pass` on each side, and `finish`.
  // Methods that take a tape write on it unless it is null.
  void cool(double ambient, Tape* tape);
  template <bool kTrace>
  void move(int pipe, double flow, Tape* tape);
  // Returns the temperature of what leaves.
  template <bool kTrace>
  double pass(int pipe, Side side, double inlet, int inlet_slot, Tape* tape);
  // Adds `weight` times the derivative of that temperature, and `by_flow` times that of the flow.
  void add_outlet(int pipe, Side side, double weight, double by_flow, Sum& sum) const;
  void finish(int pipe, Tape& tape);

  // Fixes the heat that passes between twins for the coming seconds, from their mean temperatures.
  void exchange(double seconds, Tape* tape);
  double mean(int pipe, Side side) const;
  void add_mean(int pipe, Side side, double weight, Sum& sum) const;
  double at_far_end(int pipe) const;  // of the supply side
  // The mass that has passed since the last call, as a share of the pipe's.
  double take_turnover(int pipe);

 private:
  static constexpr int kFace = 2, kPlugSlots = 3;  // each side's x, and the face to the plug below

  struct Plug {
    double mass, x[2];
    int slot;
  };
  // Plugs lie in a ring, rising from the supply side's to-end.
  struct Column {
    int base, mask, end[2];       // lowest and highest plug
    int way, in, first, last;     // of this step: 1 or -1; the plugs that grew and that gave
    double moved, taken, before;  // kg: in all, from the last plug, and in the one that grew
    double per_moved;
    double outlet[2];  // as x
    double scale = 1, unscale = 1, shift[2] = {0, 0};
    double mass, least, kept, unkept, gain = 0, turnover = 0;
    bool twin;
  };

  Plug& at(const Column& c, int k) { return plugs_[c.base + (k & c.mask)]; }
  const Plug& at(const Column& c, int k) const { return plugs_[c.base + (k & c.mask)]; }
  // The slot of the face between plug k and the one that follows it along the flow.
  int face(const Column& c, int k) const { return at(c, k + (c.way > 0)).slot + kFace; }
  void rescale(int pipe, Tape* tape);

  Slots slots_;
  int flow_slot_;
  double seconds_;
  std::vector<Column> columns_;
  std::vector<Plug> plugs_;
  std::vector<int> free_;  // a stack, so that slots are used again while they are in the cache
  int unused_ = 0;
  std::vector<int> twins_;
  std::vector<double> coupling_;
};

template <bool kTrace>
inline void Water::move(int pipe, double flow, Tape* tape) {
  Column& c = columns_[pipe];
  const bool forward = flow > 0;
  const int way = c.way = forward ? 1 : -1;
  const double moved = c.moved = std::abs(flow) * seconds_;
  c.per_moved = 1 / moved;
  c.turnover += moved;
  // A small plug at the inlet goes on growing, which bounds how many there can be.
  const double newest = at(c, c.end[forward]).mass;
  const bool grows = newest < c.least;
  const int in = c.in = c.end[forward] += grows ? 0 : way;
  c.before = grows ? newest : 0.0;
  at(c, in).mass = c.before + moved;

  int k = c.first = c.end[!forward];
  double left = moved;
  for (; k != in && at(c, k).mass <= left; k += way) left -= at(c, k).mass;
  at(c, k).mass = k == in ? c.mass : at(c, k).mass - left;
  c.taken = left;
  c.last = c.end[!forward] = k;
  if constexpr (kTrace) {
    if (grows) return;
    at(c, in).slot = free_[--unused_];
    if (k != in) tape->set(face(c, in - way), 1, slots_.moved + pipe);
  }
}

template <bool kTrace>
inline double Water::pass(int pipe, Side side, double inlet, int inlet_slot, Tape* tape) {
  Column& c = columns_[pipe];
  Plug& in = at(c, c.in);
  const double entering = (inlet - c.shift[side]) * c.unscale;
  const int shift_slot = c.twin ? slots_.shift[side] + pipe : kZero;
  if (c.before == 0) {
    in.x[side] = entering;
    if constexpr (kTrace) tape->set(in.slot + side, c.unscale, inlet_slot, -c.unscale, shift_slot);
  } else {
    const double each = 1 / (c.before + c.moved), part = c.moved * each, old = in.x[side];
    const double x = in.x[side] = old + part * (entering - old);
    if constexpr (kTrace) {
      const int slot = in.slot + side;
      const double by_old = c.way * (old - x) * each, by_new = c.way * (entering - x) * each;
      tape->set(slot, 1 - part, slot, part * c.unscale, inlet_slot, -part * c.unscale, shift_slot);
      tape->set(slot, 1, slot, by_old, slots_.moved + pipe, -by_old, face(c, c.in - c.way));
      tape->set(slot, 1, slot, by_new * seconds_, flow_slot_ + pipe);
    }
  }
  const double last = at(c, c.last).x[side];
  double above = 0;
  for (int k = c.first; k != c.last; k += c.way) above += at(c, k).mass * (at(c, k).x[side] - last);
  c.outlet[side] = last + above * c.per_moved;
  return c.scale * c.outlet[side] + c.shift[side];
}

inline void Water::add_outlet(int pipe, Side side, double weight, double by_flow, Sum& sum) const {
  const Column& c = columns_[pipe];
  const double per_kg = weight * c.scale * c.per_moved, along = c.way * per_kg;
  const Plug& last = at(c, c.last);
  sum.add(per_kg * c.taken, last.slot + side);
  sum.add(by_flow + along * seconds_ * (last.x[side] - c.outlet[side]), flow_slot_ + pipe);
  // The face of a plug that entered in this very step is at X, and cancels.
  const bool through = c.last == c.in && c.before == 0;
  double by_moved = 0;
  for (int k = c.first; k != c.last; k += c.way) {
    const Plug& plug = at(c, k);
    sum.add(per_kg * plug.mass, plug.slot + side);
    if (through && k + c.way == c.last) break;
    const double jump = along * (plug.x[side] - at(c, k + c.way).x[side]);
    sum.add(jump, face(c, k));
    by_moved -= jump;
  }
  if (by_moved != 0) sum.add(by_moved, slots_.moved + pipe);
  if (c.twin) sum.add(weight, slots_.shift[side] + pipe);
}

inline void Water::finish(int pipe, Tape& tape) {
  const Column& c = columns_[pipe];
  for (int k = c.first; k != c.last; k += c.way) free_[unused_++] = at(c, k).slot;
  tape.set(slots_.moved + pipe, 1, slots_.moved + pipe, seconds_, flow_slot_ + pipe);
}

}  // namespace kelvolt::heat::setpoints
