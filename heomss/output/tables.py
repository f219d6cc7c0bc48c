"""Columns of numbers, laid out for people."""

import dataclasses
import itertools
import re
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from heomss.output.keys import Key
from heomss.output.labels import PLAIN, Display, heading
from heomss.output.quantities import is_quantity, row_of
from heomss.output.rounding import to_its_bar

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
    axes: int = 1  # the first columns, which tell the rows apart
    left: int = 0  # of those, how many are flush left

    def text(self) -> str:
        """Within the terminal's width: with units under the names, or else in several blocks."""
        marks = self.marks or [""] * len(self.rows)
        room = width() - max(map(len, marks), default=0)
        head = [list(self.headings)]
        if len(self._blocks(head, room)) > 1:
            parts = [re.fullmatch(r"(.+?)(\[.*\])?", x or " ", re.DOTALL) for x in self.headings]
            head = [[x[i] or "" for x in parts if x] for i in (1, 2)]
            head = head if any(head[1]) else head[:1]
        blocks: list[str] = []
        for places in self._blocks(head, room):
            lines = align([[row[i] for i in places] for row in (*head, *self.rows)], self.left)
            ends = [""] * len(lines) if blocks else [*[""] * len(head), *marks]
            blocks.append("\n".join(x + end for x, end in zip(lines, ends, strict=True) if x))
        return "\n".join(["\n\n".join(blocks), *self.notes])

    def _blocks(self, head: Sequence[Sequence[str]], room: int) -> list[list[int]]:
        """The columns of each block. All begin with the axes, and a bar stays by its value."""
        widths = [2 + max(map(len, x)) for x in zip(*head, *self.rows, strict=True)]
        axes = list(range(min(self.axes, len(widths))))
        blocks = [axes[:]]
        for i in range(len(axes), len(widths)):
            if self.headings[i] != "±":
                pair = [i, i + 1] if "±" in self.headings[i + 1 : i + 2] else [i]
                if blocks[-1] != axes and sum(widths[j] for j in blocks[-1] + pair) - 2 > room:
                    blocks.append(axes[:])
                blocks[-1] += pair
        return blocks


def width() -> int:
    """The terminal's columns: those of the variable COLUMNS if it is set, and 80 in a pipe."""
    return shutil.get_terminal_size().columns


def wrapped(text: str) -> str:
    """A line of prose within the terminal's width."""
    parts = text.split(", ")
    lines = parts[:1]
    for part in parts[1:]:
        fits = len(lines[-1]) + len(part) + 3 <= width()
        lines[-1:] = [f"{lines[-1]}, {part}"] if fits else [f"{lines[-1]},", part]
    return "\n".join(lines)


def with_unit(name: str, unit: str) -> str:
    """A heading that names its unit. It gains no space, so that rows still split at those."""
    return f"{name}[{unit}]" if unit else name


def with_bar(value: float, bar: float, digits: int = 6) -> str:
    """A value, and its error bar if it has one."""
    plain = np.isnan(bar) or value == bar == 0
    return to_its_bar(value, bar, digits) + ("" if plain else f" ± {bar:.2g}")


def footer(diagnostics: Any, display: Display) -> str:
    """The line of a result's diagnostics, with the currents' bar in the table's unit."""
    if display.units is None or diagnostics.error_estimate is None:
        return wrapped(str(diagnostics))
    unit, factor = display.of(("current",))
    shown = dataclasses.replace(diagnostics, error_estimate=factor * diagnostics.error_estimate)
    return wrapped(re.sub(r"currents ± [^,]+", rf"\g<0> {unit}", str(shown)))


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
    headings, ordered = [], []
    counts = Counter(row_of(key) for key in columns if is_quantity(key))
    hidden = {key for key in columns if is_quantity(key) and counts[row_of(key)] > row_of(key).most}
    for key, values in columns.items():
        if (key[0] != "error" or len(key) == 1) and key not in hidden:
            unknown = np.full(len(values), np.nan)
            values, bars = display.scaled(key, values, columns.get(("error", *key), unknown))
            count = 1 if np.isnan(bars).all() else 2
            headings += [with_unit(heading(key), display.of(key).unit), "±"][:count]
            ordered += [(values, bars, 6), (bars, unknown, 2)][:count]
    size = len(next(iter(columns.values())))
    shown = np.linspace(0, size - 1, min(size, most or size)).round().astype(int)
    marks = np.full(size, "") if marks is None else marks.ravel()
    for mark in _MARKS.keys() & set(marks) - set(marks[shown]):
        shown = np.union1d(shown, [(marks == mark).argmax()])
    rows = [[to_its_bar(x[i], bars[i], most) for x, bars, most in ordered] for i in shown]
    notes = []
    if len(shown) < size:
        notes.append(f"({len(shown)} of {size:,} rows)")
    for row in dict.fromkeys(map(row_of, sorted(hidden))):
        notes.append(f"(the {counts[row]:,} {row.label.title}s are in the JSON and the CSV file)")
    axes = len([*itertools.takewhile(lambda key: not is_quantity(key), columns)])
    return TextTable(headings, rows, [_MARKS.get(marks[i], "") for i in shown], notes, axes)


def side_by_side(
    rates: Mapping[Key, np.ndarray], hierarchy: Mapping[Key, np.ndarray], display: Display
) -> TextTable:
    """Two rows for each point: that of the rate equations, and that of the hierarchy."""
    columns = {}
    for key, own in rates.items():
        columns[key] = np.ravel([own, hierarchy.get(key, own)], "F")
        if key in hierarchy:
            columns["error", *key] = np.ravel([np.nan * own, hierarchy["error", *key]], "F")
    table = cells(columns, display=display)
    rows = [[("rates", "hierarchy")[i % 2], *row] for i, row in enumerate(table.rows)]
    return TextTable(["spot_check", *table.headings], rows, axes=1 + table.axes, left=1)
