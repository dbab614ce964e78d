// Memory for the tables of a sweep.
#pragma once

#include <cstddef>
#include <memory>

namespace kelvolt::heat {

// Zeros that start on a cache line. A sweep reads dozens of tables at once, and with small pages it
// waits on address translation. So on Linux, large tables share blocks of huge pages.
std::shared_ptr<double> aligned_zeros(std::size_t count);

}  // namespace kelvolt::heat
