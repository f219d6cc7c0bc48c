"""A band's ω and Γ from the cells of a table."""

import re
import statistics
from typing import Any

from heomss.base.errors import InputError, blame, warn
from heomss.base.text import read_text
from heomss.base.text_table import (
    LOOKS_NUMERIC,
    TextCells,
    cells_of,
    end_of,
    filled,
    finite_number,
    split_text,
)
from heomss.model.bands.table_columns import choose_columns, counts_rows, is_gamma, names_both

_UNIT = re.compile(r"\s+(\(.*?\)|\[.*?\])")
_WHOLE = re.compile(r"[-+]?\d+([eE].*)?")
_MOST_BYTES = 20_000_000


def read_columns(path: Any) -> tuple[list[float], list[float]]:
    """ω and Γ from a text file."""
    table = split_text(read_text(path, "the band's table", _MOST_BYTES))
    points: dict[float, tuple[float, int]] = {}
    with blame(path):
        pairs, guess = _pairs(table)
        for i, cells in pairs.items():
            line = i + 1
            if len(cells) != 2:
                raise InputError(
                    f"line {line}: {table.lines[i].strip()!r:.60} is not two numbers, ω and Γ, in "
                    "the columns of the others. With decimal commas, separate the columns by a "
                    "semicolon"
                )
            omega, gamma = (finite_number(cell, i) for cell in cells)
            if gamma < 0:
                raise InputError(
                    f"line {line}: Γ = {cells[1]} is negative. The columns are ω, then Γ"
                )
            if points.setdefault(omega, (gamma, line))[0] != gamma:
                raise InputError(
                    f"line {line}: ω = {cells[0]} has another Γ in line {points[omega][1]}"
                )
    if guess:
        warn(f"{path}: {guess}. A header that names them omega and gamma settles that")
    return list(points), [gamma for gamma, _ in points.values()]


def _pairs(table: TextCells) -> tuple[dict[int, list[str]], str]:
    """Each row's cells of ω and Γ, and what was guessed."""
    rows, separator = {i: filled(table.rows[i]) for i in table.data}, table.separator
    if not rows:
        raise InputError("there is no line with two numbers, ω and Γ")
    heading = table.lines[table.above[-1]] if table.above else ""
    header = filled(cells_of(heading, separator))
    # Whole numbers between commas may be the halves of decimal ones.
    halves = separator == "," and all(_WHOLE.fullmatch(x) for row in rows.values() for x in row)
    widest = max(map(len, rows.values()))
    if widest > 2 and not names_both(header):
        written = (i for i in reversed(range(table.data[0])) if table.lines[i].strip())
        above = next(map(table.remark, written), "")
        heading = above if names_both(cells_of(above, separator)) else heading
    names = cells_of(_UNIT.sub("", heading), separator)
    named = separator != " " and len(header) > 2 and names_both(header)
    if (widest > 2 or named) and not (halves and len(filled(names)) < widest - (names[:1] == [""])):
        return _of_many({i: table.rows[i] for i in rows}, names, separator)
    order = -1 if len(header) == 2 and is_gamma(header[0]) else 1
    return {i: row[::order] for i, row in rows.items()}, ""


def _of_many(
    rows: dict[int, list[str]], names: list[str], separator: str
) -> tuple[dict[int, list[str]], str]:
    """Each row's cells of ω and Γ, or none if it doesn't fit the others; and what was guessed."""
    margin = min(end_of(x) - len(filled(x)) for x in (*rows.values(), names) if any(x))
    rows, names = {i: x[margin:] for i, x in rows.items()}, names[margin : end_of(names)]
    width, counted = statistics.mode(map(end_of, rows.values())), counts_rows(list(rows.values()))
    if counted and len(names) == width - 1:
        names = ["", *names]
    # Between spaces an empty cell leaves no trace, so there the names must be as many.
    headed = len(names) == width or (len(names) > width and separator != " " and names_both(names))
    if not headed and not (len(names) < width and names_both(names)):
        names = []
    width = max(2, width, len(names))
    numeric = [
        any(LOOKS_NUMERIC.fullmatch("".join(x[i : i + 1])) for x in rows.values())
        for i in range(width)
    ]
    omega, gamma, sure = choose_columns([*names, *[""] * (width - len(names))], numeric, counted)

    def pair(cells: list[str]) -> list[str]:
        surplus = filled(cells[width:])
        needed = max(omega, gamma) + 1 if headed and separator != " " else width
        fits = len(cells) >= needed and not (surplus and LOOKS_NUMERIC.fullmatch(surplus[0]))
        return [cells[omega], cells[gamma]] if fits else []

    guess = f"of {width} columns, {omega + 1} is taken as ω and {gamma + 1} as Γ"
    return {i: pair(cells) for i, cells in rows.items()}, "" if sure and (
        headed or not names
    ) else guess
