"""Every example runs, and gives what an independent source says."""

import runpy

import numpy as np
import pytest
from support import PUBLISHED, ROOT, assert_close, dense_value, needs_published

from symtn.algorithms import measure, run_scan


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def test_custom_network(run, tmp_path):
    found = run("custom_network.py")
    assert_close(found["value"], dense_value(found["network"]))
    assert (tmp_path / "network.png").exists()


@pytest.mark.slow
def test_rvb_state(run, capsys):
    state = run("rvb_state.py")["state"].tensor.to_dense()
    assert np.count_nonzero(state) == 8
    # Monte Carlo gives -0.2953 for each bond.
    assert float(capsys.readouterr().out.split()[1]) == pytest.approx(2 * -0.2953, abs=2e-3)


@pytest.mark.slow
@needs_published
def test_the_rvb_example_is_the_published_state(run):
    found = run("rvb_state.py")
    ours, theirs = (
        measure(s, 9, found["heisenberg"]) for s in (found["state"], PUBLISHED / "RVB_1x1.in")
    )
    assert ours.energy == pytest.approx(theirs.energy, abs=1e-9)


@pytest.mark.slow
def test_structure_factor(run, tmp_path):
    total = run("structure_factor.py")["total"]
    # The total spin hardly fluctuates, and the staggered one most.
    assert (total.argmin(), total.argmax()) == (0, 12) and 0 < total[0] < total[12] / 10
    assert (tmp_path / "structure_factor.png").exists()


@pytest.mark.slow
def test_central_charge(run):
    found = run("central_charge.py")
    assert all(result.converged for result in found["results"])
    assert found["central_charge"] == pytest.approx(0.5, rel=0.02)
    assert abs(found["fit"].value + 4 / np.pi) < found["results"][-1].energy + 4 / np.pi


def test_own_cost(run):
    best = run("own_cost.py")["best"]
    assert best.converged and best.value == pytest.approx(-3.651093409 / 8, abs=1e-6)


def test_trg(run):
    assert run("trg.py")["log_z"] == pytest.approx(0.9296953983, abs=3e-5)


def test_spin_one(run):
    result = run("spin_one.py")["result"]
    # Variational, so above the Monte Carlo energy -2.328, and well below the Néel state's -2.
    assert result.converged and -2.328 < result.energy < -2.28


@pytest.mark.slow
def test_potts(run):
    found = run("potts.py")
    # The low-temperature series: one flipped spin, and two neighbours that flip alike or not.
    u = np.exp(-0.7)
    assert found["result"].converged
    assert found["result"].log_z == pytest.approx(
        2.1 + 2 * u**6 + 6 * u**10 + 6 * u**11 - 14 * u**12, abs=4e-3
    )
    # With two states it is the Ising model at half the coupling.
    two = found["optimize"](found["potts"](beta=0.5, q=2), 2, 15)
    assert two.log_z - 0.75 == pytest.approx(0.8214064836, abs=2e-8)
    assert two.magnetization == pytest.approx(0.750929, abs=1e-5)


@pytest.mark.slow
def test_square_ice(run):
    assert run("square_ice.py")["boundary"].log_z == pytest.approx(1.5 * np.log(4 / 3), abs=1e-5)


@pytest.mark.slow
def test_builtin_models(run):
    heisenberg, direct, trotter, ising, dimers = run("builtin_models.py")["results"]
    assert trotter.energy == pytest.approx(direct.energy, abs=1e-5)
    expected = [-0.660231093, 0.8018887749, 0.4498238072]
    assert [heisenberg.energy, ising.log_z, dimers.log_z] == pytest.approx(expected, abs=2e-8)


@pytest.mark.slow
def test_demo(run):
    assert run("demo.py")["summary"]["analyses"][0]["value"] == pytest.approx(-0.66944, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/*/*.toml")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_scan_files_are_valid(path, tmp_path):
    assert len(run_scan(path, tmp_path, dry_run=True)["points"]) >= 7
