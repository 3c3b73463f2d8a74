"""A thermal result is right or flagged: when it is very hot, and when it is near a transition."""

import re

import numpy as np
import pytest
from support import ZZ

import symtn as st
from symtn.algorithms import run_scan, thermal
from symtn.models import Hamiltonian, Heisenberg, Lattice, Spin, Spinless, TransverseFieldIsing

S, SQUARE, slow = Spin(), Lattice.square(), pytest.mark.slow
ONE = Spin(1)


def exchange(J, spin=S):
    return sum(J * spin.dot(i, j) for i, j in SQUARE.bonds(1))


def biquadratic():
    return sum(ONE.dot(i, j) * ONE.dot(i, j) for i, j in SQUARE.bonds(1))


# A model, its unit, a D that is too small, the one that is not, and tr H²/tr 1 of its traceless
# part for one site. To first order the specific heat is β² times that.
HOT = [
    pytest.param(lambda: Hamiltonian.on(SQUARE, exchange(1e-22)), 1e-22, 3, 4, 3 / 8, id="joules"),
    pytest.param(Spinless, 1, 2, 3, 1, id="fermions", marks=slow),
    pytest.param(lambda: Heisenberg(j2=0.5), 1, 4, 7, 15 / 32, id="j1-j2", marks=slow),
    pytest.param(
        lambda: Hamiltonian.on(SQUARE, biquadratic()), 1, 4, 9, 16 / 9, id="spin-1", marks=slow
    ),
]


@pytest.mark.parametrize("beta", [1e-6, pytest.param(2e-3, marks=slow)])
@pytest.mark.parametrize(("model", "unit", "small", "needed", "variance"), HOT)
def test_a_hot_state_names_the_d_that_holds_it(model, unit, small, needed, variance, beta, caplog):
    (lacking,) = thermal(model(), beta / unit, small, 4)
    assert "truncation" in lacking.flags
    assert re.findall(r"needs D = (\d+)", caplog.text) == [str(needed)]
    (cured,) = thermal(model(), beta / unit, needed, 8)
    assert cured.converged and not cured.flags
    assert cured.specific_heat / beta**2 == pytest.approx(variance, rel=0.01)


def test_a_strong_field_does_not_hide_a_lost_exchange():
    model = Hamiltonian.on(SQUARE, exchange(1) + 300 * S.z((0, 0)))
    assert thermal(model, 1e-4, 2, 2, cell="checkerboard")[0].flags == ["truncation"]


def test_couplings_below_the_rounding_errors_are_flagged():
    results = thermal(Hamiltonian(ZZ), [0, 1e-30, 1e-13], 2, 2, cell="checkerboard")
    assert [result.flags for result in results] == [[], ["truncation"], ["truncation"]]


@slow
def test_a_bond_that_holds_the_first_order_is_not_flagged_for_the_second():
    """Four states serve both bonds of a triangle. They lose 4% of β, and the energy is right."""
    x = 0.1 / 4
    (result,) = thermal(Heisenberg(lattice="triangular"), 0.1, 4, 8)
    assert result.energy == pytest.approx(-(9 * x - 9 * x**2 - 51 * x**3) / 4, rel=1e-3)
    assert not result.flags


@slow
def test_bonds_that_move_a_transition_are_flagged_only_near_it():
    """Monte Carlo has Tc = 1.2737, and larger D give m = 0.525 at T = 1.25."""
    hot, near, cold = thermal(TransverseFieldIsing(h=2.5), [1 / 2, 1 / 1.25, 1], 4, 12)
    assert near.magnetization < 0.4 and near.truncation < 0.01
    assert [hot.flags, near.flags, cold.flags] == [[], ["truncation"], []]


@slow
def test_a_step_that_moves_a_transition_is_flagged():
    model = TransverseFieldIsing(h=2.5)
    fine, rough = (thermal(model, 1 / 1.265, 5, 6, step=step)[0] for step in (None, 0.15))
    assert fine.magnetization - rough.magnetization > 0.02
    assert (fine.flags, rough.flags) == ([], ["step"])


def scan(**changes):
    return {"model": "xxz", "D": 1, "chi": 1, "cell": "checkerboard"} | changes


@slow
def test_a_scan_takes_equal_temperatures_as_one_and_tells_which_d_it_needs(tmp_path, caplog):
    summary = run_scan(scan(thermal={"beta": [0.03, 0.1 * 0.1 * 3]}), tmp_path, workers=1)
    assert summary["computed"] == 1 and "needs D = 4" in caplog.text


@slow
def test_a_scan_goes_on_from_a_beta_that_differs_by_a_rounding_error(tmp_path):
    run_scan(scan(thermal={"beta": float(np.nextafter(0.01, 1))}), tmp_path, workers=1)
    summary = run_scan(scan(chi=[1, 2], thermal={"beta": 0.01}), tmp_path, workers=1)
    assert summary["computed"] == 1 and not summary["failed"]


def test_temperatures_that_differ_by_a_rounding_error_are_one_point(tmp_path):
    planned = run_scan(scan(thermal={"beta": [0.1 + 0.2, 0.3, 0.4]}), tmp_path, dry_run=True)
    assert [(row["beta"], len(row["starts_from"])) for row in planned["points"]] == [
        (0.3, 0),
        (0.4, 1),
    ]


def ring():
    places = [(x, y) for x in range(4) for y in range(3)]
    term = S.z(places[0])
    for place in places[1:]:
        term = term * S.z(place)
    return Hamiltonian.on(SQUARE, term)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cell": "1x1"}, "twice"),
        ({"model": "heisenberg", "params": {"j2": [0, 0.5]}}, "twice"),
        ({"model": ring, "cell": "4x3"}, "too many states"),
    ],
)
def test_a_dry_run_refuses_what_the_cooling_would(changes, cause, tmp_path):
    with pytest.raises(st.InputError, match=cause):
        run_scan(scan(thermal={"beta": 0.1}, **changes), tmp_path, dry_run=True)
