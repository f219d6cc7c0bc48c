"""The text of a result file. Every later heomss must read formats 1 and 2.

The column names come first, so that NumPy, pandas and spreadsheets all find them. Then come `#`
lines: the format, `# key: JSON` for what was computed and how, and the model file behind `#|`.
A sweep's rows end with the point's number, its model's fingerprint, and the number of its note.
A note is a `# note N: JSON` line anywhere in the file. Readers skip `#` lines they don't know.

Format 2 adds the error bars' columns, and lets each point have its own tier. A sweep that began in
format 1 is finished in it.
"""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from heomss.base.errors import InputError
from heomss.base.options import PLAIN_ACCURACY, Options
from heomss.base.version import VERSION
from heomss.engines import engine_name
from heomss.output.keys import Key
from heomss.output.labels import PLAIN, Display
from heomss.sweeps.diagnostics import WORDS
from heomss.sweeps.grid import Grid, read_grid
from heomss.sweeps.points import FinishedPoint, Note, Points
from heomss.sweeps.storage.lines import entry, model_lines, model_text, row_text
from heomss.sweeps.storage.spreadsheet import NumberReader, Sheet, read_sheet, rounds_to

FORMAT = 2
_MARK = "# heomss results, format "
_KEY = re.compile(r"""[\s"']*# (\w+|note \d+): """)
_BOOKKEEPING = ("point", "fingerprint", "note")
_DIAGNOSTICS_OF_FORMAT_1 = (
    *("ranks", "tier", "exponents", "unknowns", "iterations"),
    *("residual", "seconds", "physical", "error_estimate"),
)
# Of an axis's largest value: what is left of a zero by rounding, and a spreadsheet may show as 0.
_NEARLY_ZERO = 1e-11


@dataclass(frozen=True)
class Header:
    """What a file holds. All but `model`, the model file's text, are stored as JSON."""

    command: str
    settings: Mapping[str, Any]
    parameters: Mapping[str, Any]
    fingerprint: int
    columns: Sequence[Key]
    chosen_tier: Mapping[str, Any] | None
    grid: Mapping[str, Sequence[float]]
    model: str = field(default="", compare=False)
    format: int = field(default=FORMAT, compare=False)
    display: Display = field(default=PLAIN, compare=False)  # as the lines `units` and `si`

    def in_format_1(self) -> "Header":
        """The header that the same job had in format 1."""
        settings = {name: x for name, x in self.settings.items() if name != "closure"}
        settings["accuracy"] = settings["accuracy"] or PLAIN_ACCURACY
        columns = [key for key in self.columns if key[0] != "error"]
        return dataclasses.replace(self, settings=settings, columns=columns, format=1)

    def names(self) -> list[str]:
        """The first line's column names: distinct, and unchanged by `numpy.genfromtxt`."""
        keys = [key[1:] if key[0] == "diagnostics" else key for key in self.columns]
        wanted = [*self.grid, *map("_".join, keys), *_BOOKKEEPING * (self.command == "sweep")]
        names: list[str] = []
        for name in (re.sub(r"\W", "_", name) for name in wanted):
            while name in names:
                name += "_"
            names.append(name)
        return names

    def text(self) -> str:
        entries = {"version": VERSION} | {name: getattr(self, name) for name in _STORED}
        if self.display != PLAIN:
            entries |= {"units": self.display.record()} | self.display.si()
        lines = [",".join(self.names()), f"{_MARK}{self.format}"]
        # Names in ASCII survive a spreadsheet that saves in a code page without their letters.
        lines += [entry(name, value, only_ascii=True) for name, value in entries.items()]
        return "\n".join(lines + model_lines(self.model)) + "\n"


_STORED = [part.name for part in dataclasses.fields(Header) if part.compare]


def recorded_settings(options: Options, noise: bool) -> dict[str, Any]:
    """What a result file records of the options, and a run that extends it must repeat."""
    names = ("tier", "closure", "tolerance", "accuracy", "expansion", "poles", "method", "theory")
    chosen = {name: getattr(options, name) for name in names}
    if options.tier:  # its defaults are the same job, whether they were written out or not
        chosen |= {
            "closure": options.closure or "hard",
            "accuracy": options.accuracy or PLAIN_ACCURACY,
        }
    chosen |= {"states": options.states}
    return chosen | {"engine": engine_name(options.engine), "noise": bool(noise)}


class UnfinishedHeaderError(InputError):
    """The file is one of heomss's, but ends before its first row."""


class RowWriter:
    """Turns a sweep's points into lines, each note once and ahead of its first use."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._numbers: dict[Note, int] = {}

    def note(self, note: Note) -> str:
        if note in self._numbers:
            return ""
        self._numbers[note] = len(self._numbers)
        order: dict[str, Any] = dict.fromkeys(("engine", "method", "warnings"))
        record = order | dict(note.words) | {"warnings": note.warnings, "budget": note.budget}
        return entry(f"note {self._numbers[note]}", record) + "\n"

    def row(self, row: FinishedPoint) -> str:
        note = self.note(row.note)
        bookkeeping = (row.number, row.fingerprint, self._numbers[row.note])
        return note + row_text((*self._grid.point(row.number).values(), *row.values, *bookkeeping))

    def table(self, points: Points) -> str:
        """All notes, then all finished points in grid order."""
        notes = "".join(self.note(points.notes[number]) for number in sorted(points.notes))
        return notes + "".join(map(self.row, points.rows()))


def _entries(sheet: Sheet) -> dict[str, int]:
    """The number of each key's line."""
    keys = {number: _KEY.match(line) for number, line in sheet.comments.items()}
    return {key[1]: number for number, key in keys.items() if key}


def read_header(text: str) -> Header:
    """What a result file says of itself."""
    sheet = read_sheet(text)
    comments = [sheet.text(line) for line in sheet.comments.values() if not _KEY.match(line)]
    marks = (re.match(r"# heomss results, ?format (.*)", line) for line in comments)
    version = next((mark[1].rstrip(",; \t") for mark in marks if mark), None)
    if version is None:
        raise InputError(
            "it is not a result file of heomss in CSV form, or another program dropped its # lines"
        )
    if version.isdecimal() and not 1 <= int(version[:9]) <= FORMAT:
        raise InputError(
            f"it has format {version}, and this heomss reads up to {FORMAT}: upgrade heomss"
        )
    found = _entries(sheet)
    # A kill may have cut the last line.
    whole = {name for name, number in found.items() if not (sheet.cut and number == sheet.last)}
    if not whole >= set(_STORED) and not sheet.rows:
        raise UnfinishedHeaderError("it ends before its first row")
    if not version.isdecimal():
        raise InputError("the line with its format is damaged")
    stored = {}
    for name in _STORED:
        try:
            stored[name] = _checked(name, sheet.value(sheet.comments[found[name]]))
        except (KeyError, IndexError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(f"its line '# {name}' is missing or damaged") from None
    display = _read_display(sheet, found["units"]) if "units" in whole else PLAIN
    header = Header(**stored, model=model_text(comments), format=int(version), display=display)
    _places(sheet.names, header)
    return header


def _read_display(sheet: Sheet, line: int) -> Display:
    try:
        return Display.of_record(sheet.value(sheet.comments[line]))
    except (InputError, KeyError, IndexError, TypeError, ValueError, RecursionError):
        raise InputError("its line '# units' is damaged") from None


def _checked(name: str, value: Any) -> Any:
    if name in ("settings", "parameters", "grid") and not isinstance(value, dict):
        raise TypeError
    if name == "columns":
        return [(str(key[0]), *map(str, key[1:])) for key in value]
    if name == "grid":
        return {k: [x if isinstance(x, int) else float(x) for x in v] for k, v in value.items()}
    return value


def _places(found: Sequence[str], header: Header) -> list[int]:
    """Where heomss's columns are. A user may have put others between and behind them."""
    wanted = header.names()
    # A code page has put some other sign in the place of each letter that it lacks.
    patterns = [re.sub(r"[^\0-\x7f]", ".", name) for name in wanted]
    rest = enumerate(found)
    places = [next((i for i, name in rest if re.fullmatch(x, name)), -1) for x in patterns]
    if -1 not in places:
        return places
    if any("?" in name for name in found):
        raise InputError("letters of its columns' names are lost: a spreadsheet must save as UTF-8")
    raise InputError(
        f"its columns are no longer those that heomss wrote: {wanted[places.index(-1)]!r} is "
        "missing, renamed or moved"
    )


def added_columns(text: str, header: Header) -> list[str]:
    """The names of the columns that are a user's own."""
    names = read_sheet(text).names
    ours = set(_places(names, header))
    return [name for i, name in enumerate(names) if name and i not in ours]


def read_points(text: str, header: Header) -> Points:
    """A sweep's finished points."""
    if not {("diagnostics", name) for name in _DIAGNOSTICS_OF_FORMAT_1} <= set(header.columns):
        raise InputError("it lacks the columns of the diagnostics")
    sheet, points = read_sheet(text), Points(read_grid(header.grid), header.columns)
    notes, numbers, places = _read_notes(sheet), NumberReader(), _places(sheet.names, header)
    for number, line in sheet.rows.items():
        cells = sheet.cells(line)
        cut = sheet.cut and number == sheet.last
        try:
            if not places[-1] < len(cells) <= len(sheet.names):
                if number == sheet.last and len(cells) <= places[-1]:
                    continue  # half written
                raise InputError(f"it has {len(cells)} cells for {len(sheet.names)} columns")
            row = numbers([cells[i] for i in places])
            # A last row without its line end is whole, unless its note's number may be cut.
            if not (cut and row[-1] and 10 * row[-1] in notes):
                points.add(_read_row(row, points.grid, notes))
        except InputError as error:
            raise InputError(
                f"line {number} is damaged: {error}. If you delete a row, the sweep will compute "
                "it again"
            ) from None
    return points


def _read_notes(sheet: Sheet) -> dict[float, Note]:
    notes: dict[float, Note] = {}
    for key, number in _entries(sheet).items():
        try:
            if key.startswith("note "):
                notes[int(key[5:])] = _read_note(sheet.value(sheet.comments[number]))
        except (KeyError, IndexError, TypeError, ValueError, RecursionError):
            if number != sheet.last:
                raise InputError(f"line {number}, '# {key}', is damaged") from None
    return notes


def _read_note(note: Any) -> Note:
    given = {name: x for name, x in WORDS.items() if isinstance(x, str)} | dict(note)
    budget = None if given.get("budget") is None else float(note["budget"])
    words = tuple((name, str(given[name])) for name in WORDS)
    return Note(words, tuple(map(str, note["warnings"])), budget)


def _read_row(row: Sequence[float], grid: Grid, notes: Mapping[float, Note]) -> FinishedPoint:
    *values, number, fingerprint, note = row
    if not (number.is_integer() and 0 <= number < grid.size):
        raise InputError(f"the grid has no point {number:g}")
    if not 0 <= fingerprint < 2**53:
        raise InputError("it has no fingerprint")
    if note not in notes:
        raise InputError(f"there is no line '# note {note:g}'")
    for value, (name, listed) in zip(values, grid.point(int(number)).items(), strict=False):
        if value != listed and not _is_same_value(value, listed, grid.axes[name]):
            raise InputError(f"point {number:g} lies at {name} = {listed:g}, not at {value:g}")
    return FinishedPoint(int(number), values[len(grid.axes) :], notes[note], int(fingerprint))


def _is_same_value(value: float, listed: float, axis: np.ndarray) -> bool:
    """Whether a row and the `# grid` line agree, though a spreadsheet has rounded either."""
    error = abs(value - listed)
    rounded = rounds_to(listed, value) or rounds_to(value, listed)
    return (rounded or error <= _NEARLY_ZERO * abs(axis).max()) and error <= abs(axis - value).min()
