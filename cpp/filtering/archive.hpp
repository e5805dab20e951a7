// The state of a running object as a list of numbers. One function of that object visits its
// members, both to save them and to restore them.
#pragma once

#include <utility>
#include <vector>

#include "support/types.hpp"

namespace koopdde {

class Archive {
 public:
  Archive() = default;
  explicit Archive(std::vector<double> saved) : numbers_(std::move(saved)), is_reading_(true) {}

  template <class... Values>
  void operator()(Values&... values) {
    (number(values), ...);
  }

  void range(double* first, const double* end) {
    for (; first < end; ++first) number(*first);
  }

  template <class Table>
  void table(Table&& values) {
    for (Index i = 0; i < values.rows(); ++i) {
      for (Index j = 0; j < values.cols(); ++j) number(values(i, j));
    }
  }

  [[nodiscard]] const std::vector<double>& numbers() const { return numbers_; }
  [[nodiscard]] bool is_read() const { return next_ == numbers_.size(); }

 private:
  template <class Value>
  void number(Value& value) {
    if (is_reading_) {
      require(!is_read(), "the saved state is too short");
      value = static_cast<Value>(numbers_[next_++]);
    } else {
      numbers_.push_back(static_cast<double>(value));
    }
  }

  std::vector<double> numbers_;
  std::size_t next_ = 0;
  bool is_reading_ = false;
};

}  // namespace koopdde
