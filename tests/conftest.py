"""Settings for every test: no display, no open figures left behind, repeatable properties."""

import os
import sys

import pytest
from hypothesis import HealthCheck, settings

# Through the environment, so that it reaches the processes that tests start.
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=1000)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
