"""Forecast chaos from a thousand samples, by default and with the paper's settings.

It draws the README's picture.
"""

import matplotlib.pyplot as plt

import koopdde as kd

x = kd.simulate(kd.systems.mackey_glass(), 1.2, duration=3100, dt=1.0, rtol=1e-10)[0, 500:]
past, future = x[:1000], x[1000:]
models = {
    "koopdde's defaults": kd.KoopmanDDE(delay=17, dt=1.0),
    "the paper's settings": kd.KoopmanDDE.paper(delay=17, dt=1.0, n_nodes=3, n_centers=500),
}

figure, axes = plt.subplots(2, figsize=(10, 3.8), sharex=True, sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    forecast, outside = model.fit(past).forecast(past, len(future), return_outside=True)
    if outside.any():
        print(f"With {name} the forecast leaves the training data at step {outside.argmax() + 1}.")
    kd.plot.forecast(past[-150:], forecast, truth=future, ax=ax)
    ax.set_title(f"Mackey–Glass, learned from {len(past):,} samples: {name}", loc="left")
    ax.label_outer()
axes[1].get_legend().remove()
figure.savefig("chaotic_forecast.png", dpi=100)
