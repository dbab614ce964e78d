#include "heat/setpoints/tape.hpp"

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define KELVOLT_X86 1
#include <xmmintrin.h>
#endif

namespace kelvolt::heat::setpoints {
namespace {

#ifdef __GNUC__
template <int kLanes, int kWidth>
__attribute__((always_inline)) inline void play_width(const Tape& tape, float* slots) {
  typedef float V __attribute__((vector_size(kLanes * sizeof(float)), may_alias));
  const auto at = [slots](int slot) { return slots + std::size_t(slot) * kBlock; };
  for (const Instruction *step = tape.data(), *end = step + tape.size(); step != end; ++step) {
    const float *x = at(step->source[0]), *y = at(step->source[1]), *z = at(step->source[2]);
    const float a = step->factor[0], b = step->factor[1], c = step->factor[2];
    float* target = at(step->target);
#pragma GCC unroll 8
    for (int k = 0; k < kWidth; k += kLanes)
      *(V*)(target + k) = a * *(const V*)(x + k) + b * *(const V*)(y + k) + c * *(const V*)(z + k);
  }
}

template <int kLanes, int kWidth = kBlock>
__attribute__((always_inline)) inline void play_lanes(const Tape& tape, float* slots, int needed) {
  if constexpr (kWidth > kLanes)
    if (needed <= kWidth - kLanes) return play_lanes<kLanes, kWidth - kLanes>(tape, slots, needed);
  play_width<kLanes, kWidth>(tape, slots);
}

// SSE2 or NEON.
void play_baseline(const Tape& tape, float* slots, int needed) {
  play_lanes<4>(tape, slots, needed);
}
#else
void play_baseline(const Tape& tape, float* slots, int) {
  for (const Instruction *step = tape.data(), *end = step + tape.size(); step != end; ++step) {
    float sum[kBlock] = {};
    for (int term = 0; term < 3; ++term)
      for (int k = 0; k < kBlock; ++k)
        sum[k] += step->factor[term] * slots[std::size_t(step->source[term]) * kBlock + k];
    for (int k = 0; k < kBlock; ++k) slots[std::size_t(step->target) * kBlock + k] = sum[k];
  }
}
#endif

#ifdef KELVOLT_X86
__attribute__((target("avx2,fma"))) void play_avx2(const Tape& tape, float* slots, int needed) {
  play_lanes<8>(tape, slots, needed);
}

__attribute__((target("avx512f"))) void play_avx512(const Tape& tape, float* slots, int needed) {
  play_lanes<16>(tape, slots, needed);
}
#endif

}  // namespace

void play(const Tape& tape, float* slots, int needed) {
#ifdef KELVOLT_X86
  // Derivatives fade through the subnormal numbers, which are slow here unless taken for 0.
  constexpr unsigned kFlushSubnormals = 0x8040;
  const unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | kFlushSubnormals);
  if (__builtin_cpu_supports("avx512f"))
    play_avx512(tape, slots, needed);
  else if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    play_avx2(tape, slots, needed);
  else
    play_baseline(tape, slots, needed);
  _mm_setcsr(mode);
#else
  play_baseline(tape, slots, needed);
#endif
}

}  // namespace kelvolt::heat::setpoints
