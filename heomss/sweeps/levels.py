"""A device's lowest levels, at one point or over a grid."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from heomss.api.levels import lowest_levels
from heomss.base.checks import whole_number
from heomss.base.errors import InputError, blame_point
from heomss.base.options import read_options
from heomss.engines import one_thread
from heomss.model.model import Model, require_model
from heomss.modelfile.modelfile import ModelFile, read_model_file
from heomss.output import tables
from heomss.output.labels import PLAIN, Display
from heomss.output.level_plot import draw_levels
from heomss.output.progress import SECONDS_WORTH_TELLING, on_display, progress_bar
from heomss.superconducting.levels import Lowest, warn_of_rough_levels
from heomss.sweeps.grid import read_grid
from heomss.sweeps.swept_models import models_of_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNRESOLVED = 1e-8  # of a superconductor's gap: so far the eigensolver splits a doublet


@dataclass(frozen=True, eq=False, repr=False)
class Levels:
    """The lowest many-body levels, as `levels` gives them. It unpacks into its two arrays.

    Attributes
    ----------
    energies : array of float
        The eigenvalues of H, rising along the last axis. The axes before it are the grid's.
    parities : array of int
        For each, +1 for an even number of fermions and −1 for an odd one.
    parameters : dict of arrays
        The grid's axes, if there is a grid.

    Examples
    --------
    >>> import heomss as hs
    >>> from importlib.resources import files
    >>> found = hs.levels(files("heomss") / "examples/spinful-chain.toml", 4, {"outer": [-20, -10]})
    >>> found.energies.shape
    (2, 4)
    """

    energies: np.ndarray
    parities: np.ndarray
    parameters: Mapping[str, np.ndarray] = field(default_factory=dict)
    _display: Display = PLAIN
    _gaps: np.ndarray | float = np.inf  # of the superconductors, over the grid

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.energies, self.parities))

    def __repr__(self) -> str:
        return self.table(11)

    def table(self, most: int | None = None) -> str:
        """The lowest energy, and each level's height above it with its parity.

        Parameters
        ----------
        most : int, optional
            The most rows, spread over the grid.

        Returns
        -------
        str
        """
        unit = self._display.units.energy if self._display.units else "energy"
        energies, parities = (x.reshape(-1, x.shape[-1]) for x in self)
        above = energies - energies[:, :1]
        gaps = np.reshape(self._gaps, (-1, 1))
        above[above < np.where(gaps < np.inf, _UNRESOLVED * gaps, 1e-12 * abs(energies).max())] = 0
        kinds = np.where(parities > 0, "even", "odd")
        kinds = np.where(self._is_continuum.reshape(kinds.shape), "continuum", kinds)
        if not self.parameters:
            rows = [
                [str(i), f"{energy:.8g}", f"{height:.6g}", kind]
                for i, (energy, height, kind) in enumerate(
                    zip(energies[0], above[0], kinds[0], strict=True)
                )
            ]
            return tables.TextTable(["level", f"E[{unit}]", f"E-E0[{unit}]", "parity"], rows).text()
        columns, names = read_grid(self.parameters).columns(), list(self.parameters)
        shown, size = [self._display.of(("", name)) for name in names], len(above)
        rows = [
            [
                *(
                    f"{x.factor * columns[name][i]:.6g}"
                    for name, x in zip(names, shown, strict=True)
                ),
                f"{energies[i, 0]:.6g} {kinds[i, 0][0]}",
                *(f"{x:.5g} {kind[0]}" for x, kind in zip(above[i, 1:], kinds[i, 1:], strict=True)),
            ]
            for i in np.linspace(0, size - 1, min(size, most or size)).round().astype(int)
        ]
        headings = [tables.with_unit(name, x.unit) for name, x in zip(names, shown, strict=True)]
        headings += [f"E0[{unit}]", *(f"E{i}-E0" for i in range(1, above.shape[1]))]
        notes = [f"({len(rows)} of {size:,} rows)"] * (len(rows) < size)
        notes += ["e: even, o: odd" + ", c: the continuum's edge" * ("continuum" in kinds)]
        return tables.TextTable(headings, rows, notes=notes, axes=len(names)).text()

    @property
    def _is_continuum(self) -> np.ndarray:
        return self.energies >= self.energies[..., :1] + np.expand_dims(self._gaps, -1)

    def as_dict(self) -> dict[str, Any]:
        """The same as `heomss levels --json` prints."""
        parameters = {name: axis.tolist() for name, axis in self.parameters.items()}
        arrays = {"energies": self.energies.tolist(), "parities": self.parities.tolist()}
        return {"parameters": parameters} | arrays

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the levels by parity; over two parameters, the lowest odd less the lowest even.

        Along one parameter, the continuum of a superconductor is shaded.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        matplotlib Axes
        """
        gaps = np.broadcast_to(self._gaps, self.energies.shape[:-1])
        return draw_levels(self.parameters, self.energies, self.parities, gaps, self._display, ax)


@one_thread
def levels(
    model: Model | Callable[..., Model] | str | os.PathLike[str] | ModelFile,
    k: int = 6,
    grid: Mapping[str, Any] | None = None,
    *,
    parameters: Mapping[str, float] | None = None,
    engine: str | None = None,
    budget: float | None = None,
) -> Levels:
    """The lowest many-body energies of a device without its leads, and their fermion parities.

    Superconducting leads count as part of the device. One gap above its lowest level their
    continuum begins, so all further levels lie there.

    Parameters
    ----------
    model : Model, function or path
        A model; a function from the grid's parameters to one; or a model file.
    k : int
        How many levels. A model with fewer states gives all.
    grid : dict of arrays, optional
        One or two parameters and their values. For a file, by default its [sweep] if it has one.
    parameters : dict, optional
        Values in place of some of a file's [parameters].
    engine : {"petsc", "scipy"}, optional
        Whether SLEPc or SciPy finds the levels of a large model. By default SLEPc, if it is there.
    budget : float, optional
        With superconductors and interaction, the most work for a point. The default, 1, allows a
        few seconds. Less gives rougher levels sooner, and can miss one just below the continuum.

    Returns
    -------
    Levels

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> n_up, n_dn = up.T @ up, dn.T @ dn
    >>> lead = hs.Lead("L", [up, dn], hs.Flat(0.1), temperature=1.0)
    >>> energies, parities = hs.levels(hs.Model(-3 * (n_up + n_dn) + 8 * n_up @ n_dn, [lead]), 3)
    >>> energies.tolist(), parities.tolist()
    ([-3.0, -3.0, 0.0], [-1, -1, 1])
    """
    count, display, at = whole_number(k, "the number of levels"), PLAIN, model
    given = {k: x for k, x in (("engine", engine), ("budget", budget)) if x is not None}
    if isinstance(model, str | os.PathLike | ModelFile):
        file = model if isinstance(model, ModelFile) else read_model_file(model, parameters or {})
        if grid or file.swept:
            grid = models_of_file(file, grid).grid.axes
        given = {k: x for k, x in file.options().items() if k in ("engine", "budget")} | given
        display, at = file.display, lambda **point: file.model(point)
    elif parameters or (grid and not callable(model)):
        raise InputError("a `grid` needs a function or a model file, and `parameters` a file")
    options = read_options(given)

    def of(point: Mapping[str, float]) -> Lowest:
        require_model(made := at(**point) if callable(at) else at)
        return lowest_levels(made, count, options.engine, options.budget)  # type: ignore[arg-type]

    if not grid:
        warn_of_rough_levels([one := of({})], options.budget)
        return Levels(one.energies, one.parities, {}, display, one.gap)
    points, found = read_grid(grid), []
    numbers = range(points.size)
    if on_display(None):
        numbers = progress_bar(
            iterable=numbers, unit="point", delay=SECONDS_WORTH_TELLING, leave=False
        )
    for point in map(points.point, numbers):
        with blame_point(point):
            found.append(of(point))
    warn_of_rough_levels(found, options.budget)
    fewest, shape = min(len(x.energies) for x in found), (*points.shape, -1)
    energies = np.reshape([x.energies[:fewest] for x in found], shape)
    parities = np.reshape([x.parities[:fewest] for x in found], shape)
    gaps = np.reshape([x.gap for x in found], points.shape)
    return Levels(energies, parities, dict(points.axes), display, gaps)
