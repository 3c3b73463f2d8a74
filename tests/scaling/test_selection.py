"""Which rows of a table count."""

import numpy as np
import pytest

import symtn as st
from symtn.algorithms import collapse, extrapolate
from symtn.algorithms.scaling.tables import format_csv


def rows(limit=-0.5, count=5, **more):
    lengths = 1.5 + np.arange(count)
    return [{"xi": xi, "energy": limit + xi**-3 + 1e-5 * np.sin(9 * xi), **more} for xi in lengths]


def test_a_copy_of_a_row_is_no_new_point():
    once, twice = extrapolate(rows(), "energy", 3), extrapolate(rows() * 2, "energy", 3)
    assert (twice.value, twice.error) == (once.value, once.error)
    assert sum("repeats" in note for note in twice.dropped) == 5
    with pytest.raises(st.InputError, match="at least 3"):
        extrapolate(rows(count=2) + rows(count=1), "energy", 3)


@pytest.mark.parametrize("label", ["007", "7", "-z", "'-z", "=x", "#1", "two\nlines", 'a "b", c'])
def test_labels_survive_a_table_and_stay_apart(tmp_path, label):
    others = {"007", "7", "-z", "'-z", "z"} - {label}
    table = rows(-1, sample=label) + [row for other in sorted(others) for row in rows(sample=other)]
    (path := tmp_path / "table.csv").write_text(format_csv(table))
    fit = extrapolate(path, "energy", 3, where={"sample": label})
    assert fit.points == 5 and fit.value == pytest.approx(-1, abs=1e-4)


def test_the_largest_sound_chi_of_each_d_is_fitted():
    """Only the points of χ = 20 are on the line, and those of χ = 30 are flagged."""
    table = [
        {"D": D, "chi": chi, "xi": D + chi / 100, "flags": "chi" * (chi == 30)}
        | {"energy": (D + 0.2) ** -3 - 1 + 1e-4 * abs(chi - 20)}
        for D in (2, 3, 4, 5)
        for chi in (30, 10, 20)
    ]
    fit = extrapolate(table, "energy", 3, largest_chi=True)
    assert fit.points == 4 and fit.value == pytest.approx(-1, abs=1e-12)
    with pytest.raises(st.InputError, match="chi"):
        extrapolate(rows(D=2), "energy", 3, largest_chi=True)


def test_a_stray_quote_swallows_no_rows(tmp_path):
    lines = [f'{row["xi"]},{row["energy"]},5" wafer' for row in rows()]
    (path := tmp_path / "table.csv").write_text("\n".join(["xi,energy,note", *lines]))
    assert extrapolate(path, "energy", 3).points == 5


def test_a_collapse_takes_the_parameter_that_varies():
    table = [
        {"h": h, "D": D, "xi": xi, "m": np.sqrt(1 - (h - 3.04) * xi ** (1 / 0.63)) * xi**-0.518}
        for h in np.linspace(3.02, 3.06, 9)
        for D, xi in [(2, 3.0), (3, 5.0), (4, 8.0)]
    ]
    assert collapse(table).tc == pytest.approx(3.04, abs=1e-3)
    with pytest.raises(st.InputError, match="one of h, j2 with `x`"):
        collapse([row | {"j2": row["D"]} for row in table])


def test_a_collapse_whose_fit_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr("symtn.algorithms.scaling.master_curve.MAX_EVALUATIONS", 1)
    with pytest.raises(st.ConvergenceError, match="collapse"):
        test_a_collapse_takes_the_parameter_that_varies()


def test_a_fit_warns_of_mixed_cuts():
    table = [row | {"cut": "sharp" if row["xi"] < 3 else "smooth"} for row in rows(count=6)]
    assert "2 points have the sharp cut and 4" in str(extrapolate(table, "energy", 3))
    assert "sharp" not in str(extrapolate(table, "energy", 3, where={"cut": "smooth"}))
