"""Cheap looks at many columns and lags, for those that are worth ranking."""

import numpy as np
from scipy import fft

from .._model.samples import Samples
from .._model.signals import Tap
from .._support.types import Floats

#: The peaks that are taken among each column's lags.
_N_PEAKS = 2
#: A peak is so many times as high as chance makes a correlation.
_STANDS_OUT = 4.5
#: In standard deviations.
_LARGEST_NEWS = 4.0


def news_in(samples: Samples, series: Floats) -> Floats:
    """What the two values before it do not foretell of each value, at unit length. A cause then
    shows as a sharp peak at its lag."""
    series = series - series.mean(axis=0)
    past = np.stack([samples.lagged(series, 1), samples.lagged(series, 2)])
    gram = np.einsum("atc,btc->cab", past, past) + 1e-3 * len(series) * np.eye(2)
    weights = np.linalg.solve(gram, np.einsum("atc,tc->ca", past, series)[..., None])[..., 0]
    news = series - np.einsum("atc,ca->tc", past, weights)
    return news / (np.linalg.norm(news, axis=0) + 1e-300)


def peak_lags(samples: Samples, innovations: Floats, columns: list[int], far: int) -> list[Tap]:
    """The lags at which each column, or its square, is most like the next innovation."""
    series = samples.table[:, columns]
    signs = news_in(samples, np.c_[innovations, series, series**2])
    # Two rare leaps always lie some lag apart, so none may count for much.
    signs = np.clip(signs, *(_LARGEST_NEWS / np.sqrt(len(signs)) * np.array([-1, 1])))
    size = fft.next_fast_len(len(signs) + far + 2, True)
    spectra = fft.rfft(signs, size, axis=0)
    alike = np.abs(fft.irfft(spectra[:, :1] * spectra[:, 1:].conj(), size, axis=0)[1 : far + 2])
    peaks = []
    for column, sizes in zip(columns, np.maximum(*np.hsplit(alike, 2)).T, strict=True):
        for _ in range(_N_PEAKS):
            if sizes[lag := int(np.argmax(sizes))] ** 2 * len(signs) > _STANDS_OUT**2:
                peaks.append((column, lag))
            sizes[max(lag - 2, 0) : lag + 3] = 0
    return peaks


def likeness(samples: Samples, innovations: Floats, news: Floats, near: int) -> Floats:
    """(lags, columns): how alike each column of `news` is to a later innovation. One product."""
    own = news_in(samples, innovations[:, None])[:, 0]
    later = np.lib.stride_tricks.sliding_window_view(
        np.append(own[1:], np.zeros(near + 1)), near + 1
    )
    return np.abs(np.ascontiguousarray(later.T, dtype=news.dtype) @ news)
