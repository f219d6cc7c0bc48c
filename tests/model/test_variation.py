"""The step of a model's own difference, for parameters that are awkward to size."""

import numpy as np
import pytest

import heomss as hs
from devices import two_leads
from heomss.model.variation import variation_of

A, B = hs.fermions(2)


@pytest.mark.parametrize(
    ("level", "x", "slope", "beside"),
    [
        (lambda x: 300 + x, 0.0, 1.0, 0.0),
        (lambda x: 1 + x, 1e-40, 1.0, 0.0),
        (lambda x: 1 + 0.02 * np.cos(x), 2.0, -0.02 * np.sin(2), 3e3),
        (lambda x: 0.05 * np.cos(x), 1.0, -0.05 * np.sin(1), 1e6),
        (lambda x: 0.05 * np.sin(x), 0.0, 0.05, 1e6),
        (lambda x: 1 + np.tanh(x), 8.0, np.cosh(8) ** -2, 0.0),
        (lambda x: 1 + max(x, 0) ** 2, -1.0, 0.0, 0.0),
        (lambda x: 1 + x**3, 0.0, 0.0, 0.0),
        (lambda x: 1 + np.sqrt(x**3) + x, 4.0, 4.0, 0.0),
        (lambda x: 1.0, 2.0, 0.0, 0.0),
        (lambda x: np.sin(2 * np.pi * x), 1e4, 2 * np.pi, 0.0),
        (lambda x: np.sin(2 * np.pi * x), 1e7, 2 * np.pi, 0.0),
        (lambda x: np.sin(x / 2e-15), 0.0, 5e14, 0.0),
        (lambda x: np.sin(x / 1e-34), 0.0, 1e34, 0.0),
        (lambda x: np.tanh((x - 5e9) / 10), 5e9, 0.1, 0.0),
        (lambda x: x + 1e-6 * np.sin(1e6 * (x - 3)), 3.0, 2.0, 0.0),
        (lambda x: 1 + 1e-20 * x, 0.0, 1e-20, 0.0),
        (lambda x: np.cos(x), np.pi, 0.0, 0.0),
        (lambda x: 1 + max(x, 0), -1e-3, 0.0, 0.0),
        (lambda x: np.floor(x), 2.5, 0.0, 0.0),
    ],
)
@pytest.mark.parametrize("size_is_known", [True, False])
def test_the_slope_of_a_level(level, x, slope, beside, size_is_known):
    def nearby(step):
        hamiltonian = level(x + step) * A.T @ A + beside * B.T @ B
        return two_leads(hamiltonian, A, B, 1.0, 0.0), {"holds it": (x + step) * A.T @ A}

    found = variation_of(nearby, "x", x * size_is_known)
    own = np.zeros((4, 4)) if found.hamiltonian is None else found.hamiltonian
    np.testing.assert_allclose(own, slope * A.T @ A, rtol=1e-4, atol=1e-8)
    assert abs(own - slope * A.T @ A).max() <= abs(slope) * (3 * found.error + 1e-7)
    if size_is_known:
        np.testing.assert_allclose(found.observables["holds it"], A.T @ A, rtol=1e-6)


@pytest.mark.parametrize("level", [lambda x: x + (x > 0), abs, lambda x: hash(x + 0.0) % 97 / 97])
def test_a_jump_a_kink_and_noise_are_refused(level):
    with pytest.raises(hs.InputError, match="a jump or a kink"):
        variation_of(lambda x: (two_leads(level(x) * A.T @ A, A, B, 1.0, 0.0), {}), "x")


def test_the_steps_error_is_in_the_bar():
    def dot(x):
        level = float(np.float32(np.sin(x)))  # good to seven digits only
        return two_leads(level * A.T @ A + A.T @ B + B.T @ A, A, B, 1.0, 2.0)

    state = hs.steady_state(dot(1.0), derivatives={"x": lambda step: dot(1.0 + step)})
    above, below = (hs.scattering(dot(1.0 + x)).current("L") for x in (0.01, -0.01))
    value, bar = state.derivative("x").current("L"), state.error.derivative("x").current("L")
    assert value == pytest.approx((above - below) / 0.02, rel=1e-3)
    assert (
        variation_of(lambda x: (dot(1 + x), {}), "x").error * abs(value) < bar < 1e-2 * abs(value)
    )
