"""Scans of points with the general ansatz."""

import json
import shutil

import numpy as np
import pytest
from support import DATA

import symtn as st
from symtn.algorithms import extrapolate, measure, run_scan
from symtn.algorithms.scan.folder import RunFolder, parameters_of
from symtn.algorithms.scan.grid import build_grid
from symtn.algorithms.scan.spec import read_spec

SCAN = {"model": "bose_hubbard", "D": 2, "chi": [4], "params": {"t": 0.2, "mu": 0.1, "n_max": 1}}


@pytest.mark.slow
def test_a_general_scan_resumes_grows_and_is_fitted(tmp_path):
    folder = shutil.copytree(DATA / "run_v3", tmp_path / "run")
    scan, events = SCAN | {"chi": [4, 6, 8], "checkpoint_seconds": 1e-3}, []

    def stop(step):
        if step.event == "checkpoint" and step.record["iterations"] >= 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_scan(scan, folder, workers=1, progress=stop)
    saved = st.load_record(RunFolder(folder).checkpoint("D2_chi6_mu=0.1_n_max=1_t=0.2", 0))
    assert (saved["ansatz"], saved["flags"]) == ("general", ["interrupted"])
    summary = run_scan(scan | {"checkpoint_seconds": 60}, folder, workers=1, progress=events.append)
    assert (summary["points"], summary["computed"], summary["flagged"]) == (3, 2, [])
    assert {(row["ansatz"], row["cell"]) for row in summary["results"]} == {("general", "1x1")}
    assert {row["patch"] for row in summary["results"]} == {"2x1"}  # that of the stored point
    assert summary["results"][1]["energy"] == pytest.approx(saved["energy"], abs=1e-4)
    assert extrapolate(folder, "energy", 3).points == 3
    with pytest.raises(st.InputError, match="cell was None and is now 'checkerboard'"):
        run_scan(scan | {"cell": ["AB", "BA"]}, folder)


def test_points_with_rival_phases_do_not_start_from_other_parameters(tmp_path):
    scan = {"model": "xxz", "D": 2, "chi": [4, 8], "params": {"delta": 2, "h": [1, 2, 4]}}
    points = run_scan(scan, tmp_path, dry_run=True)["points"]
    assert all(bool(point["starts_from"]) == (point["chi"] == 8) for point in points)
    assert json.dumps(points).count('"ansatz": "general"') == 6


@pytest.mark.parametrize(
    ("model", "gained"), [("heisenberg", {"lattice": "square", "j3": 0}), ("triangular", {})]
)
def test_a_folder_from_before_operator_sums_is_the_same_scan(model, gained, tmp_path):
    folder = shutil.copytree(DATA / f"run_v4_{model}", tmp_path / "run")
    summary = run_scan({"model": model, "D": 1, "chi": 1}, folder)
    assert (summary["points"], summary["computed"]) == (1, 0)
    assert parameters_of(summary["results"][0]).items() >= gained.items()


def test_a_point_does_not_start_from_one_with_other_sites(tmp_path):
    def potts(q):
        return st.models.ClassicalModel.from_weights(np.exp(0.1 * np.eye(q)))

    scan = {"model": potts, "D": 1, "chi": 2, "params": {"q": [2, 3, 4]}}
    assert not any(p["starts_from"] for p in run_scan(scan, tmp_path, dry_run=True)["points"])


def test_a_folder_keeps_the_ansatz_of_its_points(tmp_path):
    """Up to format version 5, this model took a cell."""
    folder = shutil.copytree(DATA / "run_v5_xxz", tmp_path / "run")
    scan = {"model": "xxz", "D": [1, 2], "chi": 4, "starts": 1, "params": {"delta": 2}}
    summary = run_scan(scan, folder, workers=1)
    assert summary["computed"] == 1 and {row["ansatz"] for row in summary["results"]} == {"general"}


def test_a_folder_of_format_version_6_opens():
    scan = {"model": "xxz", "D": 2, "chi": 4, "params": {"delta": 0}}
    assert run_scan(scan, DATA / "run_v6", dry_run=True)["points"][0]["done"]
    (path,) = (DATA / "run_v6").glob("states/*.h5")
    assert measure(path, 4).energy == pytest.approx(st.load_record(path)["energy"], abs=1e-9)


def test_dimers_that_won_on_another_cell_start_no_larger_d():
    scan = {"model": "heisenberg", "D": 3, "chi": 9, "params": {"lattice": "kagome"}}
    ((_, point),) = build_grid(read_spec(scan), None).nodes(data="point")
    sound = {"ansatz": "general", "converged": True, "flags": []}
    records = [{"D": D, "cell": c, **sound} for D in (2, 3) for c in ("1x1", "2x1")]
    assert [*map(point.may_grow_from, records)] == [True, False, True, True]
