"""From files, equations and arrays to trajectories and history states."""
