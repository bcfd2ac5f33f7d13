"""A Dask cluster on loopback. Import the `cluster` fixture into a test module to use it."""

import atexit
import os
import signal
from functools import cache

import pytest


@cache  # pytest would otherwise start one for each module that imports the fixture
def _started():
    distributed = pytest.importorskip("distributed")
    started = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        memory_limit=0,
    )
    atexit.register(started.close)
    return started


@pytest.fixture(scope="session")
def cluster():
    """Two worker processes, restarted if they die, at ``cluster.scheduler_address``."""
    return _started()


def die_once(marker):
    """Kill the calling worker process, unless the file `marker` shows that one has died."""
    from distributed import get_worker

    get_worker()  # raises outside a worker, where the kill would end the tests
    try:
        os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
    except FileExistsError:
        return
    os.kill(os.getpid(), signal.SIGKILL)
