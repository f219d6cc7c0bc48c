"""The exponents of bosonic baths."""

import math

import numpy as np
import pytest
from qutip import sigmaz
from qutip.solver.heom import DrudeLorentzBath, DrudeLorentzPadeBath, UnderDampedBath
from scipy.integrate import quad

import heomss as hs

SZ = np.diag([1.0, -1.0])


def expansion(spectrum, temperature, **options):
    model = hs.Model(SZ, bosons=[hs.BosonBath("b", SZ, spectrum, temperature)])
    return hs.expansions(model, **options)["b"]


@pytest.mark.parametrize("unit", [1.0, 1e-23])
@pytest.mark.parametrize(
    ("shape", "temperature", "most"),
    [
        (lambda u: hs.Drude(u, 2 * u), 1.0, 4),
        (lambda u: hs.Drude(u, 2 * np.pi * u), 1.0, 5),  # its pole meets Matsubara's first
        (lambda u: hs.Drude(u, 2 * u), 0.0, 11),
        (lambda u: hs.Underdamped(u**1.5, 0.01 * u, 2 * u), 0.5, 3),
        (lambda u: hs.Underdamped(u**1.5, 4 * u, 2 * u), 0.5, 4),  # critically damped
        (lambda u: hs.Ohmic(0.1, 5 * u, 3), 0.1, 9),
        (lambda u: lambda w: w * np.exp(-((w / u) ** 2)), 0.2, 8),
    ],
)
def test_few_exponents_reach_the_accuracy(shape, temperature, most, unit):
    spectrum = shape(unit)
    found = expansion(spectrum, temperature * unit, accuracy=1e-4)
    size = unit * np.geomspace(1e-3, 30, 4001)
    coth = 1 / np.tanh(size / (2 * temperature * unit)) if temperature else 1.0
    true = spectrum(size) * (coth + np.array([[1], [-1]]))
    fitted = 2 * (found.eta / (found.gamma - 1j * np.array([size, -size])[..., None])).real.sum(-1)
    reach = max(size[spectrum(size).argmax()], temperature * unit)
    assert (abs(fitted - true) / (1 + size / reach)).max() < 1.2e-4 * true.max()
    assert len(found) <= most and found.gamma.real.min() > 0


def test_a_narrow_line_on_a_broad_background_is_found():
    found = expansion(
        lambda w: w * np.exp(-w) + np.exp(-(((w - 1.713) / 0.002) ** 2)), 0.0, accuracy=0.05
    )
    assert abs(found.gamma - 1.713j).min() < 0.01


@pytest.mark.parametrize(
    ("theirs", "spectrum", "scheme"),
    [
        (DrudeLorentzPadeBath(sigmaz(), 0.3, 2.0, 0.7, 3), hs.Drude(0.3, 2.0), "pade"),
        (DrudeLorentzBath(sigmaz(), 0.3, 2.0, 0.7, 3), hs.Drude(0.3, 2.0), "matsubara"),
        (UnderDampedBath(sigmaz(), 0.3, 0.5, 2, 0.7, 3), hs.Underdamped(0.3, 0.5, 2), "matsubara"),
    ],
)
def test_the_series_are_qutips(theirs, spectrum, scheme):
    found, times = expansion(spectrum, 0.7, expansion=scheme, poles=3), np.linspace(0, 2, 9)
    own = np.exp(-np.outer(times, found.gamma)) @ found.eta
    assert np.allclose(own, theirs.correlation_function(times), rtol=1e-9, atol=0)


def dephased(spectrum, temperature):
    bath = hs.BosonBath("b", np.diag([1.0, -1.0]), spectrum, temperature)
    model = hs.Model(np.zeros((2, 2)), bosons=[bath])
    return 2 * hs.evolve(model, np.ones((2, 2)) / 2, [3.0], tier=3, accuracy=1e-3).rho[0, 0, 1].real


@pytest.mark.filterwarnings("ignore:.*can't be reached")  # at the edge of the range
@pytest.mark.parametrize(
    ("spectrum", "top"),
    [(hs.Ohmic(0.02, 3.0, 0.5), 80), (lambda x: 0.04 * x**3 * math.sqrt(1 - x**2 / 4), 2)],
    ids=["sub-Ohmic", "only on its range"],
)
def test_pure_dephasing_at_zero_temperature(spectrum, top):
    exponent = quad(lambda w: spectrum(w) * (1 - np.cos(3 * w)) / w**2, 0, top, limit=500)[0]
    assert dephased(spectrum, 0.0) == pytest.approx(np.exp(-4 / np.pi * exponent), abs=2e-3)


def test_a_function_that_always_fails_is_quoted():
    with pytest.raises(hs.InputError, match=r"fails at every frequency.*KeyError"):
        dephased(lambda omega: {}["width"], 1.0)


@pytest.mark.parametrize("expansion", ["pade", "matsubara"])
@pytest.mark.parametrize("width", [2 * np.pi, 4 * np.pi + 1e-4])
def test_poles_that_meet_are_named_also_beyond_those_that_are_kept(expansion, width):
    bath = hs.BosonBath("b", np.diag([1.0, -1.0]), hs.Drude(0.05, width), 1.0)
    with pytest.raises(hs.InputError, match="meets a pole"):
        hs.steady_state(hs.Model(1 - np.eye(2), bosons=[bath]), expansion=expansion, poles=1)
