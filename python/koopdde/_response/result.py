"""What `koopdde.response` returns, and its table."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Floats

_WORDS = {"lag": "", "none": "no effect found", "slow": "too slow to follow"}


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """The result of `koopdde.response`, for n channels and m inputs. Print it for a table.

    A figure that means nothing for its kind of response is NaN. Each interval has the lower ends
    first, and is NaN for a model with one kernel on the whole window.
    """

    times: Floats  #: (n_steps,), since the step, in the unit of dt
    steps: Floats  #: (n_steps, n, m): each channel's change, for each unit of an input
    steps_interval: Floats  #: (2, n_steps, n, m)
    #: (n, m): "lag", "integrating", "inverse", "overshooting", "oscillating", "undamped",
    #: "unstable", "slow" or "none".
    kind: np.ndarray
    gain: Floats  #: (n, m): the final change
    gain_interval: Floats  #: (2, n, m)
    slope: Floats  #: (n, m): an integrator's final change per unit of time
    slope_interval: Floats  #: (2, n, m)
    time_constant: Floats  #: (n, m), in the unit of dt
    time_constant_interval: Floats  #: (2, n, m)
    dead_time: Floats  #: (n, m), in the unit of dt
    dead_time_interval: Floats  #: (2, n, m)
    level: float  #: of the intervals
    inputs: Floats  #: (m,): the operating point
    names: list[str]  #: of the channels
    input_names: list[str]  #: of the inputs
    time_unit: str  #: that of dt, or "" if the data did not say

    def __repr__(self) -> str:
        unit = f" ({self.time_unit})" * bool(self.time_unit)
        rows = [["input", "channel", "gain", f"time constant{unit}", f"dead time{unit}", ""]]
        for j, i in np.ndindex(self.gain.T.shape):
            kind = str(self.kind[i, j])
            gain, slope, *times = (
                _cell(getattr(self, name)[i, j], *getattr(self, f"{name}_interval")[:, i, j])
                for name in ("gain", "slope", "time_constant", "dead_time")
            )
            if kind == "integrating":
                gain = f"{slope} per {self.time_unit or 'unit of time'}"
            rows.append([self.input_names[j], self.names[i], gain, *times, _WORDS.get(kind, kind)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        point = ", ".join(
            f"{name} = {value:.4g}"
            for name, value in zip(self.input_names, self.inputs, strict=True)
        )
        has_intervals = np.isfinite(self.steps_interval).any()
        title = f"Step responses at {point}" + f", with {100 * self.level:g}% intervals" * bool(
            has_intervals
        )
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([title, *lines])


def _cell(value: float, low: float, high: float) -> str:
    if np.isnan(value):
        return "-"
    # Enough digits to tell the ends apart, and none for the rounding around a dead time of 0.
    size = np.nanmax(np.abs([value, low, high])) or 1.0
    digits = 2 + int(high - low < 0.02 * size) - int(np.floor(np.log10(size)))
    texts = [f"{round(float(own), digits) + 0.0:g}" for own in (value, low, high)]
    return texts[0] if np.isnan(low) or texts[1] == texts[2] else "{} ({} to {})".format(*texts)
