"""The Koopman spectrum of the Hill equation, beside the rates that theory gives.

Near a stable equilibrium, the rates are the sums of its characteristic roots. Writes spectrum.png
to the current folder.
"""

import numpy as np
from scipy.special import lambertw

import koopdde as kd

train, test = kd.datasets.paper("hill")
# Leave the settings out to have them chosen; these skip the search.
model = kd.KoopmanDDE(
    1.0, 0.1, n_nodes=11, n_centers=300, support=100.0, smoothness=3, ridge=1e-14,
    affine=True, method="least_squares", propagation="relift",
).fit(train[:300])  # fmt: skip

spectrum = kd.spectrum(model, test, n_modes=12)
print(spectrum)

# Linearised at x = 0.68233, the equation is x' = −x − 0.63534 x(t − 1).
root = lambertw(-0.63534 * np.e) - 1
print(f"The rightmost characteristic root is {root:.5f}.")
assert abs(spectrum.rates[1] - root) < 0.01

sums = np.array([j * root + k * root.conjugate() for j in range(4) for k in range(4 - j)])
ax = kd.plot.spectrum(spectrum, rates=True)
ax.plot(sums.real, sums.imag, "r+", label="theory")
ax.legend()
ax.figure.savefig("spectrum.png")
