"""Headings and units of every kind of quantity, and the scales of plots."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm, SymLogNorm

import heomss as hs
from devices import FEW, level
from heomss.output import plots, tables
from heomss.output.labels import Display
from model_files import run, write

E, K, HBAR = 1.602176634e-19, 1.380649e-23, 1.054571817e-34
JOULES = 1e-3 * E
AMPERES = E * JOULES / HBAR
X, Y = np.array([1.0, 2.0, 3.0]), np.array([-1.0, 1.0])
KEYS = {
    ("derivative", "T", "current", "L"): ("dI_L/dT[nA/mK]", 1e9 * AMPERES * 1e-3 * K / JOULES),
    ("derivative", "gate", "occupation", "d"): ("dn(d)/dgate[1/meV]", 1.0),
    ("derivative", "phi", "current", "L"): ("dI_L/dphi[nA]", 1e9 * AMPERES),
    ("derivative", "x", "current", "L"): ("dI_L/dx[nA/[x]]", 1e9 * AMPERES),
    ("differential_conductance", "L", "phi"): ("dI_L/dphi[nA]", 1e9 * AMPERES),
    ("thermoelectric", "conductance"): ("G[e²/h]", 2 * np.pi),
    ("thermoelectric", "seebeck"): ("Seebeck[µV/K]", 1e6 * K / E),
    ("thermoelectric", "thermal_conductance"): ("kappa[fW/K]", 1e15 * K * JOULES / HBAR),
    ("thermoelectric", "peltier"): ("Peltier[µV]", 1e3),
    ("thermoelectric", "zt"): ("ZT", 1.0),
    ("susceptibility", "imag"): ("Im_chi[1/meV]", 1.0),
    ("admittance", "L", "R", "real"): ("Re_Y_L,R[e²/h]", 2 * np.pi),
    ("noise", "L", "R"): ("S_L,R[fA²/Hz]", 1e30 * E * AMPERES),
}
DISPLAY = Display(hs.Units("meV"), {"T": "mK", "gate": "energy", "phi": ""})


def drawn(z, **style):
    values = {("current", "L"): np.array(z, float)}
    return plots.draw({"x": X, "y": Y}, values, ax=plots.unmanaged_axes(), **style)


@pytest.mark.parametrize("key", KEYS, ids=".".join)
def test_a_table_names_the_unit_and_converts_the_value_and_its_bar(key):
    heading, factor = KEYS[key]
    columns = {("frequency",): X, key: X, ("error", *key): X / 1e6}
    first, row = tables.cells(columns, display=DISPLAY).text().splitlines()[:2]
    assert first.split() == ["frequency[meV]", heading, "±"]
    assert float(row.split()[1]) == pytest.approx(factor, rel=1e-5)
    assert float(row.split()[2]) == pytest.approx(factor / 1e6, rel=0.05)
    assert plots.select(list(KEYS), ".".join(key)) == [key]


def test_curves_of_different_units_name_them_in_the_legend():
    ax = plots.draw({"T": X}, dict.fromkeys(KEYS, X), ax=plots.unmanaged_axes(), display=DISPLAY)
    ax.figure.draw_without_rendering()  # every symbol is valid mathtext
    assert ax.get_xlabel() == "T  (mK)" and ax.lines[0].get_label().endswith("(nA/mK)")
    assert ax.lines[0].get_xdata()[0] == pytest.approx(1e3 * JOULES / K)


def test_only_a_strong_opposite_sign_gets_a_diverging_scale():
    weak, strong = (drawn([[x, 1], [2, 3], [4, 10]]).collections[0] for x in (-0.3, -3))
    assert (weak.cmap.name, weak.norm.vmin) == ("viridis", -0.3)
    assert (strong.cmap.name, strong.norm.vmin, strong.norm.vmax) == ("RdBu_r", -10, 10)


def test_logarithmic_colours_hide_no_negative_value():
    weak, strong = (
        drawn([[x, 0.01], [2, 3], [4, 10]], log="color").collections[0] for x in (-0.3, -3)
    )
    assert isinstance(weak.norm, LogNorm) and weak.norm.vmin == 0.01
    assert weak.colorbar.extend == "min"
    assert tuple(weak.to_rgba(weak.get_array()).reshape(-1, 4)[0]) == tuple(weak.cmap.get_under())
    assert isinstance(strong.norm, SymLogNorm) and strong.norm(0.0) == pytest.approx(0.5)


def test_a_family_has_a_curve_for_each_value():
    z = np.arange(1.0, 7.0).reshape(3, 2)
    ax = drawn(z, family="y", log="x,y")
    assert [list(line.get_ydata()) for line in ax.lines] == z.T.tolist()
    assert [text.get_text() for text in ax.get_legend().texts] == ["-1", "1"]
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    ax = drawn(z - 3, family="x", log=["y"])
    assert [list(line.get_ydata()) for line in ax.lines] == (z - 3).tolist()
    assert (ax.get_xlabel(), ax.get_yscale()) == ("y", "symlog")
    many = {"x": X, "y": np.arange(20.0)}
    ax = plots.draw(many, {("fano", "L"): np.ones((3, 20))}, ax=plots.unmanaged_axes(), family="y")
    assert len(ax.lines) == 20 and ax.figure.axes[1].get_ylabel() == "y"


def test_a_curve_from_python_can_be_given_units():
    curve = hs.bias_sweep(level(), [1.0, 2.0], split={"L": 1}, tier=2, **FEW)
    ax = curve.with_units("meV", V="uV").plot("current.L", ax=plots.unmanaged_axes())
    expected = np.c_[[1e3, 2e3], 1e9 * AMPERES * curve.current("L")]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), expected, rtol=1e-8)
    assert ax.get_xlabel() == "V  (µV)" and ax.get_ylabel().endswith("(nA)")
    assert curve.units is None
    with pytest.raises(hs.InputError, match="is fixed"):
        curve.with_units("meV").with_units("K")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--log x", "needs positive values, but V reaches -2"),
        ("--log colour", "only a map has a scale of colours"),
        ("--log w", "unknown scale 'w'"),
        ("--family V", "a family of curves needs a map"),
        ("--family T", "unknown swept parameter 'T'"),
    ],
)
def test_a_style_that_cannot_be_drawn_is_refused_before_the_solve(tmp_path, capsys, flags, message):
    files = ("-o", tmp_path / "r.csv", "--plot", tmp_path / "p.png")
    done = run(capsys, "sweep", write(tmp_path), *files, *flags.split())
    assert done.status == 2 and message in done.err and not (tmp_path / "r.csv").exists()


def test_the_flags_reach_the_picture(tmp_path, capsys, monkeypatch):
    ax = plots.unmanaged_axes()
    monkeypatch.setattr(plots, "unmanaged_axes", lambda: ax)
    path = write(tmp_path, "[sweep]", "[sweep]\nT = [2, 3]")
    flags = ("--plot", tmp_path / "p.svg", "--family", "T", "--log", "y")
    assert run(capsys, "sweep", path, *flags).status == 0
    assert ax.get_yscale() == "log" and ax.get_legend().get_title().get_text() == "T  (energy)"
