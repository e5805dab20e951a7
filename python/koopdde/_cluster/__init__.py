"""Fits and forecasts on Dask arrays. This is imported only when a user passes one."""

from .fitting import fit_chunks
from .lazy import lazy_paths

__all__ = ["fit_chunks", "lazy_paths"]
