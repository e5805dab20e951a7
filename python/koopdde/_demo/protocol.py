"""The settings behind the paper's figures, and the values to compare with."""

from typing import Any, NamedTuple

HILL: dict[str, Any] = {"delay": 1.0, "dt": 0.1}
_TUMOR: dict[str, Any] = {"delay": 1.636, "dt": 1.636 / 20}


class Panel(NamedTuple):
    letter: str
    title: str
    curves: list[tuple[str, dict[str, Any], float]]  # label, settings, reference error


class Experiment(NamedTuple):
    system: str
    title: str
    settings: dict[str, Any]
    channels: list[tuple[str, str, float]]  # panel, name, published RMSE


FIGURE_1 = [
    Panel(
        "a",
        "more nodes M at one fill distance (d = 200)",
        [
            (f"M = {m}, p = {p}", {"n_nodes": m, "n_centers": p, "n_neighbors": 200}, error)
            for m, p, error in [(2, 1500, 2.06e-3), (3, 1938, 7.00e-4), (6, 2928, 1.21e-4)]
        ],
    ),
    Panel(
        "b",
        "more centers p (M = 3, d = 25)",
        [
            (f"p = {p}", {"n_nodes": 3, "n_centers": p}, error)
            for p, error in [
                (10, 1.82e-1),
                (50, 1.29e-2),
                (100, 4.23e-3),
                (500, 1.01e-3),
                (1500, 5.70e-4),
            ]
        ],
    ),
    Panel(
        "c",
        "a smaller radius ρ (M = 3, p = 500, every point in the ball)",
        [
            (f"ρ = {r}", {"n_nodes": 3, "n_centers": 500, "n_neighbors": None, "radius": r}, error)
            for r, error in [(0.9, 9.62e-3), (0.6, 7.29e-3), (0.3, 3.16e-3), (0.1, 1.51e-3)]
        ],
    ),
]

FIGURE_2 = [
    Experiment("hill", "Hill", {**HILL, "n_nodes": 3, "n_centers": 100}, [("a", "x", 0.0026)]),
    Experiment(
        "tumor_immune",
        "Tumour–immune",
        {**_TUMOR, "n_nodes": 3, "n_centers": 1500, "n_neighbors": 500},
        [("b", "x1", 0.025), ("c", "x2", 0.16)],
    ),
]
