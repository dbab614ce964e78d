"""A Dask cluster that fails, in this process and on loopback."""

import time
from types import SimpleNamespace

import pytest

from kelvolt.workers import Pool

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr("kelvolt.workers.cluster.RETURN_SECONDS", 1.0)
    monkeypatch.setattr("kelvolt.workers.pool._CHECK_SECONDS", 0.1)
    places = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    settings = {"processes": False, "threads_per_worker": 2, "silence_logs": 50}
    with (
        # A worker that closes waits this long for a scheduler that is gone.
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "3s"}),
        distributed.LocalCluster(n_workers=1, scheduler_port=0, **places, **settings) as local,
    ):
        yield local


@pytest.mark.parametrize(
    ("part", "words"), [("worker", "no workers left"), ("scheduler", "closed")]
)
def test_a_lost_cluster_is_reported_after_what_had_finished(cluster, part, words):
    lost = cluster.scheduler if part == "scheduler" else cluster.workers[0]
    with Pool(2, scheduler=cluster.scheduler_address) as pool:
        pool.submit("first", abs, -1)
        outcomes = pool.finished()
        assert next(outcomes) == ("first", 1)
        cluster.sync(lost.close)
        pool.submit("second", time.sleep, 0.1)
        with pytest.raises(ChildProcessError, match=words):
            next(outcomes)


def test_a_task_that_kills_its_workers_costs_no_other_task(cluster):
    def work(seconds):
        from distributed import KilledWorker

        time.sleep(seconds)
        if not seconds:
            raise KilledWorker("task", SimpleNamespace(address="here"), 3)

    finished = []
    with Pool(2, scheduler=cluster.scheduler_address) as pool:
        pool.submit("deadly", work, 0)
        pool.submit("sound", work, 0.3)
        with pytest.raises(ChildProcessError, match="kills the workers"):
            finished.extend(key for key, _ in pool.finished())
    assert finished == ["sound"]
