"""The figures on the results page come from the committed tables, and those from the states."""

import csv
import itertools
import re
import shlex
import subprocess

import numpy as np
import pytest
from support import COMMAND, ROOT

import symtn as st
from symtn.algorithms import find_boundary, measure
from symtn.algorithms.boundary.ctmrg import CTMRG

PAGE = (ROOT / "docs" / "results.md").read_text().replace("−", "-")
FIGURE = r"-?\d+\.\d+ ± \d+\.\d+"


def test_the_commands_print_the_figures_of_the_page():
    printed = set()
    for line in re.findall(r"^symtn ((?:extrapolate|collapse) .*)", PAGE, flags=re.MULTILINE):
        output = subprocess.check_output([*COMMAND, *shlex.split(line)], cwd=ROOT, text=True)
        printed |= set(re.findall(FIGURE, output))
    assert len(printed) >= 5
    assert printed == set(re.findall(FIGURE, PAGE))


def test_the_readme_repeats_figures_of_the_page():
    repeated = re.findall(FIGURE, (ROOT / "README.md").read_text().replace("−", "-"))
    assert repeated and set(repeated) <= set(re.findall(FIGURE, PAGE))


def lengths_on_valid_branches(path, chi, spare=3):
    """ξ of the verified boundaries that differ in the last few states they keep of a larger one."""
    layer, solver = st.load(path).without_charges().layer(), CTMRG(chi)
    template, larger = (find_boundary(layer, size) for size in (chi, chi + 2 * spare))
    values, vectors = np.linalg.eigh(larger.C.to_dense())
    vectors = vectors[:, np.argsort(-np.abs(values))]
    for last in itertools.combinations(range(chi - spare, chi + spare), spare):
        U = vectors[:, [*range(chi - spare), *last]]
        C = U.T @ larger.C.to_dense() @ U
        E = np.einsum("apqb,ax,by->xpqy", larger.E.to_dense(), U, U, optimize=True)
        start = template.C.like(C.ravel()), template.E.like(E.ravel())
        boundary = solver.settle(solver._follow(layer, *start, 1e-10), 1e-10)
        if boundary.convergence.converged:
            yield boundary.correlation_length()


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    sorted(ROOT.glob("examples/*/states/*.h5")),
    ids=lambda path: f"{path.parent.parent.name}-{path.stem}",
)
def test_a_state_gives_its_row(path):
    record = st.load_record(path)
    with open(path.parent.parent / "results.csv", newline="") as file:
        (row,) = (row for row in csv.DictReader(file) if float(row["xi"]) == record["xi"])
    result, cost = measure(path, int(row["chi"])), "log_z" if "log_z" in row else "energy"
    # At a crossing, a boundary grown from scratch may be on the other side of the jump.
    tolerance = 1e-8 if row["converged"] == "true" else 1e-5
    assert result[cost] == pytest.approx(float(row[cost]), abs=tolerance)
    if result.xi != pytest.approx(record["xi"], rel=0.02):
        # Then the row must rest on another valid branch, and that one gives its ξ exactly.
        assert pytest.approx(record["xi"], rel=1e-6) in lengths_on_valid_branches(path, result.chi)
