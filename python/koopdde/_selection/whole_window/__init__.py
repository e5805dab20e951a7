"""The search for the settings of one kernel on the whole window, as the paper's model has."""
