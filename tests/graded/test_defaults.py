"""The graded hierarchy as a user meets it: with no option set."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import heomss as hs
from devices import anderson, chain, count_calls, level
from heomss.graded.motions import GradedGreen
from heomss.trust.graded_task import GradedTask
from known_dots import DOUBLE, KNOWN, numbers

UP, DOWN = hs.fermions(2)


@pytest.mark.filterwarnings("ignore:temperature = 0 runs as")
@pytest.mark.parametrize("name", ["flat", "semicircle", "semicircle, U = 8", "deep, warm"])
def test_the_bars_hold_what_other_methods_give(name):
    known = KNOWN[name]
    state = hs.steady_state(known.model, observables=[DOUBLE], tolerance=0.03)
    assert state.diagnostics.closure == "graded" and state.diagnostics.converged
    assert state.diagnostics.unknowns < 60_000
    for key, true in known.values.items():
        value, bar = numbers(state)[key], numbers(state.error)[key]
        assert abs(value - true) < bar + known.uncertainty * true
        assert value == pytest.approx(true, rel=0.01 + known.uncertainty)


def test_the_readmes_kondo_dot_meets_the_nrg():
    """At a thousandth of the coupling, the NRG gives 2.000 e²/h. The README quotes this run."""
    state = hs.steady_state(KNOWN["cold"].model)
    value, bar = (2 * np.pi * x.conductance("L", "L") for x in (state, state.error))
    nrg = 2 * np.pi * KNOWN["cold"].values["conductance"]
    assert state.diagnostics.converged and abs(value - nrg) < bar < 0.02
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    quoted = [*map(float, re.search(r"conducts ([\d.]+) ± ([\d.]+) e²/h", readme).groups())]
    assert [value, bar] == pytest.approx(quoted, abs=1.5e-3)


@pytest.mark.filterwarnings("ignore:temperature = 0 runs as")
@pytest.mark.parametrize("repulsion", [2.0, 4.0])
def test_zero_temperature_gives_friedels_conductance_within_the_bar(repulsion):
    up, down = UP.T @ UP, DOWN.T @ DOWN
    leads = [hs.Lead(x, [UP, DOWN], hs.Lorentzian(0.5, 10.0), 0.0) for x in "LR"]
    state = hs.steady_state(hs.Model(repulsion * (up @ down - (up + down) / 2), leads))
    assert abs(state.conductance("L", "L") - 1 / np.pi) < state.error.conductance("L", "L")


def test_a_kondo_dot_under_bias_takes_few_unknowns_and_iterations():
    how = hs.steady_state(anderson(0.05, 0.2)).diagnostics
    assert how.converged and how.unknowns < 40_000 and how.iterations < 40


def test_its_setting_gives_the_same_numbers_in_one_solve(engine, monkeypatch):
    state = hs.steady_state(anderson(), engine=engine)
    how, solves = state.diagnostics, count_calls(monkeypatch, GradedTask, "solve")
    setting = {"tier": how.tier, "closure": how.closure, "accuracy": how.accuracy}
    again = hs.steady_state(anderson(), engine=engine, **setting)
    assert len(solves) == 1 and numbers(again) == pytest.approx(numbers(state), rel=1e-12)


def test_an_accuracy_of_the_users_own_still_has_bars():
    with pytest.warns(hs.HeomssWarning, match="not converged.*Lower `accuracy`"):
        state = hs.steady_state(KNOWN["crossover"].model, closure="graded", accuracy=1e-3)
    error = abs(state.conductance("L", "L") - KNOWN["crossover"].values["conductance"])
    assert state.diagnostics.accuracy == 1e-3 and error < state.error.conductance("L", "L")


def test_the_heat_steers_only_where_it_is_asked_for():
    model = anderson(0.5, 0.3)
    plain, asked = (hs.steady_state(model, heat=x) for x in (False, True))
    assert plain.diagnostics.converged and plain.diagnostics.unknowns < asked.diagnostics.unknowns
    miss = abs(plain.heat_current("L") - asked.heat_current("L"))
    assert asked.error.heat_current("L") < plain.error.heat_current("L") > miss


def test_a_derivative_is_the_slope_of_the_curve():
    gate = {"gate": lambda step: anderson(level=-3.0 + step)}
    state = hs.steady_state(anderson(level=-3.0), derivatives=gate)
    tiers = {"tier": 5, "closure": "dressed", "poles": 3}
    ahead, behind = (hs.steady_state(gate["gate"](x), **tiers).current("L") for x in (0.01, -0.01))
    assert state.diagnostics.closure == "graded"
    assert state.derivative("gate").current("L") == pytest.approx((ahead - behind) / 0.02, rel=0.02)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_energy_changes_nothing(unit):
    model = anderson()
    band = hs.Lorentzian(unit, 10 * unit)
    leads = [hs.Lead(x.name, [UP, DOWN], band, 0.5 * unit, x.bias * unit) for x in model.leads]
    plain, scaled = map(hs.steady_state, (model, hs.Model(unit * model.hamiltonian, leads)))
    assert scaled.current("L") / unit == pytest.approx(plain.current("L"), rel=1e-3)
    assert scaled.conductance("L", "L") == pytest.approx(plain.conductance("L", "L"), rel=1e-3)


def test_two_spins_without_a_field_share_one_spectrum(monkeypatch):
    spectra, counts = count_calls(monkeypatch, GradedGreen, "__init__"), []
    for field in (0.0, 1e-7):
        model = anderson(voltage=0.0)
        model = hs.Model(model.hamiltonian + field * UP.T @ UP, model.leads)
        state = hs.steady_state(model, closure="graded", accuracy=1e-4, tier=9)
        counts.append((state.conductance("L", "L"), len(spectra)))
        spectra.clear()
    assert counts[0][0] == pytest.approx(counts[1][0], rel=1e-5)
    assert counts[1][1] == 2 * counts[0][1]


def test_a_result_survives_a_file_and_a_pickle(tmp_path):
    state = hs.steady_state(anderson(1.0))
    state.save(tmp_path / "state.npz")
    for copy in (hs.load(tmp_path / "state.npz"), pickle.loads(pickle.dumps(state))):
        assert copy.diagnostics.closure == "graded"
        assert (numbers(copy), numbers(copy.error)) == (numbers(state), numbers(state.error))
        assert copy.spectral_function(UP, 0.3) == pytest.approx(state.spectral_function(UP, 0.3))


def test_a_quench_from_it_starts_within_its_bars():
    state = hs.steady_state(anderson(2.0, coupling=0.4))
    motion = hs.evolve(anderson(2.0, 8.0, coupling=0.4), state, [0.0, 0.5])
    assert (state.diagnostics.closure, motion.diagnostics.converged) == ("graded", True)
    bar = state.error.current("L") + motion.error.current("L")[0]
    assert abs(motion.current("L")[0] - state.current("L")) < bar


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (level(), {}),
        (anderson(coupling=0.005), {}),
        (anderson(0.1, 8.0, coupling=0.02), {}),
        (anderson(3.0), {"accuracy": 1e-3}),
        (anderson(3.0), {"method": "shift-invert", "tolerance": 0.2}),
    ],
    ids=["quadratic", "sequential", "large bias", "accuracy", "method"],
)
def test_what_stays_on_tiers(model, options):
    assert hs.steady_state(model, **options).diagnostics.closure != "graded"


def test_weak_coupling_gives_way_to_tiers_where_the_budget_would_not_do():
    model, poor = anderson(1.0, coupling=0.1), {"tolerance": 1e-6, "budget": 0.003}
    with pytest.warns(hs.HeomssWarning, match="not converged"):
        chosen, forced = (hs.steady_state(model, closure=x, **poor) for x in (None, "graded"))
    assert chosen.diagnostics.closure != "graded" == forced.diagnostics.closure
    bar = chosen.error.current("L") + forced.error.current("L")
    assert abs(chosen.current("L") - forced.current("L")) < bar


def test_what_it_does_not_serve_is_refused_by_name():
    bath = hs.BosonBath("phonons", UP.T @ UP, hs.Drude(0.1, 1.0), 1.0)
    for model, options, cause in [
        (hs.Model(anderson().hamiltonian, anderson().leads, bosons=[bath]), {}, "bosonic bath"),
        (anderson(), {"method": "direct"}, "method 'direct'"),
        (chain(7, interaction=1.0), {}, "more than 64 states"),
    ]:
        with pytest.raises(hs.InputError, match=f"graded hierarchy takes no .*{cause}"):
            hs.steady_state(model, closure="graded", **options)
    with pytest.raises(hs.TooLargeError, match=r"ADOs, and heomss lists.*Raise `accuracy`"):
        hs.steady_state(anderson(0.01), closure="graded", accuracy=1e-14, tier=30)


def test_the_table_for_a_referee_closes_in():
    table = hs.converge(KNOWN["crossover"].model, closure="graded")
    true = KNOWN["crossover"].values["conductance"]
    first, *_, last = (abs(row.conductance["L"] / true - 1) for row in table.by_accuracy)
    assert last < 2e-3 < first and table.by_accuracy[-1].diagnostics.closure == "graded"


def test_a_gate_that_keeps_the_eigenstates_has_the_slope_of_any_other():
    def slope(twist):
        def device(step):
            model = anderson(level=-3.0 + step, field=1e-3 + twist * step)
            return hs.Model(model.hamiltonian + 0.4 * UP.T @ UP, model.leads)

        setting = {"closure": "graded", "accuracy": 1e-4, "tier": 9}
        state = hs.steady_state(device(0.0), derivatives={"gate": device}, **setting)
        return state.derivative("gate").current("L")

    assert slope(0.0) == pytest.approx(slope(1e-6), rel=1e-5)
