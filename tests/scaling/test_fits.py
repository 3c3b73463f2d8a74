"""Extrapolation and collapse on synthetic data with a known answer."""

import numpy as np
import pytest
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from support import DATA

import symtn as st
from symtn.algorithms import Result, collapse, extrapolate

TC, BETA, NU = 4.5115, 0.326419, 0.629971


def power_law(random, noise=1e-5, offset=0.0, power=3, Ds=(4, 5, 6), correction=0.0):
    return [
        {
            "D": D,
            "chi": 10 * i,
            "xi": xi,
            "y": -0.67
            + 0.01 * xi**-power * (1 + correction / xi)
            + shift
            + noise * random.normal(),
        }
        for D, shift in zip(Ds, offset * random.standard_normal(len(Ds)))
        for i, xi in enumerate(np.sort(random.uniform(0.5 * D, D, 5)), 1)
    ]


def coverage(values, errors, truth, record_property):
    """The share of the draws within two errors, and the typical error over the true scatter."""
    found = np.mean(np.abs(np.array(values) - truth) <= 2 * np.array(errors))
    figures = float(found), float(np.median(errors) / np.std(values))
    record_property("coverage", figures)
    return figures


@pytest.mark.parametrize("fitted", [None, 4])
@pytest.mark.parametrize("correction", [0, 0.3, 1, -1, 3])
@pytest.mark.parametrize("offset", [1e-5, 5e-5])
def test_two_errors_cover_the_limit(offset, correction, fitted, record_property):
    random = np.random.default_rng(0)
    tables = (power_law(random, offset=offset, correction=correction) for _ in range(200))
    fits = [extrapolate(table, "y", 3, correction=fitted) for table in tables]
    share, width = coverage(*zip(*((f.value, f.error) for f in fits)), -0.67, record_property)
    assert share >= 0.9 and (correction or width <= 3)


@pytest.mark.slow
@pytest.mark.parametrize(("offset", "correction"), [(0, 0.08), (1e-5, 0.12), (5e-5, 0.3)])
def test_two_errors_cover_a_correction_as_large_as_the_noise(offset, correction, record_property):
    """These are the worst sizes for the power 1. The bound allows for the sampling's error."""
    random, draws = np.random.default_rng(0), 1000
    tables = (power_law(random, 1e-5, offset, 1, correction=correction) for _ in range(draws))
    fits = [extrapolate(table, "y", 1) for table in tables]
    share, _ = coverage(*zip(*((f.value, f.error) for f in fits)), -0.67, record_property)
    assert share >= 0.95 - 2 * np.sqrt(0.95 * 0.05 / draws)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("power", "options"),
    [(3, {}), (3, {"offset": 5e-5, "Ds": (4, 5)}), (3, {"Ds": (4,)}), ("fit", {"noise": 2e-6})],
)
def test_two_errors_cover_the_limit_of_poorer_data(power, options, record_property):
    random = np.random.default_rng(0)
    fits = [extrapolate(power_law(random, **options), "y", power) for _ in range(200)]
    share, width = coverage(*zip(*((f.value, f.error) for f in fits)), -0.67, record_property)
    assert share >= 0.9 and width < 10


def test_a_correction_is_fitted():
    rows = power_law(np.random.default_rng(0), noise=0, correction=2)
    fit = extrapolate(rows, "y", 3, correction=4)
    assert (fit.value, fit.slope, fit.correction_slope) == pytest.approx((-0.67, 0.01, 0.02))
    plain = extrapolate(rows, "y", 3)
    assert plain.error_correction == pytest.approx(abs(plain.value + 0.67))
    for power, second in (3, 3), ("fit", 4):
        with pytest.raises(st.InputError, match="correction"):
            extrapolate(rows, "y", power, correction=second)


def test_errors_weight_the_fit():
    random = np.random.default_rng(0)
    rows = power_law(random, noise=0)
    sigma, x = 10 ** random.uniform(-6, -3, len(rows)), np.array([row["xi"] for row in rows]) ** -3
    y = np.array([row["y"] for row in rows]) + 0.5 * sigma * random.standard_normal(len(rows))
    line, covariance = np.polyfit(x, y, 1, w=1 / sigma, cov="unscaled")
    fit = extrapolate([r | {"y": a, "y_error": b} for r, a, b in zip(rows, y, sigma)], "y", 3)
    assert fit.weighted and fit.value == pytest.approx(line[1], abs=1e-13)
    assert fit.error_fit == pytest.approx(covariance[1, 1] ** 0.5)
    mixed = extrapolate([rows[0] | {"y": f"{rows[0]['y']:.9f}(2)"}, *rows[1:]], "y", 3)
    assert not mixed.weighted and "14 rows have no error" in str(mixed)


def test_errors_that_do_not_weight_the_fit_still_reach_the_limit():
    rows = power_law(np.random.default_rng(0), noise=0)
    xi = np.array([row["xi"] for row in rows])
    influence = np.polyfit(xi**-3, np.eye(len(xi)), 1)[1]
    by_xi = extrapolate([row | {"xi_error": 0.1} for row in rows], "y", 3)
    assert by_xi.error == pytest.approx(np.linalg.norm(influence * 0.03 * xi**-4 * 0.1))
    partly = extrapolate([rows[0] | {"y": f"{rows[0]['y']:.12f} ± 0.001"}, *rows[1:]], "y", 3)
    assert partly.error == pytest.approx(abs(influence[0]) * 0.001)


@pytest.mark.parametrize(
    ("Ds", "change", "warning"),
    [
        ((4,), lambda xi: xi, "too few values of D"),
        ((4, 5, 6), lambda xi: 5 + xi / 10, "too short a range"),
        ((4, 5, 6), lambda xi: xi / 2, "ξ below 2"),
    ],
)
def test_data_that_cannot_support_a_fit(Ds, change, warning):
    assert not extrapolate(power_law(np.random.default_rng(0)), "y", 3).warnings
    rows = [row | {"xi": change(row["xi"])} for row in power_law(np.random.default_rng(0), Ds=Ds)]
    fit = extrapolate(rows, "y", 3)
    assert warning in str(fit) and warning in fit._repr_html_()


@pytest.mark.parametrize("name", ["U", "hopping", "lattice"])
@pytest.mark.parametrize("layout", ["same sizes", "other sizes", "by D", "no sizes"])
def test_couplings_of_any_name_are_not_mixed(name, layout):
    random = np.random.default_rng(0)
    rows = power_law(random) + power_law(random)
    for i, row in enumerate(rows):
        second = row["D"] == 5 if layout == "by D" else i >= 15
        row |= {name: "ab"[second] if name == "lattice" else 1 + second}
        row |= {"y": row["y"] + 0.01 * second, "chi": row["chi"] + i * (layout != "same sizes")}
        if layout == "no sizes":
            del row["D"], row["chi"]
    with pytest.raises(st.InputError, match=f"values of {name}"):
        extrapolate(rows, "y", 3)
    assert extrapolate(rows, "y", 3, ignore=[name]).points == 30
    assert extrapolate(rows, "y", 3, where={name: rows[0][name]}).value == pytest.approx(
        -0.67, 1e-4
    )


def test_bookkeeping_is_no_obstacle():
    random = np.random.default_rng(0)
    rows = power_law(random, offset=1e-3)
    for i, row in enumerate(rows):
        row |= {"hours": row["D"], "node": f"n{row['D']}", "rack": i % 2, "gap": 1 / row["xi"]}
    assert extrapolate(rows, "y", 3).points == 15


@pytest.mark.parametrize("name", ["log_norm", "truncation", "mu[N]", "density"])
def test_a_result_of_our_own_table_is_no_coupling(name):
    rows = [row | {"y": row["y"] + 0.01 * row["D"]} for row in power_law(np.random.default_rng(0))]
    head = {"version": "0.1.0", "chi_used": 10}
    assert extrapolate([head | r | {name: r["D"], "flags": []} for r in rows], "y", 3).points == 15
    with pytest.raises(st.InputError, match="cannot mix"):
        extrapolate([head | r | {"flags": [], name: r["D"]} for r in rows], "y", 3)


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
    with pytest.raises(st.InputError, match="did you mean 'crossing'"):
        extrapolate(rows, "y", 3, allow=["crosing"])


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


SERIES = (2, 10, 2.0), (2, 20, 2.6), (3, 10, 4.0), (3, 20, 5.5), (4, 20, 8.0)


def transition(temperatures, noise=1e-3, seed=0, offset=0.0, amplitude=0.0, shift=0.0):
    """Each (D, χ) has a length limit, and ξ saturates away from Tc, as in a real scan.

    Each D errs by its own `offset`. The curve has corrections to its `amplitude`, and a `shift`.
    """
    random, rows = np.random.default_rng(seed), []
    offsets = offset * np.random.default_rng([seed, 1]).standard_normal(5)
    for D, chi, limit in SERIES:
        for T in temperatures:
            xi = (limit ** (-2 / NU) + (8 * (T - TC)) ** 2) ** (-NU / 2)
            x = 8 * (T - TC) * xi ** (1 / NU) + shift * xi**-0.83
            m = 0.4 * np.sqrt(max(0.6 - x, 0)) * xi ** (-BETA / NU) * (1 + amplitude * xi**-0.83)
            m *= 1 + offsets[D] + noise * random.normal()
            rows.append({"D": D, "chi": chi, "temperature": T, "magnetization": m, "xi": xi})
    return rows


@pytest.mark.slow
@pytest.mark.parametrize("omega", [None, 0.83])
@pytest.mark.parametrize(
    "correction", [{}, {"amplitude": 0.02}, {"amplitude": 0.1, "shift": -0.05}]
)
def test_two_errors_cover_tc(correction, omega, record_property):
    near = np.linspace(4.47, 4.53, 16)
    tables = (transition(near, seed=seed, offset=2e-3, **correction) for seed in range(200))
    fits = [collapse(table, omega=omega) for table in tables]
    share, width = coverage(*zip(*((f.tc, f.tc_error) for f in fits)), TC, record_property)
    assert share >= 0.9 and (correction or width <= 3)


def test_too_few_D_leave_the_correction_open():
    """The 3-D Ising model at three small sizes, where a correction happens to shift Tc little."""
    fit = collapse(DATA / "short_lengths.csv", monotonic="magnetization")
    assert fit.tc_error < abs(fit.tc - 4.511523) < 2 * fit.tc_error


def test_a_correction_to_the_collapse():
    rows = transition(np.linspace(4.47, 4.53, 25), noise=1e-4, amplitude=0.2)
    plain, corrected = collapse(rows), collapse(rows, omega=0.83)
    assert (
        abs(corrected.tc - TC) < abs(plain.tc - TC) / 3 and abs(plain.tc - TC) < 2 * plain.tc_error
    )
    one_D = collapse(rows, where={"D": 3})
    assert abs(one_D.tc - TC) < 2 * one_D.tc_error and "too few values of D" in str(one_D)
    with pytest.raises(st.InputError, match="values of U"):
        collapse(
            [r | {"U": U, "magnetization": U * r["magnetization"]} for r in rows for U in (1, 2)]
        )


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
def test_plots_are_written_and_show_every_point(tmp_path, suffix, start):
    name = "$\\odd{$"
    rows = [row | {name: row["y"]} for row in power_law(np.random.default_rng(0))]
    near_tc = transition(np.linspace(4.47, 4.53, 8))
    figures = [
        extrapolate(rows, name, 3, min_D=5).plot(tmp_path / f"line.{suffix}"),
        collapse(near_tc).plot(tmp_path / f"collapse.{suffix}"),
    ]
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [start[:4]] * 2
    line, collapsed = (scattered(figure.axes[0]) for figure in figures)
    assert sorted(map(tuple, line)) == [
        pytest.approx(p) for p in sorted((1 / r["xi"], r["y"]) for r in rows)
    ]
    heights = [row["magnetization"] * row["xi"] ** (BETA / NU) for row in near_tc]
    assert sorted(collapsed[:, 1]) == pytest.approx(sorted(heights))


def test_a_critical_field_is_not_drawn_as_a_temperature():
    rows = transition(np.linspace(4.47, 4.53, 8))
    assert collapse(rows).plot().axes[0].get_title().startswith("$T_c$ = ")
    for row in rows:
        row["h"] = row.pop("temperature")
    assert collapse(rows, x="h").plot().axes[0].get_title().startswith("critical value = ")


def scattered(axes):
    return np.vstack([c.get_offsets() for c in axes.collections if isinstance(c, PathCollection)])


def test_a_plot_on_given_axes_marks_flags_and_shows_residuals():
    rows = power_law(np.random.default_rng(0))
    rows[3]["flags"] = "chi"
    top, bottom = (figure := Figure()).subplots(2)
    fit = extrapolate(rows, "y", 3)
    assert fit.plot(ax=(top, bottom)) is figure
    marks = {line.get_label(): line.get_ydata() for line in top.lines}
    assert list(marks["flagged"]) == [rows[3]["y"]]
    assert "left out" in top.get_legend_handles_labels()[1]
    residuals = [row["y"] - fit.value - fit.slope * row["xi"] ** -3 for row in rows]
    assert sorted(scattered(bottom)[:, 1]) == pytest.approx(sorted(residuals))
    assert fit.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_run_in_a_notebook(heisenberg_d2):
    gradient = heisenberg_d2.plot().axes[0].lines[0]
    assert gradient.get_ydata()[-1] == heisenberg_d2.gradient_norm
    assert gradient.get_xdata()[-1] == heisenberg_d2.iterations
    odd = Result(heisenberg_d2.record | {"model": "<b>", "flags": ["chi"]}, heisenberg_d2.state)
    assert "<td" in (page := odd._repr_html_()) and "&lt;b&gt;" in page and "flagged" in page
