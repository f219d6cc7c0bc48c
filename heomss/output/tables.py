"""Columns of numbers, laid out for people."""

import dataclasses
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from heomss.output.keys import Key
from heomss.output.labels import PLAIN, Display, heading
from heomss.output.quantities import is_quantity, row_of

_MARKS = {
    "unphysical": "  ! unphysical",
    "unconverged": "  ? not converged",
    "warning": "  ? warning",
}


class TextTable(NamedTuple):
    """A table before it is laid out. If there are `marks`, each row has one, which may be empty."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    marks: Sequence[str] = ()
    notes: Sequence[str] = ()

    def text(self) -> str:
        first, *lines = align([self.headings, *self.rows])
        if self.marks:
            lines = [line + mark for line, mark in zip(lines, self.marks, strict=True)]
        return "\n".join([first, *lines, *self.notes])


def with_unit(name: str, unit: str) -> str:
    """A heading that names its unit. It gains no space, so that rows still split at those."""
    return f"{name}[{unit}]" if unit else name


def number(value: float, digits: int = 6) -> str:
    """A value, or a dash where there is none."""
    return "-" if np.isnan(value) else f"{value + 0.0:.{digits}g}"


def with_bar(value: float, bar: float, digits: int = 6) -> str:
    """A value, and its error bar if it has one."""
    return number(value, digits) + ("" if np.isnan(bar) else f" ± {bar:.2g}")


def footer(diagnostics: Any, display: Display) -> str:
    """The line of a result's diagnostics, with the currents' bar in the table's unit."""
    if display.units is None or diagnostics.error_estimate is None:
        return str(diagnostics)
    unit, factor = display.of(("current",))
    shown = dataclasses.replace(diagnostics, error_estimate=factor * diagnostics.error_estimate)
    return re.sub(r"currents ± [^,]+", rf"\g<0> {unit}", str(shown))


def align(rows: Sequence[Sequence[str]], left: int = 0) -> list[str]:
    """Cells in columns, of which the first `left` are flush left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def cells(
    columns: Mapping[Key, np.ndarray],
    most: int | None = None,
    marks: np.ndarray | None = None,
    display: Display = PLAIN,
) -> TextTable:
    """A row for each point, or `most` rows spread over them and one of each mark.

    A column's error bars, under its key with "error" before it, stand beside it if any is known.
    """
    headings, digits, ordered = [], [], []
    counts = Counter(row_of(key) for key in columns if is_quantity(key))
    hidden = {key for key in columns if is_quantity(key) and counts[row_of(key)] > row_of(key).most}
    for key, values in columns.items():
        if (key[0] != "error" or len(key) == 1) and key not in hidden:
            bars = columns.get(("error", *key), np.nan)
            count = 1 if np.isnan(bars).all() else 2
            unit, factor = display.of(key)
            headings += [with_unit(heading(key), unit), "±"][:count]
            digits += [6, 2][:count]
            ordered += [factor * values, factor * bars][:count]
    size = len(next(iter(columns.values())))
    shown = np.linspace(0, size - 1, min(size, most or size)).round().astype(int)
    marks = np.full(size, "") if marks is None else marks.ravel()
    for mark in _MARKS.keys() & set(marks) - set(marks[shown]):
        shown = np.union1d(shown, [(marks == mark).argmax()])
    rows = [[number(x[i], n) for x, n in zip(ordered, digits, strict=True)] for i in shown]
    notes = []
    if len(shown) < size:
        notes.append(f"({len(shown)} of {size:,} rows)")
    for row in dict.fromkeys(map(row_of, sorted(hidden))):
        notes.append(f"(the {counts[row]:,} {row.label.title}s are in the JSON and the CSV file)")
    return TextTable(headings, rows, [_MARKS.get(marks[i], "") for i in shown], notes)
