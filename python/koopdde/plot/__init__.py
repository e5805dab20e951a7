"""Plots. Each draws on `ax`, or on a new pyplot figure, and returns the matplotlib axes."""

from ._bounds import bound_terms
from ._control import plan
from ._dynamics import delay_scores, spectrum
from ._equation import curves
from ._errors import errors
from ._forecast import forecast
from ._residuals import residuals
from ._response import response
from ._structure import structure
from ._studies import bifurcations, stability_chart

__all__ = [
    "bifurcations",
    "bound_terms",
    "curves",
    "delay_scores",
    "errors",
    "forecast",
    "plan",
    "residuals",
    "response",
    "spectrum",
    "stability_chart",
    "structure",
]
