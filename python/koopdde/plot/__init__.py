"""Plots. Each draws on `ax`, or on a new pyplot figure, and returns the matplotlib axes."""

__all__: list[str] = []
