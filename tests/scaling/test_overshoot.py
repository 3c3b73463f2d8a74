"""A point beyond the limit of an extrapolation, in synthetic data with a known limit."""

import numpy as np
import pytest
from support import ROOT

from symtn.algorithms import extrapolate

LENGTHS = np.geomspace(5, 18, 18)


def table(values, **columns):
    return [
        {"D": 3 + i // 6, "xi": xi, "y": y, **columns}
        for i, (xi, y) in enumerate(zip(LENGTHS, values))
    ]


def notices(fit):
    return "beyond the limit" in str(fit)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("sizes", ["three D", "no D", "a D for each point"])
@pytest.mark.parametrize("columns", [{}, {"y_error": 2e-6}])
def test_the_error_reaches_a_limit_that_only_the_best_point_is_near(side, sizes, columns):
    """The limit is 0, but all points except the last share a bias, as states of a small D do."""
    values = -(LENGTHS**-4) - 1e-4 * (LENGTHS < 17)
    rows = table(side * (values + 1e-6 * np.random.default_rng(0).normal(size=18)), **columns)
    for i, row in enumerate(rows):
        if sizes == "no D":
            del row["D"]
        elif sizes == "a D for each point":
            row["D"] = 2 + i
    fit = extrapolate(rows, "y", 4)
    assert notices(fit) and ("higher" if side > 0 else "lower") in str(fit)
    assert fit.error == pytest.approx(abs(fit.value), rel=0.15)
    assert abs(rows[-1]["y"] - fit.value) < fit.error


def test_a_point_that_tilts_the_line_does_not_hide_itself():
    rows = table(-(LENGTHS**-3))[1::2]
    rows[-1]["y"] = 0.02
    assert notices(extrapolate(rows, "y", 3))


@pytest.mark.parametrize("columns", [{}, {"y_error": 1e-4}])
def test_noise_that_carries_points_beyond_the_limit_is_no_alarm(columns):
    random, draws = np.random.default_rng(0), 100
    tables = (table(LENGTHS**-4 + 1e-4 * random.normal(size=18), **columns) for _ in range(draws))
    fits = [extrapolate(rows, "y", 4) for rows in tables]
    assert sum(fit.data["y"].min() < fit.value - fit.error for fit in fits) > draws / 2
    assert sum(map(notices, fits)) <= 0.05 * draws


def test_a_point_within_its_stated_error_of_the_limit_is_no_alarm():
    rows = table(LENGTHS**-4, y_error=1e-6)
    rows[-1] |= {"y": -1e-4, "y_error": 1e-4}
    assert not notices(extrapolate(rows, "y", 4))


def test_rounding_is_no_alarm():
    values = np.where(LENGTHS < 17, 1 - 1e-14 * (5 / LENGTHS) ** 4, 1 + 1e-14)
    assert not notices(extrapolate(table(values), "y", 4))


def test_the_entropy_of_dimers_covers_that_of_the_best_state():
    """The entropy is variational, and the state of D = 5 has 0.44988663 at χ = 200."""
    fit = extrapolate(ROOT / "examples" / "dimers", "log_z", 4)
    assert notices(fit) and fit.value + 2 * fit.error > 0.44988663
