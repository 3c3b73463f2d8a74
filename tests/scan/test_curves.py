"""Scans along a parameter on a cell, and their plots."""

import shutil

import pytest
from pytest import approx
from support import DATA

from symtn import InputError
from symtn.algorithms import measure, plot, run_scan
from symtn.algorithms.cli import main
from symtn.algorithms.scan.phases import disagreements
from symtn.models import XXZ, Heisenberg

CLASSICAL = {"model": "xxz", "D": [1], "chi": [1], "params": {"lattice": "honeycomb", "h": [4]}}


def test_a_states_name_spells_its_parameters_unless_its_folder_is_older(tmp_path):
    for version, name in (6, "lattice="), (7, "lattice=honeycomb"):
        folder = shutil.copytree(DATA / f"run_v{version}_text", tmp_path / str(version))
        summary = run_scan(CLASSICAL, folder, workers=1)
        (path,) = (folder / "states").iterdir()
        assert summary["computed"] == 0 and name in path.name
        assert ("honeycomb" in path.name) == (version == 7)
        assert run_scan(CLASSICAL, folder, dry_run=True)["points"][0]["done"]


@pytest.mark.slow
def test_no_point_is_undercut_by_a_neighbour_whatever_the_workers(tmp_path):
    params = {"lattice": "triangular", "h": [1.6, 2.0]}
    scan = {"model": "xxz", "D": [2], "chi": [8], "params": params}
    one, two = (run_scan(scan, tmp_path / str(n), workers=n, threads=n)["results"] for n in (1, 2))
    assert [row["energy"] for row in one] == approx([row["energy"] for row in two], abs=1e-9)
    for row in one:
        model, states = XXZ(lattice="triangular", h=row["h"]), (tmp_path / "1" / "states").iterdir()
        assert row["energy"] < 1e-5 + min(measure(path, 8, model).energy for path in states)


@pytest.mark.slow
def test_a_phase_is_carried_past_its_classical_end(tmp_path):
    """Classically stripes begin at j2 = 1/2, but Néel order is lower for a little longer."""
    scan = {"model": "heisenberg", "D": [2], "chi": [8], "params": {"j2": [0.45, 0.52]}}
    rows = run_scan(scan | {"ansatz": "general", "starts": 1}, tmp_path, workers=1)["results"]
    neel = measure(tmp_path / "states" / "D2_chi8_j2=0.45.h5", 8, Heisenberg(j2=0.52))
    assert rows[1]["energy"] <= neel.energy and not rows[1]["flags"]


@pytest.mark.slow
def test_a_state_that_cannot_win_is_not_taken_to_its_end(tmp_path, caplog):
    """The stripes of j2 = 0.9 lie far above Néel order at 0.1, and the other way round."""
    scan = {"model": "heisenberg", "D": [2], "chi": [8], "params": {"j2": [0.1, 0.9]}}
    slopes = {}

    def note(step):
        if step.event == "checkpoint" and (tmp_path / "states" / f"{step.name}.h5").exists():
            slopes[step.name] = step.record.get("gradient_norm")

    options = {"ansatz": "general", "starts": 1, "checkpoint_seconds": 0.3}
    summary = run_scan(scan | options, tmp_path, workers=1, progress=note)
    assert not summary["improved"] and not summary["flagged"]
    assert len(slopes) == 2 and min(slopes.values()) > 1e-3
    assert "may not hold" not in caplog.text


def test_bond_dimensions_that_disagree_on_the_phase_are_named():
    def row(j, D, chi, weight):
        order = {"order_qx": 3.1, "order_qy": 3.1, "order_weight": weight}
        return {"model": "m", "j": j, "D": D, "chi": chi, **order, "converged": True, "flags": []}

    rows = [
        row(2, 3, 9, 0.1),
        row(2, 4, 8, 0),
        row(2, 4, 16, 0.08),
        row(3, 3, 9, 0.01),
        row(3, 4, 16, 1e-9),
    ]
    (found,) = disagreements(rows)
    assert found == {
        "parameters": {"j": 3},
        "orders": {"3": "order at |Q| = 4.38", "4": "no order"},
    }


def test_a_plot_has_a_curve_for_each_size_and_each_other_parameter(tmp_path, capsys):
    lines = [
        "h;delta;D;chi;m$;flags",
        "2;1;2;8;0,3;chi",
        "1;1;2;8;0,1;",
        "1;1;3;9;0,2;",
        "1;2;3;9;0,4;",
    ]
    (table := tmp_path / "table.csv").write_text("\n".join(lines))
    axes = plot(table, "h", "m$").axes[0]
    assert axes.lines[0].get_xydata().tolist() == [[1, 0.1], [2, 0.3]]
    assert axes.lines[1].get_xdata().tolist() == [1]  # the points that are sound
    assert len(axes.get_legend().texts) == 3
    words = ["plot", str(table), "--x", "h", "-o", str(tmp_path / "m.png"), "--y"]
    assert main([*words, "m$", "--where", "delta=1"]) == 0 and (tmp_path / "m.png").exists()
    assert main([*words, "sz"]) == 2 and "unknown column 'sz'" in capsys.readouterr().err
    assert main([*words, "m$", "--y", "D"]) == 2 and "--y once" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"unknown column 'field'.*delta"):
        plot(table, "field", "m$")


def test_a_plot_has_a_curve_for_each_level_of_a_spectrum():
    rows = [{"point": i, "level": n, "energy": i + 3.0 * n} for i in range(3) for n in range(2)]
    curves = [line.get_ydata().tolist() for line in plot(rows, "point", "energy").axes[0].lines]
    assert [0, 1, 2] in curves and [3, 4, 5] in curves
