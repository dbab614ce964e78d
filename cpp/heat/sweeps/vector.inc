// V, a vector of kLanes doubles, and the operations that have no operator.

typedef double V __attribute__((vector_size(kLanes * sizeof(double)), may_alias));
typedef float Single __attribute__((vector_size(kLanes * sizeof(float)), may_alias));
typedef long long Bits __attribute__((vector_size(kLanes * sizeof(double))));

inline void prefetch(const void* place) { __builtin_prefetch(place, 0, 2); }
inline Single narrowed(V x) { return __builtin_convertvector(x, Single); }
inline V widened(Single x) { return __builtin_convertvector(x, V); }

// exp(x) = 2^k exp(r), with |r| <= ln(2) / 2 and a Taylor series to rounding. For |x| < 700.
inline V exponential(V x) {
  constexpr double kRounder = 6755399441055744.0;  // 1.5 * 2^52: leaves an integer in the low bits
  const V shifted = x * 1.4426950408889634 + kRounder, k = shifted - kRounder;
  const V r = x - k * 0.6931471803691238 - k * 1.9082149292705877e-10;
  V sum = r * (1.0 / 13) + 1;
  for (int n = 12; n > 0; --n) sum = sum * (r * (1.0 / n)) + 1;
  return (V)((Bits)sum + ((Bits)shifted << 52));
}

// Swaps the off-diagonal blocks of width kBlock between two rows of a square.
template <int kBlock, int... kLane>
inline void swap_blocks(V& a, V& b, std::integer_sequence<int, kLane...>) {
  const V low =
      __builtin_shufflevector(a, b, (kLane & kBlock ? kLane - kBlock + kLanes : kLane)...);
  b = __builtin_shufflevector(a, b, (kLane & kBlock ? kLane + kLanes : kLane + kBlock)...);
  a = low;
}

template <int kBlock = 1>
inline void transpose(V* square) {
  if constexpr (kBlock < kLanes) {
    constexpr std::make_integer_sequence<int, kLanes> kEveryLane;
#pragma GCC unroll 8
    for (int row = 0; row < kLanes; ++row)
      if (!(row & kBlock)) swap_blocks<kBlock>(square[row], square[row | kBlock], kEveryLane);
    transpose<2 * kBlock>(square);
  }
}

#include "heat/sweeps/all.inc"
