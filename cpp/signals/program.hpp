// A model's step as flat lists, which a rollout reads from end to end without following pointers.
#pragma once

#include "signals/curve_table.hpp"
#include "signals/equations.hpp"

namespace koopdde {

// It points into the equations, which must outlive it.
struct Program {
  explicit Program(const Equations& equations);

  // An offset counts the table's entries from the start of the step's own row.
  struct Read {
    Index offset;
    double weight;
  };
  struct Product {
    Index n_reads;
    double weight;
  };
  // It has `n_reads` for each axis. With a table, as many before them give the place in it.
  struct Term {
    Index n_reads;
    const Equation::Term* whole;
    std::optional<CurveTable> table;
  };
  // A signal. Its reads are those of the slopes, then the products', then the terms'.
  struct Line {
    Index column;
    Index n_waiting;  // rows: a power of 2
    Index target;     // an offset
    double bias;
    bool is_wave;
    const Delay* delay;
    Index first_read;
    Index n_slopes;
    Index first_product;
    Index n_products;
    Index first_term;
    Index n_terms;
    bool is_one_table = false;  // and a bias
    const Equation::Corridor* corridor = nullptr;
    Index first_in_corridor = 0;  // of the reads that give its plane, with the slopes added
  };

  // A curve that is read only after some steps can wait, and be computed for as many rows at once.
  // That is quicker, since they do not depend on each other and share a table.
  static constexpr Index kMostWaiting = 8;

  std::vector<Line> lines;  // in the order of a step
  std::vector<Read> reads;
  std::vector<Product> products;
  std::vector<Term> terms;
};

}  // namespace koopdde
