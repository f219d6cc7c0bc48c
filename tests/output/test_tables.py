"""Tables for people."""

from importlib.resources import files

import numpy as np
import pytest

import heomss as hs
from heomss.output.plots import unmanaged_axes
from heomss.output.rounding import to_its_bar
from heomss.sweeps.points import once_each
from model_files import run, write


@pytest.mark.parametrize(
    ("value", "bar", "text"),
    [
        (0.282512, 0.00083, "0.28251"),
        (0.25, 0.012, "0.250"),
        (12345.6, 230.0, "12350"),
        (-3.21e-7, 4e-8, "-3.21e-07"),
        (1e-7, 0.02, "0"),
        (0.123456789, 1e-15, "0.123457"),
        (0.123456789, np.nan, "0.123457"),
    ],
)
def test_digits_follow_the_bar(value, bar, text):
    assert to_its_bar(value, bar, 6) == text


@pytest.mark.parametrize("command", ["steady", "sweep"])
def test_a_narrow_terminal_loses_no_number(command, tmp_path, capsys, monkeypatch):
    cells = []
    for width in (300, 60):
        monkeypatch.setenv("COLUMNS", str(width))
        lines = run(capsys, command, write(tmp_path), "--noise", "--tier=auto").out.splitlines()
        assert (max(map(len, lines)) <= 60) == (width == 60)
        table = lines[: next(i for i, x in enumerate(lines) if x.startswith("tier"))]
        cells.append({x for line in table for x in line.split() if x[-1].isdigit()})
    assert cells[0] == cells[1] and len(cells[0]) > 8


@pytest.mark.parametrize("unit", [1.0, 1e-22])
def test_rounding_is_zero_and_a_small_current_is_not(unit):
    (d,) = hs.fermions(1)
    leads = [
        hs.Lead(x, d, hs.Lorentzian(g * unit, 10 * unit), unit) for x, g in [("L", 1), ("R", 0.3)]
    ]
    curve = hs.bias_sweep(
        hs.Model(0.3 * unit * d.T @ d, leads), [0, 1e-9 * unit], split={"L": 1}, tier=2
    )
    currents = [line.split()[1] for line in curve.table().splitlines()[-2:]]
    assert currents[0] == "0" and float(currents[1]) == pytest.approx(
        curve.current("L")[1], 1e-5, 0
    )


def test_a_warning_comes_once():
    said = ["Γ is 2 here", "Γ is 3 here", "other", "at 2 of 9 points, first at V = 1: Γ is 2 here"]
    assert once_each(said) == (said[3], "other")


def test_a_plot_leaves_out_a_conductance_that_is_zero():
    sweet_spot = files("heomss") / "examples/kitaev.toml"
    curve = hs.sweep(sweet_spot, {"V": [0.5, 1.0]}, parameters={"mu2": 0.0}, tier=2)
    assert abs(curve.differential_conductance("R")).max() < 1e-9
    assert len(curve.plot(ax=unmanaged_axes()).lines) == 1
