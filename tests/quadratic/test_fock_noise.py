"""Quadratic models that are given by matrices: what Wick's theorem completes."""

import numpy as np
import pytest

import heomss as hs

A, B = hs.fermions(2)
BAND = hs.Lorentzian(0.5, 5.0)


def between(hamiltonian, left, right, temperature=0.5, bias=1.0):
    leads = [hs.Lead("L", left, BAND, temperature, bias), hs.Lead("R", right, BAND, temperature)]
    return hs.Model(hamiltonian, leads)


PAIRED = between(0.3 * A.T @ A + 0.4j * (A.T @ B - B.T @ A) + 0.2 * (A @ B + B.T @ A.T), A, B)
(D,) = hs.fermions(1)


@pytest.mark.parametrize("model", [PAIRED, between(0 * D, D + D.T, D + D.T)], ids=["pair", "odd"])
def test_the_noise_is_that_of_scattering_theory(model):
    state, exact = hs.steady_state(model), hs.scattering(model)
    for pair in ("LL", "LR"):
        assert abs(state.noise(*pair) - exact.noise(*pair)) <= state.error.noise(*pair) < 1e-4


@pytest.mark.filterwarnings("ignore:temperature = 0")
@pytest.mark.parametrize("bias", [0.01])
def test_the_stand_in_for_zero_is_in_the_bar_of_the_noise(bias):
    state = hs.steady_state(between(0.1 * D.T @ D, D, D, 0.0, bias))
    omega = (np.arange(4000) + 0.5) * bias / 4000
    left, right = (2.5 / (omega - x + 5j) for x in (bias, 0.0))
    through = 4 * left.imag * right.imag / abs(omega - 0.1 - left - right) ** 2
    fano = (through * (1 - through)).sum() / through.sum()
    assert abs(state.fano("L") - fano) <= state.error.fano("L") < 0.02 * fano


def test_the_chosen_setting_gives_the_same_numbers():
    first = hs.steady_state(PAIRED, noise=True)
    chosen = {x: getattr(first.diagnostics, x) for x in ("tier", "closure", "accuracy")}
    again = hs.steady_state(PAIRED, **chosen)
    assert np.allclose(again.rho, first.rho, rtol=0, atol=1e-9)
    assert again.noise("L", "R") == pytest.approx(first.noise("L", "R"), rel=1e-8)


@pytest.mark.filterwarnings("ignore:temperature = 0")
@pytest.mark.parametrize(
    "solve",
    [
        lambda **options: hs.evolve(PAIRED, [1, 0, 0, 0], [1.0], **options),
        lambda **options: hs.periodic_state(
            lambda t: between((0.3 + np.cos(5 * t)) * (A.T @ A + B.T @ B), [A, B], A, 3.0),
            2 * np.pi / 5,
            **options,
        ),
        lambda **options: hs.steady_state(between(D.T @ D, D, D, 0.0), tolerance=1e-6, **options),
    ],
    ids=["transient", "periodic", "zero temperature"],
)
def test_so_does_that_of_any_other_result(solve):
    first = solve()
    chosen = {x: getattr(first.diagnostics, x) for x in ("tier", "closure", "accuracy")}
    assert np.allclose(solve(**chosen).rho, first.rho, rtol=0, atol=1e-8)
