"""The result of a fit."""

import math
import os
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from heomss.base.errors import InputError, blame
from heomss.base.parallel import is_root
from heomss.fitting.measurement import Measurement
from heomss.fitting.picture import draw_data
from heomss.modelfile.fit_table import with_values
from heomss.modelfile.modelfile import ModelFile
from heomss.output import plots, summary, tables
from heomss.output.keys import plain
from heomss.output.labels import NATURAL, Display
from heomss.sweeps.storage.resultfile import check_writable, writing

_WRITTEN_OUT = (1e-6, 1e7)  # errors between these are clearer with no exponent
_HEAD = "# Fitted by heomss:\n"
_TITLE_WIDTH = 72  # characters that fit above a curve


@dataclass(frozen=True)
class FitDetails:
    """What a result shows only in its table, its JSON, its plot and its file."""

    data: Measurement
    display: Display
    file: ModelFile | None
    linear: Mapping[str, tuple[float, float]]  # each term's value and error, by its label
    of_the_solver: Mapping[str, float]
    at_bound: Mapping[str, str]
    chi_squared: float | None
    diagnostics: Mapping[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(summary.Summarised):
    """The parameters that describe some data best, as `fit` gives them.

    Attributes
    ----------
    parameters, error : dict
        Each varied parameter's value and its standard error, in the model's own units. The error
        includes heomss's own bars. It is infinite where the data leave the value open.
    correlation : dict of dicts
        That of each two parameters, by their names.
    scale : float
        The overall factor; 1 unless it was free.
    background : array of float
        The coefficients of 1, x, x² and so on, where x is the first axis in the data's unit.
    rms, noise : float
        The residuals' root mean square, and the data's noise, in the data's unit.
    axes : dict of arrays
        Each axis's value at the points that were fitted, in the data's unit.
    measured, fitted : array of float
        The data and the fit at those points.
    converged : bool
        Whether the least squares were found.
    warnings : tuple of str
        Each reason not to trust it.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> def level(gate, T):
    ...     return hs.Model(gate * d.T @ d, [hs.Lead("L", d, hs.Flat(0.01), T)])
    >>> data = {"gate": [-2, -1, 0, 1, 2], "charge": [0.88, 0.74, 0.49, 0.27, 0.12]}
    >>> found = hs.fit(
    ...     level, data, axes={"gate": "gate"}, measured={"observables.n": "charge"}, vary=["T"],
    ...     parameters={"T": 2.0}, observables={"n": d.T @ d}, theory="rates",
    ... )
    >>> print(f"{found.parameters['T']:.2f} ± {found.error['T']:.2f}", found.converged)
    0.99 ± 0.02 True
    """

    parameters: dict[str, float]
    error: dict[str, float]
    correlation: dict[str, dict[str, float]]
    scale: float
    background: np.ndarray
    rms: float
    noise: float
    axes: dict[str, np.ndarray]
    measured: np.ndarray
    fitted: np.ndarray
    converged: bool
    warnings: tuple[str, ...]
    _details: FitDetails

    def table(self) -> str:
        """The parameters with their errors and correlations, and the residual, as text."""
        return "\n".join([self._table().text(), "", self._footer()])

    def as_dict(self) -> dict[str, Any]:
        """The same as `heomss fit --json` prints."""
        details, errors = self._details, [x[1] for x in self._details.linear.values()]
        names = ("parameters", "correlation", "scale", "background", "rms", "noise", "converged")
        own = {name: getattr(self, name) for name in names}
        own |= {"chi_squared": details.chi_squared, "at_bound": dict(details.at_bound)}
        own |= {"unit": details.data.unit, "points": len(self.measured), "gaps": details.data.gaps}
        own |= {"axes": self.axes, "measured": self.measured, "fitted": self.fitted}
        error = {"parameters": self.error, "solver": dict(details.of_the_solver)}
        scale = errors.pop(0) if "scale" in details.linear else None
        error_tree = {"fit": error | {"scale": scale, "background": errors}}
        tree = {"fit": own, "error": error_tree, "diagnostics": dict(details.diagnostics)}
        return plain(tree | details.display.si() | {"warnings": self.warnings})

    def plot(self, figure: Any = None) -> np.ndarray:
        """Draw the data, the fit and the residuals.

        Parameters
        ----------
        figure : matplotlib Figure, optional
            It is cleared first. By default a new one.

        Returns
        -------
        array of matplotlib Axes
        """
        figure = figure or plots.new_axes().figure
        figure.clear()
        parts = [f"{name} = {self._shown(name)}" for name in self.parameters]
        parts += ["rate equations"] * (self._details.diagnostics["theory"] == "rates")
        parts += ["NOT CONVERGED"] * (not self.converged)
        # A line breaks only between the parts, whose own spaces don't break.
        title = textwrap.fill(",   ".join(x.replace(" ", "\xa0") for x in parts), _TITLE_WIDTH)
        return draw_data(figure, self._details.data, self.fitted, self.noise, title)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file again, with the fitted values in its [parameters].

        Parameters
        ----------
        path : path
            A file that is there is replaced.
        """
        if (file := self._details.file) is None:
            raise InputError("only the fit of a model file can be saved as one: use `parameters`")
        if not is_root():
            return
        target = check_writable(path, "the fitted model")
        values: dict[tuple[str, ...], Any] = {
            ("parameters", file.parameter(name)): x if isinstance(x, str) else float(x)
            for name, x in file.changes.items()
        }
        for name, value in self.parameters.items():
            unit = file.description.parameters[name].unit
            factor = Display(file.display.units, {name: unit}).of(("", name)).factor if unit else 1
            value = float(f"{factor * value:.10g}")
            values["parameters", name] = f"{value!r} {unit}" if unit else value
        if target.resolve().parent != file.path.resolve().parent:
            paths: dict[tuple[str, ...], Path] = {
                ("leads", x.name, "band"): x.table for x in file.description.leads if x.table
            }
            if isinstance(data := file.description.fit.get("data"), str):
                paths["fit", "data"] = file.path.parent / os.path.expanduser(data)
            folder = target.resolve().parent
            values |= {
                k: Path(os.path.relpath(x.resolve(), folder)).as_posix() for k, x in paths.items()
            }
        with blame(file.path):
            text = with_values(re.sub(rf"\A{_HEAD}(#   .*\n)*\n", "", file.text), values)
        notes = [f"{name} = {self._shown(name)}" for name in self.parameters]
        notes += [f"{name} = {_with_error(*x)}" for name, x in self._details.linear.items()]
        notes += [*self._footer().splitlines(), *(f"warning: {x}" for x in self.warnings)]
        lines = [line for note in notes for line in textwrap.wrap(note, 96)]
        head = "".join(f"#   {line}\n" for line in lines)
        with writing(target):
            target.write_text(f"{_HEAD}{head}\n{text}", encoding="utf-8")

    def _summary(self) -> summary.ResultSummary:
        verdict = "converged" if self.converged else "NOT CONVERGED"
        return summary.ResultSummary(
            "Fit", verdict, (), self._table(), self._footer(), self.warnings
        )

    def _shown(self, name: str) -> str:
        """In the unit that it was written in, or else in that of a model's plain numbers."""
        display = self._details.display
        (unit, factor), kind = display.of(("", name)), display.parameters.get(name)
        if kind in NATURAL.values():
            energy = display.units.energy if display.units and kind else ""
            unit, factor = f"/{energy}" if energy and kind == "time" else energy, 1.0
        value, error = factor * self.parameters[name], factor * self.error[name]
        return f"{_with_error(value, error)} {unit}".rstrip()

    def _table(self) -> tables.TextTable:
        names, rows = list(self.parameters)[:-1], []
        for i, (name, own) in enumerate(self.correlation.items()):
            lower = [f"{own[x]:+.3f}" * (j < i) for j, x in enumerate(names)]
            rows.append([name, self._shown(name), *lower])
        linear = self._details.linear
        rows += [[name, _with_error(*x), *[""] * len(names)] for name, x in linear.items()]
        marks = [self._details.at_bound.get(row[0], "") for row in rows]
        marks = [x and f"  ! at its {x} bound" for x in marks]
        headings = ["parameter", "value", *(f"corr({name})" for name in names)]
        return tables.TextTable(headings, rows, marks, axes=1, left=1)

    def _footer(self) -> str:
        details, how = self._details, self._details.diagnostics
        unit, gaps = f" {details.data.unit}".rstrip(), details.data.gaps
        first = [f"residual {self.rms:.3g}{unit} (rms)", f"noise {self.noise:.3g}{unit}"]
        first += [] if (x := details.chi_squared) is None else [f"χ² {x:.3g} a degree of freedom"]
        first += [f"{len(self.measured):,} points", *[f"{gaps:,} gaps left out"] * bool(gaps)]
        second = ["converged" if self.converged else "NOT CONVERGED", f"{how['steps']} steps"]
        second += [f"solved at {how['solved']:,} points"] if how["solved"] else []
        second += [f"{how['seconds']:.2g} s"]
        if how["theory"] == "rates":
            second += ["APPROXIMATE: rate equations", "whose own error is not included"]
        elif how["tier"]:
            second += [f"at the given tier {how['tier']}", "whose own error is not included"]
        return "\n".join(tables.wrapped(", ".join(line)) for line in (first, second))


def _with_error(value: float, error: float) -> str:
    """Both to the error's second digit."""
    if not _WRITTEN_OUT[0] < error < _WRITTEN_OUT[1]:
        return tables.with_bar(value, error, 8)
    places = 1 - math.floor(math.log10(float(f"{error:.2g}")))
    return " ± ".join(f"{round(x, places) + 0.0:.{max(places, 0)}f}" for x in (value, error))
