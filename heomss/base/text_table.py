"""A text file of numbers, as people, instruments and spreadsheets save it, split into cells."""

import csv
import math
import re
import statistics
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from heomss.base.errors import InputError

SEPARATORS = (";", "\t", "|", ",", " ")
LOOKS_NUMERIC = re.compile(r"[-+]?[.,]?\d[-+\d.,eEdD]*|[-+]?(nan|inf)", re.IGNORECASE)
# What programs write where they have no number.
GAP = re.compile(r"|[-?.*]+|[-+]?(nan|inf(inity)?)|n/?a|n\.a\.|null|none|#[A-Z/0]+[!?]?", re.I)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.ASCII | re.IGNORECASE)
# A spreadsheet's errors, such as #DIV/0!, start no comment.
_COMMENT = re.compile(r"%|//|#(?!N/A|[A-Z/0]+[!?])")
_LINES_TRIED = 2000  # so many tell the separator as well as all


@dataclass(frozen=True)
class TextCells:
    """A file's lines. `rows` holds the cells of each that is no comment and not empty."""

    lines: list[str]
    separator: str
    rows: dict[int, list[str]]  # by the line's index
    data: list[int]  # the rows below the titles and the header

    @property
    def above(self) -> list[int]:
        """The rows of the titles and the header."""
        return list(self.rows)[: len(self.rows) - len(self.data)]

    def remark(self, line: int) -> str:
        """A line without the sign of a comment. NumPy writes its header as one."""
        return self.lines[line].lstrip("#%/ ")


def split_text(text: str, gaps: bool = False) -> TextCells:
    """The separator is the one that gives the most rows of nothing but numbers, and any `gaps`."""
    text = re.sub("[−–‒—]", "-", unicodedata.normalize("NFKC", text)).replace("\0", "?")
    lines = text.split("\n")
    kept = {i: x for i, x in enumerate(lines) if x.strip() and not _COMMENT.match(x.strip())}
    tried = list(kept.values())[:: 1 + len(kept) // _LINES_TRIED]
    separator = max(SEPARATORS, key=lambda x: _score([cells_of(y, x) for y in tried], gaps))
    rows = {i: cells for i, line in kept.items() if any(cells := cells_of(line, separator))}
    first = _first_data_row([*map(filled, rows.values())])
    return TextCells(lines, separator, rows, list(rows)[first:])


def cells_of(line: str, separator: str) -> list[str]:
    """Without their quotes and the spaces round them."""
    line = " ".join(line.split()) if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip().strip(" '") for cell in cells]


def filled(cells: Sequence[str]) -> list[str]:
    """The cells without the empty ones at either end that spreadsheets add."""
    places = [i for i, cell in enumerate(cells) if cell]
    return list(cells[places[0] : places[-1] + 1]) if places else []


def end_of(cells: Sequence[str]) -> int:
    """The number of cells up to the last that isn't empty."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def number_in(cell: str) -> float:
    """With a decimal point or comma; NaN for anything else."""
    plain = cell.replace(",", ".", 1)
    return float(plain.lower().replace("d", "e")) if _NUMBER.fullmatch(plain) else math.nan


def finite_number(cell: str, line: int) -> float:
    """The same, or a refusal. `line` counts from 0."""
    if not math.isfinite(value := number_in(cell)):
        raise InputError(f"line {line + 1}: {cell!r:.40} is not a finite number")
    return value


def _score(rows: list[list[str]], gaps: bool) -> tuple[int, int]:
    # Between spaces a gap leaves no trace. So an even table of tabs must count its gaps, to win.
    gaps = gaps and len({len(x) for x in rows if any(map(_is_number, x))}) == 1
    rows = rows if gaps else [*map(filled, rows)]
    numbers = [sum(map(_is_number, row)) for row in rows]
    sizes = [len(row) - gaps * row.count("") for row in rows]
    return sum(n == size >= 2 for n, size in zip(numbers, sizes, strict=True)), sum(numbers)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace(",", ".", 1)))


def _first_data_row(rows: list[list[str]]) -> int:
    """Where titles and headers end. A row next to the data with one bad cell is no title."""
    rows = rows[:_LINES_TRIED] if any(map(_count, rows[:_LINES_TRIED])) else rows
    numbers = [*map(_count, rows)]
    shapes = [(n, len(row)) for n, row in zip(numbers, rows, strict=True)]
    usual, start = statistics.mode([x for x in shapes if x[0]] or [(0, 0)]), 0
    # An instrument's settings hold numbers too, but they stand above a line of words.
    for i in range(shapes.index(usual) if usual[0] else 0):
        if not numbers[i] and not all(map(GAP.fullmatch, rows[i])):
            start = i
    below = range(start, len(rows))
    first = next((i for i in below if numbers[i] >= min(2, len(rows[i]))), len(rows))
    while 0 < first < len(rows) and numbers[first - 1] and len(rows[first - 1]) == len(rows[first]):
        first -= 1
    return first


def _count(row: list[str]) -> int:
    return sum(bool(LOOKS_NUMERIC.fullmatch(cell)) for cell in row)
