import socket
import threading

import pytest
from cluster import cluster, die_once  # noqa: F401

from crossings.engine import cluster as clusters
from crossings.engine.cluster import ClusterError, connected, run_on_cluster
from crossings.engine.errors import InputError


def test_a_task_that_raises_does_not_stop_the_others(cluster):  # noqa: F811
    with connected(cluster.scheduler_address) as client:
        outcomes = dict(run_on_cluster(lambda n: 12 // n, [3, 0, 4], client))
    assert (outcomes[0], type(outcomes[1]), outcomes[2]) == (4, ZeroDivisionError, 3)


def test_the_tasks_of_a_killed_worker_run_again(cluster, tmp_path):  # noqa: F811
    def square(number):
        if number == 3:
            die_once(tmp_path / "died")
        return number**2

    with connected(cluster) as client:
        assert dict(run_on_cluster(square, range(8), client)) == {n: n**2 for n in range(8)}
    assert (tmp_path / "died").exists()


def test_work_that_cannot_travel_is_refused(cluster):  # noqa: F811
    with connected(cluster) as client, pytest.raises(InputError, match="cannot be sent"):
        list(run_on_cluster(str, [threading.Lock()], client))


def test_a_scheduler_that_is_down_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(clusters, "SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{not_listening.getsockname()[1]}"
        with pytest.raises(InputError, match=address), connected(address):
            pass


@pytest.mark.parametrize("scheduler", ["", 8786])
def test_what_is_not_an_address_is_refused(scheduler):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="must be an address"), connected(scheduler):
        pass


def test_a_cluster_without_workers_does_not_hang(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(clusters, "SECONDS_WITHOUT_WORKERS", 0.2)
    web = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=web) as empty,
        connected(empty) as client,
        pytest.raises(ClusterError, match="no workers"),
    ):
        list(run_on_cluster(str, [1], client))
