"""The choice of every "auto" setting by multi-step validation (an extension of the paper)."""
