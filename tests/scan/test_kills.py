"""Scans that are killed, stopped, or out of time."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import psutil
import pytest
from support import COMMAND, signal_in_a_finaliser

import symtn as st
from symtn.algorithms import run_scan
from symtn.io.states import read

TOML = 'model = "ising3d"\nD = 2\nchi = [3, 4]\ncheckpoint_seconds = 0.05\nparams.beta = {}'
# The scan signals its own process group inside its n-th write, with half of the file on the disk.
INSIDE_A_WRITE = """
import itertools, os, sys
from symtn.algorithms.cli import main
number, count, writes = int(sys.argv[1]), int(sys.argv[2]), itertools.count(1)
def fsync(descriptor):
    if next(writes) == count:
        os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
        os.killpg(os.getpid(), number)
os.fsync = fsync
sys.exit(main(sys.argv[3:]))
"""


def costs(summary):
    return {(row["chi"], row["beta"]): row["log_z"] for row in summary["results"]}


@pytest.mark.slow
@pytest.mark.parametrize("kills", [2, 100])
def test_kills_at_random_moments(tmp_path, kills, record_property):
    scan, folder, random = tmp_path / "scan.toml", tmp_path / "run", np.random.default_rng(0)
    words, finished, children = ["scan", scan, "-o", folder, "--json", "--workers", "1"], {}, []
    for kill in range(kills):
        # The grid grows, so that there is always work to interrupt.
        scan.write_text(TOML.format([0.26 + n / 2048 for n in range(6 + len(finished) // 2)]))
        number, inside = [signal.SIGKILL, signal.SIGTERM][kill % 2], kill % 4 < 2
        own = [sys.executable, "-c", INSIDE_A_WRITE, f"{number:d}", str(random.integers(1, 5))]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen(
            [*(own if inside else COMMAND), *words], start_new_session=True, **quiet
        ) as process:
            if not inside:
                process.stderr.readline()  # work has begun
                time.sleep(random.uniform(0, 0.2))
                children += psutil.Process(process.pid).children()
                process.send_signal(number)
            said = process.stderr.read().decode()
        assert process.returncode in (-number, 128 + number), said
        assert all(read(path).record["D"] == 2 for path in folder.glob("*/*.h5"))
        assert all(json.loads(path.read_text()) is not None for path in folder.glob("*.json"))
        now = {path: path.read_bytes() for path in folder.glob("states/*.h5")}
        assert finished.items() <= now.items()
        finished = now
    assert not [c for c in children if c.is_running() and c.status() != psutil.STATUS_ZOMBIE]
    resumed = json.loads(subprocess.check_output([*COMMAND, *words]))
    whole = run_scan(scan, tmp_path / "whole")
    record_property("finished", len(finished))
    assert costs(resumed) == pytest.approx(costs(whole), abs=1e-7)
    assert len((folder / "results.csv").read_text().splitlines()) == 1 + whole["points"]
    assert not [*folder.glob("**/.*partial"), *folder.glob("checkpoints/*")]


@pytest.mark.slow
def test_a_signal_saves_the_steps_since_the_last_checkpoint(tmp_path):
    def signal_everyone():
        for process in *psutil.Process().children(), psutil.Process():
            if process.pid == os.getpid() or "popen_loky" in " ".join(process.cmdline()):
                threading.Timer(0.3, process.send_signal, [signal.SIGUSR1]).start()

    scan = {"model": "heisenberg", "D": [4, 5], "chi": {"4": 4, "5": 40}, "checkpoint_seconds": 1e3}
    events = []

    def follow(step):
        events.append(step.event)
        if step.event == "done":
            signal_everyone()

    with pytest.raises(KeyboardInterrupt):
        run_scan(scan, tmp_path, workers=1, progress=follow)
    assert events[-2:] == ["done", "checkpoint"]
    assert read(tmp_path / "checkpoints" / "D5_chi40.attempt0.h5").progress.descents


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_signal_that_lands_in_a_finaliser_is_not_lost(tmp_path):
    scan = {"model": "heisenberg", "D": 2, "chi": [4, 6]}
    with pytest.raises(KeyboardInterrupt):
        run_scan(scan, tmp_path, workers=1, progress=lambda _: signal_in_a_finaliser())
    assert not (tmp_path / "states" / "D2_chi6.h5").exists()


def test_the_time_runs_out(tmp_path):
    scan = {"model": "heisenberg", "D": 5, "chi": [40, 50], "checkpoint_seconds": 1000}
    summary = run_scan(scan | {"extrapolate": {"y": "energy", "power": 3}}, tmp_path, max_time=1)
    assert (summary["unfinished"], summary["analyses"]) == (["D5_chi40", "D5_chi50"], [])
    assert st.load(tmp_path / "checkpoints" / "D5_chi40.attempt0.h5").D == 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "moment"),
    [(signal.SIGUSR1, "working"), (signal.SIGUSR1, "starting"), (signal.SIGINT, "starting")],
)
def test_a_signal_to_the_whole_group_ends_the_scan_quietly(tmp_path, number, moment):
    """So a batch system sends it. It also reaches loky's helpers, and workers that still import."""

    def has_worker():
        children = psutil.Process(process.pid).children()
        return any("popen_loky" in " ".join(child.cmdline()) for child in children)

    (scan := tmp_path / "scan.toml").write_text(TOML.format([0.26 + n / 999 for n in range(40)]))
    words = [*COMMAND, "scan", scan, "-o", tmp_path / "run", "--workers", "1"]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    # A shell ignores SIGINT in what it runs in the background.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(words, start_new_session=True, preexec_fn=heed, **pipes) as process:
        while not (has_worker() if moment == "starting" else [*tmp_path.glob("run/states/*.h5")]):
            assert process.poll() is None
            time.sleep(0.1)
        os.killpg(process.pid, number)
        said = process.stderr.read()
    assert process.returncode == 128 + number
    assert not any(word in said for word in ("Traceback", "Warning", "failed")), said
