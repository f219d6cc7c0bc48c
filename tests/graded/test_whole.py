"""With nothing cut, the graded hierarchy is the tiered one in another basis."""

import dataclasses

import numpy as np
import pytest

import heomss as hs

A, B = hs.fermions(2)
N_A, N_B = A.T @ A, B.T @ B
WHOLE = {"closure": "graded", "accuracy": 1e-200, "tier": 99}
OMEGA = np.array([0.0, 0.7, -1.3])
pytestmark = pytest.mark.filterwarnings("ignore::heomss.HeomssWarning")  # the leads are toys


def toy_band(coupling, rate, filling):
    return hs.Exponents([coupling * filling], [rate], [coupling * (1 - filling)], [np.conj(rate)])


def device(name, gate=0.0, hop=0.0, scale=0.0, twist=0.0, voltage=0.0, loss=0.0):
    """Both leads on one site; each on its own, with pairing and jumps; or one lead with spin."""
    bond = (0.8 + hop) * np.exp(0.4j) * A.T @ B + (name == "paired") * 0.6j * A @ B
    hamiltonian = (gate - 0.7) * N_A - 1.1 * N_B + 2.5 * N_A @ N_B + bond + bond.conj().T
    left, right = toy_band(0.9 + scale, 1.5 + 0.3j, 0.8 + 0.1j), toy_band(0.4, 2.2 - 0.5j, 0.25)
    operators = {"shared": (A, A), "paired": (A + (0.3 + twist) * B, B), "spin": ([A, B], A)}[name]
    leads = [
        hs.Lead("L", operators[0], left, 0.5, 0.6 + voltage),
        hs.Lead("R", operators[1], right, 0.5, -0.2),
    ]
    jumps = [hs.Jump(B, 0.2 + loss), hs.Jump(N_A, 0.1)] * (name == "paired")
    return hs.Model(hamiltonian, leads, jumps=jumps)


@pytest.fixture(scope="module", params=["shared", "paired"])
def both(request, engine):
    model = device(request.param)
    return hs.steady_state(model, engine=engine, **WHOLE), hs.steady_state(model, tier=4)


def agree(both, read, tolerance=1e-9):
    graded, tiered = map(read, both)
    assert np.abs(tiered).max() > 1e-4
    np.testing.assert_allclose(graded, tiered, rtol=0, atol=tolerance * np.abs(tiered).max())


def test_the_state(both):
    assert both[0].diagnostics.closure == "graded"
    agree(both, lambda x: x.rho)
    agree(both, lambda x: [x.current(name) for name in "LR"])
    agree(both, lambda x: [x.heat_current(name) for name in "LR"])


def test_conductances_and_noise(both):
    agree(both, lambda x: [x.conductance(a, b) for a in "LR" for b in "LR"])
    agree(both, lambda x: [x.noise(a, b) for a in "LR" for b in "LR"])


def test_spectra_and_responses(both):
    agree(both, lambda x: x.spectral_function(A + 0.5 * B.T, OMEGA), 1e-8)
    agree(both, lambda x: x.susceptibility(A.T @ B + A @ B, OMEGA, N_A + B.T @ A.T), 1e-8)
    agree(both, lambda x: [x.admittance(a, b, OMEGA) for a in "LR" for b in "LR"], 1e-8)
    agree(both, lambda x: [x.noise(a, b, OMEGA) for a in "LR" for b in "LR"], 1e-8)


def test_relaxation_rates(both):
    agree(both, lambda x: x.relaxation_rates(3).rates, 1e-7)


def test_ados(both):
    indices = [("L", 1, 0), ("R", -1, 0), ("L", -1, 0)]
    for count in (1, 2, 3):
        agree(both, lambda x, count=count: x.ado(*indices[:count]), 1e-8)
    assert not both[0].ado(indices[0], indices[0]).any()


@pytest.mark.parametrize("name", ["shared", "paired"])
def test_derivatives_against_differences(name):
    parameters = ["gate", "hop", "scale", "voltage"] + ["twist", "loss"] * (name == "paired")
    steps = {x: lambda step, x=x: device(name, **{x: step}) for x in parameters}
    state = hs.steady_state(device(name), observables={"n": N_B}, derivatives=steps, **WHOLE)

    def numbers(x, observable):
        return np.array(
            [x.current("L"), x.heat_current("L"), x.heat_current("R"), x.expect(observable)]
        )

    for parameter, model in steps.items():
        ahead, behind = (numbers(hs.steady_state(model(x), tier=4), N_B) for x in (1e-4, -1e-4))
        found = numbers(state.derivative(parameter), "n")
        np.testing.assert_allclose(
            found, (ahead - behind) / 2e-4, rtol=0, atol=1e-7, err_msg=parameter
        )


def test_channels_that_differ_in_their_leads():
    model = device("spin")
    model = dataclasses.replace(model, hamiltonian=np.diag(model.hamiltonian.diagonal()))
    both = hs.steady_state(model, **WHOLE), hs.steady_state(model, tier=6)
    agree(
        both,
        lambda x: [x.current("L"), x.heat_current("L"), x.conductance("R", "L"), x.noise("L", "R")],
    )


@pytest.mark.parametrize("parity", ["even", "odd"])
def test_the_matrix_has_the_same_eigenvalues(parity):
    model = hs.Model(
        device("paired").hamiltonian,
        [hs.Lead("L", A, toy_band(0.9, 1.5 + 0.3j, 0.8), band_follows_bias=False)],
    )
    graded, tiered = (
        np.linalg.eigvals(hs.liouvillian(model, parity=parity, **x).to_scipy().toarray())
        for x in (WHOLE, {"tier": 2})
    )
    assert len(graded) == len(tiered)
    assert abs(graded[:, None] - tiered).min(axis=0).max() < 1e-9
