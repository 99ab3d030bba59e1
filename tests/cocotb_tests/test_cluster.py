"""Workers that come and go, on a cluster in this process."""

import threading
import time

import pytest

from unflip.cocotb_tests.native import cluster as remote
from unflip.cocotb_tests.native.workers import Workers
from unflip.hdl.host.errors import ToolError

distributed = pytest.importorskip("distributed")

# Six tasks pass this only if they all run at once.
together = threading.Barrier(6)


def meet(number):
    together.wait(timeout=30)
    return number


@pytest.fixture
def cluster():
    with distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
    ) as started:
        yield started


@pytest.mark.slow
def test_workers_that_join_later_are_given_work(cluster):
    def grow():
        deadline = time.monotonic() + 30
        while not together.n_waiting and time.monotonic() < deadline:
            time.sleep(0.05)
        cluster.scale(6)

    cluster.scale(1)
    grower = threading.Thread(target=grow)
    grower.start()
    assert list(Workers(cluster=cluster.scheduler_address).map(meet, range(6), 6)) == [*range(6)]
    grower.join()


@pytest.mark.parametrize("had_one", [False, True])
def test_with_no_worker_it_says_so_and_then_gives_up(cluster, had_one, monkeypatch, caplog):
    results = Workers(cluster=cluster.scheduler_address).map(abs, range(10**6), 10**6)
    if had_one:
        cluster.scale(1)
        assert next(results) == 0
        cluster.scale(0)
    monkeypatch.setattr(remote, "NOTICE_SECONDS", 0)
    monkeypatch.setattr(remote, "PATIENCE_SECONDS", 1)
    with pytest.raises(ToolError, match=f"no worker .*`dask worker {cluster.scheduler_address}`"):
        list(results)
    assert caplog.text.count("Waiting up to 1 s") == 1


def test_a_scheduler_that_ends_is_an_error(cluster):
    cluster.scale(1)
    results = Workers(cluster=cluster.scheduler_address).map(abs, range(10**6), 10**6)
    assert next(results) == 0
    cluster.close()
    with pytest.raises(ToolError, match="has gone"):
        list(results)
