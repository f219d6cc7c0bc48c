"""The picture of measured data, their fit and the residuals."""

from typing import Any

import numpy as np

from heomss.fitting.measurement import Measurement
from heomss.output import scales
from heomss.output.plots import labelled

_MOST_CUTS = 6  # a map of so few lines is clearer as curves
_MOSTLY_THERE = 0.5  # of a map's grid: with fewer points, they are drawn one by one


def draw_data(figure: Any, data: Measurement, fitted: np.ndarray, noise: float, title: str) -> Any:
    """Fill an empty figure, and give its Axes."""
    labels = [labelled(name, x.unit) for name, x in data.axes.items()]
    counts = [len(np.unique(x.values)) for x in data.axes.values()]
    if len(counts) == 2 and min(counts) > _MOST_CUTS:
        axes = _draw_maps(figure, data, fitted, labels)
    else:
        axes = _draw_curves(figure, data, fitted, noise, labels, int(np.argmax(counts)))
    figure.suptitle(title.replace("$", r"\$"), fontsize="medium")
    return axes


def _signal(data: Measurement) -> str:
    return labelled(data.name.replace("$", r"\$"), data.unit)


def _draw_curves(
    figure: Any, data: Measurement, fitted: np.ndarray, noise: float, labels: list[str], along: int
) -> Any:
    figure.set_size_inches(6.4, 5.4)
    top, bottom = axes = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    columns = [x.values for x in data.axes.values()]
    x, is_family = columns[along], len(columns) == 2
    cuts = columns[1 - along] if is_family else np.zeros(len(x))
    for i, cut in enumerate(np.unique(cuts)):
        at = np.flatnonzero(cuts == cut)[x[cuts == cut].argsort()]
        dots = {"color": f"C{i}", "ms": 4, "mew": 0, "alpha": 0.8}
        top.plot(x[at], data.values[at], "o", label=f"{cut:g}" if is_family else "data", **dots)
        top.plot(x[at], fitted[at], "k", lw=1.2, label=None if i else "fit", zorder=3)
        bottom.plot(x[at], (data.values - fitted)[at], "o", **dots)
    order = x.argsort()
    band = np.full(len(x), noise) if data.sigma is None or is_family else data.sigma[order]
    bottom.fill_between(x[order], -band, band, color="0.85", lw=0, zorder=0, label="± noise")
    bottom.axhline(0, color="k", lw=0.8)
    top.legend(title=labels[1 - along] if is_family else None)
    bottom.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, frameon=False)
    top.set(ylabel=_signal(data))
    bottom.set(xlabel=labels[along], ylabel=labelled("data − fit", data.unit))
    if scales.is_geometric(np.unique(x)):
        bottom.set_xscale("log")
    return axes


def _draw_maps(figure: Any, data: Measurement, fitted: np.ndarray, labels: list[str]) -> Any:
    figure.set_size_inches(11, 3.9)
    axes = figure.subplots(1, 3, sharex=True, sharey=True)
    x, y = (axis.values for axis in data.axes.values())
    (xs, i), (ys, j) = (np.unique(z, return_inverse=True) for z in (x, y))
    norm, palette, _ = scales.colours(np.concatenate([data.values, fitted]), False)
    same, residuals = {"norm": norm, "cmap": palette}, data.values - fitted
    reach = abs(residuals).max() or 1.0
    panels = {
        "data": (data.values, same),
        "fit": (fitted, same),
        "data − fit": (residuals, {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}),
    }
    drawn = []
    for ax, (name, (z, colours)) in zip(axes, panels.items(), strict=True):
        if len(z) < _MOSTLY_THERE * len(xs) * len(ys):
            drawn.append(ax.scatter(x, y, 9, z, marker="s", lw=0, rasterized=True, **colours))
        else:
            total, count = np.zeros((2, len(ys), len(xs)))
            np.add.at(total, (j, i), z)
            np.add.at(count, (j, i), 1)
            mean = total / np.where(count, count, np.nan)
            edges = (scales.cell_edges(centres, False) for centres in (xs, ys))
            drawn.append(ax.pcolormesh(*edges, mean, rasterized=True, **colours))
        ax.set(title=name, xlabel=labels[0])
    axes[0].set(ylabel=labels[1])
    for mesh, ax in zip(drawn[1:], axes[1:], strict=True):
        figure.colorbar(mesh, ax=ax, label=_signal(data))
    return axes
