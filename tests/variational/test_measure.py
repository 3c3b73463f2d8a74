from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from support import (
    DATA,
    PUBLISHED,
    array_memory,
    assert_close,
    audited,
    needs_published,
    noisy_neel,
    pose,
    started,
)

import symtn as st
from symtn.algorithms import Result, correlator, find_boundary, measure
from symtn.algorithms.contraction.c4v.ctmrg import CTMRG
from symtn.algorithms.contraction.fixed_point import REPORT_TOLERANCE
from symtn.algorithms.environments.environment import Environment
from symtn.algorithms.options import Options
from symtn.algorithms.solvers.lbfgs import Reason
from symtn.algorithms.variational.descent import Descent, Rules

HEISENBERG = st.models.Heisenberg()
TWO_BRANCHES = "U1B_j20.0_D8_chi_opt160-1"


def published_rows(largest_quick):
    for path in sorted(PUBLISHED.glob("*.dat")):
        for index, row in enumerate(np.loadtxt(path)[:2]):
            marks = [pytest.mark.slow] * bool(row[1] > largest_quick)
            yield pytest.param(
                path.with_suffix(".json"), row, marks=marks, id=f"{path.stem[12:]}-{index}"
            )


def assert_published(row, energy, magnetization, xi_row):
    assert energy == pytest.approx(row[3], abs=1e-8)
    assert magnetization == pytest.approx(row[4], abs=1e-7)
    assert xi_row == pytest.approx(-1 / np.log(row[6]), abs=1e-5)


@needs_published
@pytest.mark.parametrize(("path", "row"), [p for p in published_rows(5) if p.id != TWO_BRANCHES])
def test_published_observables(path, row):
    result = measure(path, int(row[2]), st.models.Heisenberg(row[0]))
    assert result.converged and not result.flags
    assert_published(row, result.energy, result.magnetization, result.xi_row)


@needs_published
@pytest.mark.parametrize(("path", "row"), [p for p in published_rows(5) if p.id == TWO_BRANCHES])
def test_a_published_row_on_the_other_of_two_branches(path, row):
    """The last pair of states can have Sz = ±1 or ±2, and either choice keeps the leading ones."""
    chi = int(row[2])
    grown, larger = (measure(path, size, HEISENBERG) for size in (chi, chi + 2))
    smaller = [replace(contraction, chi=chi) for contraction in larger.environment.contractions]
    shrunk = larger.environment.under(smaller, REPORT_TOLERANCE)
    assert not shrunk.problem
    values = pose(HEISENBERG, grown.D, chi, Options(), grown.state).setting.observe(shrunk)
    assert_published(
        row, values["energy"], values["magnetization"], shrunk.row_correlation_length()
    )
    assert grown.converged and not grown.flags
    assert shrunk.norm.log_z < grown.environment.norm.log_z < shrunk.norm.log_z + 1e-8


@needs_published
@pytest.mark.parametrize(("path", "row"), [p for p in published_rows(4) if "U1B" in p.id])
def test_published_states_give_the_same_without_charges(path, row):
    model = st.models.Heisenberg(row[0])
    sparse, dense = (measure(path, int(row[2]), model, symmetry=s) for s in ("auto", "none"))
    for key in "chi_used", "energy", "magnetization", "xi", "xi_row":
        assert dense[key] == pytest.approx(sparse[key], abs=1e-9)


def test_dense_and_rediscovered_charges_agree(heisenberg_d4):
    sparse, dense = (measure(heisenberg_d4, 14, symmetry=s) for s in ("auto", "none"))
    again = measure(dense, 14, symmetry="u1")
    assert (sparse.symmetry, dense.symmetry, again.symmetry) == ("u1", "none", "u1")
    for key in "chi_used", "energy", "magnetization", "xi", "xi_row":
        assert dense[key] == pytest.approx(sparse[key], abs=1e-9) == again[key]


@settings(max_examples=6)
@given(some.integers(0, 999), some.sampled_from([1e-30, -1e30, 1e200]))
def test_observables_ignore_gauge_and_scale(seed, scale):
    state = noisy_neel(3, 0.6, seed)
    G = np.linalg.qr(np.random.default_rng(seed).standard_normal((3, 3)))[0]
    turned = scale * np.einsum("suldr,uU,lL,dD,rR->sULDR", state.tensor, G, G, G, G, optimize=True)
    before, after = (measure(s, 8, st.models.Heisenberg(0.3)) for s in (state, st.PEPS(turned)))
    for key in "energy", "magnetization", "xi":
        assert after[key] == pytest.approx(before[key], abs=1e-8)


@pytest.mark.parametrize("irrep", ["A1", "A1+iA2"])
def test_energies_against_a_dense_density_matrix(irrep):
    state, model = noisy_neel(3, 0.9, 3, irrep), st.models.Heisenberg(j2=0.4, delta=1.3)
    boundary = find_boundary(state.layer(), 6, tol=1e-12)
    A, C, E = (t.to_dense() for t in (state.tensor, boundary.C, boundary.E))
    Q = np.einsum("clLb,ba,auUe,suldr,SULDR->sScdDerR", E, C, E, A, A.conj(), optimize=True)
    Q = Q.reshape(2, 2, 9 * len(C), -1)
    M, turn = np.trace(Q), np.kron(np.eye(2), [[0, -1], [1, 0]])
    xx, yy, zz = (np.kron(s, s) for s in st.models.spin_operators())
    nearest = np.einsum("sSij,tTjk,kl,li->stST", Q, Q, M, M, optimize=True).reshape(4, 4)
    diagonal = np.einsum("sSij,jk,tTkl,li->stST", Q, M, Q, M, optimize=True).reshape(4, 4)
    energy = np.trace(
        turn @ nearest @ turn.T @ (xx + yy + 1.3 * zz) + 0.4 * diagonal @ (xx + yy + zz)
    )
    assert_close(measure(state, 6, model).energy, 2 * energy / np.trace(nearest), 1e-10)


@pytest.mark.slow
def test_vumps_the_small_patch_and_correlators_give_one_energy(heisenberg_d4):
    sharp = measure(heisenberg_d4, 12, patch="2x1", cut="sharp")  # as VUMPS has no smooth cut
    energy = sharp.energy
    assert measure(heisenberg_d4, 12, boundary="vumps").energy == pytest.approx(energy, abs=1e-8)
    spins = [correlator(sharp, 12, s, s, 40) for s in st.models.spin_operators()]
    assert 2 * sum(spins)[0] == pytest.approx(energy, abs=1e-9)
    order = sharp.magnetization**2
    assert_close(sum(spins)[-2:], [-order, order], 1e-6)


def test_a_long_correlator_takes_no_more_memory(heisenberg_d2, monkeypatch):
    boundary = find_boundary(heisenberg_d2.state.layer(), 16)

    def measured(distance):
        def run():
            return boundary.correlator(boundary.mpo, boundary.mpo, distance)

        return array_memory(run, (st.Tensor, "item"), monkeypatch)

    (_, _), (short, _), (long, values) = map(measured, (5, 5, 40))
    assert_close(values, np.ones(40), 1e-7)
    assert 0 < long <= short


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 10))]
)
def test_the_dominant_of_two_fixed_points(seed):
    result = measure(DATA / "two_fixed_points_D4.npy", 32, HEISENBERG, seed=seed)
    assert result.energy == pytest.approx(-0.56690, abs=1e-5)
    assert result.magnetization == pytest.approx(0.47516, abs=1e-5)


@pytest.fixture(scope="module")
def two_fixed_points():
    state, solver = st.load(DATA / "two_fixed_points_D4.npy"), CTMRG(32)
    scouts = (CTMRG(4, rounds=0).start(state.layer(), 1e-6, seed) for seed in range(200))
    other = solver.settle(next(b for b in scouts if abs(b.log_z + 1.805) < 0.01), 1e-9)
    problem = pose(HEISENBERG, 4, 32, Options("none"))
    objective, misled = (
        started(problem, state)[0],
        Environment((solver,), (other,)),
    )
    x = objective.ansatz.coordinates(state.tensors)
    return problem, objective, objective.at(x, misled, 1e-8)


def test_the_audit_flags_the_other_fixed_point(two_fixed_points):
    problem, objective, point = two_fixed_points
    assert point.environment.norm.log_z == pytest.approx(-1.80506, abs=1e-5)
    assert point.cost == pytest.approx(-0.668968, abs=1e-6)
    descent = Descent(objective, point, Rules(1e-6), np.random.default_rng(0))
    assert audited(problem, descent) == ["environment"]


def test_a_descent_does_not_end_in_the_other_fixed_point(two_fixed_points):
    _, objective, point = two_fixed_points
    descent = Descent(objective, point, Rules(1.0), np.random.default_rng(0))
    assert descent.converged
    descent.step()
    assert not descent.finished and descent.point.cost == pytest.approx(-0.56690, abs=1e-5)


@pytest.mark.slow
def test_a_descent_goes_back_from_the_other_fixed_point(two_fixed_points):
    _, objective, point = two_fixed_points
    x = objective.ansatz.coordinates(st.load(DATA / "state_v1.h5").without_charges().tensors)
    descent = Descent.start(objective, x, None, Rules(1e-6), np.random.default_rng(0))
    descent.point, descent.next_fresh = point, 0
    descent.step()
    assert descent.failures == [Reason.FALSE_VALUE] and descent.point.x == pytest.approx(x)


def test_a_stored_environment_that_is_not_dominant_is_not_measured_in(two_fixed_points):
    environment = two_fixed_points[2].environment
    misled = Result({}, st.PEPS(environment.tensor), environment)
    assert measure(misled, 32, HEISENBERG).energy == pytest.approx(-0.56690, abs=1e-5)
