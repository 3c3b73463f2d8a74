"""A result's environment is stored, and gives the result's numbers again."""

import logging

import h5py
import numpy as np
import pytest
from support import DATA, twisted_ising

import symtn as st
from symtn.algorithms import SharpCut, measure, optimize
from symtn.algorithms.contraction.c4v.ctmrg import CTMRG
from symtn.algorithms.contraction.c4v.smooth import SmoothCTMRG
from symtn.algorithms.contraction.mps.row import VUMPS
from symtn.models import Dimer3D, Heisenberg, Ising3D

CASES = {
    "sharp": (Heisenberg(), 4, 12, "sharp"),
    "smooth": (Heisenberg(), 4, 12, "smooth"),
    "smooth pepo": (Dimer3D(), 2, 6, "smooth"),
    "complex vumps": (twisted_ising(0.25), 2, 4, "auto"),
}


@pytest.fixture(
    scope="module",
    params=[pytest.param(n, marks=[pytest.mark.slow] if "vumps" in n else []) for n in CASES],
)
def stored(request, tmp_path_factory):
    model, D, chi, cut = CASES[request.param]
    path = tmp_path_factory.mktemp("state") / "state.h5"
    return model, optimize(model, D, chi, cut=cut, output=path), path


def assert_same_numbers(measured, record):
    for key in {"cut", "chi_used", "energy", "log_z", "magnetization", "xi"} & set(record):
        assert measured[key] == pytest.approx(record[key], abs=1e-8)


def test_measure_gives_a_stored_points_numbers(stored, caplog):
    model, result, path = stored
    with caplog.at_level(logging.INFO, "symtn"):
        assert_same_numbers(measure(path, result.chi, model), result)
    assert "own environment" in caplog.text


def contents(path):
    """Every attribute and array. The bytes will not do: h5py may stamp them with the time."""
    found = {}

    def add(name, item):
        found[name] = {key: np.asarray(value).tolist() for key, value in item.attrs.items()}
        if isinstance(item, h5py.Dataset):
            found[name, "data"] = item.dtype, item.shape, item[()].tobytes()

    with h5py.File(path) as file:
        add("/", file)
        file.visititems(add)
    return found


def test_the_environment_can_be_left_out(stored, tmp_path):
    model, result, path = stored
    result.save(tmp_path / "saved.h5", environment=False)
    st.convert(path, tmp_path / "converted.h5", environment=False)
    st.convert(path, tmp_path / "whole.h5")
    assert contents(tmp_path / "whole.h5") == contents(path)
    for name in "saved.h5", "converted.h5":
        with h5py.File(tmp_path / name) as file:
            assert "environment" not in file
    assert_same_numbers(measure(tmp_path / "saved.h5", result.chi, model), result)


def test_a_run_from_a_stored_point_grows_no_boundary_to_begin(stored, monkeypatch):
    model, result, path = stored

    def stop(*_):
        raise AssertionError("a boundary was grown")

    for kind in CTMRG, SmoothCTMRG, VUMPS:
        monkeypatch.setattr(kind, "start", stop)
    steps = []
    with pytest.raises(KeyboardInterrupt):

        def first(step):
            steps.append(step)
            raise KeyboardInterrupt

        optimize(model, result.D, result.chi + 2, init=path, progress=first)
    assert steps[0].gradient_norm < 0.02


def test_a_stored_point_is_stationary_at_once(stored):
    model, result, path = stored
    tol = 2 * result.gradient_norm
    cut = SharpCut(result.penalty) if result.cut == "sharp" else result.cut
    again = optimize(model, result.D, result.chi, init=path, noise=0, cut=cut, tol=tol)
    assert again.converged and again.iterations == 0
    assert_same_numbers(again, result)


def test_an_environment_with_other_legs_is_passed_over(heisenberg_d2):
    assert optimize(Ising3D(beta=0.3), 2, 4, init=heisenberg_d2).converged
    assert optimize(Heisenberg(), 3, 6, init=heisenberg_d2, max_iter=5).energy < -0.66


def test_format_version_2_still_opens():
    path = DATA / "state_v2.h5"
    record = st.load_record(path)
    assert (record["cut"], record["symmetry"]) == ("smooth", "u1")
    assert_same_numbers(measure(path, record["chi"]), record)


def test_a_flipped_bit_in_the_environment_is_noticed(heisenberg_d2, tmp_path):
    heisenberg_d2.save(path := tmp_path / "state.h5")
    content = bytearray(path.read_bytes())
    content[
        content.index(np.asarray(heisenberg_d2.environment.norm.variables[1].data).tobytes()) + 5
    ] ^= 1
    path.write_bytes(content)
    with pytest.raises(st.InputError, match="damaged"):
        measure(path, 16)
