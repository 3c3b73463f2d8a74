"""Saving keeps what the user has set up, and loses nothing."""

import os
import pickle
import stat

import numpy as np
import pytest
from support import DATA, SS, assert_close

import symtn as st
from symtn.algorithms import Interrupted, ground_state, measure, optimize, stopping
from symtn.models import Charges, Hamiltonian

STATE = st.PEPS(np.ones((2, 1, 1, 1, 1)))


def test_a_link_stays_and_its_target_keeps_its_permissions(tmp_path):
    st.save(target := tmp_path / "target.h5", STATE, {"age": "old"})
    target.chmod(0o640)
    (link := tmp_path / "link.h5").symlink_to(target.name)
    st.save(link, STATE, {"age": "new"})
    assert link.is_symlink() and st.load_record(target) == {"age": "new"}
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.touch(0o444), "write-protected"),
        (os.mkfifo, "not an ordinary file"),
        (lambda path: path.symlink_to(path), "loop"),
        (lambda path: path.symlink_to("nowhere/state.h5"), "does not exist"),
    ],
)
def test_what_must_not_be_replaced(tmp_path, make, cause):
    make(path := tmp_path / "state.h5")
    before = path.lstat().st_ino
    with pytest.raises(st.InputError, match=cause):
        st.save(path, STATE)
    assert [entry.lstat().st_ino for entry in tmp_path.iterdir()] == [before]


def test_an_interruption_crosses_processes_with_its_state(heisenberg_d2):
    copy = pickle.loads(pickle.dumps(Interrupted(heisenberg_d2)))
    assert isinstance(copy, Interrupted) and copy.result.energy == heisenberg_d2.energy
    assert pickle.loads(pickle.dumps(stopping.Stop(15))).signal == 15
    assert isinstance(pickle.loads(pickle.dumps(stopping.TimeIsUp())), stopping.TimeIsUp)


def test_a_result_that_ran_out_of_time_is_measured(monkeypatch):
    def expire(step):
        if step.iteration == 5:
            monkeypatch.setattr(stopping.Deadline, "remaining", 0)

    result = optimize(st.models.Heisenberg(), 2, 8, max_time=1000, progress=expire)
    monkeypatch.undo()
    again = measure(result, 8)
    assert not result.converged
    assert_close([result.xi, result.magnetization], [again.xi, again.magnetization], 1e-3)


def test_a_record_takes_numpy_numbers_and_refuses_what_it_cannot_hold(tmp_path):
    record = {"n": np.int64(3), "flag": np.True_, "list": np.arange(2), "x": np.float32(0.5)}
    st.save(path := tmp_path / "state.h5", STATE, record)
    with pytest.raises(st.InputError, match="a record holds"):
        st.save(path, STATE, {"z": 1j})
    assert st.load_record(path) == {"n": 3, "flag": True, "list": [0, 1], "x": 0.5}


def test_the_state_of_a_chain(tmp_path):
    result = ground_state(Hamiltonian(SS, charges=Charges([1, -1], filling=[[1, -1]])), 6)
    result.save(path := tmp_path / "chain.h5")
    assert st.load_record(path) == result.record
    assert_close(st.load(path).density_matrix(1, 3), result.state.density_matrix(1, 3), 0)
    with pytest.raises(st.InputError, match="state of a chain, and a PEPS is needed"):
        measure(path, 4)
    with pytest.raises(st.InputError, match=r"only \.h5"):
        result.save(tmp_path / "chain.npz")


def test_a_chain_of_format_version_1_opens():
    state, record = st.load(DATA / "chain_v1.h5"), st.load_record(DATA / "chain_v1.h5")
    assert np.mean([state.expectation(SS, i) for i in (0, 1)]) == pytest.approx(record["energy"])


def test_a_bare_tensor_is_refused(tmp_path):
    with pytest.raises(st.InputError, match="save_nodes"):
        st.save(tmp_path / "tensor.h5", STATE.tensor)
