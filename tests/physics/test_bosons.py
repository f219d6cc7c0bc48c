"""Bosonic baths, against QuTiP, the independent boson model, and laws."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import quad

import heomss as hs
from devices import COARSE, FEW, anderson, level, vibrating
from oracles import qutip_heom

A, B = hs.fermions(2)
(D,) = hs.fermions(1)
SX, SZ = D + D.T, np.diag([-1.0, 1.0])
ONE_POLE = {"expansion": "pade", "poles": 1}


def double_dot():
    """Two baths, of which one has complex rates and breaks no symmetry but mixes eigenstates."""
    hamiltonian = A.T @ A - 0.5 * B.T @ B + 0.4j * (A.T @ B - B.T @ A) + 2 * A.T @ A @ B.T @ B
    leads = [hs.Lead("L", A + 0.5 * B, hs.Lorentzian(0.3, 4.0), 1.0, 1.0)]
    bosons = [
        hs.BosonBath("mode", A.T @ B + B.T @ A, hs.Underdamped(0.5, 0.8, 1.5), 0.7),
        hs.BosonBath("noise", A.T @ A, hs.BosonExponents([0.2 - 0.05j], [1.3])),
    ]
    return hs.Model(hamiltonian, leads, bosons=bosons, jumps=[hs.Jump(B, 0.1)])


@COARSE
def test_the_state_is_qutips_at_the_same_exponents_and_depth(engine):
    model = double_dot()
    rho, ados = qutip_heom.solver_of(model, 3, np.array([1, -1, -1, 1]), **ONE_POLE).steady_state()
    state = hs.steady_state(model, tier=3, engine=engine, **ONE_POLE)
    assert np.allclose(state.rho, rho.full(), rtol=0, atol=1e-9)
    assert state.current("L") == pytest.approx(qutip_heom.current(ados, "L"), abs=1e-9)
    (twice,) = ados.filter(level=2, tags=["noise", "noise"])
    own = state.ado(("noise", 0, 0), ("noise", 0, 0))
    assert np.allclose(own, ados.extract(twice).full(), rtol=0, atol=1e-9)


@COARSE
@pytest.mark.filterwarnings("ignore:.*unphysical")
def test_so_is_that_of_many_states(engine):
    model, _, b = vibrating(9)
    bath = hs.BosonBath("ph", b + b.T + 0.2 * b.T @ b, hs.BosonExponents([0.03], [1.0 + 1j]))
    model = hs.Model(model.hamiltonian, model.leads[:1], bosons=[bath])
    rho, _ = qutip_heom.solver_of(model, 2, np.repeat([1, -1], 9), **ONE_POLE).steady_state()
    state = hs.steady_state(model, tier=2, engine=engine, **ONE_POLE)
    assert np.allclose(state.rho, rho.full(), rtol=0, atol=1e-9)


def test_a_shaken_level_has_qutips_converged_current(engine):
    leads = [hs.Lead(x, D, hs.Lorentzian(0.25, 4.0), 1.0, v) for x, v in [("L", 1.5), ("R", -1.5)]]
    model = hs.Model(D.T @ D, leads, bosons=[hs.BosonBath("ph", D.T @ D, hs.Drude(0.3, 2.0), 1.0)])
    state = hs.steady_state(model, tolerance=1e-3, engine=engine)
    assert state.current("L") == pytest.approx(0.10326, abs=2e-5)  # QuTiP 5.3.1
    # The battery's power all ends as heat.
    heat = sum(state.heat_current(x) for x in ("L", "R", "ph"))
    assert heat == pytest.approx(-3 * state.current("L"), abs=2 * state.error.heat_current("L"))
    assert state.heat_current("ph") < -100 * state.error.heat_current("ph")


@pytest.mark.parametrize(
    ("spectrum", "temperature"),
    [
        (hs.Drude(0.1, 2.0), 0.5),
        (hs.Underdamped(0.4, 0.3, 1.5), 0.3),
        (hs.Ohmic(0.1, 2.0), 0.0),
        (lambda w: 0.05 * w**3 * np.exp(-(w**2) / 4), 0.4),
    ],
    ids=["drude", "underdamped", "ohmic", "function"],
)
def test_a_coherence_decays_as_in_the_independent_boson_model(spectrum, temperature):
    times = np.array([0.5, 2.0, 5.0])

    def exponent(time):
        def integrand(w):
            coth = 1 / np.tanh(w / (2 * temperature)) if temperature else 1.0
            shape = coth * (1 - np.cos(w * time)) + 1j * (np.sin(w * time) - w * time)
            return spectrum(w) / w**2 * shape / np.pi

        near = quad(integrand, 0, 400, complex_func=True, limit=2000, points=[1, 2, 10])[0]
        return near - 1j * time / np.pi * quad(lambda w: spectrum(w) / w, 400, np.inf)[0]

    model = hs.Model(D.T @ D, bosons=[hs.BosonBath("ph", D.T @ D, spectrum, temperature)])
    motion = hs.evolve(model, np.full((2, 2), 0.5), times, tolerance=3e-3)
    exact = [0.5 * np.exp(-1j * time - exponent(time)) for time in times]
    assert (abs(motion.rho[:, 1, 0] - exact) < motion.error.rho[:, 1, 0] + 1e-6).all()
    assert motion.diagnostics.converged


def test_a_spin_between_two_weak_baths_carries_the_golden_rules_heat(engine):
    spectrum, temperatures = hs.Drude(1e-4, 2.0), {"hot": 2.0, "cold": 0.5}
    bosons = [hs.BosonBath(name, SX, spectrum, t) for name, t in temperatures.items()]
    state = hs.steady_state(hs.Model(SZ / 2, bosons=bosons), engine=engine)
    hot, cold = (1 / np.expm1(1 / t) for t in temperatures.values())
    exact = spectrum(1.0) * (hot - cold) / (1 + hot + cold)
    assert state.heat_current("hot") == pytest.approx(exact, rel=3e-3)
    assert state.heat_current("cold") == pytest.approx(-state.heat_current("hot"), rel=1e-6)
    assert "Q_hot" in repr(state)


def test_a_bosonic_operator_with_a_charge_halves_the_unknowns():
    def unknowns(operator):
        model = hs.Model(SZ, bosons=[hs.BosonBath("b", operator, hs.Drude(0.1, 2.0), 1.0)])
        return hs.estimate(model, tier=5, **FEW).unknowns

    assert 2 * unknowns(SX) == unknowns(SX + 0.3 * SZ)


def test_merged_leads_and_the_spectrum_know_the_bosons():
    """In equilibrium the conductance comes from the odd sector, and beside it from a derivative."""
    bath = hs.BosonBath("ph", D.T @ D, hs.Underdamped(1.0, 1.0, 2.0), 2.0)
    state = hs.steady_state(dataclasses.replace(level(voltage=0.0, coupling=0.2), bosons=[bath]))
    apart = hs.steady_state(state.model, tier=5, accuracy=1e-4).conductance("L", "L")
    merged = state.conductance("L", "L")
    assert state._record.choice.memo.merged and abs(merged - apart) < state.error.conductance(
        "L", "L"
    )
    bare = hs.scattering(level(voltage=0.0, coupling=0.2)).conductance("L", "L")
    assert abs(merged - bare) > 0.01 * bare


def test_the_diagonal_of_the_closure_is_that_of_the_whole(monkeypatch):
    from heomss.ados.hierarchy import Hierarchy
    from heomss.base.options import Options
    from heomss.base.parallel import Ranks
    from heomss.generator.diagonal_self_energy import DiagonalSelfEnergy
    from heomss.generator.problem import prepare
    from heomss.generator.self_energy import SelfEnergy

    problem = prepare(double_dot(), Options(tier=2, **ONE_POLE))
    hierarchy = Hierarchy(problem.steady_layout, problem.indices, 2, Ranks())
    form, z, rates = hierarchy.rho_form, np.array([0.7 + 0.2j]), problem.indices.rates
    whole, part = (kind(hierarchy, 0.3) for kind in (SelfEnergy, DiagonalSelfEnergy))
    among = part.among(form, np.arange(len(form.rows)), z[0], rates)
    assert np.allclose(among, whole(form, z, rates)[0], rtol=0, atol=1e-13)


def test_a_bath_without_coupling_changes_nothing():
    bath = hs.BosonBath("ph", D.T @ D, hs.Drude(0.0, 2.0), 1.0)
    state = hs.steady_state(dataclasses.replace(level(), bosons=[bath]))
    assert state.current("L") == pytest.approx(hs.scattering(level()).current("L"), abs=1e-6)
    assert state.heat_current("ph") == 0 and state.diagnostics.tier == 2


def test_a_state_with_jumps_and_bosons_is_saved_whole(tmp_path):
    bosons = [
        hs.BosonBath("a", D.T @ D, lambda w: 0.05 * w * np.exp(-w), 1.0),
        hs.BosonBath("b", D.T @ D, hs.BosonExponents([0.02], [1 + 1j])),
    ]
    model = dataclasses.replace(level(coupling=0.2), bosons=bosons, jumps=[hs.Jump(D, 0.1)])
    (state := hs.steady_state(model, tolerance=0.05)).save(tmp_path / "state.npz")
    loaded = hs.load(tmp_path / "state.npz")
    assert loaded.error.heat_current("a") == state.error.heat_current("a")
    assert loaded.spectral_function(D, [0.5]) == pytest.approx(state.spectral_function(D, [0.5]))


def bath(operator=A.T @ A, spectrum=None, temperature=1.0, name="ph"):
    bosons = [hs.BosonBath(name, operator, spectrum or hs.Drude(0.1, 1.0), temperature)]
    return dataclasses.replace(anderson(), bosons=bosons)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bath(A + A.T), "'ph': its operator is odd"),
        (lambda: bath(A.T @ B), "'ph': its operator is not Hermitian"),
        (lambda: bath(name="L"), "have the name 'L'"),
        (lambda: bath(temperature=-1.0), "temperature must be zero or more"),
        (lambda: bath(spectrum=hs.Lorentzian(1, 1)), "such as heomss.Drude"),
        (lambda: bath(spectrum=lambda w: w), "give it a cut-off"),
        (lambda: bath(spectrum=lambda w: w * (w - 1) * np.exp(-w)), "must not be negative"),
        (lambda: hs.Drude(-1.0, 1.0), "coupling must be zero or more"),
        (lambda: hs.BosonExponents([1], [-1]), "Re γ > 0"),
        (lambda: hs.steady_state(bath(spectrum=lambda w: w**0.5 * np.exp(-w))), "turn Ohmic"),
    ],
)
def test_bad_baths_are_refused(build, message):
    with pytest.raises(hs.InputError, match=message):
        build()


def test_few_exponents_do_not_make_a_low_tier_exact_where_bosons_repeat():
    lead = hs.Lead("L", D, hs.Exponents([0.25], [3.0], [0.75], [3.0]))
    bath = hs.BosonBath("noise", D.T @ D, hs.BosonExponents([0.2], [1.3]))
    state = hs.steady_state(hs.Model(D.T @ D, [lead], bosons=[bath]), tier=3)
    with pytest.warns(hs.HeomssWarning, match="noise converges later"):
        state.noise("L", "L")
