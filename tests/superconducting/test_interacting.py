"""With interaction: against NRG, and against the exact state where the interaction vanishes."""

import numpy as np
import pytest

import heomss as hs
from devices import count_calls
from heomss.superconducting.dressed import Dressed
from junctions import N_DN, N_UP, NEARLY_FREE, dot, junction, normal, poisoning, superconductor

# These are of Ilicin and Žitko, github.com/rokzitko/qdjj_solver, for a band of half-width 100.
WIDE = np.array([-100.001, -100, 100, 100.001]), np.array([0, 1, 1, 0])
NRG_LEVEL, NRG_SLOPE = 0.17439, -9.42e-3


def test_the_level_below_the_gap_is_that_of_nrg():
    band = hs.Band.from_table(WIDE[0], 0.4 * WIDE[1])
    energies, parities = hs.levels(dot([superconductor(band=band)], 2.0, -1.0), 5)
    assert energies[:3] - energies[0] == pytest.approx([0, 0, NRG_LEVEL], abs=5e-4)
    assert parities[:3].tolist() == [-1, -1, 1] and energies[4] == energies[0] + 1


def test_the_pi_junction_is_that_of_nrg():
    leads = junction(
        0.6 * np.pi, temperature=0.002, band=hs.Band.from_table(WIDE[0], 0.2 * WIDE[1])
    )
    state = hs.steady_state(dot(leads, 2.0, -0.5, 0.03))
    assert abs(state.current("L") + 2 * NRG_SLOPE) < state.error.current("L") < 0.01 * 0.019
    assert state.current("R") == pytest.approx(-state.current("L"), 1e-9)


@pytest.mark.parametrize(
    "device",
    [
        {
            "leads": [
                superconductor("L", phase=1.0),
                superconductor("R", band=hs.Lorentzian(0.2, 4.0, 1.0), gap=0.4),
            ]
        },
        {"leads": junction(2.0, temperature=0.2), "field": 0.2},
        {"leads": junction(2.0, dynes=0.02)},
        {"leads": junction(1.0, temperature=0.0, bias=0.1)},
        {
            "leads": junction(1.0),
            "jumps": [hs.Jump(x.operator, x.rate) for x in poisoning(1e-4)[:3]],
        },
        {"leads": [normal(1e-3), superconductor(phase=1.0)], "jumps": poisoning(5e-4)},
        {"leads": [normal(1e-3, 0.5), *junction(2.0)]},
    ],
    ids=["two gaps", "warm", "dynes", "cold", "poisoned", "poisoned probe", "three leads"],
)
def test_a_vanishing_interaction_gives_the_exact_state_within_the_bars(device):
    exact = hs.steady_state(dot(**device))
    state = hs.steady_state(dot(**device, U=NEARLY_FREE), tolerance=0.03)
    assert state.diagnostics.converged and state.diagnostics.method != exact.diagnostics.method
    for name in (lead.name for lead in device["leads"]):
        assert abs(state.current(name) - exact.current(name)) <= state.error.current(name)
    assert abs(state.rho - exact.rho).max() <= min(state.error.rho.max(), 0.01)


def test_the_continuum_takes_over_above_the_gap():
    leads = [normal(0.1, 2.0, 0.6), *junction(2.0, 0.03, temperature=0.6, dynes=0.4)]
    exact, state = (
        hs.scattering(dot(leads)),
        hs.steady_state(dot(leads, NEARLY_FREE), tolerance=0.1),
    )
    assert state.diagnostics.converged and state.diagnostics.closure == "graded"
    for name in "NLR":
        assert abs(state.current(name) - exact.current(name)) <= state.error.current(name)


def test_a_weak_lead_above_the_gap_says_so_and_offers_rates():
    leads = [normal(1e-4, 1.5), superconductor()]
    with pytest.warns(hs.HeomssWarning, match="reach the quasiparticles.*'rates'"):
        state = hs.steady_state(dot(leads, NEARLY_FREE))
    assert state.diagnostics.converged is False
    assert abs(state.current("N") - hs.scattering(dot(leads)).current("N")) < state.error.current(
        "N"
    )


def test_rate_equations_take_the_density_of_states():
    model = dot([normal(1e-4, 3.0), superconductor(coupling=2e-4, dynes=1e-3)], level=1.3)
    with pytest.warns(hs.HeomssWarning, match="no Andreev"):
        state = hs.steady_state(model, theory="rates")
    assert state.current("N") == pytest.approx(hs.scattering(model).current("N"), 1e-3)


def test_the_inductance_is_the_exact_one_within_its_bar():
    def inverse_inductance(U):
        state = hs.steady_state(
            dot(junction(1.0), U), derivatives={"phi": lambda x: dot(junction(1 + x), U)}
        )
        return state.derivative("phi").current("L"), state.error.derivative("phi").current("L")

    (exact, _), (value, bar) = map(inverse_inductance, (0.0, NEARLY_FREE))
    assert abs(value - exact) <= bar <= 0.01 * abs(exact)


def test_a_sweep_of_the_bias_dresses_the_device_once(monkeypatch, tmp_path):
    model, calls = (
        dot([normal(1e-4), superconductor()], 2.0, -1.0),
        count_calls(monkeypatch, Dressed, "__init__"),
    )
    curve = hs.bias_sweep(
        model, [0.5, 0.55, 0.6], split={"N": 1}, tolerance=0.05, output=tmp_path / "a.csv"
    )
    assert len(calls) <= 5 and curve.diagnostics.converged.all()
    assert curve.current("S") == pytest.approx(-curve.current("N"), 1e-9)
    assert np.array_equal(hs.load(tmp_path / "a.csv").current("N"), curve.current("N"))


@pytest.mark.parametrize("leads", [junction(1.0), [normal(1e-3), superconductor(phase=0.5)]])
def test_a_state_is_stored_and_repeated(leads, tmp_path):
    model, name = dot(leads, 0.5), leads[0].name
    (state := hs.steady_state(model, tolerance=0.05)).save(tmp_path / "state.npz")
    loaded, how = hs.load(tmp_path / "state.npz"), state.diagnostics
    assert loaded.model.leads[1].phase == leads[1].phase
    assert loaded.error.expect(N_UP @ N_DN) == state.error.expect(N_UP @ N_DN) > 0
    again = hs.steady_state(
        model, tolerance=0.05, tier=how.tier, closure=how.closure, accuracy=how.accuracy
    )
    assert loaded.current(name) == state.current(name) == pytest.approx(again.current(name), 1e-9)


def test_jumps_that_link_nothing_leave_the_state_open():
    with pytest.raises(hs.NotUniqueError, match="don't link all states"):
        hs.steady_state(dot(junction(1.0, 0.02), 0.5, jumps=[hs.Jump(np.eye(4), 1e-3)]))
