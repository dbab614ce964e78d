// Forward derivatives in many directions at once.
//
// Every direction shares the simulation's control flow. So the simulation runs once, in scalars,
// and writes down how each derivative follows from earlier ones: a list of sums of three terms over
// numbered slots. Playing that list back has no branch, and fills every SIMD lane.
#pragma once

#include <cstddef>
#include <memory>

namespace kelvolt::heat::setpoints {

// The directions that are played back together. A slot holds this many floats.
constexpr int kBlock = 32;
// A slot that is never written.
constexpr int kZero = 0;

struct Instruction {
  int target, source[3];
  float factor[3];
};

class Tape {
 public:
  // Memory that is never reached is never touched, so the capacity may be generous.
  explicit Tape(std::size_t capacity) : first_(new Instruction[capacity]), next_(first_.get()) {}

  void clear() { next_ = first_.get(); }
  std::size_t size() const { return next_ - first_.get(); }
  const Instruction* data() const { return first_.get(); }

  Instruction* set(int target, double a, int x, double b = 0, int y = kZero, double c = 0,
                   int z = kZero) {
    *next_ = {target, {x, y, z}, {float(a), float(b), float(c)}};
    return next_++;
  }

 private:
  std::unique_ptr<Instruction[]> first_;
  Instruction* next_;
};

// Writes a sum of any length into a slot. Only its first term may be that slot itself, and nothing
// else may go on the tape until its last.
class Sum {
 public:
  Sum(Tape& tape, int target) : tape_(tape), open_(tape.set(target, 0, kZero)) {}

  void add(double factor, int slot) {
    if (terms_ == 3) {
      open_ = tape_.set(open_->target, 1, open_->target);
      terms_ = 1;
    }
    open_->source[terms_] = slot;
    open_->factor[terms_++] = float(factor);
  }

 private:
  Tape& tape_;
  Instruction* open_;
  int terms_ = 0;
};

// Plays a tape on one block of slots, with the widest instructions that this processor has. Only
// the first so many directions are `needed`.
void play(const Tape& tape, float* slots, int needed);

}  // namespace kelvolt::heat::setpoints
