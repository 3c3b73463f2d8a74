"""Extrapolation and collapse on synthetic data with a known answer."""

import numpy as np
import pytest
from matplotlib.collections import PathCollection

import symtn as st
from symtn.algorithms import collapse, extrapolate
from symtn.algorithms.scaling import plots

TC, BETA, NU = 4.5115, 0.326419, 0.629971


def power_law(random, noise=1e-5, offset=0.0, power=3, Ds=(4, 5, 6)):
    return [
        {
            "D": D,
            "chi": 10 * i,
            "xi": xi,
            "y": -0.67 + 0.01 * xi**-power + shift + noise * random.normal(),
        }
        for D, shift in zip(Ds, offset * random.standard_normal(len(Ds)))
        for i, xi in enumerate(np.sort(random.uniform(0.5 * D, D, 5)), 1)
    ]


@pytest.mark.parametrize(
    ("power", "options"),
    [
        (3, {}),
        (3, {"offset": 5e-5}),
        (3, {"offset": 5e-5, "Ds": (4, 5)}),
        (3, {"Ds": (4,)}),
        ("fit", {"noise": 2e-6}),
    ],
)
def test_twice_the_error_covers_the_truth(power, options, record_property):
    random = np.random.default_rng(0)
    fits = [extrapolate(power_law(random, **options), "y", power) for _ in range(200)]
    misses = np.array([abs(fit.value + 0.67) for fit in fits])
    errors = np.array([fit.error for fit in fits])
    record_property("coverage", float(np.mean(misses <= 2 * errors)))
    assert np.mean(misses <= 2 * errors) >= 0.9
    assert np.median(errors) < 20 * np.median(misses)


def test_a_fitted_power():
    fit = extrapolate(power_law(np.random.default_rng(0), noise=1e-9, power=2.5), "y", "fit")
    assert abs(fit.power - 2.5) < 3 * fit.power_error < 1e-3


def test_flagged_points_are_left_out_unless_allowed():
    rows = [row | {"converged": True, "flags": []} for row in power_law(np.random.default_rng(0))]
    rows[0] |= {"flags": ["chi", "crossing"], "converged": False}
    rows[1] |= {"flags": ["crossing"], "converged": False}
    rows[2] |= {"converged": False}
    dropped = extrapolate(rows, "y", 3).dropped
    assert dropped == [
        "row 1: flagged chi, crossing",
        "row 2: flagged crossing",
        "row 3: not converged",
    ]
    assert extrapolate(rows, "y", 3, allow=["crossing"]).points == 13
    assert extrapolate(rows, "y", 3, include_flagged=True).points == 15


def test_the_monotonicity_filter():
    rows = [
        {"D": D, "chi": chi, "xi": D + chi / 10, "m": 0.3 + 1 / (D + chi / 10), "energy": -1}
        for D in (2, 3, 4)
        for chi in (10, 20, 30, 40)
    ]
    rows[5]["m"] = 0.9
    fit = extrapolate(rows, "m", 1, monotonic="m")
    assert fit.dropped == ["row 6: m does not fall with χ (D = 3, χ = 20)"]
    assert fit.value == pytest.approx(0.3)
    rows[5]["m"] = 0.3 + 1 / 5
    higher = [row | {"m": row["m"] + 0.2 * (row["D"] == 4)} for row in rows]
    assert any(
        "does not fall with D" in note
        for note in extrapolate(higher, "m", 1, monotonic="m").dropped
    )
    with pytest.raises(st.InputError, match="cannot act on the cost"):
        extrapolate(rows, "m", 1, monotonic="energy")


def test_too_few_points():
    rows = power_law(np.random.default_rng(0))
    for few in rows[:2], [rows[0]] * 5:
        with pytest.raises(st.InputError, match="too few points"):
            extrapolate(few, "y", 3)


def transition(temperatures, noise=1e-3, seed=0):
    """Each (D, χ) has a length limit, and ξ saturates away from Tc, as in a real scan."""
    random, rows = np.random.default_rng(seed), []
    for D, chi, limit in (2, 10, 2.0), (2, 20, 2.6), (3, 10, 4.0), (3, 20, 5.5), (4, 20, 8.0):
        for T in temperatures:
            xi = (limit ** (-2 / NU) + (8 * (T - TC)) ** 2) ** (-NU / 2)
            x = 8 * (T - TC) * xi ** (1 / NU)
            m = 0.4 * np.sqrt(max(0.6 - x, 0)) * xi ** (-BETA / NU) * (1 + noise * random.normal())
            rows.append({"D": D, "chi": chi, "temperature": T, "magnetization": m, "xi": xi})
    return rows


@pytest.mark.parametrize(("low", "high"), [(4.45, 4.53), (4.5, 4.6), (4.35, 4.55)])
@pytest.mark.parametrize("seed", range(3))
def test_collapse_recovers_tc(low, high, seed, record_property):
    fit = collapse(transition(np.linspace(low, high, 25), seed=seed))
    record_property("miss", float(fit.tc - TC))
    assert fit.tc == pytest.approx(TC, abs=2e-4)
    assert abs(fit.tc - TC) < 4 * fit.tc_error < 2e-3


def test_fitted_exponents_come_with_a_warning():
    fit = collapse(
        transition(np.linspace(4.47, 4.53, 25)), exponents=(0.35, 0.6), fit_exponents=True
    )
    assert fit.tc == pytest.approx(TC, abs=2e-4)
    assert (fit.beta, fit.nu) == pytest.approx((BETA, NU), rel=0.03)
    assert "only Tc is robust" in fit.warnings[0]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (transition(np.linspace(4.3, 4.45, 20)), "no transition in range"),
        (transition(np.linspace(4.46, 4.5, 20)), "no transition in range"),
        (transition(np.linspace(4.6, 4.7, 20)), "no transition in range"),
        (transition([4.5, 4.52]), "too few points"),
        (transition(np.linspace(4.45, 4.55, 30))[:30], "two different"),
    ],
)
def test_collapse_says_when_it_cannot(rows, cause):
    with pytest.raises(st.InputError, match=cause):
        collapse(rows)


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_plots_are_written_and_show_every_point(tmp_path, monkeypatch, suffix, start):
    figures, save = [], plots._save
    monkeypatch.setattr(plots, "_save", lambda f, path: (figures.append(f), save(f, path)))
    name = "$\\odd{$"
    rows = [row | {name: row["y"]} for row in power_law(np.random.default_rng(0))]
    near_tc = transition(np.linspace(4.47, 4.53, 8))
    extrapolate(rows, name, 3, min_D=5).plot(tmp_path / f"line.{suffix}")
    collapse(near_tc).plot(tmp_path / f"collapse.{suffix}")
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [start[:4]] * 2
    line, collapsed = (
        np.vstack([c.get_offsets() for c in f.axes[0].collections if isinstance(c, PathCollection)])
        for f in figures
    )
    assert sorted(map(tuple, line)) == [
        pytest.approx(p) for p in sorted((1 / r["xi"], r["y"]) for r in rows)
    ]
    heights = [row["magnetization"] * row["xi"] ** (BETA / NU) for row in near_tc]
    assert sorted(collapsed[:, 1]) == pytest.approx(sorted(heights))
