"""Drives: against QuTiP, Tien and Gordon's sidebands, quenches, and a long transient."""

import dataclasses
import pickle

import numpy as np
import pytest
import qutip
from scipy.integrate import quad
from scipy.special import expit, jv

import heomss as hs
from devices import COARSE, level, two_leads, vibrating
from oracles import qutip_heom

A, B = hs.fermions(2)
(D,) = hs.fermions(1)
ONE_POLE = {"expansion": "pade", "poles": 1}
BOND = A.T @ B + B.T @ A
pytestmark = COARSE


def pump(time, temperature=0.1):
    gates = (0.5 + np.cos(1.5 * time)) * A.T @ A + (np.cos(1.5 * time + 1.2) - 0.3) * B.T @ B
    return two_leads(gates + 0.6 * BOND, A, B, temperature, 0.0, 0.4)


def everything(time):
    """An interaction, a jump, bosons, and a drive of H and of a bias."""
    hamiltonian = 0.3 * A.T @ A + (0.5 + 0.4 * np.sin(2 * time)) * BOND + A.T @ A @ B.T @ B
    lead = hs.Lead("L", A, hs.Lorentzian(0.6, 4.0), 2.0, 1.0 + np.cos(2 * time))
    bath = hs.BosonBath("ph", A.T @ A, hs.BosonExponents([0.1 - 0.05j], [1.5]))
    return hs.Model(hamiltonian, [lead], jumps=[hs.Jump(B, 0.8)], bosons=[bath])


def test_a_pump_has_the_current_of_floquets_scattering_matrix():
    state = hs.periodic_state(pump, 2 * np.pi / 1.5, accuracy=1e-4)
    assert abs(state.current("L") + 0.041496567) < state.error.current("L") < 1e-5
    assert state.diagnostics.harmonics <= 10


@pytest.mark.parametrize("amplitude", [1.5, 9.0])
def test_microwaves_make_tien_and_gordons_sidebands(engine, amplitude):
    def device(time):
        biases = {"L": 1.0 + amplitude * np.cos(2 * time), "R": 0.0}
        return hs.Model(D.T @ D, [hs.Lead(x, D, hs.Flat(0.2), 0.3, v) for x, v in biases.items()])

    def current(voltage):
        def window(w):
            return (expit((voltage - w) / 0.3) - expit(-w / 0.3)) / ((w - 1) ** 2 + 0.16)

        return 0.16 * quad(window, -60, 60, points=[0, 1, voltage], limit=200)[0] / (2 * np.pi)

    def mean(voltage):
        return sum(jv(n, amplitude / 2) ** 2 * current(voltage + 2 * n) for n in range(-14, 15))

    state = hs.periodic_state(device, np.pi, accuracy=1e-3, engine=engine)
    assert abs(state.current("L") - mean(1.0)) < state.error.current("L") < 2e-4
    slope = (mean(1.001) - mean(0.999)) / 0.002
    assert abs(state.conductance("L", "L") - slope) < state.error.conductance("L", "L")
    assert state.diagnostics.iterations <= 14  # the pivots hold the whole drive


@pytest.mark.parametrize("closure", ["hard", "dressed"])
def test_the_periodic_state_is_the_end_of_a_long_transient(closure):
    options = {"tier": 2, "closure": closure, **ONE_POLE}
    model, times = hs.driven(everything, np.pi), np.arange(16) * np.pi / 16
    state = hs.steady_state(model, **options)
    motion = hs.evolve(model, np.eye(4) / 4, 10 * np.pi + times, **options)
    assert np.allclose(state.at(times).rho, motion.rho, rtol=0, atol=1e-5)
    assert np.allclose(state.at(times).current("L"), motion.current("L"), rtol=0, atol=1e-5)
    assert state.current("L") == pytest.approx(motion.current("L").mean(), abs=1e-7)
    onward = hs.evolve(everything if closure == "hard" else model, state, [1.0])
    assert np.allclose(onward.rho, state.at([1.0]).rho, rtol=0, atol=1e-5)


def test_a_transient_is_qutips(engine):
    still, times = everything(0.0), np.linspace(0, 3, 7)
    moving = [(BOND, lambda t: 0.4 * np.sin(2 * t))]
    solver = qutip_heom.solver_of(still, 3, np.array([1, -1, -1, 1]), moving, **ONE_POLE)
    theirs = solver.run(qutip.Qobj(np.diag([1.0, 0, 0, 0])), times)

    def device(time):
        return dataclasses.replace(still, hamiltonian=everything(time).hamiltonian)

    motion = hs.evolve(device, [1, 0, 0, 0], times, tier=3, engine=engine, **ONE_POLE)
    assert np.allclose(motion.rho, [x.full() for x in theirs.states], rtol=0, atol=1e-7)
    currents = [qutip_heom.current(x, "L") for x in theirs.ado_states]
    assert np.allclose(motion.current("L"), currents, rtol=0, atol=1e-7)


def test_a_pulse_of_the_bias_is_two_quenches(engine):
    before, during = level(voltage=0.0), level(energy=-1.0, voltage=6.0)
    state = hs.steady_state(before, tier=2, accuracy=1e-3, engine=engine)
    motion = hs.evolve(lambda t: during if 1 < t < 1.5 else before, state, [0.9, 1.3, 2.5])
    first = hs.evolve(during, state, [0.3, 0.5])
    currents = [0.0, first.current("L")[0], hs.evolve(before, first, [1.0]).current("L")[0]]
    assert np.allclose(motion.current("L"), currents, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: 1e5 * (abs(t - 37.3) < 5e-6),
        lambda t: 1e5 if 37.3 < t < 37.30001 else 0.0,
        lambda t: 1e5 * np.exp(-np.pi * ((t - 37.3) * 1e5) ** 2),
        lambda t: 5e4 * (abs(np.array([3.7, 37.3]) - t) < 5e-6).sum(),
        lambda t: 5.0 * np.heaviside(0.1 - np.abs(t - 37.3), 0.0),
    ],
    ids=["by distance", "by comparisons", "gaussian", "a train", "by ufuncs"],
)
def test_a_short_pulse_is_not_stepped_over(pulse):
    """Its area of one radian turns a spin, which a faint bath hardly disturbs."""
    bath = hs.BosonBath("b", D.T @ D, hs.BosonExponents([1e-12], [1.0]))
    motion = hs.evolve(
        lambda t: hs.Model(pulse(t) * (D + D.T), bosons=[bath]), [1, 0], [100], tier=1
    )
    assert motion.rho[0, 1, 1].real == pytest.approx(np.sin(1.0) ** 2, abs=1e-5)


def test_a_drive_that_breaks_a_symmetry_only_later_is_followed():
    def device(time):
        hamiltonian = A.T @ A + min(max(time - 1, 0), 1) * (A @ B + B.T @ A.T) + BOND
        return two_leads(hamiltonian, A, B, 4.0, 0.0, 0.5)

    motion = hs.evolve(device, hs.steady_state(device(0.0), accuracy=1e-3), [1.0, 12.0])
    assert motion.current("L")[0] == pytest.approx(0.0, abs=1e-4)
    assert motion.expect(A @ B)[1] == pytest.approx(
        hs.scattering(device(9.0)).expect(A @ B), abs=1e-3
    )


def test_a_square_wave_converges_with_an_honest_bar():
    def device(time):
        return level(energy=1.0 if time % 2 < 0.7 else -1.0, coupling=0.5)

    state = hs.periodic_state(device, 2.0, accuracy=1e-3)
    times = 8 + 2 * (np.arange(400) + 0.5) / 400
    exact = hs.evolve(device, [1, 0], times, tier=2, accuracy=1e-4).expect(D.T @ D).mean()
    assert abs(state.expect(D.T @ D) - exact) < state.error.expect(D.T @ D) + 2e-6 < 1e-3


def test_too_few_harmonics_are_in_the_bar_and_in_a_warning():
    def warm(time):
        return pump(time, 1.0)

    good = hs.periodic_state(warm, 2 * np.pi / 1.5, accuracy=1e-3)
    with pytest.warns(hs.HeomssWarning, match="1 harmonics leave .* Leave `harmonics` out"):
        poor = hs.periodic_state(warm, 2 * np.pi / 1.5, harmonics=1, accuracy=1e-3)
    error = abs(poor.current("L") - good.current("L"))
    assert good.error.current("L") < error < poor.error.current("L")
    assert poor.diagnostics.converged is False


def test_a_tone_far_above_the_first_is_not_left_out():
    def device(time, slow):
        return level(coupling=0.3).with_bias(
            {"L": 1 + slow * np.cos(time) + 30 * np.cos(40 * time)}
        )

    both = hs.periodic_state(lambda t: device(t, 1e-3), 2 * np.pi, tier=2, accuracy=1e-2)
    fast = hs.periodic_state(lambda t: device(t, 0.0), np.pi / 20, tier=2, accuracy=1e-2)
    assert both.current("L") == pytest.approx(fast.current("L"), rel=2e-3)
    with pytest.warns(hs.HeomssWarning, match="9 harmonics leave"):
        hs.periodic_state(lambda t: device(t, 1.0), 2 * np.pi, tier=2, accuracy=1e-2, harmonics=9)


def test_a_drive_may_be_given_in_any_basis():
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)) + 1j * np.eye(4))[0]

    def turned(time):
        model = pump(time, 2.0)
        hamiltonian, a, b = (turn @ x @ turn.conj().T for x in (model.hamiltonian, A, B))
        return two_leads(hamiltonian, a, b, 2.0, 0.0, 0.4)

    own, plain = (
        hs.periodic_state(x, 2 * np.pi / 1.5, tier=2, **ONE_POLE)
        for x in (turned, lambda t: pump(t, 2.0))
    )
    assert own.current("L") == pytest.approx(plain.current("L"), abs=1e-8)


def test_many_states_are_driven_too(engine):
    still, d, b = vibrating(9)

    def device(time):
        hamiltonian = still.hamiltonian + 0.1 * np.cos(2 * time) * (b + b.T + d.T @ d)
        return hs.Model(hamiltonian, still.leads[:1], jumps=[hs.Jump(b, 0.8)])

    state = hs.periodic_state(device, np.pi, tier=1, accuracy=1e-2, harmonics=5, engine=engine)
    assert np.allclose(hs.evolve(device, state, [1.0]).rho, state.at([1.0]).rho, rtol=0, atol=1e-6)
    assert np.ptp(state.at([0.0, 1.0]).expect(b + b.T)) > 0.01


def test_a_slow_drive_gives_the_mean_of_the_steady_noise():
    """Without a second lead, and with both far from it, no charge waits for a later turn."""

    def device(time):
        return level(energy=np.cos(1e-4 * time), coupling=0.5)

    options = {"tier": 4, **ONE_POLE}
    state = hs.periodic_state(device, 2e4 * np.pi, **options)
    steady = [hs.steady_state(device(2e4 * np.pi * k / 8), **options) for k in range(8)]
    assert state.noise("L", "R") == pytest.approx(
        np.mean([x.noise("L", "R") for x in steady]), rel=1e-5
    )


def test_an_interacting_drive_chooses_its_tier_and_is_kept(tmp_path):
    state = hs.periodic_state(everything, np.pi, tolerance=0.03)
    exact = hs.periodic_state(everything, np.pi, tier=5, accuracy=1e-3, harmonics=5)
    assert abs(state.current("L") - exact.current("L")) < state.error.current("L")
    state.save(tmp_path / "state.npz")
    for other in (hs.load(tmp_path / "state.npz"), pickle.loads(pickle.dumps(state))):
        assert other.period == np.pi and other.error.current("L") == state.error.current("L")
        assert other.at([0.4]).error.current("L") == pytest.approx(
            state.at([0.4]).error.current("L")
        )


def lead_in_time(**changes):
    def device(time):
        own = {name: change(time) for name, change in changes.items()}
        return hs.Model(D.T @ D, [dataclasses.replace(level().leads[0], **own)])

    return device


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: level(np.cos(1.01 * t)), "not periodic in 6.28"),
        (lambda t: level(1.0 * (1 < t < 1.001)), "not periodic"),
        (lead_in_time(temperature=lambda t: 2 + np.cos(t)), "changes the temperature of lead 'L'"),
        (lead_in_time(band=lambda t: hs.Lorentzian(2 + np.cos(t), 9)), "the band of lead 'L'"),
        (lead_in_time(operators=lambda t: (2 + np.cos(t)) * D), "the operators of lead 'L'"),
        (lead_in_time(bias=np.cos, band_follows_bias=lambda t: False), "its band stays put"),
        (lambda t: hs.Model(np.sin(t) * (D + D.T), level().leads), "breaks fermion parity"),
        (lambda t: D, "must return a plain heomss.Model"),
        (level(), "a function from the time"),
    ],
)
def test_bad_drives_are_refused(function, message):
    with pytest.raises(hs.InputError, match=message):
        hs.periodic_state(function, 2 * np.pi)


def test_what_a_periodic_state_lacks_is_refused_by_name():
    model = hs.driven(lambda t: level(np.cos(t)), 2 * np.pi)
    state = hs.steady_state(model, tier=2, accuracy=1e-2)
    for ask, name in [
        (lambda: state.spectral_function(D, [0.0]), "a spectral function"),
        (lambda: state.admittance("L", "R", [1.0]), "a response"),
        (state.relaxation_rates, "a relaxation rate"),
        (lambda: state.thermoelectric("L", "R"), "the thermoelectric"),
        (lambda: hs.liouvillian(model), "the Liouvillian"),
        (lambda: hs.scattering(model), "scattering theory"),
        (lambda: hs.steady_state(model, derivatives={"x": lambda step: model}), "a derivative"),
        (lambda: hs.steady_state(model, method="direct"), "a drive is solved only by"),
    ]:
        with pytest.raises(hs.InputError, match=name):
            ask()
