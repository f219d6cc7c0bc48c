"""What a result shows of itself: plain text for `print`, and HTML for a notebook.

A summary holds only numbers that are known already. So one rank alone may show a result.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np

from heomss.model.model import Model
from heomss.output import tables
from heomss.output.keys import Key
from heomss.output.labels import PLAIN, Display, heading
from heomss.output.quantities import QUANTITIES, Asked, Reader, varied_keys
from heomss.output.rounding import to_its_bar

_ROWS = 11  # a glance takes in no more, and an odd number shows the middle of a grid
_DIGITS = 8
_LEFT = ' style="text-align: left"'  # Jupyter sets cells flush right


class Entry(NamedTuple):
    """One number in natural units. Its bar is NaN if it has none."""

    key: Key
    value: float
    bar: float = math.nan


@dataclass(frozen=True)
class ResultSummary:
    """A title with a verdict, single numbers or a table, how they were solved, and warnings."""

    title: str
    verdict: str = ""
    entries: Sequence[Entry] = ()
    table: tables.TextTable | None = None
    footer: str = ""
    warnings: Sequence[str] = ()
    display: Display = PLAIN

    def text(self) -> str:
        lines = [f"{self.title}: {self.verdict}" if self.verdict else self.title]
        for name, value, bar, unit in self._numbers():
            lines.append(f"  {name} = {tables.with_bar(value, bar, _DIGITS)}  {unit}".rstrip())
        if self.table:
            lines.append(self.table.text())
        return "\n".join([*lines, *self._notes()])

    def html(self) -> str:
        verdict = f": {escape(self.verdict)}" if self.verdict else ""
        parts = [f"<p><strong>{escape(self.title)}</strong>{verdict}</p>"]
        if self.entries:
            rows = [
                f"<tr><th{_LEFT}>{escape(name)}</th><td>{to_its_bar(value, bar, _DIGITS)}</td>"
                f"<td{_LEFT}>{'' if math.isnan(bar) else f'± {bar:.2g}'}</td>"
                f"<td{_LEFT}>{escape(unit)}</td></tr>"
                for name, value, bar, unit in self._numbers()
            ]
            parts.append(f"<table>{''.join(rows)}</table>")
        if self.table:
            parts.append(html_table(self.table))
        return f"<div>{''.join(parts)}{html_notes(self._notes())}</div>"

    def _numbers(self) -> list[tuple[str, float, float, str]]:
        scaled, unit_of = self.display.scaled, self.display.of
        return [(heading(x.key), *scaled(*x), unit_of(x.key).unit) for x in self.entries]

    def _notes(self) -> list[str]:
        return [*filter(None, [self.footer]), *(f"warning: {x}" for x in self.warnings)]


class Summarised:
    """A result that shows its `_summary`."""

    def _summary(self) -> ResultSummary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def of_state(state: Any, numbers: Mapping[str, np.ndarray]) -> ResultSummary:
    """`numbers` holds the currents and the heat, and the conductances if they have been solved."""
    model, entries = state.model, []
    bar = Reader(state, asked := Asked(model), bars=True)
    for name, row in QUANTITIES.items():
        values = np.ravel(numbers[name[0]]) if row.summarised else ()
        for names, value in zip(row.keys(asked), values, strict=False):
            if len(set(names)) < 2 and not math.isnan(value):  # of a matrix, the diagonal
                entries.append(Entry(key := (*name, *names), value, bar(key)))
    how = state.diagnostics
    return ResultSummary(
        "Periodic state, as means over a period" if model.drive else "Steady state",
        _verdict(how.converged, how.physical),
        entries,
        footer=str(how),
        warnings=state.warnings,
        display=PLAIN.of_model(model),
    )


def of_motion(motion: Any, has_currents: bool) -> ResultSummary:
    """The currents at some of its times."""
    times, how = motion.times, motion.diagnostics
    order, display = np.argsort(times), PLAIN.of_model(motion.model)
    columns: dict[Key, np.ndarray] = {("time",): times[order]}
    for lead in motion.model.leads if has_currents else ():
        columns["current", lead.name] = motion.current(lead.name)[order]
        columns["error", "current", lead.name] = motion.error.current(lead.name)[order]
    return ResultSummary(
        f"Motion over {len(times)} times up to {times.max():g}",
        _verdict(how.converged, how.physical),
        table=tables.cells(columns, _ROWS, display=display) if len(columns) > 1 else None,
        footer=str(how),
        warnings=motion.warnings,
    )


def of_curve(
    curve: Any, columns: Mapping[Key, np.ndarray], marks: np.ndarray, display: Display
) -> ResultSummary:
    """Some of its rows, and a verdict on all."""
    done, how = curve.finished, curve.diagnostics
    if not done.any():
        return ResultSummary("Curve with no finished point")
    return ResultSummary(
        f"{'Curve' if done.ndim == 1 else 'Map'} over {' and '.join(curve.parameters)}",
        _verdict(None if how.converged is None else how.converged[done], how.physical[done]),
        table=tables.cells(columns, _ROWS, marks, display),
        footer=tables.footer(how, display),
        warnings=curve.warnings,
    )


def of_derivatives(
    parameter: str, model: Model, observables: Sequence[str], values: Any, bars: Any
) -> ResultSummary:
    """The arrays run over the currents, the heat and the observables. Without `bars`, they are."""
    keys = varied_keys(Asked(model, {("observables", name): None for name in observables}))
    title = f"{'Error bars of the derivatives' if bars is None else 'Derivatives'} by {parameter}"
    bars = np.full(len(values), np.nan) if bars is None else bars
    rows = zip(keys, values, bars, strict=True)
    return ResultSummary(
        title, entries=[Entry(("derivative", parameter, *k), x, b) for k, x, b in rows]
    )


def html_table(table: tables.TextTable) -> str:
    """A table with its marks and its notes."""

    def row(tag: str, cells: Sequence[str], mark: str) -> str:
        last = f"<{tag}{_LEFT}>{escape(mark.strip())}</{tag}>" if any(table.marks) else ""
        return f"<tr>{''.join(f'<{tag}>{escape(x)}</{tag}>' for x in cells)}{last}</tr>"

    marks = table.marks or [""] * len(table.rows)
    body = "".join(row("td", x, mark) for x, mark in zip(table.rows, marks, strict=True))
    head = row("th", table.headings, "")
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>{html_notes(table.notes)}"


def html_notes(lines: Sequence[str]) -> str:
    """Lines of plain text."""
    return f"<p>{'<br/>'.join(map(escape, lines))}</p>" if lines else ""


def _verdict(converged: Any, physical: Any) -> str:
    """Each is one truth value, or one for each point. A given tier has no `converged`."""

    def word(passed: Any, good: str, bad: str) -> str:
        failed = np.size(passed) - np.count_nonzero(passed)
        where = f" at {failed:,} of {np.size(passed):,} points" if np.ndim(passed) else ""
        return bad + where if failed else good

    first = "no error bars" if converged is None else word(converged, "converged", "NOT CONVERGED")
    return f"{first}, {word(physical, 'physical', 'UNPHYSICAL')}"
