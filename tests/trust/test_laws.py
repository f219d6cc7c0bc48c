import numpy as np
import pytest

import heomss as hs
from devices import FEW, anderson, chain, level
from heomss.observables import tiered


def test_negative_populations_are_flagged():
    with pytest.warns(
        hs.HeomssWarning, match="tier 3 is unphysical.*negative eigenvalue.*higher tier"
    ):
        state = hs.steady_state(anderson(0.05, 0.2), tier=3, accuracy=1e-4)
    assert not state.diagnostics.physical
    assert "UNPHYSICAL" in repr(state)


@pytest.mark.parametrize(("factors", "law"), [([1.0, 0.9], "charge"), ([-1.0, -1.0], "entropy")])
def test_a_broken_law_is_flagged(monkeypatch, factors, law):
    currents = tiered.currents
    monkeypatch.setattr(tiered, "currents", lambda *arguments: factors * currents(*arguments))
    with pytest.warns(hs.HeomssWarning, match=law):
        assert not hs.steady_state(level(), tier=2).diagnostics.physical


@pytest.mark.parametrize("energy", [-40.0, 5.0])
def test_a_pure_state_raises_no_alarm(energy):
    state = hs.steady_state(level(energy, 0.01, 0.0, coupling=1e-7), tier=2)
    assert state.diagnostics.physical
    assert np.linalg.eigvalsh(state.rho)[1] == pytest.approx(1, abs=1e-4)


def test_a_current_below_the_expansions_error_warns():
    with pytest.warns(hs.HeomssWarning, match="what the expansion of the leads resolves"):
        hs.steady_state(level(5.0, 0.1, 1.0, coupling=1e-7), tier=2)


@pytest.mark.parametrize("name", ["conductance", "noise"])
def test_a_response_in_equilibrium_below_the_expansions_error_warns(name):
    model = level(3.0, 0.05, 0.0, coupling=1e-5)
    exact = getattr(hs.scattering(model), name)("L", "L")
    with pytest.warns(hs.HeomssWarning, match=f"the {name} is near or below"):
        coarse = getattr(
            hs.steady_state(model, tier=4 if name == "noise" else 2, accuracy=1e-5), name
        )("L", "L")
    assert coarse != pytest.approx(exact, rel=0.1, abs=0)


def test_a_conductance_deep_in_a_valley_is_right_at_default_settings():
    model = level(3.0, 0.05, 0.0, coupling=1e-5)
    exact = hs.scattering(model).conductance("L", "L")
    assert hs.steady_state(model).conductance("L", "L") == pytest.approx(exact, rel=0.01, abs=0)


def test_a_conductance_that_is_zero_or_limited_by_a_weak_lead_raises_no_alarm():
    model = level(1.0, 0.1, 0.0)
    strong = model.leads[0]
    assert abs(hs.steady_state(hs.Model(model.hamiltonian, [strong])).conductance("L", "L")) < 1e-9
    weak = hs.Lead("R", strong.operators, hs.Lorentzian(1e-6, 10.0), 0.1)
    lopsided = hs.Model(model.hamiltonian, [strong, weak])
    exact = hs.scattering(lopsided).conductance("L", "L")
    assert hs.steady_state(lopsided).conductance("L", "L") == pytest.approx(exact, rel=1e-3)


def test_a_thermal_or_andreev_current_below_the_expansions_error_warns():
    (f,) = hs.fermions(1)
    band, gamma = hs.Lorentzian(1e-7, 10.0), f + f.T
    thermal = [hs.Lead("L", f, band, 0.1), hs.Lead("R", f, band, 0.2)]
    for leads in (thermal, [hs.Lead("L", gamma, band, 0.1, 1.0)]):
        with pytest.warns(hs.HeomssWarning, match="the current is near or below"):
            hs.steady_state(hs.Model(5 * f.T @ f, leads), tier=2)


def test_of_a_quadratic_model_only_the_inexact_part_warns():
    model, (a, b, *_) = chain(4, temperature=0.05), hs.fermions(4)
    state = hs.steady_state(model, tier=2, accuracy=1e-4)
    assert state.diagnostics.physical
    assert state.expect(a.T @ b) == pytest.approx(hs.scattering(model).expect(a.T @ b), abs=1e-3)
    with pytest.warns(hs.HeomssWarning, match="not the rest of ρ"):
        assert np.linalg.eigvalsh(state.rho)[0] < 0
    assert np.linalg.eigvalsh(hs.steady_state(model, accuracy=1e-4).rho)[0] > 0


def test_a_conductance_above_the_unitary_bound_is_flagged():
    state = hs.steady_state(anderson(0.05, 0.0), tier=5, poles=3)
    assert state.diagnostics.physical
    with pytest.warns(hs.HeomssWarning, match=r"is 2\.\d+ e²/h, above the unitary bound of 2\."):
        state.conductance("L", "L")
    assert not state.diagnostics.physical


@pytest.mark.parametrize(
    ("factors", "law"),
    [([[-1, -1], [-1, -1]], "is -0.* in equilibrium"), ([[1, 1.2], [1, 1]], "Onsager")],
)
def test_a_broken_law_of_linear_response_is_flagged(monkeypatch, factors, law):
    slopes = tiered.conductances
    monkeypatch.setattr(tiered, "conductances", lambda x, i: slopes(x, i) * np.array(factors)[:, i])
    state = hs.steady_state(level(voltage=0.0), tier=2)
    with pytest.warns(hs.HeomssWarning, match=f"{law}.*This tier is exact") as caught:
        state.conductance("L", "L"), state.conductance("L", "R")
    assert not state.diagnostics.physical and "higher tier" not in str(caught[0].message)


def test_an_occupation_above_one_is_flagged_however_coarse_the_expansion():
    with pytest.warns(hs.HeomssWarning, match=r"an occupation is 1\.00"):
        state = hs.steady_state(level(-1.0, 0.05, 0.0, coupling=1e-4), tier=2, accuracy=5e-3)
    assert not state.diagnostics.physical


def test_a_transient_is_checked_too():
    with pytest.warns(hs.HeomssWarning, match="unphysical"):
        motion = hs.evolve(
            anderson(1.0, coupling=5.0), [1, 0, 0, 0], np.linspace(0, 2, 21), tier=1, **FEW
        )
    assert not motion.diagnostics.physical
