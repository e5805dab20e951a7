"""Models as files of arrays and JSON. docs/format.md describes the format."""

import os
from pathlib import Path

from .. import __version__
from .._estimator import KoopmanDDE, fitted_of
from .._paths import local_path, written_atomically
from .archive import NOT_A_MODEL, opened_archive, write_archive
from .decoding import decode
from .encoding import encode
from .entries import Entries

_FORMAT = "koopdde-model"
_VERSION = 1


def save(model: KoopmanDDE, path: str | os.PathLike[str]) -> None:
    contents, arrays = encode(fitted_of(model), model.get_params())
    header = {"format": _FORMAT, "version": _VERSION, "written_by": __version__}
    with written_atomically(local_path(path)) as file:
        write_archive(file, header | contents, arrays)


def load(path: str | os.PathLike[str]) -> KoopmanDDE:
    """Read a model that `KoopmanDDE.save` wrote.

    The file holds only arrays and JSON, so loading it runs no code, and every size in it is
    checked before it is used.

    Parameters
    ----------
    path : str or path
        A local file.

    Returns
    -------
    KoopmanDDE
        Fitted, with the forecasts, report and columns of the model that was saved.

    Raises
    ------
    ValueError
        If the file is no model, is damaged, or comes from a newer version of the format.

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, koopdde as kd
    >>> x = np.sin(0.3 * np.arange(100))
    >>> model = kd.KoopmanDDE.paper(delay=3, dt=1, n_nodes=2, n_centers=30).fit(x)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(pathlib.Path(folder, "model.npz"))
    ...     again = kd.load(pathlib.Path(folder, "model.npz"))
    >>> np.array_equal(again.forecast(x, 5), model.forecast(x, 5))
    True
    """
    path = local_path(path)
    try:
        return _load(path)
    except ValueError as error:
        if isinstance(error, MemoryError):
            raise
        raise ValueError(f"{path.name}: {error}") from None


def _load(path: Path) -> KoopmanDDE:
    with opened_archive(path) as archive:
        contents = archive.contents()
        if not isinstance(contents, dict) or contents.get("format") != _FORMAT:
            raise ValueError(NOT_A_MODEL)
        entries = Entries(contents)
        if (version := entries.whole("version", 1)) > _VERSION:
            raise ValueError(
                f"The model is in format {version}, and koopdde {__version__} reads formats up to "
                f"{_VERSION}. Upgrade koopdde."
            )
        return decode(entries, archive)
