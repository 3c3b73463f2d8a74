"""What a scan does before its first point, and what it makes of its folder."""

import os
import shutil
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest
from support import DATA

from symtn.algorithms import run_scan
from symtn.algorithms.scan import grid, workers
from symtn.models import ClassicalModel

SCAN = {"model": "ising3d", "D": 2, "chi": [3, 4], "params": {"beta": 0.3}}


@pytest.fixture
def posed(monkeypatch):
    calls, pose = [], grid.pose
    monkeypatch.setattr(grid, "pose", lambda *a, **k: calls.append(a) or pose(*a, **k))
    return calls


@pytest.mark.slow
def test_a_long_grid_is_planned_from_a_few_points(tmp_path, posed):
    scan = SCAN | {"chi": 4, "params": {"temperature": {"start": 4, "stop": 5, "num": 300}}}
    assert len(run_scan(scan, tmp_path, dry_run=True)["points"]) == 300
    assert 0 < len(posed) < 30


def test_planning_finds_where_the_cell_changes(tmp_path):
    """Antiferromagnetic order needs a checkerboard."""

    def model(beta):
        return ClassicalModel.from_weights(np.exp(beta * np.array([[-1, 1], [1, -1]])))

    def cells(beta):
        scan = SCAN | {"model": model, "chi": 4, "params": {"beta": beta}}
        return [point["cell"] for point in run_scan(scan, tmp_path, dry_run=True)["points"]]

    values = np.linspace(0.05, 0.4, 40).tolist()
    together = cells(values)
    assert len(set(together)) == 2
    assert together[::2] == [cells(beta)[0] for beta in values[::2]]


def test_planning_ends_with_the_time(tmp_path, posed):
    summary = run_scan(SCAN, tmp_path, max_time=1e-9)
    assert len(summary["unfinished"]) == 2 and not summary["failed"]


@pytest.mark.slow
def test_a_finished_folder_with_a_copy_and_a_cut_off_state(tmp_path, posed):
    run_scan(SCAN, tmp_path, workers=1)
    first, second = sorted(tmp_path.glob("states/*.h5"))
    shutil.copy(first, first.with_name(f"{first.stem} (copy).h5"))
    posed.clear()
    assert run_scan(SCAN, tmp_path)["points"] == 2 and not posed
    second.write_bytes(second.read_bytes()[:500])
    assert [p["done"] for p in run_scan(SCAN, tmp_path, dry_run=True)["points"]] == [True, False]


def test_workers_have_one_thread_on_every_system(monkeypatch):
    monkeypatch.setattr(workers, "work", lambda *_: os.getenv("VECLIB_MAXIMUM_THREADS"))
    with closing(workers.LocalWorkers(1, 1)) as team:
        assert team.submit(None, 1).result() == "1"


def test_a_worker_watches_the_scan_itself_and_not_its_own_parent():
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as scan:
        (watch := threading.Thread(target=workers._wait_for_end, args=[scan.pid])).start()
        watch.join(0.1)
        assert watch.is_alive()
        scan.kill()
        watch.join()


@pytest.mark.parametrize(
    ("version", "cuts"), [(1, {"smooth", None}), (2, {"sharp", "smooth"}), (4, {"smooth"})]
)
@pytest.mark.slow
def test_an_old_folder_keeps_its_points_and_gains_smooth_ones(tmp_path, version, cuts):
    folder = shutil.copytree(DATA / f"run_v{version}", tmp_path / "run")
    for chi in [3, 4], [3, 4, 6]:
        summary = run_scan(SCAN | {"chi": chi}, folder, workers=1)
    assert summary["computed"] == 1 and {row.get("cut") for row in summary["results"]} == cuts
