"""What a file keeps of a state and of its past, and what it says that it drops."""

import json
import logging
import re

import h5py
import numpy as np
import pytest
from pytest import approx
from support import DATA, SPINS, ZZ, cell_state

import symtn as st
from symtn.algorithms import evolve, ground_state, measure, optimize, thermal
from symtn.models import XXZ, Fermion, Hamiltonian, Heisenberg, Lattice, Spinless

ALONG_X = st.PEPS(np.ones((2, 1, 1, 1, 1)))
ISING = Hamiltonian(-4 * ZZ, observables={"x": 2 * SPINS[0]})


@pytest.mark.parametrize(
    ("model", "lost"), [(Heisenberg(), "rotation"), (Heisenberg(lattice="honeycomb"), "lattice")]
)
def test_every_way_to_save_says_what_it_drops(model, lost, tmp_path, caplog):
    result, path = optimize(model, 1, 1), tmp_path / "state.npy"
    result.save(whole := tmp_path / "state.h5")
    for call in (
        lambda: st.save(path, result.state),
        lambda: result.save(path),
        lambda: st.convert(whole, path),
        lambda: optimize(model, 1, 1, init=result, output=path),
    ):
        caplog.clear()
        with caplog.at_level(logging.WARNING, "symtn"):
            call()
        assert re.search(f"cannot hold the state's .*{lost}", caplog.text)


def test_json_holds_the_lattice(tmp_path):
    st.save(path := tmp_path / "state.json", optimize(Heisenberg(lattice="honeycomb"), 1, 1).state)
    assert st.load(path).lattice == Lattice.honeycomb()


@pytest.mark.parametrize("via", ["convert", "measure", "measure without a model"])
def test_an_evolved_state_keeps_its_clock(via, tmp_path):
    evolve(ALONG_X, ISING, 0.1, 2, 4, step=0.1)[0].save(path := tmp_path / "state.h5")
    if via == "convert":
        st.convert(path, path, cell="2x2")
    else:
        measure(path, 6, ISING if via == "measure" else None).save(path)
    assert evolve(path, ISING, 0.2, 2, 4, step=0.1)[0].x == approx(np.cos(0.4) ** 4)


def test_a_record_follows_its_state_to_a_larger_cell(tmp_path):
    (result := measure(cell_state("2x1", 1), 1, XXZ())).save(path := tmp_path / "state.h5")
    st.convert(path, path, cell="4x2")
    record, again = st.load_record(path), measure(path, 1)
    assert record["cell"] == "4x2" and again.energy == approx(result.energy)
    assert {key: record[key] for key in again if key.startswith("sz")} == approx(
        {key: again[key] for key in again if key.startswith("sz")}
    )


def test_a_measured_thermal_state_keeps_its_flags_and_can_be_cooled():
    model = Hamiltonian(-4 * ZZ, onsite=-2 * SPINS[0])
    hot, cold = thermal(model, [0.3, 0.6], 1, 1, step=0.3)
    again = measure(hot, 2)
    assert {"truncation", "step"} <= set(again.flags)
    assert (again.beta, again.truncation, again.energy) == approx((0.3, hot.truncation, hot.energy))
    assert thermal(model, 0.6, 1, 1, step=0.3, init=again)[0].log_z == approx(cold.log_z)
    with pytest.raises(st.InputError, match="`init`"):
        thermal(ISING, 0.4, 1, 1, init=measure(hot, 2, ISING))


def test_a_converted_checkpoint_goes_on(tmp_path, caplog):
    def stop(step):
        if step.iteration == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        optimize(Heisenberg(), 2, 4, output=tmp_path / "first.h5", progress=stop)
    st.convert(tmp_path / "first.h5", path := tmp_path / "small.h5", environment=False)
    assert "progress" in st.convert(path, tmp_path / "state.npz")["omitted"]
    assert "progress" in st.convert(path, tmp_path / "wide.h5", cell="2x2")["omitted"]
    result = optimize(Heisenberg(), 2, 4, output=path)
    assert result.converged and result.history[:2] == stopped.value.result.history[:2]


@pytest.fixture(scope="module")
def free_chain():
    return ground_state(Spinless(lattice="chain", pairing=1, mu=1), 4)


def test_a_chain_of_fermions_keeps_its_string(free_chain, tmp_path):
    """Against the Bogoliubov solution."""
    k = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    band = -2 * np.cos(k) - 1
    filled = (1 - band / np.hypot(band, 2 * np.sin(k))) / 2
    exact = [np.mean(filled * np.cos(k * r)) for r in range(1, 5)]
    free_chain.save(path := tmp_path / "chain.h5")
    c, f = np.array([[0, 1], [0, 0]]), Fermion()
    assert free_chain.correlator(f.cdag, f.c, 4) == approx(exact, abs=1e-4)
    for state in free_chain.state, st.load(path), st.load(DATA / "chain_v2.h5"):
        assert state.correlator(c.T, c, 4) == approx(exact, abs=1e-4)
        assert state.expectation(c + c.T) == 0


def test_a_chain_of_format_version_1_gets_the_string_of_its_model(free_chain):
    c = np.array([[0, 1], [0, 0]])
    stored = st.load(DATA / "chain_v1_fermions.h5").correlator(c.T, c, 4)
    assert stored == approx(free_chain.correlator(c.T, c, 4), abs=1e-7)


def test_the_record_is_strict_json_and_reads_back_whole(tmp_path):
    record = {"xi": np.inf, "low": [1, {"a": -np.inf}], "none": None}
    st.save(path := tmp_path / "state.h5", ALONG_X, record)
    with h5py.File(path) as file:
        text = file["record"][0]
    assert json.loads(text) == {"xi": None, "low": [1, {"a": None}], "none": None}
    assert st.load_record(path) == record


def test_format_version_6_opens_with_its_past():
    path, model = DATA / "state_v6.h5", st.models.TriangularHeisenberg()
    record = st.load_record(path)
    assert measure(path, 4).energy == approx(record["energy"], abs=1e-8)
    other = Heisenberg(lattice="triangular")
    assert measure(path, 4, other).energy == approx(record["energy"], abs=1e-6)
    early, late = evolve(path, model, [0.02, 0.04], 2, 4)
    assert (early.time, early.state, late.energy) == (0.02, None, approx(record["energy"]))


@pytest.mark.parametrize(
    ("places", "size"),
    [
        ([(0, 0), (1, 0), (0, 1), (1, 1)], (4, 2)),
        ([(0, 0), (1, 0), (2, 0)], (3, 3)),
        ([(0, 0), (1, 0), (2, 0)], (3, 1)),
        ([(0, 0), (0, 1), (0, 2), (0, 3)], (2, 4)),
        ([(x, y) for x in range(3) for y in range(2)], (6, 2)),
    ],
)
def test_every_cell_that_a_refusal_suggests_opens_the_file(places, size, tmp_path):
    sites = [{"siteId": k, "dims": [2, 1, 1, 1, 1], "entries": ["0 0 0 0 0 1"]} for k in range(6)]
    listed = [{"siteId": k, "x": x, "y": y} for k, (x, y) in enumerate(places)]
    content = {"lX": size[0], "lY": size[1], "map": listed, "sites": sites[: len(places)]}
    (path := tmp_path / "state.json").write_text(json.dumps(content))
    with pytest.raises(st.InputError) as refusal:
        st.load(path)
    assert (cells := re.findall("`cell='(.*?)'`", str(refusal.value)))
    assert all(len(st.load(path, cell).tensors) == len(places) for cell in cells)
