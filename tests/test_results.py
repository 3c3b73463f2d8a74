"""The figures on the results page come from the committed tables, and those from the states."""

import csv
import re
import shlex
import subprocess

import pytest
from support import COMMAND, ROOT

import symtn as st
from symtn.algorithms import measure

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
    assert result.xi == pytest.approx(float(row["xi"]), rel=0.02)
