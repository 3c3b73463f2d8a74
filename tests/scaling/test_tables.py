"""One table, saved in the ways people save tables."""

import numpy as np
import pytest

import symtn as st
from symtn.algorithms import extrapolate
from symtn.algorithms.scaling.tables import format_csv, read_table

HEADER = ["D", "chi", "xi", "energy"]
ROWS = [
    [str(2 + i % 2), str(8 * i), str(i + 0.5), repr(-0.5 + (i + 0.5) ** -3)] for i in range(1, 7)
]


def written(delimiter=",", header=HEADER, cell=str, before="", between="\n"):
    lines = [delimiter.join(header), *(delimiter.join(map(cell, row)) for row in ROWS)]
    return before + between.join(lines) + "\n"


def decimal_comma(cell):
    return cell.replace(".", ",")


FORMS = {
    "plain": written(),
    "semicolons": written(";", cell=decimal_comma, before="sep=;\n"),
    "quoted commas": written(cell=lambda cell: f'"{decimal_comma(cell)}"'),
    "tabs": written("\t", cell=decimal_comma),
    "spaces": written("   ", before="# energy versus xi here\n# "),
    "comma and space": written(", "),
    "letter case": written(header=["d", "CHI", " Xi ", "Energy"]),
    "a measured delta": written(header=["D", "delta", "xi", "energy"]),
    "greek": written(header=["D", "χ", "ξ", "energy"]),
    "title rows": written(before="My results for xi,,,\n,,,\n"),
    "blank rows": written(between="\r\n,,,\r\n\r\n"),
    "old mac": written(between="\r"),
    "float sizes": written(cell=lambda cell: str(float(cell))),
    "fortran": written(" ", cell=lambda cell: f"{float(cell):.16E}".replace("E", "D")),
    "minus sign": written(cell=lambda cell: cell.replace("-", "−")),
    "trailing delimiter": written(between=",\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_fit(tmp_path, form, encoding):
    (path := tmp_path / "table.txt").write_bytes(FORMS[form].encode(encoding))
    fit = extrapolate(path, "energy", 3, min_D=2)
    assert (fit.points, fit.unusable) == (6, [])
    assert fit.value == pytest.approx(-0.5, abs=1e-14)


def test_rows_that_cannot_be_used_are_named(tmp_path):
    extra = [
        "2,8,oops,1",
        "2,8,-1,1",
        "2,8,3,",
        "2,8,3",
        "2,8,3,0,5",
        "2.5,8,3,1",
        '2,8,3,"1,234"',
        "#N/A,8,3,1",
    ]
    (path := tmp_path / "table.csv").write_text(written() + "\n".join(extra))
    fit = extrapolate(path, "energy", 3)
    assert fit.points == 6
    assert {note.split(":")[0] for note in fit.unusable} == {f"line {n}" for n in range(8, 16)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n", "no header line with a column called xi"),
        (written(header=["D", "chi", "xi", "enregy"]), "did you mean 'enregy'"),
        (written(header=["D", "energy", "xi", "energy"]), "2 columns called 'energy'"),
        (written(header=["D", "j2", "xi", "energy"]), "--where j2=VALUE"),
        (written(header=["delta", "chi", "xi", "energy"]), "--where delta=VALUE"),
        ("xi,energy\n", "too few points"),
    ],
)
def test_tables_that_cannot_be_used(tmp_path, text, cause):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(st.InputError, match=cause):
        extrapolate(path, "energy", 3)


def test_written_text_stays_text(tmp_path):
    record = {
        "model": '=cmd|"x",y.py:f',
        "xi": np.pi,
        "energy": -1e-7,
        "flags": ["chi", "subspace"],
    }
    (path := tmp_path / "table.csv").write_text(format_csv([record]))
    assert read_table(path).rows == [["'" + record["model"], repr(np.pi), "-1e-07", "chi+subspace"]]
