"""The collapse of other universality classes and of points with errors, with a known answer."""

import numpy as np
import pytest

import symtn as st
from symtn.algorithms import collapse

CLASSES = {
    "2-D Ising": (1 / 8, 1),
    "three-state Potts": (1 / 9, 5 / 6),
    "four-state Potts": (1 / 12, 2 / 3),
    "tricritical Ising": (1 / 24, 5 / 9),
    "mean field": (1 / 2, 1 / 2),
    "3-D XY": (0.3486, 0.6717),
}
TC = 1.7
SIZES = (2, 10, 2.5), (2, 20, 3.5), (3, 20, 5.0), (3, 40, 7.0), (4, 40, 9.0), (4, 80, 13.0)


def points(beta, nu, noise=0.0, seed=0, span=(-1.2, 0.8), control="T"):
    """The scaling function goes as (-x)^β in the ordered phase, and falls as a power beyond it."""
    random, rows = np.random.default_rng(seed), []
    for T in TC + np.linspace(*span, 8) * 8 ** (-1 / nu):
        for D, chi, xi in SIZES:
            x = (T - TC) * xi ** (1 / nu)
            m = (np.hypot(x, 1) - x) ** beta * xi ** (-beta / nu) + noise * random.normal()
            place = {control: 1 / T if control == "beta" else T}
            rows.append(place | {"D": D, "chi": chi, "xi": xi, "m": m})
    return rows


def misses(fit, beta, nu):
    """Of Tc, β and ν, each in its own errors."""
    errors = fit.tc_error, fit.beta_error, fit.nu_error
    return np.abs([fit.tc - TC, fit.beta - beta, fit.nu - nu]) / errors


def test_noisy_points_of_another_class_give_their_exponents():
    fit = collapse(points(1 / 8, 1, noise=1e-3), fit_exponents=True)
    assert (fit.tc, fit.beta, fit.nu) == pytest.approx((TC, 1 / 8, 1), rel=0.05)
    assert misses(fit, 1 / 8, 1).max() < 3


@pytest.mark.slow
@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.parametrize(("control", "noise"), [("T", 0), ("beta", 3e-4), ("h", 3e-4)])
def test_any_class_is_found_from_the_default_start(name, control, noise):
    fit = collapse(points(*CLASSES[name], noise, control=control), fit_exponents=True)
    assert fit.tc == pytest.approx(TC, abs=2e-3)
    assert (fit.beta, fit.nu) == pytest.approx(CLASSES[name], rel=0.05)


@pytest.mark.slow
def test_a_local_minimum_near_the_default_start_is_passed_over():
    """Mean-field points with a wide range of ξ, and with Tc near the end of the range."""
    rows = [
        {"T": T, "xi": xi, "m": np.sqrt(np.logaddexp(0, 2 * (TC - T) * xi**2)) / xi}
        for T in TC + np.linspace(-8.5e-4, 1.5e-4, 9)
        for xi in np.geomspace(2, 100, 6)
    ]
    fit = collapse(rows, fit_exponents=True)
    assert (fit.beta, fit.nu) == pytest.approx((0.5, 0.5), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["2-D Ising", "mean field"])
def test_two_errors_cover_fitted_exponents(name, record_property):
    tables = (points(*CLASSES[name], 3e-3, seed) for seed in range(30))
    fits = [collapse([r | {"m_error": 3e-3} for r in t], fit_exponents=True) for t in tables]
    shares = np.mean([misses(fit, *CLASSES[name]) <= 2 for fit in fits], axis=0)
    record_property("coverage", shares.tolist())
    assert shares.min() >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["2-D Ising", "3-D XY"])
@pytest.mark.parametrize("span", [(-4, -1), (1, 3)])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_free_exponents_do_not_invent_a_transition(name, span, noise):
    with pytest.raises(st.InputError, match="no transition in range"):
        collapse(points(*CLASSES[name], noise, span=span), fit_exponents=True)


def propagated(rows, column, error, **options):
    """The errors of Tc, β and ν, from the fits of tables in which one point is moved a little."""

    def fitted(table):
        fit = collapse(table, **options)
        return np.array([fit.tc, fit.beta, fit.nu])

    moved = (
        [*rows[:i], row | {column: row[column] + error / 10}, *rows[i + 1 :]]
        for i, row in enumerate(rows)
    )
    return 10 * np.linalg.norm([*map(fitted, moved)] - fitted(rows), axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "error"), [("m", 5e-3), ("xi", 0.2), ("T", 2e-3), ("beta", 1e-3)]
)
def test_stated_errors_reach_tc_although_the_points_do_not_scatter(column, error):
    exact = points(1 / 8, 1, control="beta" if column == "beta" else "T")[::2]
    rows = [row | {f"{column}_error": error} for row in exact]
    fit = collapse(rows, exponents=(1 / 8, 1))
    expected = propagated(rows, column, error, exponents=(1 / 8, 1))[0]
    assert fit.tc_error >= fit.error_fit == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_stated_errors_reach_the_exponents():
    rows = [row | {"m_error": 5e-3} for row in points(1 / 8, 1)[::2]]
    fit = collapse(rows, fit_exponents=True)
    expected = propagated(rows, "m", 5e-3, fit_exponents=True)
    assert (fit.tc_error, fit.beta_error, fit.nu_error) == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_errors_count_if_only_some_points_state_them():
    """The reference is the scatter of Tc over tables that are drawn with those errors."""
    rows = [row | {"m_error": 5e-3} for row in points(1 / 8, 1)]
    partly = collapse([rows[0] | {"m_error": ""}, *rows[1:]], exponents=(1 / 8, 1))
    drawn = [collapse(points(1 / 8, 1, 5e-3, seed), exponents=(1 / 8, 1)).tc for seed in range(50)]
    assert not partly.weighted and partly.tc_error == pytest.approx(np.std(drawn), rel=0.3)
