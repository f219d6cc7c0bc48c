"""Probes, against scattering theory, quadrature, and ordinary leads that are weak."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit

import heomss as hs
from heomss.cli import main
from heomss.trust.ledger import Ledger

FAINT = 1e-6  # a coupling whose second order doesn't show
UP, DN = hs.fermions(2)
BAND = hs.Lorentzian(0.5, 10.0)
FILE = """
[parameters]
gate = -1.0
Gamma = 0.3
V = 1.0
W = 0.0
alpha = 1.0
T = 0.7
[system]
modes = ["up", "dn"]
hamiltonian = "gate*(n(up) + n(dn)) + 3*n(up)*n(dn)"
[leads.tip]
operators = ["up", "dn"]
coupling = "1e-4*alpha"
width = 8
temperature = "T"
bias = "alpha*V"
probe = true
[leads.metal]
operators = ["up", "dn"]
coupling = "Gamma"
width = 10
temperature = "T"
bias = "W"
[sweep]
V = { start = -3, stop = 3, points = 7 }
"""
MOLECULE = """
[parameters]
V = 0.0
[system]
modes = ["d"]
oscillators = { b = "auto" }
hamiltonian = "1.5*n(d) + dag(b)*b + n(d)*(b + dag(b))"
[leads.metal]
operators = ["d"]
band = "flat"
coupling = 0.001
temperature = 0.04
[leads.tip]
operators = ["d"]
band = "flat"
coupling = 1
temperature = 0.04
bias = "V"
probe = true
[sweep]
V = { start = 1, stop = 5, points = 5 }
"""
QUICK = {"closure": "graded", "accuracy": 1e-4, "tier": 9}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("probes") / "dot.toml").write_text(FILE)
    return path


@pytest.fixture
def solves(monkeypatch):
    """The settings that are solved."""
    seen, enter = [], Ledger.enter
    monkeypatch.setattr(Ledger, "enter", lambda *a, **k: (seen.append(a[1]), enter(*a, **k))[1])
    return seen


def ordinary(model):
    leads = [dataclasses.replace(x, probe=False) for x in model.leads]
    return hs.Model(model.hamiltonian, leads)


def pair(bias, pairing, wire=False, band=None, **tip):
    """Two sites between two leads. The probe sees both."""
    a, b = map(hs.Quadratic(np.zeros((2, 2))).mode, (0, 1)) if wire else hs.fermions(2)
    bond = 0.8 * a.T @ b + pairing * a @ b
    leads = [
        hs.Lead("L", a, BAND, 0.2, 0.4 + bias),
        hs.Lead("tip", 0.6 * a + 0.8j * b, band or hs.Flat(FAINT), 0.1, probe=True, **tip),
        hs.Lead("R", b, BAND, 0.2, 0.4 - bias),
    ]
    return hs.Model(0.5 * a.T @ a - 0.3 * b.T @ b + bond + bond.T, leads)


def dot(tip, bias=0.0, gate=-1.0, repulsion=3.0, temperature=0.5):
    leads = [hs.Lead(x, [UP, DN], BAND, temperature, y) for x, y in (("L", bias), ("R", -bias))]
    n_up, n_dn = UP.T @ UP, DN.T @ DN
    return hs.Model(gate * (n_up + n_dn) + repulsion * n_up @ n_dn, [*leads, tip])


@pytest.mark.parametrize("wire", [False, True])
@pytest.mark.parametrize(
    ("bias", "pairing", "tip"),
    [
        (0.0, 0.0, {}),
        (1.0, 0.0, {"band": hs.Gaussian(FAINT, 2.0)}),
        (0.7, 0.5, {"band": hs.Lorentzian(FAINT, 2.0, 0.5), "band_follows_bias": False}),
    ],
)
def test_a_probe_gives_what_scattering_does_at_a_vanishing_coupling(bias, pairing, tip, wire):
    model, voltages = pair(bias, pairing, wire, **tip), [-2.5, 0.4, 1.3]
    curve = hs.bias_sweep(model, voltages, split={"tip": 1.0}, noise=True, heat=True)
    exact = [hs.scattering(ordinary(model).with_bias({"tip": x})) for x in voltages]
    assert curve.diagnostics.converged.all()
    assert (curve.diagnostics.storage == "quadratic") == wire
    asked = [("current", "tip"), ("heat_current", "tip"), ("conductance", "tip", "tip")]
    for kind, *leads in [*asked, ("noise", "tip", "tip")]:
        values, bars = (getattr(x, kind)(*leads) for x in (curve, curve.error))
        true = np.array([getattr(x, kind)(*leads) for x in exact])
        assert (abs(values - true) <= bars + 2e-5 * abs(true).max()).all(), kind
        assert bars.max() < 2e-3 * abs(true).max(), kind
    assert curve.current("L") == pytest.approx(exact[0].current("L"), abs=1e-5)
    assert not curve.differential_conductance("L").any()


@pytest.mark.parametrize("wire", [False, True])
def test_its_conductance_by_another_lead_is_that_of_scattering(wire):
    state = hs.steady_state(model := pair(0.7 * wire, 0.0, wire).with_bias({"tip": 1.0}))
    true = hs.scattering(ordinary(model)).conductance("tip", "L")
    value, bar = state.conductance("tip", "L"), state.error.conductance("tip", "L")
    assert abs(value - true) < bar + 1e-5 * abs(true) < 2e-3 * abs(true)


@pytest.mark.parametrize(("dynes", "bias"), [(0.0, 0.0), (0.05, 0.8)])
def test_a_tip_with_a_gap_gives_the_integral_over_its_density_of_states(dynes, bias):
    tip = hs.Lead("tip", [UP, DN], hs.Lorentzian(1.0, 7.0), 0.05, probe=True, gap=1.0, dynes=dynes)
    up, dn = map(hs.Quadratic(np.zeros((2, 2))).mode, (0, 1))
    tip = dataclasses.replace(tip, operators=[up, dn])
    leads = [hs.Lead(x, [up, dn], hs.Flat(0.1), 0.1, y) for x, y in (("L", bias), ("R", -bias))]
    model, voltages = hs.Model(0.3 * (up.T @ up + dn.T @ dn), [*leads, tip]), [-1.4, 0.5, 1.05, 3]

    def current(voltage):
        def integrand(root, edge, side):  # in the root of the distance from an edge
            x = edge + side * root**2
            z, omega = abs(x) + 1j * dynes, x + voltage
            filled = (expit((bias - omega) / 0.1) + expit((-bias - omega) / 0.1)) / 2
            density = abs((z / np.sqrt(z * z - 1)).real) / (1 + (x / 7) ** 2)
            return (
                2 * root * density * (expit(-x / 0.05) - filled) * 0.2 / ((omega - 0.3) ** 2 + 0.04)
            )

        pieces = [(3, (1, 1)), (1, (1, -1)), (1, (-1, 1)), (3, (-1, -1))]
        return 4 / np.pi * sum(quad(integrand, 0, *x, epsabs=1e-11)[0] for x in pieces)

    curve = hs.bias_sweep(model, voltages, split={"tip": 1.0})
    slopes = [(current(x + 1e-4) - current(x - 1e-4)) / 2e-4 for x in voltages]
    for kind, true in (
        ("current", [*map(current, voltages)]),
        ("differential_conductance", slopes),
    ):
        values, bars = (getattr(x, kind)("tip") for x in (curve, curve.error))
        assert (abs(values - true) <= bars).all()
        assert bars.max() < 1e-3 * max(true)


def test_an_interacting_dot_gives_what_a_weak_lead_does(engine):
    bias = 1.0 if engine == "petsc" else 0.0
    tip = hs.Lead("tip", [UP, DN], hs.Lorentzian(1e-4, 6.0), 1.0, 1.5, probe=True)
    model = dot(tip, bias, temperature=1.0)
    probed, weak = (
        hs.steady_state(model, engine=engine),
        hs.steady_state(ordinary(model), tolerance=3e-3),
    )
    for kind, *leads in (
        ("current", "tip"),
        ("conductance", "tip", "tip"),
        ("heat_current", "tip"),
    ):
        a, b, *bars = (getattr(x, kind)(*leads) for x in (probed, weak, probed.error, weak.error))
        assert abs(a - b) < sum(bars) < 0.05 * abs(b), kind


@pytest.mark.filterwarnings("ignore:temperature = 0 runs")
def test_a_kondo_peak_at_zero_temperature_has_friedels_height():
    state = hs.steady_state(dot(hs.Lead("tip", [UP, DN], hs.Flat(1.0), 0, probe=True), 0, -1, 2, 0))
    error = abs(state.conductance("tip", "tip") - 4 / np.pi)
    assert error < state.error.conductance("tip", "tip") < 0.01 * 4 / np.pi


def test_a_map_solves_the_device_once_for_each_line(file, solves):
    grid = {"V": np.linspace(-3, 3, 101), "gate": [-1.0, 0.0, 1.0]}
    curve = hs.sweep(file, grid, **QUICK)
    assert len(solves) == 3
    point = hs.steady_state(hs.read_model(file, V=3.0, gate=0.0), **QUICK)
    assert curve.current("tip")[-1, 1] == pytest.approx(point.current("tip"), rel=1e-4)
    assert curve.expect(UP.T @ UP)[7, 1] == pytest.approx(point.expect(UP.T @ UP), rel=1e-9)
    slope = np.gradient(curve.current("tip"), grid["V"], axis=0)
    assert curve.differential_conductance("tip")[1:-1] == pytest.approx(slope[1:-1], 1e-3, 2e-8)


@pytest.mark.parametrize("options", [{"tier": 2, "accuracy": 1e-5}, {"theory": "rates"}])
@pytest.mark.filterwarnings("ignore:rate equations are")
def test_derivatives_are_those_of_the_curve(file, options):
    at = {"gate": -1.0, "Gamma": 0.3, "alpha": 1.0, "T": 0.7, "W": 0.2}
    curve = hs.sweep(file, parameters=at, derivatives=list(at), **options)
    for name, value in at.items():
        up, down = (
            hs.sweep(file, parameters=at | {name: value + h}, **options) for h in (1e-3, -1e-3)
        )
        for kind in ("current", "heat_current"):
            slope = (getattr(up, kind)("tip") - getattr(down, kind)("tip")) / 2e-3
            found = getattr(curve.derivative(name), kind)("tip")
            assert found == pytest.approx(slope, abs=2e-3 * abs(slope).max() + 1e-12), (name, kind)


def test_a_voltage_may_move_the_device_too():
    model, split = pair(0.0, 0.3, wire=True), {"tip": 0.5, "L": -0.5}
    curve = hs.bias_sweep(model, [1.0], split=split)
    exact = hs.scattering(ordinary(model).with_bias(split))
    true = (exact.conductance("tip", "tip") - exact.conductance("tip", "L")) / 2
    assert curve.differential_conductance("tip") == pytest.approx([true], rel=1e-3)


def test_rate_equations_give_what_they_do_for_a_weak_lead():
    model = dot(
        hs.Lead("tip", [UP, DN], hs.Flat(FAINT), 14.0, 19.0, probe=True), 16.0, -15, 50, 16.0
    )
    probed, weak = (hs.steady_state(x, theory="rates") for x in (model, ordinary(model)))
    for kind, *leads in (("current", "tip"), ("noise", "tip", "tip"), ("conductance", "tip", "L")):
        assert getattr(probed, kind)(*leads) == pytest.approx(getattr(weak, kind)(*leads), rel=1e-4)


@pytest.mark.parametrize("site", [0, 2])
def test_a_folded_device_has_what_its_probe_misses_in_the_bars(site):
    a, b, high = modes = hs.fermions(3)
    bonds = 0.3 * a.T @ b + 0.4 * a @ b + 2 * (a + b).T @ high
    leads = [hs.Lead(x, s, hs.Lorentzian(0.05, 100.0), 0.3) for x, s in (("L", a), ("R", b))]
    leads.append(hs.Lead("tip", modes[site], hs.Flat(FAINT), 0.3, probe=True))
    model = hs.Model(0.3 * a.T @ a + 30 * high.T @ high + bonds + bonds.T, leads)
    curve = hs.bias_sweep(model, [-0.5, 0.2], split={"tip": 1.0}, states=4, tolerance=0.05)
    true = [
        hs.scattering(ordinary(model).with_bias({"tip": x})).current("tip") for x in (-0.5, 0.2)
    ]
    assert (curve.diagnostics.states == 4).all()
    assert (abs(curve.current("tip") - true) < curve.error.current("tip")).all()
    assert curve.error.current("tip").max() < 0.03 * max(map(abs, true))


def test_an_oscillator_keeps_the_levels_that_a_probe_reaches(tmp_path):
    (path := tmp_path / "molecule.toml").write_text(MOLECULE)
    curve = hs.sweep(path, theory="rates")
    steps = np.exp(-1) / [1, 1, 2, 6, 24]  # Franck and Condon's factors
    assert curve.current("tip") == pytest.approx(2 * steps.cumsum(), rel=1e-3)


def on_a_superconductor(repulsion, bias=0.0, dynes=0.0):
    n_up, n_dn = UP.T @ UP, DN.T @ DN
    hamiltonian = (bias - repulsion / 2) * (n_up + n_dn) + repulsion * n_up @ n_dn
    substrate = hs.Lead("S", [UP, DN], hs.Lorentzian(0.4, 100.0), 0.02, bias, gap=1.0, dynes=dynes)
    tip = hs.Lead("tip", [UP, DN], hs.Flat(1e-8), 0.02, probe=True)
    return hs.Model(hamiltonian, [substrate, tip])


def test_a_level_on_a_superconductor_gives_what_a_weak_lead_does():
    model, voltages = on_a_superconductor(0.0, 0.3, 0.02), [0.0, 1.5]
    curve = hs.bias_sweep(model, voltages, split={"tip": 1.0})
    weak = [hs.steady_state(ordinary(model).with_bias({"tip": x})) for x in voltages]
    assert curve.current("tip") == pytest.approx([x.current("tip") for x in weak], rel=1e-4)


def test_a_tip_finds_the_state_below_the_gap_and_doubts_the_continuum():
    voltages = np.append(np.linspace(0.1, 0.25, 151), 1.2)
    with pytest.warns(hs.HeomssWarning, match="not converged"):
        curve = hs.bias_sweep(on_a_superconductor(2.0), voltages, split={"tip": 1}, accuracy=1e-5)
    slopes, bars = (x.differential_conductance("tip") for x in (curve, curve.error))
    # NRG gives 0.174 for a flat band of that width (Ilicin and Žitko, qdjj_solver).
    assert voltages[slopes.argmax()] == pytest.approx(0.174, abs=0.005)
    assert bars[-1] > slopes.max() > 10 * bars[slopes.argmax()]


def test_the_warning_of_the_continuum_says_which_biases_it_spoils():
    with pytest.warns(hs.HeomssWarning, match="at 1 of 2 points, where the bias is 1.2 gaps"):
        hs.bias_sweep(on_a_superconductor(2.0), [0.174, 1.2], split={"tip": 1}, tolerance=0.05)


def test_a_state_is_stored_with_its_probes(file, tmp_path):
    state = hs.steady_state(hs.read_model(file), **QUICK)
    state.save(tmp_path / "state.npz")
    for other in (hs.load(tmp_path / "state.npz"), pickle.loads(pickle.dumps(state))):
        assert other.model.lead("tip").probe
        assert all(other.current(x) == state.current(x) for x in ("tip", "metal"))
        assert other.fano("tip") == pytest.approx(1 / np.tanh(1 / 1.4), rel=1e-6)
        assert "I_tip" in repr(other)


def test_the_command_resumes_a_curve(file, tmp_path, capsys, solves):
    command = ["sweep", str(file), "-o", str(tmp_path / "curve.csv"), "--json", "--jobs", "1"]
    main(command)
    first, count = json.loads(capsys.readouterr().out), len(solves)
    main(command)
    assert json.loads(capsys.readouterr().out)["current"] == first["current"]
    assert len(solves) == count < 8
    assert min(first["differential_conductance"]["tip"]["V"]) > 0
    main(["steady", str(file), "--json"])
    single = json.loads(capsys.readouterr().out)
    assert single["current"]["tip"] == pytest.approx(first["current"]["tip"][4], rel=0.01)
    assert single["conductance"]["tip"]["metal"] is None


def test_what_a_probe_lacks_is_refused_by_name(file):
    model = hs.read_model(file)
    state = hs.steady_state(model, **QUICK)
    for refused in (
        lambda: hs.evolve(model, np.eye(4) / 4, [1.0]),
        lambda: hs.scattering(pair(0.0, 0.0)),
        lambda: hs.liouvillian(model, tier=2),
        lambda: hs.steady_state(hs.Model(model.hamiltonian, [model.lead("tip")])),
        lambda: hs.periodic_state(lambda t: dot(model.lead("tip"), gate=np.cos(t)), 2 * np.pi),
        lambda: hs.sweep(file, thermoelectric=True),
        lambda: state.noise("tip", "metal"),
        lambda: state.admittance("tip", "tip", [1.0]),
    ):
        with pytest.raises(hs.InputError, match="probe"):
            refused()
    a, b = map(hs.Quadratic(np.zeros((2, 2))).mode, (0, 1))
    apart = [hs.Lead("L", a, BAND, 1.0), hs.Lead("tip", b, BAND, 1.0, probe=True)]
    with pytest.raises(hs.NotUniqueError, match="probe 'tip' sees modes"):
        hs.steady_state(hs.Model(a.T @ a + 2 * b.T @ b, apart))
