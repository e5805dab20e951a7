import warnings

import pytest

import koopdde as kd
from koopdde._reading.options import ReadingWarning


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes as a file, leaving what was changed to the notes."""
    folder = tmp_path_factory.mktemp("reading")

    def read(content, suffix=".csv", **options):
        path = folder / f"log{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", ReadingWarning)
            return kd.read(path, **options)

    return read
