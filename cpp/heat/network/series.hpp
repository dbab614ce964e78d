// Series in rows that start on a cache line and are padded to whole vectors.
#pragma once

#include <algorithm>
#include <memory>
#include <numeric>
#include <vector>

#include "heat/network/pages.hpp"
#include "heat/sweeps/plan.hpp"

namespace kelvolt::heat {

class Rows {
 public:
  Rows() = default;
  Rows(std::size_t rows, int length) : Rows(in_turn(rows), length) {}
  // `order` lists the rows as they are to lie in memory.
  Rows(std::vector<int> order, int length)
      : length_(length),
        stride_((length + kMostLanes - 1) / kMostLanes * kMostLanes),
        order_(std::move(order)),
        store_(aligned_zeros(order_.size() * stride_)),
        starts_(order_.size()) {
    for (std::size_t k = 0; k < order_.size(); ++k) starts_[order_[k]] = store_.get() + k * stride_;
  }
  Rows(Rows&&) = default;
  Rows& operator=(Rows&&) = default;

  double* operator[](std::size_t row) { return starts_[row]; }
  const double* operator[](std::size_t row) const { return starts_[row]; }
  const std::vector<int>& order() const { return order_; }
  std::size_t rows() const { return order_.size(); }
  std::size_t size() const { return rows() * length_; }
  int length() const { return length_; }
  int stride() const { return stride_; }

  void fill(double value) { std::fill_n(store_.get(), rows() * stride_, value); }
  // Copies from and to rows without padding.
  void load(const double* packed) {
    for (std::size_t row = 0; row < rows(); ++row)
      std::copy_n(packed + row * length_, length_, starts_[row]);
  }
  void unload(double* packed) const {
    for (std::size_t row = 0; row < rows(); ++row)
      std::copy_n(starts_[row], length_, packed + row * length_);
  }

 private:
  static std::vector<int> in_turn(std::size_t rows) {
    std::vector<int> order(rows);
    std::iota(order.begin(), order.end(), 0);
    return order;
  }

  int length_ = 0, stride_ = 0;
  std::vector<int> order_;
  std::shared_ptr<double> store_;
  std::vector<double*> starts_;
};

}  // namespace kelvolt::heat
