"""What both integrators share: the problem, the times where it is not smooth, and failure."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Floats, Indices
from .initial_histories import Histories
from .tracing import Equations

_SMOOTH_AFTER = 4  # passes through a delay, after which the step control copes with a kink
_MAX_KINKS = 200
#: A delay that moves may pass its limits by this fraction of `max_delay`, as rounding makes it.
DELAY_SLACK = 1e-9


class IntegrationError(ValueError):
    """The solution cannot be followed any further."""


class NotFiniteError(IntegrationError):
    """The solution has become NaN or infinite."""


@dataclass(frozen=True)
class Problem:
    """Equations to be solved at `n_samples` times `dt` apart."""

    equations: Equations
    dt: float
    n_samples: int
    rtol: float
    atol: float

    @property
    def duration(self) -> float:
        return (self.n_samples - 1) * self.dt

    @property
    def max_step(self) -> float:
        """Steps shorter than every delay read only a past that is already known."""
        longest = self.dt if self.equations.moving else self.duration
        return min([longest, *(0.99 * delay for delay in self.equations.state_delays)])

    def breaks(self) -> Floats:
        """Times in (0, duration] where an input switches or a low derivative may jump."""
        equations, samples = self.equations, self.dt * np.arange(self.n_samples)
        kinks = np.zeros(1)
        for _ in range(_SMOOTH_AFTER):
            if len(kinks) * len(equations.state_delays) <= _MAX_KINKS:
                kinks = np.unique(np.add.outer(kinks, [0, *equations.state_delays]))
        switches = np.add.outer(samples[1:], equations.input_delays).ravel()
        echoes = np.add.outer(switches, equations.state_delays[:3]).ravel()
        return self.merged(np.concatenate([kinks, switches, echoes, samples[-1:]]))

    def merged(self, times: Floats) -> Floats:
        """Distinct `times` in (0, duration]. Those within rounding of a sample become its time."""
        rounding = 1e-10 * min(self.dt, self.max_step) + 1e-14 * self.duration
        nearest = self.dt * np.round(times / self.dt)
        times = np.sort(np.where(np.abs(times - nearest) <= rounding, nearest, times))
        times = times[(times > 0) & (times <= self.duration)]
        return times[np.diff(times, append=np.inf) > rounding]

    def held_inputs(self, inputs: Floats, stops: Floats) -> Floats:
        """The value (B, stops, symbols) of each input symbol on the way to each stop."""
        delays, channels = np.array([*self.equations.inputs.values()]).reshape(-1, 2).T
        middles = stops - np.diff(stops, prepend=0.0) / 2
        rows: Indices = np.floor((middles[:, None] - delays) / self.dt).astype(np.int64)
        return inputs[:, rows.clip(0, inputs.shape[1] - 1), channels.astype(np.int64)]

    def require_pace(self, index: int, time: float, step: float, max_steps: float) -> None:
        """Give up where steps of the average length `step` would never reach the end."""
        if step * (max_steps + 1000 * self.n_samples) < self.duration - time:
            raise self.stalled(index, time, step)

    def stalled(self, index: int, time: float, step: float) -> IntegrationError:
        return IntegrationError(
            f"Trajectory {index} stalls at t = {time:.6g} with steps of {step:.1e}: the equations "
            "are too stiff for an explicit method, chatter at a switch, or have a tiny delay. "
            "Smooth or remove the fastest term, shorten the duration, or raise rtol and atol."
        )


@dataclass(frozen=True)
class Block:
    """A unit of work: runs of one problem, which differ in all the other fields."""

    problem: Problem
    histories: Histories
    inputs: Floats  # (B, rows, m)
    constants: Floats  # (B, constants), in place of the equations' own
    runs: list[int]  # their places in the whole batch


def breakdown(index: int, time: float, state: Floats) -> NotFiniteError:
    return NotFiniteError(
        f"Trajectory {index} blows up or leaves the domain of its equations near t = {time:.6g}, "
        f"where x = {np.array2string(state, precision=3, threshold=8)}. Check the equations and "
        "that history, or shorten the duration."
    )
