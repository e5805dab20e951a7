"""Error bars for the paper's Hill model, and the paper's bound beside the error that it bounds.

Writes error_bars.png to the current folder.
"""

import matplotlib.pyplot as plt

import koopdde as kd

train, test = kd.datasets.paper("hill")
train, held_out = train[:700], train[700:]
history, truth = test[:, :11], test[:, 11:41]


def fit(n_centers):
    model = kd.KoopmanDDE.paper(1.0, 0.1, n_nodes=3, n_centers=n_centers, n_neighbors=1000)
    return model.fit(train)


# A coarse model, so that the band is wide enough to see.
model = fit(30)
calibration = kd.calibrate(model, held_out, n_steps=30, level=0.9)
lower, upper = calibration.interval(history)
inside = ((lower <= truth) & (truth <= upper)).all(axis=(1, 2))
print(calibration)
print(f"{inside.sum()} of {len(test)} test paths lie wholly inside.\n")

print("Histories like the training data:", kd.trust(model, history), sep="\n")
print("The same, shifted by 1:", kd.trust(model, history + 1), "", sep="\n")

# These constants hold for the Hill equation on |x| ≤ 1; docs/bounds.md shows why.
constants = {"lipschitz_flow": 1.0, "lipschitz_history": 2.0, "curvature": 0.2}
bounds = [kd.error_bound(fit(p), test, **constants) for p in (10, 30, 100, 300)]
print(bounds[2])

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
forecast = model.forecast(history[0], 30)
kd.plot.forecast(history[0], forecast, band=(lower[0], upper[0]), truth=truth[0], dt=0.1, ax=left)
kd.plot.bound_terms(bounds, "n_centers", ax=right)
figure.savefig("error_bars.png", dpi=120)
