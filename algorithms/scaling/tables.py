"""Tables of results, read as people save them."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symtn.errors import InputError, unknown
from symtn.files import read_text

Source = str | Path | Iterable[Any]  # records, or a DataFrame

RESULTS = "results.csv"
MAX_ROWS = 1_000_000
# The header is sought among this many lines, and no row has more.
HEAD = 200

_DELIMITERS = (";", "\t", ",", "|", " ")
_ALIASES = {"ξ": "xi", "χ": "chi", "magnetisation": "magnetization"}
_DIGITS, _EXPONENT = r"(?:\d+[.,]?\d*|[.,]\d+)", r"(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(
    rf"(?P<digits>[+-]?{_DIGITS})(?: ?\((?P<last>{_DIGITS})\))?(?P<exponent>{_EXPONENT})"
    rf"(?: ?(?:±|\+/?-) ?(?P<error>{_DIGITS}{_EXPONENT}))?",
    re.IGNORECASE,
)
# A spreadsheet would run text that starts like a formula, and `#` starts a comment. Such text gets
# an apostrophe in front, also where it has some already, so that the reader can take one off.
_FORMULA = re.compile(r"'*\s*[=+\-@#%]")
_SPELLING = str.maketrans({",": ".", "d": "e", "D": "e"})


@dataclass(frozen=True)
class Table:
    """Cells as they were given, each row with a label such as "line 7" to name it by."""

    columns: list[str]
    rows: list[Sequence[Any]]
    labels: list[str]
    malformed: list[str]

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that occurs, in any letter case."""
        for name in names:
            if not isinstance(name, str):
                raise InputError(f"a column's name is text, not {name!r}")
            exact = [i for i, column in enumerate(self.columns) if column == name]
            found = exact or [i for i, c in enumerate(self.columns) if _key(c) == _key(name)]
            if len(found) > 1:
                raise InputError(f"the table has {len(found)} columns called {name!r}")
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> int:
        if (index := self.find(*names)) is None:
            raise unknown("column", names[0], filter(None, self.columns))
        return index


def number(cell: Any) -> float:
    return measurement(cell)[0]


def is_label(cell: Any) -> bool:
    """Text that is no number, or whose leading zeros a number would not have."""
    return math.isnan(number(cell)) or bool(re.match(r"\s*0\d", str(cell)))


def measurement(cell: Any) -> tuple[float, float]:
    """A cell's value and its error, as in 0.669(2) or 0.669 ± 0.002; each NaN if there is none.

    Text may have a decimal comma, or Fortran's D for an exponent.
    """
    if not isinstance(cell, str):
        try:
            return float(cell), math.nan
        except (TypeError, ValueError):
            return math.nan, math.nan
    text = cell.strip().lstrip("'").replace("−", "-")
    if not (found := _NUMBER.fullmatch(text)):
        return math.inf if text.lower() in ("inf", "infinity") else math.nan, math.nan
    digits, last, exponent, error = ((part or "").translate(_SPELLING) for part in found.groups())
    if last:
        shift = 0 if "." in last else len(digits.partition(".")[2])
        return float(digits + exponent), float(last + exponent) / 10**shift
    return float(digits + exponent), float(error or "nan")


def read_table(source: Source | Table, length: str = "xi") -> Table:
    """Read a run folder, a text file with the column `length`, a DataFrame, or records."""
    if isinstance(source, Table):
        return source
    if not isinstance(source, str | Path):
        records = _records(source)
        if not records or not all(isinstance(record, Mapping) for record in records):
            raise InputError(
                "a table is a file, a run folder, a DataFrame, or a list of results that is not "
                "empty"
            )
        keys = list(dict.fromkeys(key for record in records for key in record))
        rows: list[Sequence[Any]] = [[record.get(key) for key in keys] for record in records]
        return Table([*map(str, keys)], rows, [f"row {i + 1}" for i in range(len(rows))], [])
    path = table_file(source)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is a spreadsheet; save it as CSV")
    lines = read_text(path).split("\n")
    if len(lines) > MAX_ROWS + HEAD:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS} rows")
    try:
        return _parse(lines, *_find_header(lines[:HEAD], path, length))
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from error


def table_file(source: str | Path) -> Path:
    return Path(source) / RESULTS if Path(source).is_dir() else Path(source)


def _records(source: Any) -> list[Any]:
    if hasattr(source, "reset_index"):  # a DataFrame, whose index may hold columns such as D
        named = [name for name in source.index.names if name and name not in source.columns]
        return (source.reset_index(named) if named else source).to_dict("records")
    return list(source) if isinstance(source, Iterable) else []


def _key(name: str) -> str:
    key = name.strip().lower()
    return _ALIASES.get(key, key)


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = " ".join(text.split())
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    cells = [cell.strip() for cell in cells]
    return [c[1:] if c.startswith("'") and _FORMULA.match(c) else c for c in cells]


def _span(lines: list[str], start: int, delimiter: str, width: int | None = None) -> int:
    """The number of lines in the row that begins here: more than one for a quoted line break.

    A stray quote must not swallow rows. So a longer row has to be well-formed and of this `width`,
    and its first and last line must not both be whole rows.
    """
    if not lines[start].count('"') % 2:
        return 1
    reader = csv.reader(
        lines[start : start + HEAD], delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        cells = next(reader)
    except csv.Error:
        return 1
    if width is None:
        return reader.line_num
    ends = lines[start], lines[start + reader.line_num - 1]
    are_whole = all(line.count(delimiter) >= width - 1 for line in ends)
    return reader.line_num if len(cells) >= width - 1 and not are_whole else 1


def _header(lines: list[str], start: int, delimiter: str) -> tuple[list[str], int]:
    """The names, and the line after them."""
    end = start + _span(lines, start, delimiter)
    return _split("\n".join(lines[start:end]).strip(" \ufeff").lstrip("#% "), delimiter), end


def _find_header(lines: list[str], path: Path, length: str) -> tuple[int, str]:
    """The line and delimiter that give most rows a length; the later line in a tie."""
    candidates, key = [], _key(str(length))
    for start in range(len(lines)):
        for rank, delimiter in enumerate(_DELIMITERS):
            names = [_key(name) for name in _header(lines, start, delimiter)[0]]
            if key in names and len(names) > 1:
                table = _parse(lines, start, delimiter)
                score = sum(not math.isnan(number(row[names.index(key)])) for row in table.rows)
                candidates.append((score, start, -rank))
    if not candidates:
        raise InputError(f"{path} has no header line with a column called {length}")
    _, start, rank = max(candidates)
    return start, _DELIMITERS[-rank]


def _parse(lines: list[str], start: int, delimiter: str) -> Table:
    columns, end = _header(lines, start, delimiter)
    while not columns[-1]:
        columns.pop()
    table, width = Table(columns, [], [], []), len(columns)
    for label, cells in _data(lines, end, delimiter, width):
        # Writers leave out empty cells at the end, and `flags` is usually empty.
        if len(cells) == width - 1 and _key(columns[-1]) == "flags":
            cells.append("")
        if len(cells) < width or any(cells[width:]):
            table.malformed.append(f"{label}: it has {len(cells)} cells, and the header {width}")
        else:
            table.rows.append(cells)
            table.labels.append(label)
    return table


def _data(
    lines: list[str], start: int, delimiter: str, width: int
) -> Iterator[tuple[str, list[str]]]:
    while start < len(lines):
        line = lines[start].lstrip()
        is_comment = line.startswith(("#", "%")) and not re.match(r"#[A-Z/]+[!?/0A]", line)
        end = start + (1 if is_comment else _span(lines, start, delimiter, width))
        if not is_comment and any(cells := _split("\n".join(lines[start:end]), delimiter)):
            yield f"line {start + 1}", cells
        start = end


def format_csv(records: Sequence[Mapping[str, Any]]) -> str:
    columns = list(dict.fromkeys(key for record in records for key in record))
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(record.get(key)) for key in columns] for record in records)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return "+".join(value)
    if isinstance(value, str):
        value = re.sub(r"\r\n?", "\n", value)
        return "'" + value if _FORMULA.match(value) else value
    return value
