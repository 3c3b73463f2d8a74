"""The race between candidates: what wins it, and that it is saved and resumed like the rest."""

import shutil
import threading
from functools import partial

import pytest
from pytest import approx
from support import DATA

import symtn as st
from symtn.algorithms import Interrupted, measure, optimize
from symtn.algorithms.environments import setting
from symtn.algorithms.variational import race
from symtn.io.states import read
from symtn.models import XXZ, Fermion, Hamiltonian, Heisenberg, Hubbard, Lattice

TRIANGULAR = Heisenberg(lattice="triangular")


def stopping_after(count, steps):
    def stop(step):
        steps.append(step)
        if len(steps) % count == 0:
            raise KeyboardInterrupt

    return stop


def test_a_run_on_a_cell_that_is_stopped_again_and_again_ends_at_the_same_point(tmp_path):
    """Its race has one tensor in a frame, two independent ones, and C4v, and then a larger D."""
    call = {"model": XXZ(delta=2, h=4), "D": 3, "chi": 4, "starts": 1, "max_iter": 3}
    whole, steps, sizes = optimize(**call), [], []
    while True:
        try:
            result = optimize(**call, output=tmp_path / "s.h5", progress=stopping_after(12, steps))
            break
        except Interrupted as stopped:
            sizes.append(stopped.result.state.D)
            assert st.load_record(tmp_path / "s.h5")["flags"] == ["interrupted"]
    assert sizes[0] == 2 and {step.D for step in steps} == {2, 3}
    assert (result.cell, result.iterations, result.state.D) == (whole.cell, 3, 3)
    assert result.energy == approx(whole.energy, abs=1e-3)


def test_a_run_whose_time_is_up_at_once_has_saved_its_candidates(tmp_path):
    result = optimize(TRIANGULAR, 3, 9, starts=1, max_time=1e-3, output=tmp_path / "s.h5")
    assert result.flags == ["interrupted"] and len(read(tmp_path / "s.h5").progress.descents) > 1


def test_a_call_whose_time_is_too_short_for_one_step_still_advances(tmp_path):
    results = [
        optimize(Heisenberg(), 2, 4, max_time=1e-6, output=tmp_path / "s.h5") for _ in range(5)
    ]
    counts = [result.iterations for result in results]
    assert counts[0] == 0 and sorted(set(counts[1:])) == counts[1:] and counts[-1] > 2


def test_a_stopped_run_leaves_a_converged_result_in_its_output(tmp_path, heisenberg_d2):
    heisenberg_d2.save(path := tmp_path / "s.h5")
    with pytest.raises(Interrupted):
        optimize(Heisenberg(), 2, 8, output=path, progress=stopping_after(4, []))
    assert st.load_record(path) == heisenberg_d2.record
    assert optimize(Heisenberg(), 2, 8, output=path, progress=(steps := []).append).converged
    assert steps[0].iteration == 3 and st.load_record(path)["chi"] == 8


def test_a_run_that_raises_chi_keeps_its_last_result_through_several_stops(tmp_path):
    call = partial(optimize, st.models.Ising3D(beta=0.222), 2, output=tmp_path / "s.h5")

    def stop_once_it_has_risen(step):
        if step.iteration > first.iterations:
            raise KeyboardInterrupt

    first = optimize(st.models.Ising3D(beta=0.222), 2, 4)
    for _ in range(2):
        with pytest.raises(Interrupted):
            call(progress=stop_once_it_has_risen)
        assert st.load_record(tmp_path / "s.h5")["log_z"] == first.log_z
    assert call(max_time=1e-6).log_z == first.log_z


def test_a_result_that_its_output_cannot_hold_is_kept(tmp_path):
    with pytest.raises(st.InputError, match="The result is in"):
        optimize(XXZ(delta=0), 1, 1, output=tmp_path / "s.npy")
    assert st.load_record(tmp_path / "s.npy.checkpoint.h5")["energy"] == approx(-1 / 2)


@pytest.mark.slow
def test_a_start_from_another_phase_is_not_held_in_its_frame():
    planar = optimize(XXZ(delta=0.5, lattice="triangular"), 1, 1, starts=1)
    result = optimize(XXZ(delta=3, lattice="triangular"), 1, 1, init=planar)
    assert result.energy == approx(-13 / 16) and not result.flags
    spiral = optimize(XXZ(delta=0.5), 1, 1, spiral=(1, 1))
    assert optimize(XXZ(delta=3), 1, 1, init=spiral).flags == ["ansatz"]


@pytest.mark.slow
def test_a_winner_that_will_not_fit_in_memory_gives_way_and_flags_the_result(monkeypatch):
    def check_memory(needed, what, advice):
        if "D = 3" in what and "2 sites" in what:
            raise st.InputError(what)

    monkeypatch.setattr(setting, "check_memory", check_memory)
    S = st.models.Spin(1 / 2)  # chains whose ground state is made of dimers
    H = S.dot((0, 0), (1, 0)) + S.dot((0, 0), (2, 0)) / 2
    result = optimize(Hamiltonian.on(Lattice.square(), H), 3, 2, starts=1, max_iter=0)
    assert "ansatz" in result.flags and len(result.environment.tensors) == 1


def test_a_stored_race_goes_on(tmp_path):
    path, steps = shutil.copy(DATA / "state_v7.h5", tmp_path / "s.h5"), []
    stored = measure(path, 9, patch="2x2")
    assert (stored.cell, len(stored.state.tensors)) == ("ABC/CAB/BCA", 3)
    assert stored.energy == approx(st.load_record(path)["energy"], abs=1e-4)
    with pytest.raises(Interrupted):
        optimize(TRIANGULAR, 3, 9, starts=1, output=path, progress=stopping_after(1, steps))
    assert steps[0].cost == approx(stored.energy, abs=1e-4)


def test_a_converged_state_of_fermions():
    """Each pair of sites shares a fermion, which D = 2 holds exactly."""
    f = Fermion()
    hop = f.cdag((0, 0)) * f.c((1, 0))
    model = Hamiltonian.on(Lattice.square("2x1"), -hop - hop.dagger(), filling={"N": 1 / 2})
    result = optimize(model, 2, 4)
    assert result.converged and not result.flags and result.energy == approx(-1 / 2, abs=1e-9)
    assert result.environment.expectation(hop) == approx(1 / 2, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_ladders_overtake_stripes_after_a_saddle(seed):
    result = optimize(Heisenberg(j2=0.55), 2, 16, cell="2x1", seed=seed)
    assert result.energy == approx(-0.450231, abs=1e-6)


@pytest.mark.slow
def test_dimers_that_win_at_d_2_meet_the_order_again_at_d_3():
    kagome = Heisenberg(lattice="kagome")
    assert optimize(kagome, 2, 8).cell == "2x1"
    assert optimize(kagome, 3, 9).variational_energy == approx(-0.426877, abs=1e-6)


@pytest.mark.slow
def test_charges_that_have_grown_beat_those_of_the_simple_update():
    """The simple update's charges give −0.52085."""
    assert optimize(Hubbard(U=8), 6, 36).variational_energy < -0.52099


@pytest.mark.slow
def test_candidates_on_threads_of_their_own_reach_the_same_point(monkeypatch):
    def noting(candidate):
        threads.add(threading.get_ident())
        return advance(candidate)

    threads, advance = set(), race.Candidate.advance
    monkeypatch.setattr(race, "SHARED_CORNER_BYTES", 0)
    monkeypatch.setattr(race.Candidate, "advance", noting)
    alone, together = (optimize(Heisenberg(j2=1), 2, 8, threads=count) for count in (1, 3))
    assert len(threads) > 1
    assert together.energy == approx(alone.energy, abs=1e-12)
    assert together.iterations == alone.iterations
