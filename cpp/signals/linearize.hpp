// A model's step, and its exact slopes, as a function of its whole state.
//
// A whole state is a table (rows, width) that ends at the row from which the step is taken. Its
// curves are not read, but computed; nor are the stores in its last row. Rows before the table
// repeat its first.
#pragma once

#include "signals/equations.hpp"
#include "support/job.hpp"

namespace koopdde {

// For each of the flattened `states`, a row of the table with its curves and stores filled in,
// followed by the channels' next samples.
Matrix complete_steps(const Equations& equations, const MatrixIn& states, Job& job);

// For each state, the slopes (columns, entries) of what the step gives to these `columns`, in these
// `entries` of the flattened table.
Matrix step_slopes(const Equations& equations, const MatrixIn& states, const IndicesIn& columns,
                   const IndicesIn& entries, Job& job);

}  // namespace koopdde
