#include "heat/network/pages.hpp"

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace kelvolt::heat {
namespace {

constexpr std::size_t kLine = 64;

std::size_t rounded_up(std::size_t bytes, std::size_t unit) {
  return (bytes + unit - 1) / unit * unit;
}

double* aligned(void* place, std::size_t unit) {
  return reinterpret_cast<double*>(rounded_up(reinterpret_cast<std::uintptr_t>(place), unit));
}

#ifdef MADV_HUGEPAGE
constexpr std::size_t kLargeTable = 64 << 10, kHugePage = 2 << 20, kBlock = 4 * kHugePage;

// Handed out from the front, and unmapped when its last table goes.
struct Block {
  explicit Block(std::size_t bytes)
      : size(bytes + kHugePage),
        start(mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)),
        next(aligned(start, kHugePage)),
        room(bytes) {
    if (start == MAP_FAILED) throw std::bad_alloc();
    madvise(next, bytes, MADV_HUGEPAGE);  // a refusal only leaves the pages small
  }
  Block(const Block&) = delete;
  ~Block() { munmap(start, size); }

  std::size_t size;
  void* start;
  double* next;
  std::size_t room;
};

std::shared_ptr<double> from_a_block(std::size_t bytes) {
  thread_local std::weak_ptr<Block> open;
  std::shared_ptr<Block> block = open.lock();
  if (!block || block->room < bytes)
    open = block = std::make_shared<Block>(std::max(bytes, kBlock));
  double* first = block->next;
  block->next += bytes / sizeof(double);
  block->room -= bytes;
  return {block, first};
}
#endif

}  // namespace

std::shared_ptr<double> aligned_zeros(std::size_t count) {
  // The spare line also keeps tables of one size from meeting in the same sets of the cache.
  const std::size_t bytes = rounded_up(count * sizeof(double), kLine) + kLine;
#ifdef MADV_HUGEPAGE
  if (bytes >= kLargeTable) return from_a_block(bytes);
#endif
  const std::shared_ptr<void> whole(std::calloc(bytes, 1), std::free);
  if (!whole) throw std::bad_alloc();
  return {whole, aligned(whole.get(), kLine)};
}

}  // namespace kelvolt::heat
