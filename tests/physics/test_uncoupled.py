"""A sweep may start where a jump, a bath or a lead has the coupling zero."""

import numpy as np
import pytest

import heomss as hs

A, B = hs.fermions(2)
HOPPING = np.array([[0.3, 0.5], [0.5, 0.0]])
H, WIRE = 0.3 * A.T @ A + 0.5 * (A.T @ B + B.T @ A), hs.Quadratic(HOPPING)
Z, X = np.diag([1.0, -1.0]), 1 - np.eye(2)


def leads(a, b, third=()):
    band = hs.Lorentzian(0.1, 5.0)
    return [*third, hs.Lead("L", a, band, 1.0, 1.0), hs.Lead("R", b, band, 1.0)]


def probed(hamiltonian, a, b, band, size=1.0):
    return hs.Model(hamiltonian, leads(a, b, [hs.Lead("M", size * a, band, 1.0)]))


def with_bath(operator, spectrum):
    return hs.Model(H, leads(A, B), bosons=[hs.BosonBath("b", operator, spectrum, 1.0)])


DEVICES = {
    "band": lambda g: probed(H, A, B, hs.Lorentzian(g, 5.0)),
    "flat band": lambda g: probed(H, A, B, hs.Flat(g)),
    "operator": lambda g: probed(H, A, B, hs.Lorentzian(1.0, 5.0), g),
    "wire": lambda g: probed(WIRE, WIRE.mode(0), WIRE.mode(1), hs.Lorentzian(g, 5.0)),
    "jump": lambda g: hs.Model(H, leads(A, B), jumps=[hs.Jump(g * A, 1.0)]),
    "bath": lambda g: with_bath(g * A.T @ A, hs.Drude(1.0, 1.0)),
}


@pytest.mark.parametrize("name", DEVICES)
def test_the_first_point_is_the_device_without_it(name):
    curve = hs.sweep(DEVICES[name], {"g": [0.0, 0.01]}, tier=2, accuracy=1e-4)
    right = hs.scattering(hs.Model(H, leads(A, B))).current("L")
    assert curve.current("L")[0] == pytest.approx(right, rel=1e-3)
    assert curve.current("R")[0] == pytest.approx(-curve.current("L")[0], rel=1e-8)
    assert curve.current("L")[1] != curve.current("L")[0]


def test_a_function_that_is_zero_is_no_bath():
    with pytest.warns(hs.HeomssWarning, match="taken as uncoupled"):
        model = with_bath(A.T @ A, lambda omega: 0 * omega)
    assert hs.steady_state(model).heat_current("b") == 0


@pytest.mark.parametrize(
    "model",
    [
        hs.Model(X, bosons=[hs.BosonBath("b", Z, hs.Drude(0.0, 1.0), 1.0)]),
        hs.Model(np.kron(X, X), [hs.Lead("L", A, hs.Lorentzian(0.0, 5.0), 1.0)]),
    ],
    ids=["bath", "lead"],
)
def test_a_closed_system_moves_but_has_no_steady_state(model):
    motion = hs.evolve(model, np.eye(len(model.hamiltonian))[0], [1.0])
    assert motion.rho[0, 0, 0].real == pytest.approx(np.cos(1.0) ** 2, abs=1e-7)
    with pytest.raises(hs.NotUniqueError):
        hs.steady_state(model)


def test_the_derivative_by_a_coupling_of_zero_is_refused():
    with pytest.raises(hs.InputError, match="'M' has the coupling 0"):
        hs.steady_state(DEVICES["band"](0.0), derivatives={"g": DEVICES["band"]})


@pytest.mark.parametrize("theory", ["hierarchy", "rates"])
def test_a_files_sweep_starts_from_zero(tmp_path, theory):
    lead = (
        '[leads.{}]\noperators = ["d"]\ncoupling = "{}"\nwidth = 50\ntemperature = 1\nbias = {}\n'
    )
    (path := tmp_path / "level.toml").write_text(
        '[parameters]\ng = 1\n[system]\nmodes = ["d"]\nhamiltonian = "n(d)"\n'
        + "[sweep]\ng = [0, 1e-3]\n"
        + lead.format("L", "g", 1)
        + lead.format("R", 1e-3, 0)
    )
    curve = hs.sweep(path, theory=theory)
    assert curve.current("L")[0] == 0 < curve.current("L")[1]
    assert curve.occupation("d")[0] == pytest.approx(1 / (1 + np.e), abs=1e-3)
