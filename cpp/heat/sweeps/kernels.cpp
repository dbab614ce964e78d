#include "heat/sweeps/kernels.hpp"

#include <cmath>
#include <cstring>
#include <utility>

#include "heat/pipes/direct.hpp"

// Only the code between a pair of pragmas may use the wider instructions, so the library still
// loads on any processor. That is why every header is included above them.
#if defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 12)
#define KELVOLT_VECTORS 1
#endif
#if defined(KELVOLT_VECTORS) && defined(__x86_64__) && !defined(_WIN32)
#define KELVOLT_X86 1
#endif

namespace kelvolt::heat {

namespace scalar {
constexpr int kLanes = 1;
using V = double;
using Single = float;
inline Single narrowed(V x) { return static_cast<float>(x); }
inline V widened(Single x) { return x; }
inline V exponential(V x) { return std::exp(x); }
inline void prefetch(const void*) {}
inline void transpose(V*) {}
#include "heat/sweeps/all.inc"
}  // namespace scalar

#ifdef KELVOLT_VECTORS
namespace baseline {  // SSE2 or NEON
constexpr int kLanes = 2;
#include "heat/sweeps/vector.inc"
}  // namespace baseline
#endif

#ifdef KELVOLT_X86
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif
namespace avx2 {
constexpr int kLanes = 4;
#include "heat/sweeps/vector.inc"
}  // namespace avx2
#ifdef __clang__
#pragma clang attribute pop
#pragma clang attribute push(__attribute__((target("avx512f,fma"))), apply_to = function)
#else
#pragma GCC target("avx512f")
#endif
namespace avx512 {
constexpr int kLanes = 8;
#include "heat/sweeps/vector.inc"
}  // namespace avx512
#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
#endif

const Kernels& choose_kernels([[maybe_unused]] int most_lanes) {
#ifdef KELVOLT_X86
  if (most_lanes >= 8 && __builtin_cpu_supports("avx512f")) return avx512::kKernels;
  if (most_lanes >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    return avx2::kKernels;
#endif
#ifdef KELVOLT_VECTORS
  if (most_lanes >= 2) return baseline::kKernels;
#endif
  return scalar::kKernels;
}

}  // namespace kelvolt::heat
