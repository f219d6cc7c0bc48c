"""Susceptibility, admittance and noise at any frequency."""

import itertools
import pickle

import numpy as np
import pytest

import heomss as hs
from devices import count_calls
from heomss.linear.resolvent import Resolvent
from oracles.dynamic_scattering import OneBodyLevels

OMEGA = np.array([0.0, -0.8, 2.5])
UP, DOWN = hs.fermions(2)
N, FLIP = UP.T @ UP + DOWN.T @ DOWN, UP.T @ DOWN + DOWN.T @ UP
(D,) = hs.fermions(1)
LOW_TIER = pytest.mark.filterwarnings("ignore:.*converges later")


def dot(bias=1.5, term=0.0, temperature=1.0, **lead):
    hamiltonian = -2 * N + 6 * UP.T @ UP @ DOWN.T @ DOWN + 0.4 * UP.T @ UP + term
    leads = [
        hs.Lead(name, [UP, DOWN], hs.Lorentzian(coupling, 10.0), temperature, phi, **lead)
        for name, coupling, phi in [("L", 0.3, bias), ("R", 0.2, 0.0)]
    ]
    return hs.Model(hamiltonian, leads)


def free(hopping, leads):
    """A model in Fock space, its oracle, and the map from single-particle operators to its own."""
    modes = hs.fermions(len(hopping))

    def second(matrix):
        return sum(x * modes[i].T @ modes[j] for (i, j), x in np.ndenumerate(matrix))

    own = [
        hs.Lead(x, modes[i], hs.Flat(g), t, v) for x, (i, g, t, v) in zip("LR", leads, strict=True)
    ]
    return hs.Model(second(hopping), own), OneBodyLevels(hopping, leads), second


def matrices(method, frequencies=OMEGA):
    return np.moveaxis([[method(a, b, frequencies) for b in "LR"] for a in "LR"], -1, 0)


def test_a_biased_level_is_exact_and_within_its_bars():
    model, exact, _ = free(np.array([[1.0]]), [(0, 0.3, 1.0, 1.5), (0, 0.2, 2.0, -0.5)])
    state, one = hs.steady_state(model), np.eye(1)
    for read, expected in [
        (lambda x: x.susceptibility(D.T @ D, OMEGA), exact.susceptibility(one, one, OMEGA)),
        (lambda x: matrices(x.admittance), exact.admittance(OMEGA)),
        (lambda x: matrices(x.noise), exact.noise(OMEGA)),
    ]:
        assert (abs(read(state) - expected) <= read(state.error)).all()
        assert read(state.error).max() < 1e-4 * abs(expected).max()
    tiers = {kind: x.tier for kind, x in state.response_diagnostics.items()}
    assert tiers == {"susceptibility": 2, "admittance": 2, "noise": 4}


def test_operators_may_break_a_symmetry_and_need_not_be_hermitian():
    model, exact, second = free(np.diag([0.5, -0.7]), [(0, 0.3, 1.0, 1.0), (1, 0.2, 1.0, -0.5)])
    state, raising = hs.steady_state(model), np.array([[0.0, 1.0], [0.0, 0.0]])
    for pair in [(raising + raising.T, 1j * (raising - raising.T)), (raising, raising.T)]:
        found = state.susceptibility(second(pair[0]), OMEGA, second(pair[1]))
        assert found == pytest.approx(exact.susceptibility(*pair, OMEGA), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("storage", ["sparse", "factored"])
def test_a_system_with_many_states(storage):
    hopping = np.diag([0.3, -0.2, 0.5, 0.0, -0.4]) + np.eye(5, k=1) + np.eye(5, k=-1)
    model, exact, second = free(hopping, [(0, 0.4, 3.0, 1.0), (4, 0.3, 3.0, -1.0)])
    state = hs.steady_state(model, tier=2, closure="dressed", accuracy=1e-3, storage=storage)
    site = np.diag([0.0, 1, 0, 0, 0])
    expected = exact.susceptibility(site, site, [0.8])
    assert state.susceptibility(second(site), [0.8]) == pytest.approx(expected, rel=2e-3)
    assert matrices(state.admittance, [0.8]) == pytest.approx(exact.admittance([0.8]), abs=2e-4)


@LOW_TIER
@pytest.mark.parametrize(
    ("closure", "storage"), [("hard", "sparse"), ("dressed", "sparse"), ("dressed", "factored")]
)
def test_static_limits_and_conservation_hold_at_any_tier(closure, storage, engine):
    options = {"tier": 2, "poles": 2, "closure": closure, "storage": storage, "engine": engine}
    state, omega, step = hs.steady_state(dot(), **options), np.r_[OMEGA, 1e-9], 1e-4
    for operator in (N, FLIP):
        up, down = (hs.steady_state(dot(term=x * operator), **options) for x in (step, -step))
        slope = (up.expect(operator) - down.expect(operator)) / (2 * step)
        assert state.susceptibility(operator, [0.0, 1e-9]) == pytest.approx(slope, rel=1e-6)
    y, s = matrices(state.admittance, omega), matrices(state.noise, [0.0, 1e-9])
    for (i, a), (j, b) in itertools.product(enumerate("LR"), repeat=2):
        assert y[[0, -1], i, j] == pytest.approx(state.conductance(a, b), rel=1e-7)
        assert s[:, i, j] == pytest.approx(state.noise(a, b), rel=1e-7)
    # Raising all leads is lowering the dot, and what flows in stays there.
    charging = 1j * omega * state.susceptibility(N, omega)
    assert y.sum(axis=(1, 2)) == pytest.approx(charging, abs=1e-9)


def test_the_fluctuation_dissipation_theorem_and_merged_leads():
    omega = OMEGA[1:]
    apart = hs.steady_state(dot(0.0), tier=4, poles=2)
    merged = hs.steady_state(dot(0.0), tier=4, poles=2, closure="dressed")
    assert merged.diagnostics.exponents < apart.diagnostics.exponents
    y, s = matrices(apart.admittance, omega), matrices(apart.noise, omega)
    # Two poles miss f by a few parts in a thousand, and so detailed balance.
    assert s == pytest.approx((omega / np.tanh(omega / 2))[:, None, None] * y.real, abs=2e-3)
    assert matrices(merged.admittance, omega) == pytest.approx(y, abs=3e-5)
    assert matrices(merged.noise, omega) == pytest.approx(s, abs=2e-3)


def test_merged_leads_are_exact_for_a_level():
    model, exact, _ = free(np.array([[1.0]]), [(0, 0.3, 0.2, 0.7), (0, 0.2, 0.2, 0.7)])
    state = hs.steady_state(model, tier=2, closure="dressed")
    assert state._record.readings().merging
    assert matrices(state.admittance) == pytest.approx(exact.admittance(OMEGA), abs=2e-6)
    assert matrices(state.noise) == pytest.approx(exact.noise(OMEGA), abs=2e-6)


def test_the_response_steers_its_own_search():
    state = hs.steady_state(dot(0.0))
    better = hs.steady_state(dot(0.0), tier=5, closure="dressed", accuracy=1e-4)
    for read in (lambda x: x.susceptibility(FLIP, OMEGA), lambda x: x.noise("L", "R", OMEGA)):
        values, bars = read(state), read(state.error)
        assert (abs(values - read(better)) <= bars).all() and bars.max() <= 0.01 * abs(values).max()
    bar = state.error.noise("L", "R") + bars[0]
    assert values[0] == pytest.approx(state.noise("L", "R"), abs=bar)
    assert state.response_diagnostics["noise"].converged and not state.warnings


def test_a_search_that_the_budget_ends_says_so():
    with pytest.warns(hs.HeomssWarning, match="not converged"):
        state = hs.steady_state(dot(temperature=0.3), budget=1e-4)
    with pytest.warns(hs.HeomssWarning, match=r"not converged: \|χ\(ω = 0.5\)\| = .*A budget of"):
        state.susceptibility(N, 0.5)
    assert state.response_diagnostics["susceptibility"].converged is False


def test_what_a_law_makes_zero_needs_no_tolerance():
    model = hs.Model(dot().hamiltonian, dot().leads[:1])
    state = hs.steady_state(model, closure="dressed")
    assert abs(state.admittance("L", "L", 0.0)) <= state.error.admittance("L", "L", 0.0) < 1e-6
    state = hs.steady_state(model)
    assert abs(state.admittance("L", "L", 0.0)) <= state.error.admittance("L", "L", 0.0)
    assert state.susceptibility(np.eye(4), 1.0) == 0
    assert not state.warnings


def test_frequencies_and_outputs_share_their_solves(monkeypatch):
    state, omega = hs.steady_state(dot(), tier=2, poles=2), np.linspace(-6, 6, 401)
    solves = count_calls(monkeypatch, Resolvent, "solve")
    y = matrices(state.admittance, omega)
    assert len(solves) < 60
    assert matrices(state.admittance, omega[[37, 333]]) == pytest.approx(y[[37, 333]], abs=1e-8)
    assert np.isnan(state.error.admittance("L", "R", omega)).all()


def test_stored_states_respond(tmp_path):
    state = hs.steady_state(dot(0.0, temperature=3.0), tolerance=0.05)
    state.save(tmp_path / "s.npz")
    for again in (hs.load(tmp_path / "s.npz"), pickle.loads(pickle.dumps(state))):
        assert again.admittance("L", "R", 1.0) == pytest.approx(state.admittance("L", "R", 1.0))


def test_a_lead_of_exponents_has_an_admittance_and_one_that_stays_put_has_none():
    # Every state of this Lorentzian band is a quarter full, so moving it moves no charge.
    given = hs.Lead("L", D, hs.Exponents([0.25], [3.0], [0.75], [3.0]))
    thermal = hs.Lead("R", D, hs.Lorentzian(0.2, 5.0), 1.0)
    state = hs.steady_state(hs.Model(D.T @ D, [given, thermal]))
    y = matrices(state.admittance)
    assert y[0, 0, 0] == pytest.approx(state.conductance("L", "L"), rel=1e-6)
    charging = 1j * OMEGA * state.susceptibility(D.T @ D, OMEGA)
    assert y.sum(axis=(1, 2)) == pytest.approx(charging, abs=1e-8)
    state = hs.steady_state(dot(band_follows_bias=False), tier=2, poles=2)
    with pytest.raises(hs.InputError, match="lead 'R': its band stays put"):
        state.admittance("L", "R", OMEGA)


def test_bad_input_and_doubtful_results_are_named():
    state = hs.steady_state(free(np.eye(1), [(0, 0.3, 1.0, 1.0)] * 2)[0], tier=2, accuracy=1e-3)
    for call, message in [
        (lambda: state.susceptibility(D, [1.0]), "must be even.*spectral_function"),
        (lambda: state.susceptibility(D.T @ D, [1.0], D), "observed operator must be even"),
        (lambda: state.susceptibility(N, [1.0]), "has shape"),
        (lambda: state.admittance("L", "X", [1.0]), "'X'"),
        (lambda: state.noise("L", "R", [np.nan]), "must be finite"),
    ]:
        with pytest.raises(hs.InputError, match=message):
            call()
    with pytest.warns(hs.HeomssWarning, match="needs tier 4"):
        state.noise("L", "R", [1.0])
    with pytest.warns(hs.HeomssWarning, match="too near the width"):
        state.admittance("L", "R", [1e3])
