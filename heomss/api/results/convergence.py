"""The result of a convergence study."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from heomss.api.results.diagnostics import Diagnostics
from heomss.base.units import Units
from heomss.output.convergence_plot import Scan, draw_scans
from heomss.output.labels import Display
from heomss.output.plots import without_mirrors
from heomss.output.quantities import row_of
from heomss.output.summary import html_notes, html_table
from heomss.output.tables import TextTable, with_unit

# The quantities that a row has, with their titles in the plot.
_TITLES = {"current": "current of {}", "conductance": "G of {}", "observables": "{}"}


@dataclass(frozen=True)
class ConvergenceRow:
    """One steady state of a `Convergence`.

    Attributes
    ----------
    accuracy, poles
        Whichever set its expansion; the other is None.
    current, conductance, observables : dict
        By name. The conductance is each lead's ∂I/∂φ against its own bias, in e²/ħ.
    warnings : tuple
        As for a `SteadyState`. The row has that state's diagnostics too.

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> n_up, n_dn = up.T @ up, dn.T @ dn
    >>> band = hs.Lorentzian(coupling=0.3, width=10.0)
    >>> leads = [hs.Lead(x, [up, dn], band, 2.0, bias) for x, bias in [("L", 2), ("R", -2)]]
    >>> model = hs.Model(-3 * (n_up + n_dn) + 6 * n_up @ n_dn, leads)
    >>> table = hs.converge(model, tiers=[2, 3], accuracy=1e-3)
    >>> print(f"{table.by_tier[-1].current['L']:.1f}")
    0.2
    """

    accuracy: float | None
    poles: int | None
    current: Mapping[str, float]
    conductance: Mapping[str, float]
    observables: Mapping[str, float]
    diagnostics: Diagnostics
    warnings: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class Convergence:
    """A convergence study, as `converge` gives it. Print it for its table.

    Attributes
    ----------
    by_tier, by_accuracy : tuple of ConvergenceRow
        In the order of growing cost.
    warnings : tuple of str
        What was left out, and why.
    units : Units or None
        The model's unit of energy, if the table and the plot are to be in a laboratory's units.

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> n_up, n_dn = up.T @ up, dn.T @ dn
    >>> band = hs.Lorentzian(coupling=0.3, width=10.0)
    >>> leads = [hs.Lead(x, [up, dn], band, 2.0, bias) for x, bias in [("L", 2), ("R", -2)]]
    >>> model = hs.Model(-3 * (n_up + n_dn) + 6 * n_up @ n_dn, leads)
    >>> table = hs.converge(model, tiers=[2, 3], accuracy=1e-3)
    >>> [row.accuracy for row in table.by_accuracy]
    [0.01, 0.001]
    """

    by_tier: tuple[ConvergenceRow, ...]
    by_accuracy: tuple[ConvergenceRow, ...]
    warnings: tuple[str, ...]
    units: Units | None = None

    def __repr__(self) -> str:
        parts = [f"{title}\n{table.text()}" for title, table in self._tables()]
        return "\n\n".join([*parts, *self._notes()])

    def _repr_html_(self) -> str:
        parts = [html_notes([title]) + html_table(table) for title, table in self._tables()]
        return "".join(parts) + html_notes(self._notes())

    def _tables(self) -> list[tuple[str, TextTable]]:
        return [(title, _table(rows, Display(self.units))) for title, _, rows in self._series()]

    def _notes(self) -> list[str]:
        # The coarser expansions are coarse on purpose, so their warnings are no news.
        notes = [note for row in self.by_tier if row.diagnostics.physical for note in row.warnings]
        return list(dict.fromkeys([*notes, *self.warnings]))

    def as_dict(self) -> dict[str, Any]:
        """Plain lists and numbers, for JSON."""
        return {
            "by_tier": [dataclasses.asdict(row) for row in self.by_tier],
            "by_accuracy": [dataclasses.asdict(row) for row in self.by_accuracy],
            "warnings": list(self.warnings),
        }

    def plot(self) -> np.ndarray:
        """A new figure's Axes: a row for each quantity, a column for each series."""
        curves, columns = _curves(self.by_tier + self.by_accuracy, Display(self.units)), []
        for title, varied, rows in self._series():
            own = slice(len(rows)) if varied == "tier" else slice(-len(rows), None)
            x = np.array([_setting(row, varied) for row in rows])
            physical = np.array([row.diagnostics.physical for row in rows])
            columns.append(Scan(title, varied, x, physical, [y[own] for y in curves.values()]))
        return draw_scans(columns, list(curves))

    def _series(self) -> list[tuple[str, str, tuple[ConvergenceRow, ...]]]:
        """Each one's title, the setting that it varies, and its rows."""
        first = self.by_tier[0]
        varied = "poles" if first.poles else "accuracy"
        series = [(f"By tier, with {varied} {_setting(first, varied):g}", "tier", self.by_tier)]
        if self.by_accuracy:
            title = f"By {varied}, at tier {max(x.diagnostics.tier for x in self.by_accuracy)}"
            series.append((title, varied, self.by_accuracy))
        return series


def _setting(row: ConvergenceRow, name: str) -> float:
    return getattr(row.diagnostics if name == "tier" else row, name)


def _table(rows: Sequence[ConvergenceRow], display: Display) -> TextTable:
    cells = []
    for row in rows:
        solve, varied = row.diagnostics, "poles" if row.poles else "accuracy"
        values: list[tuple[str, float]] = []
        for quantity in _TITLES:
            heading = row_of((quantity,)).label.heading.replace(",", "")  # G_LL
            unit, factor = display.of((quantity,))
            own = getattr(row, quantity).items()
            values += [(with_unit(heading.format(name, name), unit), factor * x) for name, x in own]
        cells.append(
            [
                ("tier", str(solve.tier)),
                (varied, f"{_setting(row, varied):g}"),
                ("exponents", str(solve.exponents)),
                ("unknowns", f"{solve.unknowns:,}"),
                ("seconds", f"{solve.seconds:.2f}"),
                *((name, f"{x:.7g}") for name, x in values),
                ("", "" if solve.physical else "UNPHYSICAL"),
            ]
        )
    return TextTable([name for name, _ in cells[0]], [[text for _, text in row] for row in cells])


def _curves(rows: Sequence[ConvergenceRow], display: Display) -> dict[str, np.ndarray]:
    """Each quantity by its title, but for those that only repeat or mirror an earlier one."""
    curves: dict[str, np.ndarray] = {}
    for quantity, title in _TITLES.items():
        unit, factor = display.of((quantity,))
        title += f" ({unit})" * bool(unit)
        names = getattr(rows[0], quantity)
        curves |= without_mirrors(
            {
                title.format(x): factor * np.array([getattr(row, quantity)[x] for row in rows])
                for x in names
            }
        )
    return curves
