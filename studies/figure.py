"""What the studies' figures have in common."""

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

E2_OVER_H = 1 / (2 * np.pi)  # in the solver's unit, e²/ħ
_START = time.perf_counter()


def panels(rows, columns, **sharing):
    """A new figure and its Axes, lettered."""
    figure = Figure(figsize=(4.3 * columns, 3.2 * rows + 0.2), layout="constrained")
    axes = figure.subplots(rows, columns, **sharing)
    for letter, ax in zip("abcdefghi", np.ravel(axes), strict=False):
        ax.set_title(f"({letter})", loc="left", fontsize="medium")
    return figure, axes


def draw_even(ax, x, y, bars, **style):
    """At half filling the curves are even."""
    x, y, bars = np.append(-x[:0:-1], x), *(np.append(z[:0:-1], z) for z in (y, bars))
    (line,) = ax.plot(x, y, lw=0.9, **style)
    ax.fill_between(x, y - bars, y + bars, color=line.get_color(), alpha=0.3, lw=0)


def save(figure, name):
    """Write plots/NAME.png, and say how long the script took."""
    path = Path(__file__).resolve().parents[1] / "plots" / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=130)
    print(f"plots/{path.name}: {time.perf_counter() - _START:.1f} s in all")
