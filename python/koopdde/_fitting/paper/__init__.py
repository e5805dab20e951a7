"""The fit of one kernel on the whole window: the paper's local regressions, or least squares."""
