"""Lindblad jumps, against QuTiP and against exact solutions."""

import dataclasses

import numpy as np
import pytest

import heomss as hs
from devices import COARSE, FEW, anderson, vibrating
from oracles import qutip_heom

A, B = hs.fermions(2)
ONE_POLE = {"expansion": "pade", "poles": 1}


def poisoned(gain=0.05, loss=0.2):
    hamiltonian = 0.3 * A.T @ A + 0.7 * (A.T @ B + B.T @ A) + 0.5 * (A.T @ B.T + B @ A)
    lead = hs.Lead("L", A, hs.Lorentzian(0.4, 10.0), 0.05, 1.0)
    return hs.Model(hamiltonian, [lead], jumps=[hs.Jump(B.T, gain), hs.Jump(B, loss)])


def test_a_poisoned_chain_has_the_current_of_scattering_theory(engine):
    """There the jumps are a flat band whose every state is filled by gain/(gain + loss)."""
    state = hs.steady_state(poisoned(), engine=engine)
    assert state.diagnostics.tier == 2
    assert abs(state.current("L") - 0.18863883) < state.error.current("L") + 1e-8 < 1e-6
    assert state.expect(B.T @ B) == pytest.approx(0.49185441, abs=1e-6)


def test_an_odd_jump_broadens_a_spectrum_as_a_flat_band_does(engine):
    lead, omega = hs.Lead("L", A, hs.Lorentzian(0.4, 10.0), 1.0), np.linspace(-2, 2, 9)
    hamiltonian = 0.3 * A.T @ A + 0.7 * (A.T @ B + B.T @ A)
    model = hs.Model(hamiltonian, [lead], jumps=[hs.Jump(B.T, 0.1), hs.Jump(B, 0.5)])
    green = 1 / (omega - 0.3 - 0.4 * 10 / (omega + 10j) - 0.49 / (omega + 0.3j))
    found = hs.steady_state(model, engine=engine).spectral_function(A, omega)
    assert np.allclose(found, -green.imag / np.pi, rtol=1e-7, atol=0)


@COARSE
def test_even_and_odd_jumps_give_qutips_state(engine):
    model = anderson(temperature=2.0, level=-1.0)
    jumps = [hs.Jump(A.T @ B, 0.3), hs.Jump(A.T @ A - B.T @ B, 0.2), hs.Jump(B + 0.5j * A.T, 0.4)]
    model = dataclasses.replace(model, jumps=jumps)
    rho, ados = qutip_heom.solver_of(model, 2, np.array([1, -1, -1, 1]), **ONE_POLE).steady_state()
    state = hs.steady_state(model, tier=2, engine=engine, **ONE_POLE)
    assert np.allclose(state.rho, rho.full(), rtol=0, atol=1e-9)
    assert state.current("L") == pytest.approx(qutip_heom.current(ados, "L"), abs=1e-9)


@COARSE
@pytest.mark.filterwarnings("ignore:.*unphysical")
def test_a_system_of_many_states_gives_qutips_state_too(engine):
    model, d, b = vibrating(9)
    model = hs.Model(model.hamiltonian, model.leads[:1], jumps=[hs.Jump(b, 0.5), hs.Jump(d, 0.2)])
    solver = qutip_heom.solver_of(model, 2, np.repeat([1, -1], 9), **ONE_POLE)
    state = hs.steady_state(model, tier=2, engine=engine, **ONE_POLE)
    assert np.allclose(state.rho, solver.steady_state()[0].full(), rtol=0, atol=1e-9)


def test_what_the_closure_drops_of_large_jumps_is_within_the_bar():
    model, _, b = vibrating(9)
    model = dataclasses.replace(model, jumps=[hs.Jump(b, 0.5)])
    state, exact = hs.steady_state(model), hs.steady_state(model, tier=4, accuracy=1e-4)
    assert abs(state.current("L") - exact.current("L")) < state.error.current("L")


def test_the_matrix_of_many_states_holds_the_jumps():
    model, d, b = vibrating(9)
    model = hs.Model(model.hamiltonian, model.leads[:1], jumps=[hs.Jump(b, 0.5), hs.Jump(d, 0.2)])
    generator = hs.liouvillian(model, tier=1, accuracy=1e-3)
    rho = generator.rho(np.linalg.svd(generator.to_scipy().toarray())[2][-1])
    state = hs.steady_state(model, tier=1, accuracy=1e-3)
    assert np.allclose(rho / rho.trace(), state.rho, rtol=0, atol=1e-9)
    with pytest.raises(hs.InputError, match="more than 16 states is solved only by"):
        hs.steady_state(model, tier=1, method="direct")


def test_jumps_keep_the_symmetries_that_they_can():
    plain, sizes = anderson(), {}
    for name, operator in {"loss": A, "flip": A.T @ B, "mixed": A + B.T}.items():
        model = dataclasses.replace(plain, jumps=[hs.Jump(operator, 0.1)])
        sizes[name] = hs.estimate(model, tier=3, **FEW).unknowns
    assert sizes["loss"] == sizes["flip"] == hs.estimate(plain, tier=3, **FEW).unknowns
    assert sizes["mixed"] > sizes["loss"]


def test_what_a_jump_takes_the_leads_supply(engine):
    model = dataclasses.replace(anderson(2.0, 0.0, coupling=0.3), jumps=[hs.Jump(A, 0.2)])
    state = hs.steady_state(model, engine=engine)
    supplied = state.current("L") + state.current("R")
    assert supplied == pytest.approx(0.2 * state.expect(A.T @ A), rel=1e-7)
    assert state.diagnostics.converged


def test_a_jump_on_a_mode_of_its_own_leaves_the_rest_alone():
    """Nothing links the two parities of that mode, so its sign must be told from the operators."""
    lead = hs.Lead("L", A, hs.Lorentzian(0.5, 10.0), 0.5, 1.0)
    (d,) = hs.fermions(1)
    alone = hs.steady_state(hs.Model(d.T @ d, [dataclasses.replace(lead, operators=d)]))
    for operator in (B, np.kron(np.eye(2), d)):  # a fermion, and a spin
        model = hs.Model(A.T @ A, [lead], jumps=[hs.Jump(operator, 3.0)])
        assert hs.steady_state(model).expect(A.T @ A) == pytest.approx(alone.rho[1, 1], abs=1e-6)


def test_a_jump_of_no_rate_changes_nothing():
    with_jumps, without = poisoned(0.0, 0.0), dataclasses.replace(poisoned(), jumps=[])
    assert hs.steady_state(with_jumps).current("L") == pytest.approx(
        hs.scattering(without).current("L"), abs=1e-6
    )


@pytest.mark.parametrize("dark", [False, True], ids=["two levels", "dark superpositions"])
def test_two_traps_are_not_unique(dark):
    (d,), one = hs.fermions(1), np.eye(4)
    ends = [one[1], one[2]]
    jumps = [np.outer(end, one[0]) for end in ends] + [np.outer(one[0], one[3])]
    if dark:  # only the sum of three equal levels has a way out
        jumps = [np.outer(x, one[0]) for x in one[1:]] + [np.outer(one[0], one[1:].sum(axis=0))]
    lead = hs.Lead("L", np.kron(d, one), hs.Lorentzian(0.5, 10.0), 1.0)
    jumps = [hs.Jump(np.kron(np.eye(2), x), 1.0) for x in jumps]
    with pytest.raises(hs.NotUniqueError, match="two traps"):
        hs.steady_state(hs.Model(np.kron(d.T @ d, one), [lead], jumps=jumps))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hs.Jump(A, -0.1), "rate must be zero or more"),
        (lambda: dataclasses.replace(anderson(), jumps=[hs.Jump(A + A.T @ A, 1)]), "neither even"),
        (lambda: dataclasses.replace(anderson(), jumps=[hs.Jump(A, 1, odd=False)]), "not even"),
        (lambda: dataclasses.replace(anderson(), jumps=[hs.Jump(np.eye(2), 1)]), "jump 0.*shape"),
        (lambda: dataclasses.replace(anderson(), jumps=[A]), "list of heomss.Jump"),
        (lambda: hs.Model(A.T @ A, jumps=[hs.Jump(A, 1)]), "one or more heomss.Lead"),
        (lambda: hs.scattering(poisoned()), "takes no jumps"),
        (lambda: hs.Jump(hs.Quadratic(np.eye(20)).mode(0), 1.0), "a jump needs Fock space"),
    ],
)
def test_bad_jumps_are_refused(build, message):
    with pytest.raises(hs.InputError, match=message):
        build()


def test_a_small_quadratic_takes_jumps():
    wire = hs.Quadratic([[0.3, 0.7], [0.7, 0.0]], [[0, 0.5], [-0.5, 0]])
    lead, far = hs.Lead("L", wire.mode(0), hs.Lorentzian(0.4, 10.0), 0.05, 1.0), wire.mode(1)
    model = hs.Model(wire, [lead], jumps=[hs.Jump(far.dag(), 0.05), hs.Jump(far, 0.2)])
    assert hs.steady_state(model).expect(far.dag() @ far) == pytest.approx(0.49185441, abs=1e-6)
