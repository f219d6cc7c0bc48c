"""What goes into a command, and the forms in which its results come out."""

import argparse
import contextlib
import dataclasses
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from heomss import Diagnostics
from heomss.base.errors import InputError
from heomss.base.options import read_options
from heomss.base.parallel import Ranks
from heomss.base.root import on_root
from heomss.modelfile.forms import Form
from heomss.modelfile.modelfile import ModelFile
from heomss.output import tables
from heomss.output.keys import Key, plain
from heomss.output.labels import PLAIN, Display, heading
from heomss.output.quantities import for_people, row_of
from heomss.sweeps.storage.csvformat import Header, recorded_settings
from heomss.sweeps.storage.fingerprints import Fingerprints
from heomss.sweeps.storage.lines import entry, row_text
from heomss.sweeps.storage.resultfile import ResultFile, writing

_ROWS_BESIDE_A_FILE = 11


@dataclass(frozen=True)
class Job:
    """A command's input. `keywords` are the solver's options."""

    file: ModelFile
    arguments: argparse.Namespace
    keywords: dict[str, Any]
    ranks: Ranks

    def form(self, point: Mapping[str, float] | None = None, **tables_used: bool) -> Form:
        """The form in which the file is solved."""
        return self.file.form(read_options(self.keywords), point, **tables_used)

    @property
    def rows(self) -> int | None:
        """A table is cut short only if the results also go elsewhere."""
        return _ROWS_BESIDE_A_FILE if self.arguments.output or self.arguments.plot else None


@dataclass(frozen=True)
class Report:
    """A command's output, made only in the forms that are asked for."""

    data: Callable[[], dict[str, Any]]
    text: Callable[[], str]
    figure: Callable[[], Any] | None = None
    warnings: Sequence[str] = ()
    fault: BaseException | None = None


class Output:
    """The -o file of a single solve: claimed before it, and written whole after it."""

    def __init__(
        self,
        job: Job,
        columns: Sequence[Key],
        axis: Mapping[str, np.ndarray] | None = None,
        operator: Callable[[], Any] = lambda: None,
    ) -> None:
        self._job, file, arguments = job, job.file, job.arguments
        self._file: ResultFile | None = None
        self.fault: InputError | None = None  # the results are still printed
        if arguments.output is not None:
            self._header = Header(
                arguments.command,
                recorded_settings(read_options(job.keywords), arguments.noise),
                file.fixed_parameters(),
                Fingerprints()(file.model(), file.observables(), operator()),
                columns,
                chosen_tier=None,
                grid={name: values.tolist() for name, values in (axis or {}).items()},
                model=file.text,
                display=file.display,
            )

    def __enter__(self) -> "Output":
        def claim() -> None:
            with contextlib.ExitStack() as on_refusal:
                self._file = ResultFile(self._job.arguments.output, self._job.arguments.overwrite)
                on_refusal.callback(self._file.close)
                self._file.earlier(self._header)
                on_refusal.pop_all()

        if self._job.arguments.output is not None:
            on_root(self._job.ranks, claim)
        return self

    def __exit__(self, *error: object) -> None:
        if self._file:
            self._file.close()

    def write(self, rows: Any, result: Any) -> None:
        def replace() -> None:
            if self._file:
                remarks = entry("diagnostics", plain(dataclasses.asdict(result.diagnostics)))
                remarks += "\n" + entry("warnings", result.warnings) + "\n"
                table = "".join(map(row_text, np.atleast_2d(rows)))
                self._file.replace(self._header.text() + remarks + table)

        try:
            on_root(self._job.ranks, replace)
        except InputError as error:
            self.fault = error


def save_figure(figure: Any, given: str) -> None:
    """Drawn first and then written, so that a viewer never finds half a picture."""
    path, picture = Path(given).expanduser(), io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=150)
    with writing(path):
        path.write_bytes(picture.getvalue())


def steady_text(
    values: Mapping[Key, float], diagnostics: Diagnostics, display: Display = PLAIN
) -> str:
    """A row for each lead, then one for each other number."""

    def cell(key: Key) -> str:
        value, bar = display.scaled(key, values[key], values.get(("error", *key), np.nan))
        return tables.with_bar(value, bar, 8 if np.isnan(bar) else 6)

    def named(name: str, key: Key) -> str:
        return tables.with_unit(name, display.of(key).unit)

    leads, keys = [key[1] for key in values if key[0] == "current"], for_people(values)
    rows = [[x for x in keys if row_of(x).label.by_lead and x[1] == lead] for lead in leads]
    lines = []
    if leads:
        first = [named(row_of(key).label.by_lead.format(*key[2:]), key) for key in rows[0]]
        by_lead = [[lead, *map(cell, row)] for lead, row in zip(leads, rows, strict=True)]
        table = [["lead", *first], *by_lead]
        if max(map(len, tables.align(table))) > tables.width():  # there are fewer leads than kinds
            table = [list(column) for column in zip(*table, strict=True)]
        lines = [tables.TextTable(table[0], table[1:], left=1).text(), ""]
    others = [key for key in keys if not any(key in row for row in rows)]
    expected = [[named(heading(key), key), cell(key)] for key in others]
    lines += [*tables.align(expected, left=1), "", tables.footer(diagnostics, display)]
    return "\n".join(lines)
