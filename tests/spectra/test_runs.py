"""Many wave vectors: paths, symmetries, workers, files and the command."""

import csv
import json
import pickle
import shutil

import numpy as np
import pytest
from pytest import approx
from support import DATA

import symtn as st
from symtn.algorithms import Interrupted, excitations, optimize, thermal
from symtn.algorithms.cli import main
from symtn.algorithms.spectra import run
from symtn.models import Heisenberg, Ising3D, Lattice

PI, SQUARE = np.pi, Lattice.square()


@pytest.fixture(scope="module")
def neel():
    return optimize(Heisenberg(), 1, 1)


@pytest.fixture
def computed(monkeypatch):
    """The wave vectors that this process has worked on."""
    listed, levels_at = [], run.levels_at
    monkeypatch.setattr(run, "levels_at", lambda p, q, *a: listed.append(q) or levels_at(p, q, *a))
    return listed


def spin_waves(q):
    return 2 * np.sqrt(1 - np.cos(q).mean(axis=1) ** 2)


@pytest.mark.parametrize(
    ("lattice", "label", "length"),
    [
        (SQUARE, "M", PI * 2**0.5),
        (Lattice.triangular(), "K", 4 * PI / 3),
        (Lattice([(1, 0), (-0.5, 0.866)]), "M", 2 * PI / 3**0.5),
        (Lattice.honeycomb(), "K", 4 * PI / 3**1.5),
        (Lattice.kagome(), "M", PI / 3**0.5),
        (Lattice([(2, 0), (0, 1)]), "X", PI / 2),
        (Lattice.chain(), "X", PI),
    ],
)
def test_a_path_ends_on_its_special_point(lattice, label, length):
    path = pickle.loads(pickle.dumps(lattice.path(f"Γ-{label}", points=5)))
    assert path.labels == {0: "G", 4: label}
    assert np.linalg.norm(path, axis=1) == approx(np.linspace(0, length, 5), rel=1e-4)


def test_k_and_m_are_neighbours_on_the_edge_of_the_zone():
    for lattice in Lattice.triangular(), Lattice.honeycomb():
        K, M = lattice.path("K M", points=2)
        assert approx(0) == (K - M) @ M and np.linalg.norm(K - M) == approx(np.linalg.norm(K) / 2)


def test_equivalent_wave_vectors_are_computed_once(neel, computed):
    q = np.array([(0.3, 1), (1, 0.3), (-0.3, 1), (0.3 + 2 * PI, -1), (0.4, 1)])
    assert np.ravel(excitations(neel, q).energies) == approx(spin_waves(q), abs=1e-5)
    assert len(computed) == 2


def test_a_stopped_run_keeps_its_levels_and_goes_on(neel, computed, tmp_path):
    q, output = SQUARE.path("X M", points=4)[:3], tmp_path / "levels.json"
    first = excitations(neel, q, output=output, max_time=1e-3)
    assert first.flags == ["interrupted"] and [*map(len, first.energies)] == [1, 0, 0]
    assert first.point_flags == [[], ["interrupted"], ["interrupted"]]
    second = excitations(neel, q, output=output)
    assert np.ravel(second.energies) == approx(spin_waves(q), abs=1e-5)
    assert len(computed) == 3 and not second.flags
    with pytest.raises(st.InputError, match="not the spectrum of this call"):
        excitations(neel, q, Heisenberg(j2=0.1), output=output)


def test_ctrl_c_hands_over_the_levels_so_far(neel, monkeypatch):
    levels_at = run.levels_at

    def until_one(probes, q, *more):
        if q[0] == 1:
            raise KeyboardInterrupt
        return levels_at(probes, q, *more)

    monkeypatch.setattr(run, "levels_at", until_one)
    with pytest.raises(Interrupted) as stopped:
        excitations(neel, [(PI, 0), (1, 0)])
    assert stopped.value.result.energies[0] == approx([2])


def test_a_file_of_the_first_version_is_taken_up(computed, tmp_path):
    neel = st.PEPS(np.eye(2).reshape(2, 2, 1, 1, 1, 1), cell="checkerboard")
    output = shutil.copy(DATA / "spectrum_v1.json", tmp_path)
    spectrum = excitations(neel, [(PI, 0)], Heisenberg(), output=output)
    assert spectrum.energies[0] == approx([2]) and not computed


@pytest.mark.slow
def test_workers_give_the_same_levels(neel, computed, monkeypatch):
    monkeypatch.setattr(run, "SHARED_SECONDS", 0)
    q = SQUARE.path("X M", points=6)[:5]
    assert np.ravel(excitations(neel, q, threads=2).energies) == approx(spin_waves(q), abs=1e-5)
    assert len(computed) == 1


def test_what_has_no_spectrum_is_refused(neel):
    for arguments, cause in [
        ((thermal(Heisenberg(), 0.1, 1, 1)[0], [(0, 0)]), "thermal state"),
        ((neel, [(0, 0)], Ising3D(beta=0.2)), "classical model"),
        ((st.PEPS(np.ones((2, 1, 1, 1, 1))), [(0, 0)]), "need the state's Hamiltonian"),
        ((neel, [(0, 0, 0)]), "real pair"),
        ((neel, [(0, np.nan)]), "real pair"),
        ((neel, []), "real pair"),
        ((neel, [(0, 0)], None, 10**6), "GB of memory"),
        ((neel, [(0, 0)], None, None, [np.eye(3)]), "operators"),
    ]:
        with pytest.raises(st.InputError, match=cause):
            excitations(*arguments)
    with pytest.raises(st.InputError, match=r"unknown point.*'K'"):
        SQUARE.path("G K")


def test_the_command_writes_a_table_and_a_plot(neel, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    neel.save("neel.h5")
    words = ["excitations", "neel.h5", "--path", "G X M", "--points", "5", "--json"]
    assert main([*words, "--max-time", "0.001s"]) == 0
    assert json.loads(capsys.readouterr().out)["flags"] == ["interrupted"]
    assert main([*words, "--table", "levels.csv", "--plot", "levels.png"]) == 0
    rows = [*csv.DictReader((tmp_path / "levels.csv").read_text().splitlines())]
    assert [float(row["energy"]) for row in rows if row["label"] == "X"] == approx([2])
    assert {path.name for path in tmp_path.iterdir()} == {"neel.h5", "levels.csv", "levels.png"}
    capsys.readouterr()
    assert main(["excitations", "neel.h5", "-q", "3.14159,0", "--operator", "sy", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["levels"][0]["weight[sy]"] == approx(0.25, abs=1e-4)


def test_operators_that_reach_no_level_are_flagged():
    mott = optimize(st.models.BoseHubbard(t=0.02, mu=0.4), D=1, chi=1)
    assert excitations(mott, [(1, 0)]).flags == ["empty"]


@pytest.mark.slow
def test_a_goldstone_point_does_not_set_the_colours():
    model = st.models.XXZ(h=2)
    spectrum = excitations(optimize(model, D=1, chi=1), model.lattice.path("G X M G", points=7))
    assert spectrum.plot().axes[0].collections[0].norm.vmax < 30
