"""One table, saved in the ways people save tables."""

import numpy as np
import pandas as pd
import pytest

import symtn as st
from symtn.algorithms import extrapolate
from symtn.algorithms.scaling.tables import format_csv, measurement, read_table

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
        (written(header=["D", "j2", "xi", "energy"]), "where={'j2': VALUE}"),
        (written(header=["delta", "chi", "xi", "energy"]), "where={'delta': VALUE}"),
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
    assert "'=cmd" in path.read_text()
    assert read_table(path).rows == [[record["model"], repr(np.pi), "-1e-07", "chi+subspace"]]


@pytest.mark.parametrize(
    ("cell", "value", "error"),
    [
        ("0.669(2)", 0.669, 0.002),
        ("−0,6694401 (10)", -0.6694401, 1e-6),
        ("12.3(1.5)", 12.3, 1.5),
        ("1.23(4)e-5", 1.23e-5, 4e-7),
        ("15(2)", 15, 2),
        ("0.669 ± 0.002", 0.669, 0.002),
        ("1e-3+/-2D-5", 1e-3, 2e-5),
    ],
)
def test_a_number_with_its_error(cell, value, error):
    assert measurement(cell) == pytest.approx((value, error))


@pytest.mark.parametrize(
    "change",
    [lambda f: f, pd.DataFrame.convert_dtypes, lambda f: f.set_index(["D", "chi"])],
    ids=["plain", "nullable", "indexed"],
)
def test_a_data_frame_with_empty_cells(change):
    frame = pd.DataFrame(np.array(ROWS, float), columns=HEADER).assign(converged=True, flags=None)
    frame.loc[0, "flags"], frame.loc[1, "energy"] = "chi", None
    fit = extrapolate(change(frame), "energy", 3, min_D=2)
    assert (fit.points, len(fit.dropped), len(fit.unusable)) == (4, 1, 1)
    assert fit.value == pytest.approx(-0.5, abs=1e-14)


def test_results_turn_into_a_data_frame(heisenberg_d2):
    results, records = [heisenberg_d2] * 2, [heisenberg_d2.record] * 2
    assert pd.DataFrame(map(dict, results)).to_dict("records") == records
    if np.lib.NumpyVersion(pd.__version__) >= "3.1.0":  # older ones take a dataclass's fields
        assert pd.DataFrame(results).to_dict("records") == records


def test_a_file_needs_only_the_length_that_is_named(tmp_path):
    (path := tmp_path / "table.csv").write_text(written(header=["D", "chi", "L", "energy"]))
    assert extrapolate(path, "energy", 3, xi="L").value == pytest.approx(-0.5, abs=1e-14)
