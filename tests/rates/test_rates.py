"""Rate equations, against Pauli's equation, exact limits and the hierarchy."""

import pickle
from importlib.resources import files

import numpy as np
import pytest
from scipy.linalg import null_space

import heomss as hs

pytestmark = pytest.mark.filterwarnings("ignore:.*rate equations are an approximation")
A, B = hs.fermions(2)
NA, NB = A.T @ A, B.T @ B


def rates(model, **more):
    return hs.steady_state(model, theory="rates", **more)


def dot(eps=2.0, V=5.0, T=0.5, band=None, follows=True, **more):
    band = band or hs.Lorentzian(0.01, 8.0)
    leads = [
        hs.Lead("L", [A, B], band, T, V / 2, band_follows_bias=follows),
        hs.Lead("R", [0.5 * A, B], band, 1.3 * T, -V / 2, band_follows_bias=follows),
    ]
    return hs.Model(eps * NA + (eps + 0.7) * NB + 4 * NA @ NB, leads, **more)


def pauli(model, counting=0.0):
    """The first lead's current and heat, the populations, and the rate of counting's growth."""
    energies, number = np.diag(model.hamiltonian), np.diag(NA + NB)
    gained, added = energies[:, None] - energies, number[:, None] - number
    each = []
    for lead in model.leads:
        links = sum(s**2 + s.T**2 for s in lead.operators)
        omega = added * gained
        filled = 1 / (1 + np.exp(added * (omega - lead.bias) / lead.temperature))
        each.append(2 * links * lead.band(omega - lead.bias * lead.band_follows_bias) * filled)
    total = sum(each) + sum(x.rate * x.operator**2 for x in model.jumps)
    for bath in model.bosons:
        size = abs(gained) + np.eye(4)
        bosons = 1 / np.expm1(size / bath.temperature) + (gained < 0)
        total = total + 2 * bath.operator**2 * bath.spectrum(size) * bosons
    matrix = total - np.diag(total.sum(axis=0))
    (p,) = null_space(matrix).T
    p, counted = p / p.sum(), matrix + each[0] * np.expm1(added * counting)
    heat = (each[0] * (gained - added * model.leads[0].bias)).sum(axis=0) @ p
    return (each[0] * added).sum(axis=0) @ p, heat, p, np.linalg.eigvals(counted).real.max()


FLIP = A.T @ B + B.T @ A


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"band": hs.Flat(0.001), "eps": -1.0},
        {"band": hs.Semicircle(0.001, 9.0), "follows": False},
        {"band": hs.Flat(1e-3), "jumps": [hs.Jump(A, 1e-3)]},
        {"band": hs.Flat(1e-3), "bosons": [hs.BosonBath("b", FLIP, hs.Drude(1e-3, 2.0), 0.4)]},
    ],
)
def test_far_levels_obey_paulis_equation(more):
    state = rates(model := dot(**more), derivatives={"T": lambda h: dot(T=0.5 + h, **more)})
    current, heat, populations, _ = pauli(model)
    assert (state.current("L"), state.heat_current("L")) == pytest.approx((current, heat), rel=1e-9)
    assert state.rho == pytest.approx(np.diag(populations), abs=1e-10)
    h = 1e-3
    curvature = (pauli(model, h)[3] + pauli(model, -h)[3]) / h**2
    assert state.noise("L", "L") == pytest.approx(curvature, rel=1e-5)
    up, down = (pauli(model.with_bias({"R": -2.5 + x}))[0] for x in (h, -h))
    assert state.conductance("L", "R") == pytest.approx((up - down) / (2 * h), rel=1e-5)
    up, down = (pauli(dot(T=0.5 + x, **more))[1] for x in (h / 10, -h / 10))
    assert state.derivative("T").heat_current("L") == pytest.approx(5 * (up - down) / h, rel=1e-5)
    assert np.isnan(state.error.current("L")) and state.diagnostics.theory == "rates"
    assert "APPROXIMATE" in repr(state)


@pytest.mark.parametrize("unit", [1.0, 1e-23])
@pytest.mark.parametrize("detuning", [0.0, 0.3])
def test_a_double_dot_at_infinite_bias_is_exact(unit, detuning):
    """Gurvitz and Prager, Phys. Rev. B 53, 15932; the noise is Elattari and Gurvitz's."""
    t, left, right = 0.05, 0.2, 0.1
    leads = [
        hs.Lead("L", A, hs.Flat(unit * left / 2), unit, 1e4 * unit),
        hs.Lead("R", B, hs.Flat(unit * right / 2), unit, -1e4 * unit),
    ]
    state = rates(hs.Model(unit * (t * FLIP + detuning * NA), leads))
    total = left + right
    slow = 4 * detuning**2 * left * right + total**2 * (left * right + 4 * t**2)
    assert state.current("L") / unit == pytest.approx(4 * t**2 * left * right * total / slow, 1e-8)
    if not detuning:
        fano = 1 - 8 * t**2 * left * right * (4 * t**2 + total**2 + left * right) / (
            total**2 * (left * right + 4 * t**2) ** 2
        )
        assert state.fano("L") == pytest.approx(fano, rel=1e-7)


def spin_valve(g, band):
    """Polarised leads at an angle. The level shifts make the spin precess."""
    turned = [(A + 1j * B) / np.sqrt(2), 0.3 * (A - 1j * B) / np.sqrt(2)]
    leads = [
        hs.Lead("L", [A, 0.2 * B], band(g), 1.0, 3.0),
        hs.Lead("R", turned, band(g), 1.0, -3.0),
    ]
    return hs.Model(NA + NB + 4 * NA @ NB + g * FLIP, leads)


def noisy_pair(g, band):
    """A bath dephases two levels, and detunes them."""
    leads = [hs.Lead("L", A, band(g), 1.0, 3.0), hs.Lead("R", B, band(g), 1.0, -3.0)]
    bath = hs.BosonBath("b", NA, hs.Underdamped(3 * np.sqrt(g), 2.0, 2.0), 1.0)
    return hs.Model(g * FLIP + 4 * NA @ NB, leads, bosons=[bath])


@pytest.mark.parametrize(
    ("device", "band"),
    [
        (spin_valve, lambda g: hs.Lorentzian(g, 6.0, centre=2.0)),
        (spin_valve, hs.Flat),
        (spin_valve, lambda g: hs.Gaussian(g, 5.0)),
        (noisy_pair, lambda g: hs.Lorentzian(g, 6.0)),
    ],
)
def test_the_hierarchy_agrees_as_the_coupling_vanishes(device, band):
    model = device(1e-4, band)
    own, exact = rates(model), hs.steady_state(model, tier=2, accuracy=1e-4)
    assert abs(np.triu(exact.rho, 1)).max() > 0.03
    assert own.rho == pytest.approx(exact.rho, abs=5e-4)
    for read in (lambda x: x.current("L"), lambda x: x.conductance("L", "R")):
        assert read(own) == pytest.approx(read(exact), rel=2e-3)


def test_rho_stays_positive_at_any_coupling():
    random, modes = np.random.default_rng(1), hs.fermions(3)
    for g in (0.01, 0.3, 10.0):
        pairs = [x @ y for x in modes for y in (*modes, *(z.T for z in modes))]
        h = sum(complex(*random.normal(size=2)) * x for x in pairs)
        leads = [
            hs.Lead(f"{i}", x, hs.Flat(g), 0.1, 2 * random.normal()) for i, x in enumerate(modes)
        ]
        rho = rates(hs.Model(h + h.conj().T, leads)).rho
        assert np.linalg.eigvalsh(rho).min() > -1e-12 and np.trace(rho) == pytest.approx(1)


@pytest.mark.parametrize("T", [1e-2, 1e-4, 0.0])
def test_deep_blockade_has_its_ground_state(T):
    leads = [hs.Lead(x, [A, B], hs.Flat(1e-6), T, V) for x, V in (("L", 0.1), ("R", 0.0))]
    model = hs.Model(-2 * NA - 1.7 * NB + 4 * NA @ NB, leads)
    if T < 1e-3:  # no rate is left that could turn the spin
        with pytest.warns(hs.HeomssWarning) as said:
            state = rates(model)
        assert any("don't decide" in str(x.message) for x in said)
    else:
        state = rates(model)
    assert state.expect(NA) == pytest.approx(1, abs=1e-8) and abs(state.current("L")) < 1e-30


def test_zero_temperature_is_named_in_place_of_a_ratio():
    (d,) = hs.fermions(1)
    with pytest.warns(hs.HeomssWarning, match="the temperature is as good as zero"):
        rates(hs.Model(d.T @ d, [hs.Lead("L", d, hs.Flat(0.1), 0.0)]))


def test_a_result_is_saved_and_warns_of_a_strong_coupling(tmp_path):
    with pytest.warns(hs.HeomssWarning, match="approximation for Γ ≪ T"):
        state = rates(dot(band=hs.Flat(0.3)))
    state.save(tmp_path / "s.npz")
    for copy in (hs.load(tmp_path / "s.npz"), pickle.loads(pickle.dumps(state))):
        assert repr(copy) == repr(state) and copy.fano("L") == state.fano("L")
        with pytest.raises(hs.InputError, match="rate equations give only steady states"):
            hs.evolve(state.model, copy, [1.0])
    assert not rates(dot()).warnings
    assert hs.estimate(state.model, theory="rates").unknowns == state.diagnostics.unknowns == 4


def test_a_level_has_its_thermopower():
    (d,) = hs.fermions(1)
    leads = [hs.Lead(x, d, hs.Flat(0.01), 0.5) for x in "LR"]
    found = rates(hs.Model(2 * d.T @ d, leads)).thermoelectric("L", "R")
    assert (found.seebeck, found.peltier) == pytest.approx((4.0, 2.0), rel=1e-6)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: rates(dot()).spectral_function(A, [0.0]),
        lambda: rates(dot()).admittance("L", "L", [1.0]),
        lambda: rates(dot()).ado(("L", 1, 0)),
        lambda: rates(dot(band=hs.Exponents([0.25], [3.0], [0.75], [3.0]))),
        lambda: hs.evolve(dot(), np.eye(4) / 4, [1.0], theory="rates"),
        lambda: hs.converge(dot(), theory="rates"),
        lambda: hs.periodic_state(lambda t: dot(eps=np.cos(t)), 2 * np.pi, theory="rates"),
    ],
)
def test_the_rest_is_refused_by_name(ask):
    with pytest.raises(hs.InputError, match=r"rate equations|'rates'"):
        ask()


def test_folded_states_give_the_same_current():
    model = hs.read_model(files("heomss") / "examples/spinful-chain.toml")
    whole, folded = rates(model), rates(model, states=4)
    assert (whole.diagnostics.states, folded.diagnostics.states) == (4, 4)
    assert folded.current("L") == pytest.approx(whole.current("L"), rel=0.01)  # it shifts levels
    curve = hs.bias_sweep(model, [5.0], split={"L": 1}, theory="rates", states=4)
    assert curve.current("L")[0] == pytest.approx(folded.current("L"), rel=1e-9)
