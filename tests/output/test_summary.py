"""What results show of themselves, as text and in a notebook."""

import json
import sys
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import heomss as hs
from devices import anderson, count_calls, level
from heomss.exact.landauer import ExactState
from heomss.linear.resolvent import Resolvent
from heomss.output.summary import Entry, ResultSummary
from heomss.quadratic.store import ModeStore
from wires import between, kitaev

(D,) = hs.fermions(1)
GIVEN = {"tier": 2, "accuracy": 1e-3}
PHONONS = hs.BosonBath("phonons", D.T @ D, hs.Drude(0.05, 2.0), 2.0)


def page(result):
    return ElementTree.fromstring(f"<body>{result._repr_html_()}</body>")


def rows(result):
    return [[cell.text or "" for cell in row] for row in page(result).iter("tr")]


def words(result):
    return " ".join(page(result).itertext())


def periodic(**options):
    return hs.periodic_state(lambda t: level(np.cos(t)), 2 * np.pi, accuracy=1e-3, **options)


def with_phonons(leads, **options):
    return hs.steady_state(hs.Model(D.T @ D, leads, bosons=[PHONONS]), **options)


RESULTS = {
    "state": lambda: hs.steady_state(level()),
    "given tier": lambda: hs.steady_state(level(), **GIVEN),
    "no heat": lambda: with_phonons(level().leads, tier=1, closure="dressed"),
    "periodic": periodic,
    "within a period": lambda: periodic().at([0.0, 1.0]),
    "motion": lambda: hs.evolve(level(), [1, 0], [1.0, 0.5]),
    "odd motion": lambda: hs.evolve(level(), D, [0.5], **GIVEN),
    "wire": lambda: hs.steady_state(between(kitaev(12))),
    "wire at a given tier": lambda: hs.steady_state(between(kitaev(12)), **GIVEN),
    "wire's motion": lambda: hs.evolve(between(kitaev(4)), [0.5] * 4, [0.5]),
    "curve": lambda: hs.bias_sweep(level(), [1.0, 2.0], split={"L": 1}),
    "convergence": lambda: hs.converge(level(), tiers=[2], accuracy=1e-2),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_showing_a_result_neither_solves_nor_warns(kind, monkeypatch):
    with warnings.catch_warnings(action="ignore"):
        result = RESULTS[kind]()
    before = result.warnings
    solves = [count_calls(monkeypatch, owner, "solve") for owner in (Resolvent, ModeStore)]
    for shown in (repr(result), words(result)):
        assert "tier" in shown and "nan" not in shown.split()
    assert (solves, result.warnings) == ([[], []], before)


@pytest.mark.parametrize("kind", ["state", "periodic", "wire"])
def test_a_state_shows_its_numbers_with_bars_and_units(kind):
    state = RESULTS[kind]()
    table = {name: rest for name, *rest in rows(state)}
    for name, unit, read in [
        ("I_R", "e·energy/ħ", lambda x: x.current("R")),
        ("G_L,L", "e²/h", lambda x: 2 * np.pi * x.conductance("L", "L")),
        ("Q_L", "energy²/ħ", lambda x: x.heat_current("L")),
    ]:
        value, bar = read(state), read(state.error)
        assert f"  {name} = {table[name][0]} ± {bar:.2g}  {unit}\n" in repr(state)
        assert table[name][1:] == [f"± {bar:.2g}", unit]
        assert float(table[name][0]) == pytest.approx(value, rel=1e-7, abs=bar / 10)
    assert "converged, physical" in words(state)
    assert ("means over a period" in words(state)) == (kind == "periodic")


def test_a_given_tier_shows_a_conductance_only_once_it_is_solved():
    state = RESULTS["given tier"]()
    assert "no error bars" in words(state) and "G_L,L" not in words(state)
    state.conductance("L", "L")
    assert "G_L,L" in words(state) and "G_R,R" not in words(state) and "±" not in words(state)


def test_a_motion_shows_its_currents_in_the_order_of_time():
    motion = RESULTS["motion"]()
    headings, first, last = rows(motion)
    assert headings[:3] == ["time[ħ/energy]", "I_L[e·energy/ħ]", "±"] and first[0] == "0.5"
    assert last[:3] == ["1", f"{motion.current('L')[0]:.6g}", f"{motion.error.current('L')[0]:.2g}"]


def test_a_curve_shows_a_few_rows_in_its_units():
    curve = hs.bias_sweep(level(), np.linspace(0, 100, 21), split={"L": 1}, **GIVEN)
    headings, *body = rows(curve.with_units("µeV", V="mV"))
    assert headings[:2] == ["V[mV]", "I_L[nA]"] and len(body) == 11 and body[-1][0] == "0.1"
    nanoamperes = 1e9 * hs.Units("µeV").si["current"] * curve.current("L")[-1]
    assert float(body[-1][1]) == pytest.approx(nanoamperes, rel=1e-5)
    assert "(11 of 21 rows)" in words(curve)


def test_doubts_are_shown():
    with pytest.warns(hs.HeomssWarning):
        curve = hs.sweep(lambda T: anderson(T, 0.0), {"T": [0.05, 50.0]}, budget=0.001)
        state = hs.steady_state(anderson(0.05, 0.2), tier=3, accuracy=1e-3)
    assert "NOT CONVERGED at 1 of 2 points, physical" in words(curve)
    assert [row[-1] for row in rows(curve)[1:]] == ["? not converged", ""]
    assert "no error bars, UNPHYSICAL" in words(state)
    assert f"warning: {state.warnings[0]}" in words(state)


def test_derivatives_and_their_bars_are_told_apart():
    state = hs.steady_state(level(), derivatives={"gate": lambda step: level(1.0 + step)})
    slopes, bars = state.derivative("gate"), state.error.derivative("gate")
    assert f"dI_R/dgate = {slopes.current('R'):.8g} ± {bars.current('R'):.2g}" in repr(slopes)
    assert repr(bars).startswith("Error bars") and f"{bars.current('R'):.8g}" in repr(bars)


def test_names_are_not_taken_for_markup():
    lead = hs.Lead("<b>&", D, hs.Lorentzian(1.0, 10.0), 2.0)
    model = hs.Model(D.T @ D, [lead, level().leads[1]])
    assert rows(hs.steady_state(model))[0][0] == "I_<b>&"
    assert rows(hs.bias_sweep(model, [1.0], split={"R": 1}))[0][1].startswith("I_<b>&")


@pytest.mark.parametrize(
    ("value", "bar", "shown"),
    [(1.23456, 0.012, "1.235"), (2.0, 0.0033, "2.0000"), (153.2, 21, "153"), (0.0, 1e-9, "0")],
)
def test_a_notebook_rounds_a_value_to_its_bar(value, bar, shown):
    html = ResultSummary("", entries=[Entry(("current", "L"), value, bar)]).html()
    assert f"<td>{shown}</td>" in html


def test_a_wire_is_not_integrated_to_be_shown(monkeypatch):
    integrals = count_calls(monkeypatch, ExactState, "_integrate")
    exact = hs.scattering(between(kitaev(12)))
    assert "I_L" not in repr(exact) and not integrals
    assert f"I_L = {exact.current('L'):.8g}" in repr(exact)


ON_ONE_RANK = """
import json
from mpi4py import MPI
import heomss as hs
from devices import level

results = [
    hs.steady_state(level()),
    hs.steady_state(level(), tier=2),
    hs.evolve(level(), [1, 0], [0.5], accuracy=1e-3),
    hs.bias_sweep(level(), [1.0, 2.0], split={"L": 1}),
]
if MPI.COMM_WORLD.rank:
    print(json.dumps([repr(x) + x._repr_html_() for x in results]))
MPI.COMM_WORLD.Barrier()
"""


def test_one_rank_alone_may_show_a_result(mpiexec):
    path = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r})"
    done = mpiexec(2, sys.executable, "-c", path + ON_ONE_RANK, timeout=60)
    assert done.returncode == 0, done.stderr
    assert ["I_L" in shown for shown in json.loads(done.stdout)] == [True] * 4
