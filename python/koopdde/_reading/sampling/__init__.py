"""From rows at the times of their logging to pieces on one uniform grid."""
