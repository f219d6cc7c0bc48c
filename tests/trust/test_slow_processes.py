"""Settings that one error saturates alike, against exact limits."""

import numpy as np
import pytest

import heomss as hs
from devices import FEW, level

up, down = hs.fermions(2)
n_up, n_down = up.T @ up, down.T @ down
Z, X = np.diag([1.0, -1.0]), 1 - np.eye(2)


def blockaded(field=0.0):
    lead = hs.Lead("L", [up, down], hs.Lorentzian(0.001, 600.0), 1.0)
    hamiltonian = 300 * (n_up @ n_down - (n_up + n_down) / 2) + field * (n_up - n_down) / 2
    return hs.Model(hamiltonian, [lead])


def dephased(splitting):
    bath = hs.BosonBath("phonons", Z, hs.Ohmic(0.3, 2.0, 3), 0.3)
    return hs.Model(splitting * Z / 2, [], bosons=[bath])


def test_a_blockaded_spin_has_boltzmanns_polarisation():
    state = hs.steady_state(blockaded(1.0), closure="dressed")
    assert abs(state.expect(n_up) - 1 / (1 + np.e)) < state.error.expect(n_up) < 0.01


def test_a_fit_that_swamps_the_spin_gives_no_small_bar():
    with pytest.warns(hs.HeomssWarning, match="not converged.*relaxes more slowly"):
        state = hs.steady_state(blockaded(1.0), accuracy=1e-3)
    assert 0.1 < abs(state.expect(n_up) - 1 / (1 + np.e)) < state.error.expect(n_up)
    with pytest.warns(hs.HeomssWarning, match="relaxes more slowly"):
        hs.steady_state(blockaded(1.0), tier=2)


def test_a_spin_that_a_symmetry_keeps_unpolarised_needs_no_finer_fit():
    state = hs.steady_state(blockaded(), tier=2)
    assert state.expect(n_up) == pytest.approx(0.5, abs=1e-5) and not state.warnings


@pytest.mark.parametrize("splitting", [0.0, 1e-3])
def test_a_coherence_that_the_fit_destroys_gives_no_small_bar(splitting):
    with pytest.warns(hs.HeomssWarning, match="the times are so long"):
        hs.evolve(dephased(splitting), np.ones(2) / 2**0.5, [1e5], tier=2, accuracy=1e-3)
    with pytest.warns(hs.HeomssWarning, match="not converged"):
        motion = hs.evolve(
            dephased(splitting), np.ones(2) / 2**0.5, [1e5], accuracy=1e-3, budget=1e-9
        )
    assert abs(motion.rho[0, 0, 1]) < 0.01 and motion.error.rho[0, 0, 1] > 0.33  # the truth


def test_harmonics_that_miss_a_resonance_give_no_bar():
    leads = [
        hs.Lead(name, s, hs.Lorentzian(1e-5, 300.0), 3.0, bias)
        for name, s, bias in [("L", up, 100.0), ("R", down, -100.0)]
    ]

    def driven(time):
        gate = (4.999 + 0.6 * np.cos(time)) * (n_up - n_down) / 2
        return hs.Model(gate + 0.05 * (up.T @ down + down.T @ up) + 2 * n_up @ n_down, leads)

    with pytest.warns(hs.HeomssWarning, match="3 harmonics miss a resonance"):
        state = hs.periodic_state(driven, 2 * np.pi, harmonics=3)
    assert np.isnan(state.error.current("L")) and state.diagnostics.converged is False


def test_rates_have_no_bars_at_a_given_tier():
    state = hs.steady_state(level(), tier=2, **FEW)
    assert np.isnan(state.error.relaxation_rates(2)).all()


def test_a_level_that_every_fit_fills_by_half_gives_no_small_bar():
    wire = hs.Quadratic([[1e6]])
    model = hs.Model(wire, [hs.Lead("L", wire.mode(0), hs.Lorentzian(0.1, 1.0), 0.1)])
    with pytest.warns(hs.HeomssWarning, match="not converged"):
        motion = hs.evolve(model, [0.0], [5e13])
    number = hs.Quadratic([[1.0]])
    assert 0.1 < motion.expect(number) < motion.error.expect(number)  # it should stay empty
