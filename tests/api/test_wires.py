import pickle

import numpy as np
import pytest
from scipy import sparse

import heomss as hs
from devices import count_calls
from heomss.api.continuation import Continuation
from wires import between, generic, kitaev, number

MODEL = between(kitaev(12))
N = number(MODEL, 3)


def answers(state):
    return [
        (x.current("L"), x.conductance("R", "L"), x.fano("L"), x.expect(N), x.heat_current("R"))
        for x in (state, state.error)
    ]


@pytest.mark.parametrize("options", [{}, {"tier": 2}])
def test_a_state_is_saved_and_pickled(options, tmp_path):
    state = hs.steady_state(MODEL, **options)
    state.save(tmp_path / "wire.npz")
    for again in (hs.load(tmp_path / "wire.npz"), pickle.loads(pickle.dumps(state))):
        assert isinstance(again, hs.SteadyState) and repr(again) == repr(state)
        np.testing.assert_array_equal(answers(again), answers(state))
        assert hs.evolve(MODEL, again, [5.0]).current("L")[0] == pytest.approx(state.current("L"))


def test_a_motion_and_a_curve_are_pickled():
    motion = hs.evolve(MODEL, np.ones(12), [1.0])
    again = pickle.loads(pickle.dumps(motion))
    assert isinstance(again, hs.Motion) and again.error.expect(N) == motion.error.expect(N)
    assert hs.evolve(MODEL, again, [0.0]).current("L") == motion.current("L")
    curve = pickle.loads(pickle.dumps(hs.bias_sweep(MODEL, [0.3], split={"L": 1})))
    state = hs.steady_state(MODEL)
    assert (curve.expect(N), curve.error.expect(N)) == (state.expect(N), state.error.expect(N))


def test_a_stored_sweep_resumes_and_knows_its_wire(tmp_path, monkeypatch):
    def run(levels, pairing=0.7):
        keywords = {"observables": {"n": N}, "noise": True, "output": tmp_path / "wire.csv"}
        return hs.sweep(lambda mu: between(kitaev(12, mu, pairing)), {"mu": levels}, **keywords)

    run([0.2, 0.4])
    solved = count_calls(monkeypatch, Continuation, "solve")
    curve = run([0.2, 0.4, 0.6])
    assert len(solved) == 1 and curve.diagnostics.storage == "quadratic"
    assert curve.expect(N)[1] == curve.expect("n")[1] == hs.steady_state(MODEL).expect(N)
    with pytest.raises(hs.InputError, match="another model"):
        run([0.2, 0.4, 0.6], pairing=0.7001)


def test_a_small_wire_gives_many_body_observables():
    model, (a, b, _) = generic(3), hs.fermions(3)
    state, exact, double = hs.steady_state(model), hs.scattering(model), a.T @ a @ b.T @ b
    assert abs(state.expect(double) - exact.expect(double)) <= state.error.expect(double) < 1e-5
    assert abs(state.rho - exact.rho).max() <= state.error.rho.max() < 1e-5


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda state: state.rho, "many-body ρ needs Fock space"),
        (lambda state: state.ado(("L", 1, 0)), "no ADOs"),
        (lambda state: state.relaxation_rates(), "no relaxation rates"),
        (lambda state: state.expect(np.eye(12)), r"heomss.Quadratic\(matrix\)"),
        (lambda state: state.expect(number(generic(2), 0)), "system of 2 modes"),
        (lambda state: state.spectral_function(N, [0.0]), "single fermion operators"),
        (lambda state: hs.steady_state(MODEL, tier=1), "tier 1 needs Fock space"),
        (lambda state: hs.steady_state(MODEL, observables=[1j * N]), "not Hermitian"),
        (lambda state: hs.converge(MODEL), "tiers needs Fock space"),
        (lambda state: hs.liouvillian(MODEL), "Liouvillian needs Fock space"),
        (lambda state: hs.evolve(MODEL, state, [1.0], states=True), "states=True needs Fock"),
        (lambda state: hs.scattering(MODEL).rho, "many-body ρ needs Fock space"),
        (lambda state: hs.scattering(MODEL).expect(MODEL.hamiltonian), "up to 10 modes"),
    ],
)
def test_what_needs_fock_space_is_refused_by_name(action, cause):
    with pytest.raises(hs.InputError, match=cause):
        action(hs.steady_state(MODEL))


@pytest.mark.parametrize("storage", ["sparse", "factored"])
def test_a_given_storage_means_fock_space(storage):
    model = generic(2)
    n = number(model, 0)
    fock, own = hs.steady_state(model, storage=storage, observables=[n]), hs.steady_state(model)
    assert fock.diagnostics.storage == storage and fock.ado(("L", 1, 0)).shape == (4, 4)
    assert fock.expect(n) == pytest.approx(own.expect(n), abs=1e-9)
    with pytest.raises(hs.TooLargeError, match=f"storage = '{storage}' needs Fock space"):
        hs.steady_state(MODEL, storage=storage)


def test_options_of_fock_space_are_not_ignored_in_silence():
    with pytest.warns(hs.HeomssWarning, match="`method` can have no effect"):
        hs.steady_state(MODEL, method="krylov")


def test_the_estimate_is_that_of_the_solve_and_too_much_is_refused():
    size, how = hs.estimate(MODEL), hs.steady_state(MODEL).diagnostics
    assert size.fits and (size.unknowns, size.exponents) == (how.unknowns, how.exponents)
    assert size.storage == how.storage == "quadratic"
    huge = between(hs.Quadratic(sparse.eye_array(300_000)))
    assert not hs.estimate(huge).fits and "2^300000" in str(hs.estimate(huge))
    for solve in (hs.steady_state, hs.scattering, lambda x: x.hamiltonian.lowest(1)):
        with pytest.raises(hs.TooLargeError, match=r"300,000 modes needs about .* TB.* would fit"):
            solve(huge)
    with pytest.raises(hs.TooLargeError, match="times would fit"):
        hs.evolve(between(kitaev(500)), np.ones(500), np.arange(1e6))
