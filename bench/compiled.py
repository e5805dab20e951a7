"""Delay equations, integrated by runge_kutta.c, which is compiled for each of them."""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

#: The trajectories that are integrated side by side.
WIDE = 32
BIRTHS = "const double a = x * x, b = a * a; return 0.2 * x / (1 + a * b * b);"


class Link(NamedTuple):
    target: int
    source: int  # a variable that is seen
    delay: float
    weight: float


class Equation(NamedTuple):
    """x_i' = drift + the sum over its links of weight * curve(x_source(t - delay))."""

    dt: float
    delay: float  # the longest
    #: In C. Variable j is x[j][b], and the equation's own is number i.
    drift: str
    curve: str  # the body of a C function of x
    #: From the spacing of the stored past to the links.
    links: Callable[[float], list[Link]]
    n_variables: int = 1
    n_seen: int = 1  # the leading variables

    def n_past(self, substeps: int) -> int:
        """A past has a row for each half step."""
        return 2 * substeps * round(self.delay / self.dt) + 1


MACKEY_GLASS = Equation(1.0, 17.0, "-0.1 * x[0][b]", BIRTHS, lambda _: [Link(0, 0, 17.0, 1.0)])


def network(size: int, curve: str = "return tanh(x);") -> Equation:
    """Leaky neurons, each driven by two others with delays from 0.5 to 3."""
    rng, links = np.random.default_rng(0), []
    for target in range(size):
        for source in (target + 1 + rng.choice(size - 1, 2, replace=False)) % size:
            weight = rng.choice([-1, 1]) * rng.uniform(1, 2)
            links.append(Link(target, int(source), rng.integers(2, 13) / 4, float(weight)))
    return Equation(0.25, 3.0, "-x[i][b]", curve, lambda _: links, size, size)


def waves(equation: Equation, substeps: int, count: int) -> np.ndarray:
    """Smooth random pasts (trajectory, half step, variable) between -2 and 2."""
    level, pace, phase = np.random.default_rng(1).random((3, count, 1, equation.n_variables))
    times = np.linspace(0, equation.delay, equation.n_past(substeps))[:, None]
    return 2 * level - 1 + np.sin((0.5 + 1.5 * pace) * times + 2 * np.pi * phase)


class Integrator:
    """Pasts are (trajectory, half step, variable), and samples (trajectory, step, seen)."""

    def __init__(self, equation: Equation, substeps: int, keeps_past: bool = False) -> None:
        self.equation, h, n_past = equation, equation.dt / substeps, equation.n_past(substeps)
        sizes = {"WIDE": WIDE, "N": equation.n_variables, "N_SEEN": equation.n_seen, "H": h}
        sizes |= {"SUBSTEPS": substeps, "PAST": n_past, "RING": 1 << (n_past + 1).bit_length()}
        sizes |= {"KEEPS_PAST": int(keeps_past)}
        links = (
            f"{{{own.target}, {own.source}, {round(2 * own.delay / h)}, {own.weight}}}"
            for own in equation.links(h / 2)
        )
        header = [
            *(f"#define {name} {value}" for name, value in sizes.items()),
            f"#define DRIFT(x) ({equation.drift})",
            f"static inline double curve(double x) {{ {equation.curve} }}",
            f"static const struct link links[] = {{{', '.join(links)}}};",
        ]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "equation.h").write_text("\n".join(header) + "\n")
            source, library = Path(__file__).with_name("runge_kutta.c"), f"{folder}/rk4.so"
            flags = ["-O3", "-march=native", "-fopenmp-simd", "-fno-math-errno", "-shared", "-fPIC"]
            command = [os.environ.get("CC", "cc"), *flags, "-I", folder, source, "-o", library]
            subprocess.check_call([*command, "-lm"])
            self._integrate = ctypes.CDLL(library).integrate

    def prepared(self, pasts: np.ndarray, count: int, n_steps: int) -> Callable[[], np.ndarray]:
        """A call that integrates `count` trajectories, among which the pasts repeat."""
        blocks = _in_blocks(pasts)
        return lambda: self._run(blocks, count, n_steps)

    def advanced(self, pasts: np.ndarray, n_steps: int) -> tuple[np.ndarray, np.ndarray]:
        """The samples, and with `keeps_past` the pasts after them. They must span a delay."""
        blocks = _in_blocks(pasts)
        samples = self._run(blocks, len(pasts), n_steps)
        return samples, np.concatenate(np.moveaxis(blocks, 3, 1))[: len(pasts)]

    def _run(self, blocks: np.ndarray, count: int, n_steps: int) -> np.ndarray:
        n_blocks = -(-count // WIDE)
        out = np.empty((n_blocks * WIDE, n_steps, self.equation.n_seen))
        self._integrate(blocks.ctypes, len(blocks), n_blocks, n_steps, out.ctypes)
        return out[:count]


def _in_blocks(pasts: np.ndarray) -> np.ndarray:
    whole = np.resize(pasts, (-(-len(pasts) // WIDE), WIDE, *pasts.shape[1:]))
    return np.ascontiguousarray(np.moveaxis(whole, 1, 3))
