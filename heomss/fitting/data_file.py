"""A laboratory's table as columns with their names and units. A matrix becomes three columns."""

import collections
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from heomss.base.checks import one_of
from heomss.base.errors import InputError, blame, warn
from heomss.base.text import read_text
from heomss.base.text_table import (
    GAP,
    LOOKS_NUMERIC,
    SEPARATORS,
    TextCells,
    cells_of,
    end_of,
    filled,
    finite_number,
    number_in,
    split_text,
)
from heomss.fitting.data_units import is_unit

_MOST_BYTES = 100_000_000
_WITH_UNIT = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|\s(?:/|in)\s(\S+))")
_OF_A_MATRIX = ("first column", "first row", "values")
_WIDE = 5  # columns: in fewer, a first row may rise by chance
_SEMICOLON = "With decimal commas, separate the columns by a semicolon"


class Column(NamedTuple):
    """Its values are NaN in gaps. `number` counts from 1, and is 0 for a lone array."""

    name: str
    unit: str | None
    values: np.ndarray
    number: int = 0


@dataclass
class DataTable:
    """Each column's heading, and its cells or numbers. Only a column that is used must be sound."""

    headings: list[str]
    columns: list[Any]
    lines: Sequence[int] = ()  # of each row, from 0
    aliases: Sequence[str] = ()
    _marks: dict[str, tuple[int, str]] = field(default_factory=dict)  # the first "." and ","

    def column(self, given: Any) -> Column:
        """The one of that name, or of that number."""
        place = self.place(given)
        name, unit = split_heading(self.headings[place])
        name = name or f"column {place + 1}"
        with blame(f"column {name!r}" if self.headings[place] else name):
            cells = self.columns[place]
            values = self._numbers(cells) if self.lines else as_numbers(cells)
        return Column(name, unit, values, place + 1)

    def place(self, given: Any) -> int:
        """A name may come with its unit or without, and in any capitals if that is clear."""
        names = [split_heading(x)[0] for x in self.headings]
        if isinstance(given, str):
            text = unicodedata.normalize("NFKC", given).strip()
            for known in (self.headings, names, self.aliases):
                for same in (str, str.casefold):
                    found = [i for i, x in enumerate(known) if x and same(x) == same(text)]
                    if len(found) > 1:
                        numbers = " and ".join(str(i + 1) for i in found)
                        raise InputError(f"columns {numbers} are called {given!r}: give a number")
                    if found:
                        return found[0]
            if not text.isdecimal():
                if not any(known := [*filter(None, names), *self.aliases]):
                    raise InputError(
                        f"no header names the {len(names)} columns, so there is none called "
                        f"{given!r}: give its number, from 1"
                    )
                one_of(given, known, "column")
            given = int(text)
        if not 1 <= given <= len(names):
            raise InputError(f"there is no column {given}: they count from 1 to {len(names)}")
        return given - 1

    def _numbers(self, cells: Sequence[str]) -> np.ndarray:
        values = np.full(len(cells), np.nan)
        for i, (cell, line) in enumerate(zip(cells, self.lines, strict=True)):
            if GAP.fullmatch(cell):
                continue
            for mark in ".,":
                if mark in cell:
                    self._marks.setdefault(mark, (line + 1, cell))
            if len(self._marks) > 1 and LOOKS_NUMERIC.fullmatch(cell):
                places = dict.fromkeys(f"{x!r} in line {n}" for n, x in self._marks.values())
                raise InputError(
                    f"the numbers have both points and commas ({' and '.join(places)}): save them "
                    "with one decimal sign, and with none between thousands"
                )
            values[i] = finite_number(cell, line)
        return values


def as_numbers(given: Any) -> np.ndarray:
    """An array of floats, with NaN for what is masked."""
    try:
        if not np.iscomplexobj(given):
            return np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError):
        pass
    raise InputError(f"it must be an array of real numbers, not {given!r:.60}")


def split_heading(heading: str) -> tuple[str, str | None]:
    """A column's name, and its unit if it has one."""
    if found := _WITH_UNIT.fullmatch(heading):
        unit = next(x for x in found.groups()[1:] if x is not None)
        return found[1], unit.strip().replace("μ", "µ")
    return heading, None


def table_of(data: Any) -> DataTable:
    """That of a dict or a data frame of columns, or of an array with a row for each point."""
    if hasattr(data, "keys") or getattr(getattr(data, "dtype", None), "names", None):
        keys = list(data.keys() if hasattr(data, "keys") else data.dtype.names)
        names = [unicodedata.normalize("NFKC", str(key)) for key in keys]
        return DataTable(names, [data[key] for key in keys])
    if (array := as_numbers(data)).ndim != 2:
        raise InputError("it must be a path, a dict of columns, or an array with a row a point")
    return DataTable([""] * array.shape[1], list(array.T))


def read_data(path: Any, is_map: bool) -> DataTable:
    """The table in a text file."""
    text = read_text(path, "the data", _MOST_BYTES)
    with blame(path):
        if text.startswith(("PK\x03\x04", "ÐÏ\x11")) or text[1:4] == "HDF":
            raise InputError("this is no text file: export the data as CSV")
        cells = split_text(text, gaps=True)
        # A repeated header or a closing remark holds no number.
        rows = {i: cells.rows[i] for i in cells.data}
        rows = {i: x for i, x in rows.items() if any(map(LOOKS_NUMERIC.fullmatch, x))}
        if not rows or max(len(filled(x)) for x in rows.values()) < 2:
            raise InputError("there is no line with two numbers")
        table = _as_matrix(cells, rows) if is_map else None
        table, short = (table, []) if table else _as_columns(cells, rows)
    if short:
        warn(
            f"{path}: lines with too few cells to tell their columns are left out: {len(short)} "
            f"in all, first line {short[0] + 1}"
        )
    return table


def _as_columns(cells: TextCells, rows: dict[int, list[str]]) -> tuple[DataTable, list[int]]:
    """The table, and the lines that were too short for it."""
    spaced, first = cells.separator == " ", next(iter(rows))
    if spaced:  # a remark may follow the numbers
        rows = {i: cells_of(re.split(r"\s#\s", cells.lines[i])[0], " ") for i in rows}
    counts = collections.Counter(map(len if spaced else end_of, rows.values()))
    width = max(counts, key=lambda n: (counts[n], n))
    used = [j for j in range(width) if any(x[j] for x in rows.values() if j < len(x))]
    headings = _headings(cells, first, used, max(map(len, rows.values())))
    if cells.separator == "," and not any("." in x for row in rows.values() for x in row):
        _refuse_halves(cells, rows, headings)
    width, short = max(width, len(headings)), []
    for i, row in rows.items():
        if any(map(LOOKS_NUMERIC.fullmatch, row[width:])) and (spaced or len(counts) == 2):
            raise InputError(
                f"line {i + 1}: {cells.lines[i].strip()!r:.60} has more numbers than the others. "
                + (_SEMICOLON if cells.separator == "," else "Give each line the same columns")
            )
        if len(row) < (width if spaced else used[-1] + 1):
            short.append(i)
    lines, headings = sorted(rows.keys() - short), headings + [""] * (width - len(headings))
    places = [j for j in range(width) if j in used or headings[j]]
    columns = [["".join(rows[i][j : j + 1]) for i in lines] for j in places]
    return DataTable([headings[j] for j in places], columns, lines), short


def _refuse_halves(cells: TextCells, rows: dict[int, list[str]], headings: list[str]) -> None:
    """Whole numbers between commas may be the halves of decimal ones."""
    if not headings and (header := cells.above[-1:]):
        line, named = next(iter(rows)), len(filled(cells.rows[header[0]]))
        if 1 < named < len(filled(rows[line])):
            raise InputError(
                f"line {line + 1}: {cells.lines[line].strip()!r:.60} has more cells than the "
                f"header. {_SEMICOLON}"
            )


def _headings(cells: TextCells, first: int, used: list[int], widest: int) -> list[str]:
    """From the nearest line above the data that names each column. Units may have their own."""
    found: list[list[str]] = []
    for line in reversed(range(first)):
        if names := _names_in(cells.remark(line), cells.separator, used, widest):
            found.append(names)
            if len(found) > 1 or not _are_units(names):
                break
        elif found and cells.lines[line].strip():
            break
    if len(found) < 2:
        return found[0] if found else []
    units = [*(x.strip("()[]-") for x in found[0]), *[""] * len(found[1])]
    pairs = zip(found[1], units, strict=False)
    return [f"{split_heading(x)[0]} ({unit})" if unit else x for x, unit in pairs]


def _are_units(names: list[str]) -> bool:
    return all(is_unit(x) or re.fullmatch(r"\(.*\)|\[.*\]|-", x) for x in names if x)


def _names_in(line: str, separator: str, used: list[int], widest: int) -> list[str]:
    """A name for each place up to the last that is used, if the line has them."""
    own = cells_of(line, separator)
    if not any(own) or any(x and not np.isnan(number_in(x)) for x in own):
        return []
    is_enough = len(filled(own)) >= max(2, len(used) - 1) or _are_units(own)
    if separator != " " and used[-1] < end_of(own) <= widest and is_enough:
        return [x.lstrip("# ").strip('"') for x in own[: end_of(own)]]
    # Else the header was typed by itself, perhaps with spaces within its names.
    ways = [cells_of(line, x) for x in SEPARATORS[:-1]]
    ways += [re.split(r"\s{2,}|(?<=[)\]])\s+", line.strip())]
    ways += [cells_of(re.sub(r"\s+(?=[(\[])", "", line), " ")]
    for names in ([x.strip('"') for x in way if x] for way in ways):
        if len(names) == len(used):
            placed = dict(zip(used, names, strict=True))
            return [placed.get(j, "") for j in range(used[-1] + 1)]
    return []


def _as_matrix(cells: TextCells, rows: dict[int, list[str]]) -> DataTable | None:
    """The table of a matrix whose first row and column are its axes, if it is one."""
    (_, head), *body = rows.items()
    if len(body) < 2:
        return None
    margin, width = min(end_of(x) - len(filled(x)) for _, x in body), max(len(x) for _, x in body)
    if cells.separator == " ":  # the corner may be no word, or many
        corner, across = " ".join(head[: 1 - width]), head[1 - width :]
    else:  # R writes no corner at all
        corner, *across = ([""] * (len(head) == width - 1 and bool(head[0])) + head)[margin:] or [
            ""
        ]
    body, across = [(i, x[margin:]) for i, x in body], across[: end_of(across)]
    width = max(end_of(x) for _, x in body)
    if len(across) < max(2, width - 1) or (np.isfinite(number_in(corner)) and width < _WIDE):
        return None
    for axis in (across, [x[0] for _, x in body]):
        steps = np.diff([number_in(x) for x in axis if not GAP.fullmatch(x)])
        if np.isnan(steps).any():
            return None
        # In columns, a map's first axis stands still or starts again. Here it may only turn back.
        turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
        if np.count_nonzero(steps == 0) > turns or (np.isfinite(number_in(corner)) and turns > 1):
            return None
    for i, row in body:
        if cells.separator == " " and len(row) != width:
            raise InputError(f"line {i + 1}: this row of the matrix lacks a cell: write NaN there")
    points = [(i, x[0], y, "".join(x[j : j + 1])) for i, x in body for j, y in enumerate(across, 1)]
    lines, *columns = zip(*points, strict=True)
    return DataTable(_corner_names(corner), list(columns), lines, _OF_A_MATRIX)


def _corner_names(corner: str) -> list[str]:
    """A corner such as "gate (mV) \\ bias (mV)" names the first column, and then the first row."""
    names = re.split(r"\s*\\+\s*|(?<=[)\]])\s*/\s*", corner)
    return [*(names if len(names) == 2 else _OF_A_MATRIX[:2]), _OF_A_MATRIX[2]]
