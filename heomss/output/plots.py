"""Curves and colour maps. matplotlib loads only when one is drawn."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from heomss.base.checks import one_of
from heomss.base.errors import InputError
from heomss.output import labels, scales
from heomss.output.keys import Key
from heomss.output.labels import PLAIN, Display
from heomss.output.quantities import NO_NOISE, is_quantity, main_keys, row_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Name = TypeVar("Name")

_DASHES = ("-", "--", "-.", ":")  # curves often coincide
_FEW_POINTS = 25
_MOST_IN_A_LEGEND = 8  # more would cover the curves, and their colours be too alike
_LIGHTEST = 0.85  # of viridis, whose yellow end is lost on white
_SAME_CURVE = 1e-6  # of its largest value
_THINNEST_BAND = 1e-3  # of a curve's range, that a picture can show
_MARKS = {"warning": ("o", 3.5), "unconverged": ("^", 4.5), "unphysical": ("X", 6)}


class _Axis(NamedTuple):
    """A parameter's rising values, in its unit."""

    name: str
    unit: str
    x: np.ndarray


class _Series(NamedTuple):
    """A quantity and its bars over the axes, in its unit."""

    symbol: str
    unit: str
    y: np.ndarray
    bars: np.ndarray


def new_panels(rows: int, columns: int, inches: tuple[float, float], **layout: Any) -> np.ndarray:
    """The Axes of a new figure, as (row, column). Each column shares its x axis."""
    figure: Any = new_axes().figure
    figure.clear()
    figure.set_size_inches(*inches)
    return figure.subplots(rows, columns, sharex="col", squeeze=False, **layout)


def new_axes(ax: "Axes | None" = None) -> "Axes":
    """The given Axes, or those of a new figure, with or without a display."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    except ImportError:  # the user's backend wants a display, and there is none
        return unmanaged_axes()


def unmanaged_axes() -> "Axes":
    """Axes of a figure that is only to be saved."""
    from matplotlib.figure import Figure

    return Figure(figsize=(6.4, 4.4), layout="constrained").subplots()


def draw_band(line: Any, bars: np.ndarray, named: bool = True) -> bool:
    """Shade a line's error bars, if any is known, and say whether it was."""
    if not np.isfinite(bars).any():
        return False
    ax, (x, y) = line.axes, line.get_data()
    label = "error band" if named and not ax.collections else None
    ax.fill_between(x, y - bars, y + bars, color=line.get_color(), alpha=0.35, lw=0, label=label)
    if np.nanmax(bars) > _THINNEST_BAND * (np.nanmax(y) - np.nanmin(y)):
        line.set_linewidth(0.8)  # the usual width would hide a band of 1%
    return True


def draw_checks(ax: "Axes", x: np.ndarray, y: np.ndarray, bars: np.ndarray) -> None:
    """The hierarchy's values beside a curve of rate equations."""
    label = None if ax.containers else "hierarchy"
    ax.errorbar(x, y, np.nan_to_num(bars), fmt="o", color="k", mfc="w", ms=5, label=label)
    ax.legend(title=legend.get_title().get_text() if (legend := ax.get_legend()) else None)


def ring_checks(ax: "Axes", x: np.ndarray, y: np.ndarray, shares: np.ndarray) -> None:
    """Ring the points of a map that the hierarchy has solved, with how far it differs there."""
    from matplotlib.patheffects import withStroke

    edged = {"path_effects": [withStroke(linewidth=2.5, foreground="k")]}
    label = "spot check: error over the map's peak"
    ax.plot(x, y, "o", mfc="none", mec="w", ms=7, label=label, clip_on=False, **edged)
    for place, share in zip(zip(x, y, strict=True), shares, strict=True):
        inward = np.where(
            ax.transAxes.inverted().transform(ax.transData.transform(place)) < 0.5, 1, -1
        )
        ha, va = "left" if inward[0] > 0 else "right", "bottom" if inward[1] > 0 else "top"
        if np.isfinite(share):
            how = {"textcoords": "offset points", "ha": ha, "va": va, "size": "small"}
            ax.annotate(f"{share:.1%}", place, 4 * inward, color="w", **how, **edged)
    _legend_above(ax)


def _legend_above(ax: "Axes") -> None:
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.legend(**place, frameon=False, ncols=3, fontsize="small", handletextpad=0.2)


def select(keys: Sequence[Key], quantity: str | None) -> list[Key]:
    """The keys of a dotted name or a table's heading; by default dI/dV, or each lead's own G."""
    keys = [key for key in keys if is_quantity(key)]
    if quantity is None:
        return [key for key in main_keys(keys) if row_of(key).plotted] or select(keys, keys[0][0])
    names: dict[str, list[Key]] = {}
    for length in range(1, 1 + max(map(len, keys))):
        for key in keys:
            if len(key) >= length:
                names.setdefault(".".join(key[:length]), []).append(key)
    if quantity not in names:
        if headed := [key for key in keys if labels.heading(key) == quantity]:
            return headed
        if (
            names.keys() & {"conductance", "admittance"}
            and str(quantity).startswith(("noise", "fano"))
            and "noise" not in names
        ):
            raise InputError(NO_NOISE)
    return names[one_of(quantity, names, "quantity")]


def without_mirrors(curves: Mapping[Name, np.ndarray]) -> dict[Name, np.ndarray]:
    """Where charge is conserved, a second lead only repeats or mirrors the first: leave it out."""
    kept: dict[Name, np.ndarray] = {}
    for name, y in curves.items():
        near = _SAME_CURVE * np.nanmax(abs(y), initial=0.0)
        if not any(np.allclose(abs(y), abs(x), 0, near, equal_nan=True) for x in kept.values()):
            kept[name] = y
    return kept


def check_style(parameters: Mapping[str, np.ndarray], log: Any, family: str | None) -> None:
    """Refuse scales or a family that these axes can't have."""
    logs, varied = scales.read_log(log), [name for name, x in parameters.items() if np.ptp(x)]
    if family is not None:
        one_of(family, parameters, "swept parameter")
        if len(parameters) == 1:
            raise InputError(f"a family of curves needs a map, but only {family} is swept")
        varied = [name for name in parameters if name != family]
    if "colour" in logs and len(varied) < 2:
        raise InputError("only a map has a scale of colours: for curves, make y logarithmic")
    for scale, name in zip("xy", varied or parameters, strict=False):
        if scale in logs:
            scales.require_positive(name, parameters[name])


def draw(
    parameters: Mapping[str, np.ndarray],
    values: Mapping[Key, np.ndarray],
    marks: np.ndarray | None = None,
    ax: "Axes | None" = None,
    errors: Mapping[Key, np.ndarray] | None = None,
    *,
    display: Display = PLAIN,
    log: Any = None,
    family: str | None = None,
) -> "Axes":
    """Curves with their error bands. Over two parameters, a map or a family of the first."""
    check_style(parameters, log, family)
    ax, logs = new_axes(ax), scales.read_log(log)
    shape = next(iter(values.values())).shape
    orders = [np.argsort(axis, kind="stable") for axis in parameters.values()]
    rising = np.ix_(*orders)
    marks = np.full(shape, "") if marks is None else marks[rising]
    axes = {}
    for (name, axis), order in zip(parameters.items(), orders, strict=True):
        unit, factor = display.of(("", name))
        axes[name] = _Axis(name.replace("$", r"\$"), unit, factor * axis[order])
    curves = {}
    for key, array in values.items():
        unit, factor = display.of(key)
        bars = (errors or {}).get(key, np.full(shape, np.nan))
        curves[key] = _Series(
            labels.symbol(key), unit, factor * array[rising], factor * bars[rising]
        )
    key, first = next(iter(curves.items()))
    if family is not None:
        order = (0, 1) if family == next(iter(axes)) else (1, 0)
        members, across = (list(axes.values())[i] for i in order)
        turned = first._replace(y=first.y.transpose(order), bars=first.bars.transpose(order))
        _draw_family(ax, across, members, turned, marks.transpose(order))
        curves = {key: first}
    elif len(shape) == 2 and all(np.ptp(axis.x) for axis in axes.values()):
        _draw_map(ax, list(axes.values()), first, marks, logs)
        return ax
    else:  # a map of one row is a curve
        name = max(axes, key=lambda name: np.ptp(axes[name].x) > 0)
        mesh = np.meshgrid(*(axis.x for axis in axes.values()), indexing="ij")
        across = axes[name]._replace(x=mesh[list(axes).index(name)].ravel())
        _draw_curves(ax, across.x, list(curves.values()), marks.ravel())
    ax.set(xlabel=labelled(across.name, across.unit), ylabel=_title(curves))
    if "x" in logs or scales.is_geometric(across.x):
        ax.set_xscale("log")
    if "y" in logs:
        ax.set_yscale(**scales.log_of_values(np.ravel([x.y for x in curves.values()])))
    ax.grid(alpha=0.25)
    return ax


def _title(curves: Mapping[Key, _Series]) -> str:
    """What the curves have in common."""
    titles, units = {row_of(key).label.title for key in curves}, {x.unit for x in curves.values()}
    key, first = next(iter(curves.items()))
    title = row_of(key).label.title if len(titles) == 1 else key[0].replace("_", " ")
    title = title if len(curves) > 1 else f"{title} {first.symbol}"
    return labelled(title, first.unit if len(units) == 1 else "")


def _draw_curves(ax: "Axes", x: np.ndarray, curves: Sequence[_Series], marks: np.ndarray) -> None:
    marker, banded = "." if len(x) <= _FEW_POINTS else None, False
    mixed = len({curve.unit for curve in curves}) > 1
    for i, (symbol, unit, y, bars) in enumerate(curves):
        label = labelled(symbol, unit * mixed)
        (line,) = ax.plot(x, y.ravel(), ls=_DASHES[i % len(_DASHES)], marker=marker, label=label)
        banded |= draw_band(line, bars.ravel())
    heights = np.ravel([curve.y for curve in curves])
    marked = _mark(ax, np.tile(x, len(curves)), heights, np.tile(marks, len(curves)))
    if len(curves) > 1 or marked or banded:
        ax.legend()


def _draw_family(
    ax: "Axes", across: _Axis, members: _Axis, curves: _Series, marks: np.ndarray
) -> None:
    """The arrays are (member, point). Many members get a colour bar in place of a legend."""
    from matplotlib import cm, colormaps, colors

    count = len(members.x)
    palette = colors.ListedColormap(colormaps["viridis"](np.linspace(0, _LIGHTEST, 256)))
    scale = colors.LogNorm if scales.is_geometric(members.x) else colors.Normalize
    norm, few = scale(members.x[0], members.x[-1]), count <= _MOST_IN_A_LEGEND
    shades = palette(np.linspace(0, 1, count) if few else norm(members.x))
    for value, y, bars, shade in zip(members.x, curves.y, curves.bars, shades, strict=True):
        (line,) = ax.plot(across.x, y, color=shade, label=f"{value + 0.0:.4g}" if few else None)
        draw_band(line, bars, named=False)
    marked = _mark(ax, np.tile(across.x, count), curves.y.ravel(), marks.ravel())
    title = labelled(members.name, members.unit)
    if not few:
        ax.figure.colorbar(cm.ScalarMappable(norm, palette), ax=ax, label=title)
    if few or marked:
        ax.legend(title=title if few else None, fontsize="small")


def _draw_map(
    ax: "Axes", axes: Sequence[_Axis], series: _Series, marks: np.ndarray, logs: frozenset[str]
) -> None:
    # Unphysical values can be huge, and would leave no colours for the rest.
    z, flagged, edges = series.y, marks == "unphysical", []
    trusted = z[np.isfinite(z) & (~flagged | flagged.all())]
    norm, palette, extend = scales.colours(trusted, "colour" in logs)
    if extend == "min":  # a negative value would pass for a missing one
        z = np.maximum(z, norm.vmin / 2)
    for scale, (name, unit, centres) in zip("xy", axes, strict=True):
        log = scale in logs or scales.is_geometric(centres)
        edges.append(scales.cell_edges(centres, log))
        ax.set(
            **{f"{scale}label": labelled(name, unit), f"{scale}scale": "log" if log else "linear"}
        )
    mesh = ax.pcolormesh(edges[0], edges[1], z.T, cmap=palette, norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=labelled(series.symbol, series.unit), extend=extend)
    x, y = (axis.x for axis in axes)
    if _mark(ax, np.repeat(x, len(y)), np.tile(y, len(x)), marks.ravel()):
        _legend_above(ax)


def _mark(ax: "Axes", x: np.ndarray, y: np.ndarray, marks: np.ndarray) -> bool:
    """Draw the points that can't be trusted, if there are any. They show on any colour."""
    for name, (marker, size) in _MARKS.items():
        if (at := marks == name).any():
            ax.plot(x[at], y[at], marker, ms=size, mfc="k", mec="w", mew=0.5, label=name)
    return bool((marks != "").any())


def labelled(title: str, unit: str) -> str:
    """An axis's label."""
    unit = unit.replace("$", r"\$").replace("e²/h", "$e^2/h$").replace("k_B", "$k_B$")
    return f"{title}  ({unit})" if unit else title
