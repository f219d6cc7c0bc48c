import numpy as np
import pytest
from scipy.linalg import null_space

import heomss as hs
from devices import COARSE, FEW, PADE, anderson, chain, count_calls, level, two_leads
from heomss.api.continuation import Continuation
from heomss.base.options import Options
from heomss.generator.sparse import SparseGenerator
from heomss.linear.resolvent import Resolvent
from heomss.linear.tier_sweep import TierSweep

pytestmark = COARSE

METHODS = ["krylov", "direct", "shift-invert"]


def test_the_work_for_the_anderson_model_at_tier_4(engine):
    state = hs.steady_state(anderson(), tier=4, engine=engine, **PADE)
    assert state.current("L") == pytest.approx(0.2768309554942, abs=1e-9)  # from HEOM-QUICK2 2.02
    assert state.diagnostics.unknowns == 215_812
    assert state.diagnostics.iterations <= 12


def test_the_real_matrix_has_few_entries():
    matrix = hs.liouvillian(anderson(), tier=4, **PADE).to_scipy()
    assert matrix.nnz <= 2_550_000
    assert (matrix.dtype, matrix.indices.dtype) == (np.float64, np.int32)


def test_the_three_methods_agree(engine):
    states = [hs.steady_state(anderson(), tier=3, engine=engine, method=m, **PADE) for m in METHODS]
    for state in states[1:]:
        assert state.current("L") == pytest.approx(states[0].current("L"), abs=1e-9)
        assert state.conductance("L", "R") == pytest.approx(
            states[0].conductance("L", "R"), abs=1e-9
        )
        assert np.allclose(state.rho, states[0].rho, rtol=0, atol=1e-9)


def test_the_state_is_the_null_vector_of_the_whole_matrix():
    model = chain(interaction=1.0)
    generator = hs.liouvillian(model, tier=2, expansion="pade", poles=1)
    (vector,) = null_space(generator.to_scipy().toarray()).T
    rho = generator.rho(vector)
    state = hs.steady_state(model, tier=2, expansion="pade", poles=1)
    assert np.allclose(rho / np.trace(rho), state.rho, rtol=0, atol=1e-11)


def test_a_curve_assembles_once_and_carries_its_guess(monkeypatch):
    assemblies = count_calls(monkeypatch, SparseGenerator, "__init__")
    sweeps = count_calls(monkeypatch, TierSweep, "__init__")
    solves = count_calls(monkeypatch, Resolvent, "solve")
    curve = Continuation(Options(tier=3, **PADE))
    states = []
    for voltage in np.linspace(0, 4, 81):
        states.append(curve.solve(anderson(voltage=voltage)))
        states[-1].conductance("L", "L")
    assert (len(assemblies), len(solves)) == (1, 2 * 81)
    assert len(sweeps) <= 6
    assert np.mean([solve.iterations for solve in solves]) <= 5
    # An earlier state still answers for its own biases.
    alone = hs.steady_state(anderson(voltage=1.0), tier=3, **PADE)
    assert states[20].conductance("L", "R") == pytest.approx(alone.conductance("L", "R"), abs=1e-9)
    assert states[20].heat_current("L") == pytest.approx(alone.heat_current("L"), abs=1e-9)


@pytest.mark.parametrize("method", ["krylov", "direct"])
def test_a_continuation_notices_every_other_change(method):
    curve = Continuation(Options(tier=2, method=method, **FEW))
    fixed = [anderson(voltage=v, band_follows_bias=False) for v in (2.0, 3.0)]
    for model in (anderson(), anderson(), anderson(level=-3.0), anderson(1.0, level=-3.0), *fixed):
        alone = hs.steady_state(model, tier=2, **FEW)
        assert curve.solve(model).current("L") == pytest.approx(alone.current("L"), abs=1e-9)


def conserving_models():
    a, b, c = hs.fermions(3)
    yield two_leads(a.T @ a + 2 * b.T @ b + c.T @ c, [a, b], a, 2.0, 1.0)
    up, down = hs.fermions(2)
    # The odd combination of two degenerate levels is dark.
    yield two_leads(up.T @ up + down.T @ down, up + down, up + down, 2.0, 1.0)
    # A spin that feels the dot's charge, along an axis that the basis doesn't show.
    (f,) = hs.fermions(1)
    tilted = np.kron(f.T @ f, [[0.6, 0.8], [0.8, -0.6]])
    yield two_leads(tilted, np.kron(f, np.eye(2)), np.kron(f, np.eye(2)), 2.0, 1.0)
    # Two Majorana modes that no lead reaches.
    yield two_leads(0 * up, up + up.T, down + down.T, 2.0, 1.0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", list(conserving_models()))
def test_a_state_that_is_not_unique_is_reported(model, method):
    with pytest.raises(hs.NotUniqueError, match="not unique"):
        hs.steady_state(model, tier=2, method=method, **FEW)


@pytest.mark.parametrize("method", METHODS)
def test_a_lone_majorana_is_unique_and_conducts_perfectly(engine, method):
    gamma, _ = hs.majoranas(hs.fermions(1)[0])
    lead = hs.Lead("L", gamma, hs.Lorentzian(1.0, 10.0), 1e-3)
    state = hs.steady_state(
        hs.Model(np.zeros((2, 2)), [lead]), tier=2, method=method, engine=engine
    )
    assert np.allclose(state.rho, np.eye(2) / 2, rtol=0, atol=1e-9)
    assert state.conductance("L", "L") == pytest.approx(1 / np.pi, abs=2e-5)
    # A half-width of 4Γ, and weight 2 because γ² = 1.
    assert state.spectral_function(gamma, 0.0) == pytest.approx(2 / (4 * np.pi), abs=1e-6)


def test_only_the_spectrum_of_a_product_is_in_doubt_for_a_quadratic_model():
    (f,) = hs.fermions(1)
    lead = hs.Lead("L", f + f.T, hs.Lorentzian(1.0, 10.0), 1.0)
    lone = hs.Model(np.zeros((2, 2)), [lead])
    # Half of f is a Majorana mode that no lead reaches.
    state = hs.steady_state(lone)
    exact = hs.scattering(lone).spectral_function(f + f.T, [1.0]) / 4
    assert state.spectral_function(f, [1.0]) == pytest.approx(exact, abs=1e-6)
    assert not state.warnings
    a, b = hs.fermions(2)
    with pytest.warns(hs.HeomssWarning, match="single fermion operators"):
        hs.steady_state(chain()).spectral_function(a @ b.T @ b, [1.0])


def test_a_tier_beyond_the_last_is_the_whole_hierarchy():
    options = {"expansion": "pade", "poles": 1}
    whole, beyond = (hs.steady_state(level(temperature=5.0), tier=t, **options) for t in (8, 50))
    assert beyond.diagnostics.unknowns == whole.diagnostics.unknowns
    assert beyond.noise("L", "L") == whole.noise("L", "L")


def test_ados_are_antisymmetric_and_give_the_current():
    (f,) = hs.fermions(1)
    state = hs.steady_state(level(), tier=2, **FEW)
    terms = [np.trace(f @ state.ado(("L", 1, k)) - f.T @ state.ado(("L", -1, k))) for k in range(3)]
    assert 1j * sum(terms) == pytest.approx(state.current("L"))
    j, k = ("L", 1, 0), ("R", -1, 2, 0)
    assert abs(state.ado(j, k)).max() > 1e-3
    assert np.array_equal(state.ado(j, k), -state.ado(k, j))
    assert not state.ado(j, j).any()
    with pytest.raises(hs.InputError, match="κ runs from 0 to 2"):
        state.ado(("L", 1, 3))
    with pytest.raises(hs.InputError, match="tier 2 holds no ADO"):
        state.ado(j, k, j)


def test_a_spectrum_needs_few_solves_and_matches_single_ones(monkeypatch):
    up, _ = hs.fermions(2)
    state, omega = hs.steady_state(anderson(), tier=2, **PADE), np.linspace(-20, 20, 401)
    solves = count_calls(monkeypatch, Resolvent, "solve")
    spectrum = state.spectral_function(up, omega)
    assert len(solves) <= 45
    for i in range(3, 401, 57):
        assert spectrum[i] == pytest.approx(state.spectral_function(up, omega[i]), abs=1e-9)
    with pytest.raises(hs.InputError, match="must be odd"):
        state.spectral_function(up.T @ up, omega)
