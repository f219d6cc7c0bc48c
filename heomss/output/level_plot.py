"""A device's levels along one parameter, or the splitting of its parities over two."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from heomss.output import scales
from heomss.output.labels import Display
from heomss.output.plots import new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = {1: ("even", "C0", "-"), -1: ("odd", "C3", "--")}
_ABOVE_THE_GAP = 1.12  # gaps: the top of a plot, which leaves a strip for the continuum


def of_one_parity(energies: np.ndarray, parities: np.ndarray, parity: int) -> np.ndarray:
    """Those levels in rising order on the last axis, filled up with NaN."""
    return np.sort(np.where(parities == parity, energies, np.nan), axis=-1)


def draw_levels(
    parameters: Mapping[str, np.ndarray],
    energies: np.ndarray,
    parities: np.ndarray,
    gaps: np.ndarray,
    display: Display,
    ax: "Axes | None",
) -> "Axes":
    """The arrays' last axis runs over the levels. The continuum begins `gaps` above the lowest."""
    ax, axes = new_axes(ax), {}
    unit = f" ({display.units.energy})" if display.units else ""
    above = energies - energies[..., :1]
    if sum(np.ptp(x) > 0 for x in parameters.values()) < 2:  # a map takes the edge for a level
        above = np.where(energies < energies[..., :1] + gaps[..., None], above, np.nan)
    even, odd = (of_one_parity(above, parities, x) for x in _STYLES)
    for place, (name, values) in enumerate(parameters.items()):
        order, shown = np.argsort(values, kind="stable"), display.of(("", name))
        even, odd, gaps = (x.take(order, place) for x in (even, odd, gaps))
        if np.ptp(values):
            label = name.replace("$", r"\$") + f" ({shown.unit})" * bool(shown.unit)
            axes[label] = shown.factor * values[order]
    if len(axes) == 2:
        _draw_splitting(ax, axes, odd[..., 0] - even[..., 0], unit)
        return ax
    label, x = next(iter(axes.items()), ("", np.array([0.0, 1.0])))
    for levels, (name, colour, dashes) in zip((even, odd), _STYLES.values(), strict=True):
        rows = levels.reshape(-1, levels.shape[-1])
        rows = rows if axes else rows[[0, 0]]
        ax.plot(x, rows, dashes, color=colour, lw=1.2)[0].set_label(name)
    if np.isfinite(gaps).all():
        edge, top = gaps.ravel() if axes else gaps.max(), _ABOVE_THE_GAP * gaps.max()
        ax.fill_between(x, edge, top, color="0.85", lw=0, label="continuum")
        ax.set_ylim(top=top)
    ax.set(xlabel=label, ylabel=f"$E - E_0${unit}", **({} if axes else {"xticks": []}))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
    return ax


def _draw_splitting(ax: "Axes", axes: Mapping[str, np.ndarray], z: np.ndarray, unit: str) -> None:
    """A sweet spot lies where two of its lines of zero cross."""
    (across, x), (up, y) = axes.items()
    top = np.nanmax(abs(z), initial=0.0) or 1.0
    edges = (scales.cell_edges(centres, False) for centres in (x, y))
    mesh = ax.pcolormesh(*edges, z.T, cmap="RdBu", vmin=-top, vmax=top, rasterized=True)
    if (z < 0).any() and (z > 0).any():
        ax.contour(x, y, z.T, [0.0], colors="k", linewidths=0.8)
    ax.figure.colorbar(mesh, ax=ax, label=rf"$E_\mathrm{{odd}} - E_\mathrm{{even}}${unit}")
    ax.set(xlabel=across, ylabel=up)
