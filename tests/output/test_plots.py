import dataclasses

import numpy as np
import pytest

import heomss as hs
from devices import FEW, level
from heomss.api.continuation import Continuation
from heomss.output.plots import unmanaged_axes

QUICK = {"tier": 2, **FEW}
MAP = {"voltage": [2.0, -2.0, 0.0], "energy": [0.0, 1.0]}


def test_a_curve_is_drawn_in_e2_over_h_along_a_rising_axis():
    curve = hs.bias_sweep(level(), [1, -1, 0], split={"L": 1}, **QUICK)
    ax = curve.plot(ax=unmanaged_axes())
    expected = 2 * np.pi * curve.conductance("L", "L")[[1, 2, 0]]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[[-1, 0, 1], expected], rtol=1e-9)
    assert len(ax.lines) == 1  # the other lead's mirror image is left out
    assert ax.get_xlabel() == "V  (energy)" and "e^2/h" in ax.get_ylabel()


def test_signed_maps_diverge_about_zero_and_others_do_not():
    curve = hs.sweep(level, MAP, **QUICK)
    signed, plain = (curve.plot(q, ax=unmanaged_axes()) for q in ("current.L", None))
    (mesh,) = signed.collections
    assert mesh.norm.vmin == -mesh.norm.vmax and mesh.cmap.name == "RdBu_r"
    np.testing.assert_array_equal(mesh.get_array().reshape(2, 3), curve.current("L")[[1, 2, 0]].T)
    assert plain.collections[0].norm.vmin > 0
    assert (signed.get_xlabel(), signed.get_ylabel()) == ("voltage  (energy)", "energy")


@pytest.mark.parametrize("grid", [MAP, {"voltage": MAP["voltage"]}])
def test_unphysical_points_are_marked(monkeypatch, grid):
    solve = Continuation.solve

    def flagging(solver, model, wanted, **more):
        state = solve(solver, model, wanted, **more)
        state.diagnostics = dataclasses.replace(state.diagnostics, physical=model.leads[0].bias < 1)
        return state

    monkeypatch.setattr(Continuation, "solve", flagging)
    curve = hs.sweep(level, grid, **QUICK)
    marks = curve.plot(ax=unmanaged_axes()).lines[-1]
    assert marks.get_label() == "unphysical" and set(marks.get_xdata()) == {2}
    marked = [line.split()[0] for line in curve.table().splitlines() if "! unphysical" in line]
    assert marked == ["2"] * len(grid)


def test_points_with_a_warning_of_their_own_are_marked():
    def device(energy):
        return level(energy, 0.05, 0.0, coupling=1e-4)

    with pytest.warns(hs.HeomssWarning, match="at 2 of 3 points.*conductance is near or below"):
        curve = hs.sweep(device, {"energy": [-3.0, 0.0, 3.0]}, tier=2, accuracy=1e-4)
    ax = curve.plot("G_L,L", ax=unmanaged_axes())
    assert ax.lines[-1].get_label() == "warning" and list(ax.lines[-1].get_xdata()) == [-3, 3]
    assert ["? warning" in line for line in curve.table().splitlines()[1:]] == [True, False, True]


def test_a_curve_has_a_band_and_marks_where_it_has_not_converged():
    def device(energy):
        return level(energy, 0.05, 0.0, coupling=1e-4)

    with pytest.warns(hs.HeomssWarning, match="at 2 of 3 points.*not converged: G_"):
        curve = hs.sweep(device, {"energy": [-3.0, 0.0, 3.0]}, accuracy=1e-4)
    ax = curve.plot("G_L,L", ax=unmanaged_axes())
    assert ax.lines[-1].get_label() == "unconverged" and list(ax.lines[-1].get_xdata()) == [-3, 3]
    (band,) = ax.collections
    highest = 2 * np.pi * (curve.conductance("L", "L") + curve.error.conductance("L", "L")).max()
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(highest, rel=1e-12)
    heading, *rows = curve.table().splitlines()
    assert heading.split()[:3] == ["energy", "I_L[e·energy/ħ]", "±"]
    assert ["? not converged" in row for row in rows] == [True, False, True]


@pytest.mark.parametrize("tier", [2, None])
def test_a_map_marks_no_doubt_that_cannot_change_a_colour(tier):
    def device(energy, voltage):
        return level(energy, 0.05, voltage, coupling=1e-4)

    grid = {"energy": [-3.0, 0.0, 3.0], "voltage": [0.0, 0.1]}
    with pytest.warns(hs.HeomssWarning):
        curve = hs.sweep(device, grid, tier=tier, accuracy=1e-4)
        blockade = hs.sweep(device, grid | {"energy": [2.0, 3.0, 4.0]}, accuracy=1e-4)
    assert curve.table().count("?") == 4
    assert not curve.plot("G_L,L", ax=unmanaged_axes()).lines
    assert blockade.plot("G_L,L", ax=unmanaged_axes()).lines[0].get_label() == "unconverged"


def test_any_name_can_be_drawn_and_decades_get_a_log_axis(tmp_path):
    (f,) = hs.fermions(1)

    def device(T):
        return hs.Model(f.T @ f, [hs.Lead(r"a_$\Ω}", f, hs.Lorentzian(1, 10), T)])

    ax = hs.sweep(device, {"T": np.geomspace(2, 200, 4)}, **QUICK).plot(ax=unmanaged_axes())
    ax.figure.savefig(tmp_path / "p.png")
    assert ax.get_xscale() == "log"


def test_a_flow_that_is_only_rounding_is_drawn_as_zero():
    (d,) = hs.fermions(1)
    couplings = {"L": 1.0, "M": 1.0, "R": 1e-12}
    leads = [hs.Lead(x, d, hs.Lorentzian(own, 10.0), 0.5) for x, own in couplings.items()]
    curve = hs.bias_sweep(hs.Model(d.T @ d, leads), [1, 2, 3], split={"L": 1})
    assert curve.current("R").all()  # the numbers themselves are left alone
    own, other = (curve.plot(f"current.{x}", ax=unmanaged_axes()).lines[0] for x in "LR")
    assert own.get_ydata().all() and not other.get_ydata().any()
