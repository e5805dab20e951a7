import numpy as np
import pytest

from koopdde._native import load_core, usable_instruction_sets


@pytest.fixture(params=usable_instruction_sets())
def core(request):
    return load_core(request.param)


@pytest.fixture(params=[1, 2], ids="{}_threads".format)
def n_threads(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)
