"""The time of a bifurcation diagram and of a 100 × 100 stability chart, against the exact answers.

python bench/studies.py
"""

import numpy as np
from scipy.special import lambertw

import koopdde as kd
from measuring import cost_of


def fitted(**parameters: np.ndarray) -> kd.KoopmanDDE:
    """One model of Mackey–Glass, from a run for each row of parameters."""
    rows = np.column_stack(list(parameters.values()))
    starts = np.random.default_rng(0).uniform(0.5, 1.4, len(rows))
    x = kd.simulate(kd.systems.mackey_glass(), starts, 250, 1.0, parameters=parameters)
    return kd.KoopmanDDE(21, 1.0).fit(x[:, 25:], inputs=rows[:, None])


def diagram() -> None:
    model = fitted(delay=np.linspace(3, 19, 40))
    seconds = cost_of(lambda: kd.bifurcations(model, "u", (3, 19))).seconds
    print(f"diagram: {seconds:.1f} s (target 10)", kd.bifurcations(model, "u", (3, 19)), sep="\n")
    print(f"The equation's Hopf point is at {np.arccos(-0.25) / np.sqrt(0.15):.4f}.")


def chart() -> None:
    rng = np.random.default_rng(1)
    model = fitted(delay=rng.uniform(4, 20, 80), exponent=rng.uniform(4, 10, 80))
    values = {"u1": np.linspace(5, 19, 100), "u2": np.linspace(4.5, 9.5, 100)}
    seconds = cost_of(lambda: kd.stability_chart(model, values)).seconds
    delay, slope = values["u1"][:, None], 0.1 * (1 - values["u2"] / 2)
    exact = lambertw(slope * delay * np.exp(0.1 * delay)).real / delay - 0.1
    wrong = np.mean(np.sign(kd.stability_chart(model, values).rates) != np.sign(exact))
    print(f"chart: {seconds:.1f} s (target 10); the verdict is wrong at {wrong:.1%} of the points")


if __name__ == "__main__":
    diagram()
    chart()
