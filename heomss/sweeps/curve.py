"""The result of a sweep: every observable over a grid of one parameter or two."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from heomss.base.checks import one_of
from heomss.base.errors import InputError
from heomss.base.units import Units, read_unit
from heomss.output import plots, summary, tables
from heomss.output.keys import Key, nest, plain
from heomss.output.labels import PLAIN, Display
from heomss.output.quantities import main_keys, row_of
from heomss.output.rounding import without_rounding
from heomss.sweeps.arrays import CurveArrays, Quantities
from heomss.sweeps.density_matrices import DensityMatrices
from heomss.sweeps.diagnostics import NUMBERS, gather
from heomss.sweeps.labelled_arrays import dataset
from heomss.sweeps.points import Points, once_each
from heomss.sweeps.spot_checks import differences, telling_points, verdict
from heomss.trust.advice import NOT_CONVERGED
from heomss.trust.given_tier import TOO_SMALL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUNDING = 1e-10  # of the largest of its kind: the tolerance of a linear solve
_MOSTLY_THERE = 0.9  # of a map's points: fewer gaps spoil no picture, and may be failures
_UNFINISHED = "the sweep is unfinished"
_VISIBLE = 0.02  # of a map's range of colours: the eye tells no smaller step


class Curve(Quantities, summary.Summarised):
    """Steady states over a grid, as `sweep`, `bias_sweep` and `load` give them.

    Each method of a `SteadyState` here gives an array, with one axis for each parameter. It holds
    NaN where a point is missing.

    Attributes
    ----------
    parameters : dict
        Each parameter's values, by its name.
    finished : array of bool
        Which points are there.
    diagnostics : CurveDiagnostics
        How each point was solved.
    warnings : tuple of str
        Each kind of warning once, with where it arose.
    spot_checks : Curve or None
        The hierarchy's results on the same grid. Only the points that were checked are `finished`.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> curve = hs.bias_sweep(model, [1.0, 2.0, 3.0], split={"L": 1})
    >>> curve.current("L").shape, curve.parameters["V"].tolist()
    ((3,), [1.0, 2.0, 3.0])
    """

    def __init__(
        self,
        points: Points,
        warnings: Sequence[str] = (),
        states: DensityMatrices | None = None,
        operators: Mapping[Key, np.ndarray] | None = None,
        display: Display = PLAIN,
    ) -> None:
        self._display, self._grid = display, points.grid
        self.spot_checks: Curve | None = None
        self._columns = dict(zip(points.columns, points.values.T, strict=True))
        self.parameters = {name: axis.astype(float) for name, axis in points.grid.axes.items()}
        self.finished = points.finished().reshape(points.grid.shape)
        arrays = CurveArrays(
            self._columns, self.finished, operators or {}, states or DensityMatrices()
        )
        super().__init__(arrays)
        self.diagnostics = gather(
            {name: arrays.over_grid(("diagnostics", name)) for name in NUMBERS},
            [dict(note.words) for note in set(points.notes.values())],
        )
        self.warnings = once_each([*warnings, *points.warnings()])
        converged = self.diagnostics.converged
        faults = {
            "unphysical": self.finished & ~self.diagnostics.physical,
            "unconverged": self.finished & (False if converged is None else ~converged),
            "warning": points.warned(but=NOT_CONVERGED),
        }
        self._marks = np.select(list(faults.values()), list(faults), "")
        self._only_small = (self._marks == "warning") & ~points.warned(but=TOO_SMALL)
        if missing := points.grid.size - len(points.notes):
            self.warnings += (
                f"{_UNFINISHED}: it lacks {missing} of its {points.grid.size} points",
            )

    def _summary(self) -> summary.ResultSummary:
        found = summary.of_curve(self, self._main_columns(), self._marks, self._display)
        return dataclasses.replace(found, footer="\n".join([found.footer, *self._verdict()]))

    @property
    def error(self) -> "CurveErrors":
        """The same methods, giving absolute error bars."""
        return CurveErrors(dataclasses.replace(self._arrays, bars=True))

    @property
    def units(self) -> Units | None:
        """The unit of energy, if a model file or `with_units` has named it."""
        return self._display.units

    def with_units(self, energy: Units | str, /, **parameters: str) -> "Curve":
        """The same numbers, with tables and plots in a laboratory's units.

        Parameters
        ----------
        energy : Units or str
            The unit of energy that the model was written in.
        **parameters : str
            The unit to show a parameter in, such as V="mV" or T="mK".

        Returns
        -------
        Curve
        """
        units = energy if isinstance(energy, Units) else Units(energy)
        if self.units not in (None, units):
            raise InputError(f"this curve's unit of energy is fixed, and is not {units.energy}")
        derived = [key[1] for key in self._columns if key[0] == "derivative"]
        shown = {
            one_of(name, dict.fromkeys([*self.parameters, *derived]), "parameter"): read_unit(
                x
            ).name
            for name, x in parameters.items()
        }
        curve: Curve = copy.copy(self)
        shown = {**self._display.parameters, **shown}
        curve._display = dataclasses.replace(self._display, units=units, parameters=shown)
        return curve

    def plot(
        self,
        quantity: str | None = None,
        *,
        ax: "Axes | None" = None,
        log: str | Sequence[str] | None = None,
        family: str | None = None,
    ) -> "Axes":
        """Draw curves with their error bands, or a map over two parameters.

        Parameters
        ----------
        quantity : str, optional
            Such as "current" or "noise.L.R". By default dI/dV, or else G, in e²/h.
        ax : matplotlib Axes, optional
            By default those of a new figure.
        log : str or list of str, optional
            The scales that are logarithmic: any of "x", "y" and "colour".
        family : str, optional
            One parameter of a map. Each of its values gets a curve, in place of the colours.

        Returns
        -------
        matplotlib Axes
        """
        keys = self._drawn(quantity)
        values = {key: self._shown(key).reshape(self._grid.shape) for key in keys}
        if quantity is None:
            values = plots.without_mirrors(values)
        errors, marks = {key: self._bars(key) for key in values}, self._marks
        is_map = family is None and sum(len(axis) > 1 for axis in self.parameters.values()) == 2
        if is_map:
            # A map marks only the doubts that could change a colour.
            drawn, bars = abs(values[keys[0]]), errors[keys[0]]
            visible = _VISIBLE * np.nanmax(drawn[marks != "unphysical"], initial=0.0)
            harmless = (marks == "unconverged") & (bars < visible)
            marks = np.where(harmless | (self._only_small & (drawn < visible)), "", marks)
            values = {keys[0]: self._filled_in(values[keys[0]])}
        ax = plots.draw(
            self.parameters,
            values,
            marks,
            ax,
            errors,
            display=self._display,
            log=log,
            family=family,
        )
        if self.spot_checks is not None:
            self._draw_checks(ax, [*values][: 1 if family else None], is_map, family)
        title, done = ["rate equations"] * (self.diagnostics.theory == "rates"), self.finished
        title += [f"{done.sum():,} of {done.size:,} points"] * (not done.all())
        if title:
            ax.set_title(", ".join(title), loc="left", fontsize="medium")
        return ax

    def table(self, rows: int | None = None) -> str:
        """The main columns as text, with units: every point, or so many rows spread over them."""
        columns, marks, done = self._main_columns(), self._marks, self.finished.ravel()
        if 0 < done.mean() < _MOSTLY_THERE and max(self._grid.strides) > 1:
            columns, marks = {key: x[done] for key, x in columns.items()}, marks.ravel()[done]
        text = tables.cells(columns, rows, marks, self._display).text()
        if self.spot_checks is None:
            return text
        own, theirs = self._compared()
        drawn = self._drawn(None)[0]
        keys = [("current", drawn[1]), drawn]
        table = tables.side_by_side(
            {x: own[x] for x in own if not x[0] or x in keys}, theirs, self._display
        )
        return "\n".join([text, "", table.text(), *self._verdict(), ""])

    def _compared(self) -> tuple[dict[Key, np.ndarray], dict[Key, np.ndarray]]:
        """Its own columns and those of the hierarchy, at the points that were checked."""
        assert self.spot_checks is not None
        at, theirs = self.spot_checks.finished.ravel(), self.spot_checks._columns  # noqa: SLF001
        own = {("", name): x for name, x in self._grid.columns().items()} | self._columns
        return {key: x[at] for key, x in own.items()}, {key: x[at] for key, x in theirs.items()}

    def _verdict(self) -> list[str]:
        """That of the spot checks."""
        if self.spot_checks is None:
            return []
        return [verdict(differences(*self._compared()), int(self.spot_checks.finished.sum()))]

    def _draw_checks(self, ax: "Axes", keys: list[Key], is_map: bool, family: str | None) -> None:
        own, theirs = self._compared()
        axes = [("", name) for name, x in self.parameters.items() if name != family and len(x) > 1]
        x, *y = (self._display.of(key).factor * own[key] for key in axes or [*own][:1])
        if is_map:
            apart = abs(own[keys[0]] - theirs.get(keys[0], np.nan))
            largest = np.nanmax(abs(self._columns[keys[0]])) or 1.0
            plots.ring_checks(ax, x, y[0], apart / largest)
            return
        for key in filter(theirs.__contains__, keys):
            plots.draw_checks(ax, x, *self._display.scaled(key, theirs[key], theirs["error", *key]))

    def _drawn(self, quantity: str | None) -> list[Key]:
        """Those that are asked for and aren't zero; or by default any conductance that isn't."""
        keys = plots.select(list(self._columns), quantity)
        others = [x for x in self._columns if quantity is None and x[0] == "conductance"]
        if others and all(np.isnan(self._shown(x)).all() for x in others):  # superconductors alone
            keys = plots.select(list(self._columns), "current")
        return [*filter(self._shows, keys)] or [*filter(self._shows, others)] or keys

    def _shows(self, key: Key) -> bool:
        """Whether a quantity differs from zero at any point, by more than rounding and its bar."""
        shown = without_rounding(key, self._shown(key), self._display.coupling)
        return bool((abs(shown) > np.nan_to_num(self._bars(key).ravel())).any())

    def _filled_in(self, values: np.ndarray) -> np.ndarray:
        """A map that is still coarse, with each gap in the colour of the nearest finished point."""
        if max(strides := self._grid.strides) == 1 or not 0 < self.finished.mean() < _MOSTLY_THERE:
            return values
        from scipy.ndimage import distance_transform_edt

        away, nearest = distance_transform_edt(~self.finished, 1 / np.array(strides), True, True)
        near = away < 1  # in steps of the coarse grid
        return np.where(near, values[tuple(nearest)], np.nan)

    def _shown(self, key: Key) -> np.ndarray:
        """Zero for a flow that is only rounding at every point: a plot would magnify it."""
        values = self._columns[key]
        if not row_of(key).cancels:
            return values
        kind = np.fmax.reduce([abs(x) for other, x in self._columns.items() if other[0] == key[0]])
        return values if (abs(values) > _ROUNDING * np.fmax.reduce(kind)).any() else values * 0 + 0

    def _main_columns(self) -> dict[Key, np.ndarray]:
        keys = main_keys(self._columns)
        columns: dict[Key, np.ndarray] = {("", n): x for n, x in self._grid.columns().items()}
        columns |= {key: self._shown(key) for key in keys}
        return columns | {("error", *key): self._bars(key).ravel() for key in keys}

    def as_dict(self) -> dict[str, Any]:
        """The command line's JSON: flat lists in grid order, with None for a missing value."""
        tree = {"parameters": self._grid.columns(), "shape": self._grid.shape}
        keys = [key for key in self._columns if key[0] not in ("diagnostics", "error")]
        tree |= {"observables": {}} | nest((key, self._columns[key]) for key in keys)
        tree["error"] = {"observables": {}} | nest((key, self._bars(key).ravel()) for key in keys)
        tree["diagnostics"] = {
            name: np.where(self.finished, value, np.array(None)).ravel()
            if isinstance(value, np.ndarray)
            else value
            for name, value in vars(self.diagnostics).items()
        }
        if self.spot_checks is not None:
            own, theirs = self._compared()
            checks = nest((key, x) for key, x in theirs.items() if key[0] != "diagnostics")
            tree["spot_checks"] = checks | {
                "point": np.flatnonzero(self.spot_checks.finished),
                "parameters": {key[1]: x for key, x in own.items() if not key[0]},
                "difference": differences(own, theirs),
            }
        return plain(tree | self._display.si() | {"warnings": self.warnings})

    def to_xarray(self) -> Any:
        """Its quantities and their bars as an `xarray.Dataset`, in the units of its table.

        Returns
        -------
        xarray.Dataset
            Its variables have the JSON's names, such as "current.L" and "error.current.L", and
            the attribute `units`. "diagnostics.mark" names what is wrong with a point.
        """
        marks, theory = np.where(self.finished, self._marks, "missing"), self.diagnostics.theory
        return dataset(self.parameters, self._columns, marks, self._display, theory, self.warnings)

    def _bars(self, key: Key) -> np.ndarray:
        return self._arrays.over_grid(("error", *key))


def column_of(curve: Curve, key: Key) -> np.ndarray:
    """One over the grid; NaN if the curve lacks it."""
    return curve._arrays.over_grid(key)  # noqa: SLF001


def points_to_check(curve: Curve, count: int) -> list[int]:
    """The most telling ones of its default plot."""
    key = curve._drawn(None)[0]  # noqa: SLF001
    return telling_points(column_of(curve, key), count)


def with_checks(curve: Curve, checks: Curve | None, remarks: Sequence[str]) -> Curve:
    """A curve by rate equations, with the hierarchy's results and warnings for some points."""
    if checks is not None:
        checks.warnings = tuple(x for x in checks.warnings if not x.startswith(_UNFINISHED))
        remarks = [*remarks, *(x for x in checks.warnings if x not in curve.warnings)]
    curve = copy.copy(curve)
    curve.spot_checks = checks
    curve.warnings += tuple(f"in the spot checks, {x}" for x in remarks)
    return curve


class CurveErrors(Quantities):
    """A curve's absolute error bars, as `Curve.error` gives them.

    Each method gives the bars of the curve's method of that name, in the same unit. They are NaN
    where the tier was given.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> curve = hs.bias_sweep(model, [1.0, 2.0, 3.0], split={"L": 1})
    >>> bool((curve.error.current("L") < 1e-5).all())
    True
    """

    def __repr__(self) -> str:
        return "Error bars of a curve: call its methods here, as in .current(lead)"
