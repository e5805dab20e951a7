"""The channels' searches on a Dask cluster, if the user has a client."""

import io
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import is_dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._fitting.refinement import Objective
from .._support.runtime import blas_threads


def usable_client() -> Any:
    """The current Dask client, if its workers can search. Within a task there is none, since
    waiting there for other tasks could block the cluster."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    with suppress(ValueError):
        distributed.get_worker()
        return None
    try:
        client = distributed.Client.current()
    except ValueError:
        return None
    found = {} if client.asynchronous else client.run(lambda: bool(find_spec("koopdde")))
    return client if found and all(found.values()) else None


def on_workers(
    client: Any, work: Callable[[Any], Any], items: Sequence[Any], shared: Sequence[object]
) -> Iterator[tuple[int, Any]]:
    """The number of each item and `work` of a copy of it, as they finish. The objects `shared`
    go to each worker once, and do not come back."""
    from distributed import as_completed

    parcel = client.scatter(_Parcel(_packed(shared, ())), broadcast=True, hash=False)
    tasks = [_packed((work, item), shared) for item in items]
    futures = client.map(_search, tasks, parcel=parcel, pure=False)
    numbers = {future.key: number for number, future in enumerate(futures)}
    try:
        for future in as_completed(futures):
            yield numbers[future.key], _unpacked(future.result(), shared)
            future.release()
    finally:
        client.cancel([parcel, *futures])


class _Parcel:
    """It travels packed, and each worker unpacks it once."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self.packed,)

    @cached_property
    def contents(self) -> Sequence[object]:
        return _unpacked(self.packed, ())


def _search(task: bytes, parcel: _Parcel) -> bytes:
    shared = parcel.contents
    work, item = _unpacked(task, shared)
    with blas_threads(1), np.errstate(all="ignore"):
        return _packed(work(item), shared)


def _packed(value: Any, shared: Sequence[object]) -> bytes:
    numbers = {id(own): number for number, own in enumerate(shared)}

    class Packer(pickle.Pickler):
        def persistent_id(self, own: Any) -> int | None:
            return numbers.get(id(own))

        def reducer_override(self, own: Any) -> Any:
            if not is_dataclass(own) or isinstance(own, type):
                return NotImplemented
            # What is cached may live in the core, and is computed again.
            state = {name: getattr(own, name) for name in own.__dataclass_fields__}
            if isinstance(own, Objective):
                state["deadline"] += _clock_shift()
                return _objective, (state,)
            return object.__new__, (type(own),), state

    stream = io.BytesIO()
    Packer(stream, pickle.HIGHEST_PROTOCOL).dump(value)
    return stream.getvalue()


def _unpacked(packed: bytes, shared: Sequence[object]) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, number: int) -> object:
            return shared[number]

    return Unpacker(io.BytesIO(packed)).load()


def _clock_shift() -> float:
    """Each machine has its own monotonic clock, so a deadline travels as the time of day."""
    return time.time() - time.monotonic()


def _objective(state: dict[str, Any]) -> Objective:
    return Objective(**state | {"deadline": state["deadline"] - _clock_shift()})
