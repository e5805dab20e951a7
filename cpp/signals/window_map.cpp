#include "signals/window_map.hpp"

#include <algorithm>
#include <utility>

namespace koopdde {

WindowMap::WindowMap(std::shared_ptr<const Expansion> function, Index n_channels,
                     std::vector<Tap> taps, const IndicesIn& early, const IndicesIn& late,
                     const VectorIn& fractions)
    : function_(std::move(function)), n_channels_(n_channels), taps_(std::move(taps)) {
  require(function_ != nullptr && n_channels >= 1 && n_channels <= function_->n_outputs(),
          "each channel needs an output");
  const Index size = function_->n_inputs();
  require(early.size() == size && late.size() == size && fractions.size() == size,
          "each entry of a point needs a source");
  for (const Index entry : function_->taps()) {
    require(std::min(early[entry], late[entry]) >= 0 &&
                std::max(early[entry], late[entry]) < static_cast<Index>(taps_.size()),
            "the function reads an entry that has no tap");
    sources_.push_back({early[entry], late[entry], fractions[entry]});
  }
}

Vector WindowMap::workspace() const {
  return Vector((static_cast<Index>(sources_.size()) + 1) * (function_->n_outputs() + 2));
}

void WindowMap::step(const double* values, double* next, double* slopes, Vector& workspace) const {
  const auto n_read = static_cast<Index>(sources_.size());
  const Index skipped = function_->n_outputs() - n_channels_;
  double* entries = workspace.data();
  double* outputs = entries + 2 * n_read;
  double* own_slopes = outputs + function_->n_outputs();
  for (Index k = 0; k < n_read; ++k) {
    const auto [early, late, fraction] = sources_[k];
    entries[k] = values[early] + fraction * (values[late] - values[early]);
  }
  function_->linearize(entries, outputs, own_slopes, entries + n_read);
  std::copy_n(outputs + skipped, n_channels_, next);
  if (slopes == nullptr) return;
  own_slopes += skipped * n_read;
  for (Index i = 0; i < n_channels_; ++i, slopes += taps_.size()) {
    std::fill_n(slopes, taps_.size(), 0.0);
    for (const auto [early, late, fraction] : sources_) {
      slopes[early] += (1 - fraction) * *own_slopes;
      slopes[late] += fraction * *own_slopes++;
    }
  }
}

}  // namespace koopdde
