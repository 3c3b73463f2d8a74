"""Scans on a Dask cluster of this machine."""

import math
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import pytest

from symtn.algorithms import run_scan
from symtn.algorithms.scan.cluster import DaskWorkers
from symtn.algorithms.scan.workers import Job
from symtn.resources import memory_limit
from symtn.tensor import plans

distributed = pytest.importorskip("distributed")

SCAN = {"model": "ising3d", "D": [2], "chi": [3, 5], "params": {"beta": [0.24, 0.26, 0.3]}}
LOCAL = ["--host", "127.0.0.1", "--no-dashboard"]


@pytest.fixture
def cluster(tmp_path):
    """Its address, and a function that starts its scheduler or a worker."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    words = {
        "scheduler": ["--port", str(port)],
        "worker": [address, "--nthreads", "1", "--no-nanny"],
    }

    def start(kind):
        command = [sys.executable, "-m", "dask", kind, *words[kind], *LOCAL]
        command += ["--dashboard-address", "127.0.0.1:0"]
        process = stack.enter_context(
            subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
        )
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        yield address, start


@pytest.mark.slow
def test_a_lost_worker_and_a_restarted_scheduler(tmp_path, cluster):
    address, start = cluster
    scheduler, workers, events = start("scheduler"), [start("worker"), start("worker")], []

    def upset(step):
        if step.event == "done" and step.finished == 1:
            events.append(workers[0].kill())
        if step.event == "done" and step.finished == 3:
            scheduler.kill()
            events.extend([scheduler.wait(), start("scheduler"), start("worker")])

    summary = run_scan(SCAN, tmp_path / "run", scheduler=address, progress=upset)
    whole = run_scan(SCAN, tmp_path / "whole", workers=1)
    assert len(events) == 4 and not summary["failed"]
    assert [row["log_z"] for row in summary["results"]] == pytest.approx(
        [row["log_z"] for row in whole["results"]], abs=1e-12
    )


@pytest.mark.slow
def test_a_client_whose_scheduler_dies(tmp_path, cluster):
    address, start = cluster
    scheduler, _ = start("scheduler"), start("worker")
    distributed.Client(address, timeout=60, set_as_default=False).close()
    with distributed.Client(address, timeout=2, set_as_default=False) as client:
        first = SCAN | {"chi": 3, "params": {"beta": 0.26}}
        assert run_scan(first, tmp_path / "run", scheduler=client)["computed"] == 1
        assert client.status == "running"
        with pytest.raises(ConnectionError, match="scheduler is gone"):
            run_scan(SCAN, tmp_path / "run", scheduler=client, progress=lambda _: scheduler.kill())
    assert len((tmp_path / "run" / "results.csv").read_text().splitlines()) >= 3


def local(**options):
    return distributed.Client(
        processes=False, dashboard_address=None, set_as_default=False, **options
    )


def test_a_point_that_fits_no_worker_fails_by_name(tmp_path):
    with local(n_workers=1, memory_limit="2GB") as client:
        summary = run_scan({"model": "heisenberg", "D": 9, "chi": 600}, tmp_path, scheduler=client)
    assert "the largest Dask worker has 2 GB" in str(summary["failed"])


def test_a_scan_without_workers_says_that_it_waits(tmp_path, monkeypatch):
    def stop(message):
        raise KeyboardInterrupt(message)

    monkeypatch.setattr("symtn.algorithms.scan.cluster.logger.warning", stop)
    with local(n_workers=0) as client, pytest.raises(KeyboardInterrupt, match="no workers"):
        run_scan(SCAN, tmp_path, scheduler=client)


@pytest.fixture
def mixed(monkeypatch):
    """A scan's workers, and a function that adds one. A slice gives the memory of its worker."""

    def work(*_):
        time.sleep(0.2)
        return (
            distributed.get_worker().memory_manager.memory_limit,
            plans.MEMORY_SHARE * plans.own_memory(),
        )

    def add(memory):
        async def start():
            return await distributed.Worker(
                client.scheduler.address, nthreads=1, memory_limit=memory, dashboard_address=None
            )

        stack.callback(client.sync, (worker := client.sync(start)).close)
        return partial(client.sync, worker.close)

    monkeypatch.setattr("symtn.algorithms.scan.cluster.work", work)
    with local(n_workers=0) as client, ExitStack() as stack:
        yield DaskWorkers(client, 1), add
    plans.allot(math.inf)


def large_slices(team, count):
    futures = [team.submit(Job(None, bytes_needed=5e9), 0) for _ in range(count)]
    team.wait(0.05)
    return futures


def outcomes(team, futures):
    for _ in range(60):
        if not all(future.done() for future in futures):
            team.wait(1)
    return {future.result(0) for future in futures}


@pytest.mark.slow
@pytest.mark.parametrize("joins_later", [False, True])
def test_an_idle_small_worker_takes_no_large_slice(mixed, joins_later):
    team, add = mixed
    add(6e9)
    futures = large_slices(team, 12 * joins_later)
    add(4e9)
    futures = futures or large_slices(team, 12)
    room = plans.MEMORY_SHARE * min(6e9, memory_limit())
    assert outcomes(team, futures) == {(6e9, room)}


@pytest.mark.slow
def test_large_slices_move_on_when_their_worker_is_replaced(mixed):
    team, add = mixed
    close, _ = add(6e9), add(4e9)
    futures = large_slices(team, 8)
    add(7e9)
    close()
    assert {memory for memory, _ in outcomes(team, futures)} - {6e9} == {7e9}
