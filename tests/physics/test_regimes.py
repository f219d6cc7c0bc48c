"""Other units of energy, and extreme parameters."""

import warnings

import numpy as np
import pytest

import heomss as hs
from oracles import random_models
from oracles.references import A, B, F


def dot(hamiltonian, operators, coupling=1.0, width=10.0, temperature=1.0, voltage=1.0):
    band = hs.Lorentzian(coupling, width)
    biases = {"L": voltage / 2, "R": -voltage / 2}
    leads = [hs.Lead(name, operators, band, temperature, bias) for name, bias in biases.items()]
    return hs.Model(hamiltonian, leads)


def in_unit(model, unit, shape):
    leads = [
        hs.Lead(
            x.name,
            x.operators,
            shape(unit * x.band.coupling, unit * x.band.width),
            unit * x.temperature,
            unit * x.bias,
            band_follows_bias=x.band_follows_bias,
        )
        for x in model.leads
    ]
    return hs.Model(unit * model.hamiltonian, leads)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        (hs.Lorentzian, {"tier": 2}),
        (hs.Lorentzian, {"accuracy": 1e-3}),
        (hs.Lorentzian, {"tier": 3, "expansion": "pade", "poles": 3, "method": "shift-invert"}),
        (hs.Gaussian, {"tier": 2}),
    ],
)
def test_the_unit_of_energy_does_not_matter(shape, options, unit, engine):
    model = random_models.interacting(3, band_follows_bias=True)
    plain, scaled = (
        hs.steady_state(in_unit(model, x, shape), engine=engine, **options) for x in (1.0, unit)
    )
    assert scaled.diagnostics.tier == plain.diagnostics.tier
    assert scaled.conductance("L", "R") == pytest.approx(plain.conductance("L", "R"), abs=1e-6)
    assert scaled.heat_current("L") / unit**2 == pytest.approx(plain.heat_current("L"), abs=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_noise_spectra_and_transients_in_another_unit(unit, engine):
    def results(unit):
        model = in_unit(random_models.interacting(3), unit, hs.Lorentzian)
        options = {"tier": 4, "accuracy": 1e-2, "engine": engine}
        state, motion = (
            hs.steady_state(model, **options),
            hs.evolve(model, np.eye(4) / 4, [1 / unit], **options),
        )
        spectrum = state.spectral_function(A, [0.0, unit]) * unit
        rates = state.relaxation_rates(2).rates / unit
        return [state.noise("L", "R") / unit, motion.current("L")[0] / unit, *spectrum, *rates]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*expansion of the leads resolves")
        np.testing.assert_allclose(results(unit), results(1.0), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "extreme",
    [
        {"coupling": 1e-6},
        {"width": 1e6},
        {"width": 1e-3},
        {"voltage": 1e3, "width": 1e4},
        {"voltage": 1e3},
        {"voltage": 1e-6},
        {"temperature": 1e4},
        {"temperature": 1e-6},
        {"coupling": 1e3},
    ],
    ids=str,
)
def test_extremes_of_one_level(extreme, engine):
    model = dot(0.3 * F.T @ F, F, **extreme)
    exact = hs.scattering(model).current("L")
    state = hs.steady_state(model, engine=engine)
    assert state.current("L") == pytest.approx(exact, rel=1e-2, abs=0)  # the default `tolerance`
    assert abs(state.current("L") - exact) <= state.diagnostics.error_estimate


@pytest.mark.parametrize("splitting", [0.0, 1e-13, 1e-7])
def test_degenerate_levels(splitting, engine):
    band = hs.Lorentzian(0.5, 10.0)
    leads = [hs.Lead("L", A, band, 0.5, 1.0), hs.Lead("R", 0.6 * A + 0.8j * B, band, 0.5)]
    model = hs.Model(0.3 * (A.T @ A + B.T @ B) + splitting * (A.T @ B + B.T @ A), leads)
    state, exact = hs.steady_state(model, engine=engine), hs.scattering(model)
    assert state.current("L") == pytest.approx(exact.current("L"), abs=1e-5)
    np.testing.assert_allclose(state.rho, exact.rho, rtol=0, atol=1e-5)


def test_deep_coulomb_blockade_leaves_cotunnelling(engine):
    """I = (2V/π)·Γ²·(1/ε² + 1/(ε+U)² + (1/ε − 1/(ε+U))²), to lowest order in Γ and V."""
    hamiltonian = -50 * (A.T @ A + B.T @ B) + 100 * A.T @ A @ B.T @ B
    model = dot(hamiltonian, [A, B], coupling=0.01, width=200.0)
    expected = 2 / np.pi * 0.01**2 * 6 / 50**2
    for options in ({}, {"tier": 2, "accuracy": 1e-9}):
        state = hs.steady_state(model, engine=engine, **options)
        assert state.current("L") == pytest.approx(expected, rel=0.03, abs=0)
    with pytest.warns(hs.HeomssWarning, match="the current is near or below"):
        hs.steady_state(model, tier=2, accuracy=1e-3, engine=engine)


def huge_u(interaction):
    return dot(-(A.T @ A + B.T @ B) + interaction * A.T @ A @ B.T @ B, [A, B], 0.3, voltage=2.0)


def test_a_huge_u_is_the_infinite_one_or_warns(engine):
    up, down = np.zeros((2, 3, 3))
    up[0, 1] = down[0, 2] = 1
    three_states = dot(np.diag([0.0, -1.0, -1.0]), [up, down], 0.3, voltage=2.0)
    expected = hs.steady_state(three_states, tier=2, engine=engine).current("L")
    for interaction in (1e4, 1e12):
        with pytest.warns(hs.HeomssWarning) as caught:  # rounding may make it unphysical too
            coarse = hs.steady_state(huge_u(interaction), tier=2, engine=engine)
        assert any("relaxes more slowly" in str(x.message) for x in caught)
        assert coarse.current("L") != pytest.approx(expected, rel=0.05)
    fine = hs.steady_state(huge_u(1e4), tier=2, accuracy=1e-10, engine=engine)
    assert fine.current("L") == pytest.approx(expected, rel=1e-4)


def test_the_error_estimate_covers_a_state_that_the_fit_fills():
    with pytest.warns(hs.HeomssWarning, match="relaxes more slowly"):
        state = hs.steady_state(huge_u(1e4), accuracy=1e-3, tolerance=0.05)
    better = hs.steady_state(huge_u(1e4), tolerance=0.05)
    assert better.diagnostics.converged and better.diagnostics.accuracy < 1e-8
    assert 0.01 < abs(state.current("L") - better.current("L")) < state.diagnostics.error_estimate


@pytest.mark.filterwarnings("ignore:.*(unphysical|current is near)")
@pytest.mark.parametrize("energy", [6.0, 8.0, -15.0, 30.0])
def test_a_bound_state_warns(energy):
    leads = [hs.Lead(name, F, hs.Semicircle(1.0, 5.0), 0.5) for name in "LR"]
    with pytest.warns(hs.HeomssWarning, match="bound state"):
        hs.steady_state(hs.Model(energy * F.T @ F, leads), accuracy=1e-3)


def test_a_spin_that_only_cotunnelling_turns_raises_no_alarm():
    hamiltonian = -4.9 * A.T @ A - 5.1 * B.T @ B + 10 * A.T @ A @ B.T @ B
    state = hs.steady_state(dot(hamiltonian, [A, B], 0.03, temperature=0.2, voltage=0.0), tier=2)
    assert not state.warnings
    assert state.expect(A.T @ A) / state.expect(B.T @ B) == pytest.approx(np.exp(-1), rel=0.05)
