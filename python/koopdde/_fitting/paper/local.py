"""The paper's fit: a regression at each center, then kernel interpolation of the images."""

import numpy as np

from ..._model.gram.interpolation import Interpolator
from ..._model.lifting import Lifting
from ..._model.propagation import Linear, Propagation
from ..._model.region import Region
from ..._model.window_model import WindowModel
from ..._support.runtime import Runtime
from ..._support.types import Floats, Mask
from .training import LocalFits, TrainingSet


def regress_at_centers(
    training: TrainingSet, centers: Floats, n_neighbors: int | None, radius: float, runtime: Runtime
) -> tuple[LocalFits, Mask]:
    """The local fits, and the centers whose ball was empty, which took the nearest pairs."""
    most = min(n_neighbors or training.n_pairs, training.n_pairs)
    fits = training.fit_locally(centers, most, radius, runtime)
    empty = fits.counts == 0
    if empty.any():
        most = min(most, n_neighbors or 2 * (centers.shape[1] + 1))
        wider = training.fit_locally(centers[empty], most, np.inf, runtime).arrays()
        for name, array in fits.arrays().items():
            array[empty] = wider[name]
    return fits, empty


def interpolate_images(
    training: TrainingSet,
    lifting: Lifting,
    images: Floats,
    fill_distance: float,
    ridge: float,
    propagation: type[Propagation],
    runtime: Runtime,
) -> WindowModel:
    layout = training.layout
    interpolator = Interpolator(lifting, ridge, runtime)
    # Without an affine part the paper's model is kept, which interpolates the older nodes too.
    learned = images[:, -layout.n_channels :] if training.shifts and lifting.affine else images
    weights = interpolator.weights(learned, runtime.n_threads)
    region = Region.around(training.summary, layout, lifting, fill_distance)
    surrogate = WindowModel(
        layout,
        region,
        lifting,
        weights,
        images,
        interpolator.ridge,
        None,
        propagation,
        fill_distance,
    )
    if propagation is Linear:
        surrogate.koopman.reuse(interpolator)
    return surrogate
