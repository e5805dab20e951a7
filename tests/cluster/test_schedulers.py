"""The same results on threads and on worker processes, of which one is killed."""

import os
import subprocess
import sys
import time
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal

import koopdde as kd
from koopdde._cluster.tasks import task_threads
from koopdde._selection.channel_search import ChannelSearch
from koopdde._selection.workers import usable_client

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def model(driven, settings):
    return kd.KoopmanDDE(**settings).fit(driven[0])


@pytest.mark.parametrize(
    "changes",
    [{}, {"method": "local", "n_neighbors": 30}, {"method": "local", "n_neighbors": None}],
    ids=str,
)
def test_every_scheduler_gives_the_same_bits(client, driven, settings, changes):
    x, images = da.from_array(driven[0], (15, 40, -1)), []
    for scheduler in ("synchronous", "threads", client):
        with dask.config.set(scheduler=scheduler):
            model = kd.KoopmanDDE(**settings | changes).fit(x)
            images.append(model.center_images_)
    assert_array_equal(images[0], images[1])
    assert_array_equal(images[0], images[2])


def test_channels_are_searched_on_the_workers(client, driven, monkeypatch):
    x, u = (values[:4] for values in driven)
    here = kd.KoopmanDDE(6, 1, tolerance=0.9, max_time=1000).fit(x, inputs=u)
    monkeypatch.delattr(ChannelSearch, "grow")  # in this process only
    with client.as_current():
        there = kd.KoopmanDDE(6, 1, tolerance=0.9, max_time=1000).fit(x, inputs=u)
    assert len(here.report_.trace) >= 2
    assert there.report_.trace == here.report_.trace
    assert_array_equal(*(own.forecast(x[:, :75], 5, inputs=u) for own in (here, there)))


def test_a_fit_within_a_task_waits_for_no_other_task(client):
    assert client.submit(lambda: distributed.get_client() and usable_client()).result() is None


def test_tasks_that_run_side_by_side_take_one_thread_each(client):
    task = dask.delayed(task_threads)
    for scheduler, expected in (("synchronous", 0), ("threads", 1), (client, 1)):
        assert dask.compute(task(0), task(3), scheduler=scheduler) == (expected, 3)


def test_the_model_is_sent_to_each_worker_once(client, model, driven):
    def count_arrivals():
        from koopdde._model.surrogate import Surrogate

        def arrive(self, state):
            Surrogate.arrivals.append(1)
            vars(self).update(state)

        Surrogate.arrivals, Surrogate.__setstate__ = [], arrive

    def arrivals():
        from koopdde._model.surrogate import Surrogate

        return len(Surrogate.arrivals)

    client.run(count_arrivals)
    paths = model.forecast(da.from_array(driven[0], (1, -1, -1)), 3, return_outside=True)[0]
    expected = model.forecast(driven[0], 3, return_outside=True)[0]
    np.testing.assert_allclose(paths.compute(scheduler=client), expected, atol=1e-10)
    assert max(client.run(arrivals).values()) == 1


def test_warnings_and_errors_reach_the_client(client, model, driven):
    x = driven[0] + 30
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.forecast(da.from_array(x), 3).compute(scheduler=client)
        deadline = time.monotonic() + 30
        while kd.ExtrapolationWarning not in [w.category for w in caught]:
            assert time.monotonic() < deadline
            time.sleep(0.01)
    x[20, 7, 1] = np.inf
    with dask.config.set(scheduler=client), pytest.raises(ValueError, match=r"\[20, 7, 1\]"):
        kd.KoopmanDDE(**model.settings_).fit(da.from_array(x, (7, -1, -1)))


def test_simulation_through_joblib(client):
    arguments = (kd.systems.hill(), np.linspace(0, 1, 2100), 2, 0.5)
    with parallel_config("dask", client=client):
        spread = kd.simulate(*arguments, n_jobs=-1)
    assert_array_equal(spread, kd.simulate(*arguments))


def test_a_worker_killed_in_mid_fit_changes_nothing(client, driven, settings, tmp_path):
    reads = tmp_path / "reads"

    def read(chunk, block_id=None):
        # One late chunk counts its reads, and ends its worker in the least-squares pass.
        if block_id[0] == 7:
            with reads.open("a") as file:
                file.write(f"{os.getpid()}\n")
            if len(reads.read_text().split()) == 4:
                os._exit(1)
        return chunk

    x = da.from_array(driven[0], (3, -1, -1))
    expected = kd.KoopmanDDE(**settings).fit(x)
    # By name: Dask pickles its configuration to restart the worker, and a client has no pickle.
    with dask.config.set(scheduler="distributed"), client.as_current():
        model = kd.KoopmanDDE(**settings).fit(x.map_blocks(read, meta=x._meta))
    client.wait_for_workers(2, timeout=60)
    readers = reads.read_text().split()
    assert len(readers) == 5
    assert readers[3] != readers[4]
    assert_array_equal(model.center_images_, expected.center_images_)


def test_nothing_else_needs_dask():
    code = (
        "import sys; sys.modules['dask'] = sys.modules['distributed'] = None\n"
        "import numpy as np, koopdde as kd\n"
        "x = np.sin(np.arange(50.0))\n"
        "kd.KoopmanDDE.paper(1, 1, n_nodes=2, n_centers=20).fit(x).forecast(x, 2)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
