"""Tell chaos from a limit cycle by the Lyapunov exponents of a learned model.

The Mackey–Glass equation cycles at a delay of 12, and is chaotic at 17.
"""

import koopdde as kd

for delay in (12, 17):
    system = kd.systems.mackey_glass(delay=delay)
    x = kd.simulate(system, [0.3, 1.2, 1.5], duration=1000, dt=1.0)
    # Leave the settings out to have them chosen; these skip the search.
    model = kd.KoopmanDDE(
        delay, 1.0, n_nodes=delay + 1, n_centers=300, support=120.0, smoothness=3, ridge=1e-12,
        affine=True, method="least_squares", propagation="relift",
    ).fit(x)  # fmt: skip

    exponents, errors = kd.lyapunov_exponents(model, x[0], 15_000, return_errors=True)
    is_chaotic = exponents[0] > 3 * errors[0]
    listed = ", ".join(f"{v:.4f} ± {e:.4f}" for v, e in zip(exponents[:3], errors, strict=False))
    print(f"Delay {delay}: {listed}: {'chaotic' if is_chaotic else 'not chaotic'}")
    assert is_chaotic == (delay == 17)
