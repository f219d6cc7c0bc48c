"""The factored generator against the sparse one, and on systems that only it can hold."""

import itertools
import tracemalloc

import numpy as np
import pytest

import heomss as hs
from devices import FEW, anderson, chain, count_calls, level, two_leads
from heomss.generator.factored.top import SlicedTop
from oracles import random_models

# These tiers are far from converged, and heomss may say so. Both forms must still agree.
pytestmark = pytest.mark.filterwarnings("ignore::heomss.HeomssWarning")


def real_chain(sites, interaction=0.8, pairing=0.7, coupling=0.02, temperature=0.3):
    modes = hs.fermions(sites)
    hamiltonian = sum(0.4 * f.T @ f for f in modes)
    for a, b in itertools.pairwise(modes):
        bond = a.T @ b + pairing * a @ b
        hamiltonian = hamiltonian + bond + bond.T + interaction * a.T @ a @ b.T @ b
    return two_leads(hamiltonian, modes[0], modes[-1], temperature, 1.0, coupling)


def everything(model, tier, **options):
    state = hs.steady_state(model, tier=tier, poles=1, **options)
    assert state.diagnostics.storage == options["storage"]
    s, other = model.leads[0].operators[0], model.leads[1].operators[-1]
    moved = hs.Model(model.hamiltonian + 0.3 * (s.conj().T @ s), model.leads)
    numbers = [
        state.rho,
        [state.current("L"), state.conductance("R", "L"), state.noise("L", "R")],
        state.heat_current("R") if tier > 1 else 0,
        state.spectral_function(s + 0.5j * other.conj().T, [0.3]),  # of several charges
        state.ado(*[("L", 1, 0), ("R", -1, 1), ("L", -1, 0), ("R", 1, 1)][:tier]),
        hs.evolve(moved, state, [0.02]).current("L"),
    ]
    return np.concatenate([np.ravel(x) for x in numbers])


@pytest.mark.parametrize(
    ("model", "tier", "closure"),
    [
        (anderson(), 1, "dressed"),
        (anderson(), 4, "dressed"),
        (anderson(voltage=0.0), 2, "dressed"),
        (random_models.interacting(3, band_follows_bias=False), 3, "hard"),
        (chain(3, interaction=1.0, band_follows_bias=False), 2, "dressed"),
        (chain(5, interaction=1.0, pairing=0.0, band_follows_bias=False), 2, "dressed"),
    ],
    ids=["tier 1", "tier 4", "merged", "fixed bands", "8 states", "32 states"],
)
def test_both_forms_agree(model, tier, closure, engine):
    sparse, factored = (
        everything(model, tier, closure=closure, storage=storage, engine=engine)
        for storage in ("sparse", "factored")
    )
    np.testing.assert_allclose(factored, sparse, rtol=0, atol=1e-8)


@pytest.mark.parametrize("model", [chain(3, interaction=1.0), real_chain(3, pairing=0.0)])
def test_small_slices_of_charge_blocks_give_the_same(model, monkeypatch):
    monkeypatch.setattr("heomss.system.eigenbasis.MOST_STATES_FOR_BLOCKS", 0)
    sparse = everything(model, 2, closure="dressed", storage="sparse")
    monkeypatch.setattr("heomss.ados.blocks._MOST_ELEMENTS_OF_A_MAP", 0)
    for name, value in {
        "sides._FEWEST_ROWS_TO_TURN": 0,
        "factored.couplings._SLICE": 1,
        "factored.couplings._FEWEST_COLUMNS": 11,
        "factored.couplings._CHILDREN_PER_PARENT": 1,
        "factored.couplings.MOST_LINKS_KEPT": 0,
    }.items():
        monkeypatch.setattr(f"heomss.generator.{name}", value)
    factored = everything(model, 2, closure="dressed", storage="factored")
    np.testing.assert_allclose(factored, sparse, rtol=0, atol=1e-8)


def test_slowest_modes_and_shift_invert(engine):
    options = {"tier": 2, "engine": engine, **FEW}
    sparse = hs.steady_state(anderson(), storage="sparse", **options)
    factored = hs.steady_state(anderson(), storage="factored", method="shift-invert", **options)
    assert factored.conductance("L", "R") == pytest.approx(sparse.conductance("L", "R"), abs=1e-8)
    rates = (x.relaxation_rates(1).rates for x in (factored, sparse))
    np.testing.assert_allclose(*rates, rtol=1e-8)


@pytest.mark.parametrize("closure", ["hard", "dressed"])
def test_64_free_states_give_the_exact_current(closure):
    model = real_chain(6, interaction=0.0, coupling=0.2, temperature=1.0)
    state, exact = hs.steady_state(model, tier=2, closure=closure), hs.scattering(model)
    assert state.diagnostics.storage == "factored"
    assert state.current("L") == pytest.approx(exact.current("L"), rel=1e-5)
    assert state.conductance("L", "L") == pytest.approx(exact.conductance("L", "L"), rel=1e-5)


def test_a_search_on_64_states_solves_tier_two_for_one_fit(monkeypatch):
    monkeypatch.setattr("heomss.trust.ladder.DEAR", 0.0)
    model, products = real_chain(6), count_calls(monkeypatch, SlicedTop, "through")
    state = hs.steady_state(model)
    assert state.diagnostics.converged and state.diagnostics.tier == 2
    assert len(products) <= 50
    higher, coarse, fine = (
        hs.steady_state(model, tier=tier, accuracy=accuracy).current("L")
        for tier, accuracy in ((3, 1e-2), (2, 1e-2), (2, 1e-6))
    )
    assert abs(state.current("L") - (fine + higher - coarse)) < state.error.current("L")


def test_a_sweep_and_a_saved_state(tmp_path):
    options = {"tier": 2, "closure": "dressed", **FEW}
    sparse, factored = (
        hs.bias_sweep(anderson(), [1.0, 1.5, 2.0, 2.5], split={"L": 1}, storage=x, **options)
        for x in ("sparse", "factored")
    )
    assert factored.diagnostics.storage == "factored"
    slopes = (x.conductance("L", "L") for x in (factored, sparse))
    np.testing.assert_allclose(*slopes, rtol=0, atol=1e-8)
    state = hs.steady_state(anderson(), storage="factored", **options)
    state.save(tmp_path / "state.npz")
    noise = hs.load(tmp_path / "state.npz").noise("L", "L")
    assert noise == pytest.approx(state.noise("L", "L"), abs=1e-8)


def test_the_top_tier_is_never_stored():
    hs.steady_state(level(), tier=2, storage="factored")  # so that imports don't count
    model = real_chain(5)
    tracemalloc.start()
    state = hs.steady_state(model, tier=2, expansion="pade", poles=40, storage="factored")
    state.conductance("L", "R"), state.noise("L", "L")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * state.diagnostics.unknowns


def test_a_spectrum_and_a_quench_of_128_states_need_no_superoperator():
    model = real_chain(7)
    state = hs.steady_state(model, tier=1, accuracy=1e-3)
    tracemalloc.start()
    spectrum = state.spectral_function(model.leads[0].operators[0], [0.5])
    motion = hs.evolve(real_chain(7, interaction=0.9), state, [0.0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert spectrum > 0 and motion.current("L")[0] == pytest.approx(state.current("L"), rel=1e-9)
    assert peak < 128**4


def test_auto_takes_the_faster_form_that_fits(monkeypatch):
    assert hs.estimate(chain(6, interaction=1.0)).storage == "factored"
    size = hs.estimate(anderson(), tier=5, accuracy=1e-3)
    assert size.storage == "sparse" and all(name in str(size) for name in ("sparse", "factored"))
    room = (size.forms["sparse"]["memory"] + size.forms["factored"]["memory"]) / 2 - 1.3e8
    monkeypatch.setattr("heomss.generator.size.memory_per_rank", lambda ranks: room)
    assert hs.steady_state(anderson(), tier=5, accuracy=1e-3).diagnostics.storage == "factored"


def test_what_needs_entries_is_refused_by_name(petsc):
    for options in ({"method": "direct"}, {"petsc_options": "-pc_type lu"}):
        with pytest.raises(hs.InputError, match="factored storage has no matrix entries"):
            hs.steady_state(anderson(), tier=2, storage="factored", **options)
    written_out = hs.liouvillian(level(), storage="factored", **FEW).to_petsc()
    assert written_out.getType().endswith("aij")
