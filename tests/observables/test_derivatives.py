"""Derivatives against differences of solves, against scattering theory, and against laws."""

import pickle

import numpy as np
import pytest

import heomss as hs
from devices import anderson, count_calls
from heomss.linear.resolvent import Resolvent

A, B = hs.fermions(2)
N_A, N_B = A.T @ A, B.T @ B
# The pairing, and `mix` in the coupling, break the symmetry; only the last observable shows that.
OBSERVABLES = {"n": N_A, "hop": A.T @ B + B.T @ A, "pair": A @ B + B.T @ A.T}
HERE = {"eps": -0.7, "U": 2.0, "t": 0.4, "flux": 0.0, "pairing": 0.0, "mix": 0.0, "share": 1.0}
HERE |= {"T": 0.8, "V": 1.0, "g": 0.3, "W": 6.0, "lever": 0.0}
at_any_tier = pytest.mark.filterwarnings("ignore::heomss.HeomssWarning")


def device(band=hs.Lorentzian, follows=True, **changes):
    eps, U, t, flux, pairing, mix, share, T, V, g, W, lever = (HERE | changes).values()
    bond = (t + 1j * flux) * A.T @ B + pairing * A @ B
    hamiltonian = (eps + 0.3 * lever) * N_A + 0.2 * N_B + U * N_A @ N_B + bond + bond.conj().T
    left = [0.8 * A + mix * B.T, share * B]
    leads = [
        hs.Lead("L", left, band(g, W), T, V + lever, band_follows_bias=follows),
        hs.Lead("R", B, hs.Lorentzian(0.2, 6.0), 0.8, -0.2),
    ]
    return hs.Model(hamiltonian, leads)


def stepping(name, **fixed):
    return lambda step: device(**fixed | {name: (HERE | fixed)[name] + step})


def numbers(source, observables=OBSERVABLES):
    flows = [read(x) for read in (source.current, source.heat_current) for x in "LR"]
    return np.array([*flows, *(source.expect(x) for x in observables.values())])


def difference(solve, function, step=1e-4, observables=OBSERVABLES):
    up, down = (numbers(solve(function(x)), observables) for x in (step, -step))
    return (up - down) / (2 * step)


@at_any_tier
@pytest.mark.parametrize(
    ("options", "fixed"),
    [
        ({"tier": 2}, {}),
        ({"tier": 2, "closure": "dressed", "engine": "scipy"}, {}),
        ({"tier": 2, "closure": "dressed", "storage": "factored"}, {"follows": False}),
    ],
    ids=["hard", "dressed", "factored"],
)
def test_any_parameter_alone_and_by_the_adjoint(options, fixed, monkeypatch):
    options = options | {"poles": 2}
    functions = {name: stepping(name, **fixed) for name in HERE}

    def solve(model, **more):
        return hs.steady_state(model, observables=OBSERVABLES, **options, **more)

    solves = count_calls(monkeypatch, Resolvent, "transposed")
    together = solve(device(**fixed), derivatives=functions)
    assert len(solves) == 1
    for name, function in functions.items():
        alone = solve(device(**fixed), derivatives={name: function})
        expected = difference(solve, function)
        assert abs(expected).max() > 1e-4
        for state in (alone, together):
            found = numbers(state.derivative(name))
            np.testing.assert_allclose(found, expected, rtol=0, atol=5e-8, err_msg=name)
    assert len(solves) == 1


@at_any_tier
def test_a_derivative_costs_one_solve_and_the_adjoint_one_for_each_output(monkeypatch):
    solves = count_calls(monkeypatch, Resolvent, "solve")
    hs.steady_state(device(), tier=2)
    plain = len(solves)
    for names, more in ((["eps"], 1), (["eps", "T"], 2), ([*HERE][:8], 4)):
        solves.clear()
        hs.steady_state(device(), tier=2, derivatives={name: stepping(name) for name in names})
        assert len(solves) == plain + more


@pytest.mark.parametrize(("band", "refitted"), [(hs.Lorentzian, False), (hs.Gaussian, True)])
def test_bars_hold_against_scattering_theory(band, refitted, monkeypatch):
    if refitted:  # as where a fit takes other poles within the step
        monkeypatch.setattr("heomss.baths.slopes.by_differences", lambda *_: None)
    fixed, observables = {"U": 0.0, "band": band}, {"n": N_A}
    functions = {name: stepping(name, **fixed) for name in ("eps", "T", "g")}
    state = hs.steady_state(device(**fixed), observables=observables, derivatives=functions)
    assert state.diagnostics.tier == 2 and state.diagnostics.converged
    for name, function in functions.items():
        exact = difference(hs.scattering, function, 1e-4, observables)
        found, bars = (numbers(x.derivative(name), observables) for x in (state, state.error))
        assert (abs(found - exact) <= bars + 2e-8).all(), name  # the difference's own error
        assert bars.max() < 1e-3 * abs(exact).max()


def test_an_interaction_that_is_zero_still_needs_its_tiers():
    fixed = {"U": 0.0, "T": 3.0, "g": 0.1}
    state = hs.steady_state(device(**fixed), derivatives={"U": stepping("U", **fixed)})

    def solve(model):
        return hs.steady_state(model, tier=4, accuracy=1e-4)

    expected = difference(solve, stepping("U", **fixed), 1e-2, {})[0]
    assert abs(state.derivative("U").current("L") - expected) < state.error.derivative("U").current(
        "L"
    )


@at_any_tier
def test_many_states_differ_only_by_the_turning_of_their_closure(monkeypatch):
    monkeypatch.setattr("heomss.system.eigenbasis.MOST_STATES_FOR_BLOCKS", 0)
    monkeypatch.setattr("heomss.ados.blocks._MOST_ELEMENTS_OF_A_MAP", 0)
    for name, closure in (("t", "hard"), ("mix", "hard"), ("T", "dressed"), ("share", "dressed")):

        def solve(model, closure=closure, **more):
            options = {"tier": 2, "poles": 2, "closure": closure, "storage": "factored"}
            return hs.steady_state(model, observables=OBSERVABLES, **options, **more)

        found = numbers(solve(device(), derivatives={name: stepping(name)}).derivative(name))
        np.testing.assert_allclose(found, difference(solve, stepping(name)), rtol=0, atol=5e-8)


def test_merged_leads_give_the_charge_susceptibility():
    def dot(step):
        return anderson(2.0, 0.0, level=-3.0 + step, coupling=0.3)

    state = hs.steady_state(dot(0.0), observables={"n": N_A}, derivatives={"gate": dot})
    assert state._record.choice.memo.merged
    up, down = (hs.steady_state(dot(x), tier=4, accuracy=1e-4).expect(N_A) for x in (0.01, -0.01))
    found, bar = (x.derivative("gate").expect("n") for x in (state, state.error))
    assert abs(found - (up - down) / 0.02) < bar < 0.01 * abs(found)


def test_thermoelectric_coefficients_of_a_level():
    (d,) = hs.fermions(1)

    def level(bias=0.0, warmer=0.0):
        left = hs.Lead("L", d, hs.Lorentzian(0.3, 20.0), 0.5 + warmer, bias)
        return hs.Model(d.T @ d, [left, hs.Lead("R", d, hs.Lorentzian(0.2, 20.0), 0.5)])

    (g, _, heat_by_bias, _), (by_t, _, heat_by_t, _) = (
        difference(hs.scattering, x, 1e-4, {}) for x in (level, lambda x: level(0.0, x))
    )
    kappa = heat_by_t - heat_by_bias * by_t / g
    exact = [g, by_t / g, kappa, heat_by_bias / g, by_t**2 / g * 0.5 / kappa]
    for options in ({}, {"tier": 2}):
        state = hs.steady_state(level(), **options)
        np.testing.assert_allclose(state.thermoelectric("L", "R"), exact, rtol=1e-4)


def test_an_interacting_dot_obeys_onsager_and_particle_hole_symmetry():
    def coefficients(level):
        state = hs.steady_state(anderson(2.0, 0.0, level=level, coupling=0.2))
        return state.thermoelectric("L", "R"), state.error.thermoelectric("L", "R")

    (found, bars), (mirrored, _) = coefficients(2.0), coefficients(-12.0)
    assert abs(found.peltier - 2.0 * found.seebeck) < bars.peltier + 2.0 * bars.seebeck
    assert bars.seebeck < 0.01 * found.seebeck and 0 < bars.zt < 0.05 * found.zt
    assert mirrored.seebeck == pytest.approx(-found.seebeck, rel=1e-6)


def test_derivatives_are_kept_with_the_state(tmp_path):
    fixed = {"U": 0.0}
    functions = {"eps": stepping("eps", **fixed)}
    state = hs.steady_state(device(**fixed), observables=[N_A], derivatives=functions)
    state.save(tmp_path / "state.npz")
    for copy in (hs.load(tmp_path / "state.npz"), pickle.loads(pickle.dumps(state))):
        for own, theirs in ((state, copy), (state.error, copy.error)):
            assert theirs.derivative("eps").expect(N_A) == own.derivative("eps").expect(N_A) != 0


@at_any_tier
@pytest.mark.parametrize(
    ("fixed", "function", "cause"),
    [
        ({}, lambda x: device(eps=x), "takes a step"),
        ({}, lambda x: device(eps=-0.7 + abs(x)), "jump or a kink"),
        ({}, lambda x: device(eps=-0.7 + (x > 0)), "jump or a kink"),
        ({}, lambda x: device(eps={0.0: -0.7}[x]), "needs the model at nearby values"),
        ({"T": 0.0}, lambda x: device(T=x), "temperature that is zero"),
        ({}, 3.0, "a function from a step"),
    ],
)
def test_what_has_no_derivative_is_refused(fixed, function, cause):
    with pytest.raises(hs.InputError, match=cause):
        hs.steady_state(device(**fixed), tier=1, accuracy=1e-2, derivatives={"p": function})


@at_any_tier
def test_a_stationary_point_is_no_kink_and_other_requests_are_refused():
    functions = {"phase": lambda x: device(t=0.4 * np.cos(x))}
    state = hs.steady_state(device(), tier=2, derivatives=functions)
    assert abs(state.derivative("phase").current("L")) < 1e-9
    with pytest.raises(hs.InputError, match="observables"):
        state.derivative("phase").expect(N_A)
    with pytest.raises(hs.InputError, match="those of equilibrium"):
        state.thermoelectric("L", "R")
    with pytest.raises(hs.InputError, match="ask for it when you solve"):
        hs.steady_state(device(), tier=2).derivative("phase")
