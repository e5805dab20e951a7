"""Koopman eigenvalues, and the scores behind an estimated delay."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import one_of
from ._axes import axes_or_new, require_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._delay.delay import DelayEstimate
    from .._dynamics.spectrum import Spectrum

#: The colours span at least one decade, and at most this many below the largest residual.
_MOST_DECADES = 6
_GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "zorder": 0}


def spectrum(result: "Spectrum", *, rates: bool = False, ax: "Axes | None" = None) -> "Axes":
    """Plot eigenvalues beside the unit circle, coloured by their residuals: dark is trustworthy.

    Parameters
    ----------
    result : result of `koopdde.spectrum`
    rates : bool
        Plot the continuous-time rates instead, beside the imaginary axis.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> x = 0.95 ** np.arange(60) * np.cos(np.arange(60))
    >>> model = kd.KoopmanDDE(1, 1, n_centers=0, affine=True).fit(x)
    >>> kd.plot.spectrum(kd.spectrum(model, x), rates=True).get_xlabel()
    'growth rate'
    """
    from matplotlib.colors import LogNorm

    from .._dynamics.spectrum import Spectrum

    require_result("result", result, Spectrum, "koopdde.spectrum(model, data)")
    rates = one_of("rates", rates, (False, True))
    ax = axes_or_new(ax)
    largest = max(float(result.residuals.max()), 1e-15)
    least = np.clip(result.residuals.min(), largest / 10**_MOST_DECADES, largest / 10)
    # The best are drawn last, so that nothing hides them.
    values = (result.rates if rates else result.eigenvalues)[::-1]
    points = ax.scatter(
        values.real,
        values.imag,
        c=np.maximum(result.residuals[::-1], least),
        norm=LogNorm(least, largest),
        edgecolors="0.2",
        linewidths=0.4,
    )
    extend = "min" if result.residuals.min() < least else "neither"
    ax.figure.colorbar(points, ax=ax, label="residual", extend=extend)
    if rates:
        ax.axvline(0, **_GUIDE)
        ax.set(xlabel="growth rate", ylabel="angular frequency")
    else:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
        ax.plot(circle.real, circle.imag, **_GUIDE)
        ax.set(xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$", aspect="equal")
    return ax


def delay_scores(estimate: "DelayEstimate", *, ax: "Axes | None" = None) -> "Axes":
    """Plot the score of each candidate delay, and mark the delay if one stands out.

    Parameters
    ----------
    estimate : result of `koopdde.estimate_delay`
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import koopdde as kd
    >>> x = kd.simulate(kd.systems.mackey_glass(), 1.2, duration=500, dt=1.0)
    >>> kd.plot.delay_scores(kd.estimate_delay(x, 1.0, max_delay=30)).get_title()
    'delay 17'
    """
    from .._delay.delay import DelayEstimate

    require_result("estimate", estimate, DelayEstimate, "koopdde.estimate_delay(x, dt)")
    ax = axes_or_new(ax)
    (line,) = ax.plot(estimate.candidates, estimate.scores)
    if estimate.found:
        ax.axvline(estimate.delay, color=line.get_color(), linestyle=":")
    ax.set(
        xlabel="candidate delay",
        ylabel="unexplained share of the derivative",
        yscale="log",
        title=f"delay {estimate.delay:.4g}" if estimate.found else "no delay stands out",
    )
    return ax
