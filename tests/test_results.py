"""The figures on the results page come from the committed tables, and those from the states."""

import csv
import re
import shlex
import subprocess

import numpy as np
import pytest
from support import COMMAND, ROOT, SPINS, ZZ, textbook_bond

import symtn as st
from symtn.algorithms import collapse, measure

PAGE = (ROOT / "docs" / "results.md").read_text().replace("−", "-")
FIGURE = r"-?\d+\.\d+ ± \d+\.\d+"


@pytest.mark.slow
def test_the_commands_print_the_figures_of_the_page():
    printed = set()
    for line in re.findall(r"^symtn ((?:extrapolate|collapse) .*)", PAGE, flags=re.MULTILINE):
        output = subprocess.check_output([*COMMAND, *shlex.split(line)], cwd=ROOT, text=True)
        printed |= set(re.findall(FIGURE, output))
    assert len(printed) >= 5
    assert printed == set(re.findall(FIGURE, PAGE))


def test_a_cooled_state_of_small_d_has_a_tc_of_its_own():
    folder = ROOT / "examples" / "thermal_ising"
    with pytest.raises(st.InputError, match=r"no transition in range.*min_D"):
        collapse(folder, exponents=(1 / 8, 1))
    assert collapse(folder, exponents=(1 / 8, 1), min_D=5).tc == pytest.approx(1.2737, abs=6e-4)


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
    assert result[cost] == pytest.approx(float(row[cost]), abs=1e-8)
    assert result.xi == pytest.approx(float(row["xi"]), rel=0.02)


@pytest.mark.slow
def test_numpy_alone_confirms_a_transverse_field_energy_below_the_published_one():
    path = ROOT / "examples" / "tfim" / "states" / "D4_chi96_h=3.04438.h5"
    bond = textbook_bond(st.load(path).tensor.to_dense(), chi=96, sweeps=150)
    energy = np.trace(bond @ (-8 * ZZ - 2 * 3.04438 * np.kron(SPINS[0].real, np.eye(2))))
    # A 2×1 patch and a sharp cut have another truncation error, of about 1e-7 at this χ.
    assert energy == pytest.approx(st.load_record(path)["energy"], abs=2e-7)
    assert energy < -3.2342623 - 6e-6
