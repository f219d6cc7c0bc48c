import re

import numpy as np
import pytest

import heomss as hs
from devices import PADE, anderson, chain, count_calls, level
from heomss.api.results.result import record_of
from heomss.base.options import Options
from heomss.engines.scipy import ScipyEngine
from heomss.generator.sparse import SparseGenerator
from heomss.trust.budget import WORK_PER_BUDGET, Cost
from heomss.trust.error_bars import Trial, Watched
from heomss.trust.ladder import LadderTask
from heomss.trust.search import Search
from heomss.trust.settings import Fits

UP, DOWN = hs.fermions(2)
DOUBLE = UP.T @ UP @ DOWN.T @ DOWN


class Series(LadderTask):
    """A task whose one number is given by tier, plus a multiple of the accuracy."""

    engine, exact_tier, room = ScipyEngine(), None, 1e9

    def __init__(self, values, fit_error=0.0, hard=None, unphysical=(), singular=(), **options):
        self.options = Options(**options)
        self.either_closure = self.options.closure is None
        self.fits, self.solved = Fits(anderson(0.01), self.options, False), []
        self.values = {"dressed": values, "hard": hard or [1e3] * 20}
        self.fit_error, self.unphysical, self.singular = fit_error, unphysical, singular

    def cost(self, setting, held=()):
        memory = 2e9 * (setting.tier > len(self.values["dressed"]))
        return Cost(WORK_PER_BUDGET * 4.0 ** (setting.tier - 10), memory)

    def solve(self, setting):
        if setting.tier in self.singular:
            raise hs.SolverError("it is singular")
        if self.cost(setting).memory > self.room:
            raise hs.TooLargeError("no memory")
        self.solved.append(setting)
        value = self.values[setting.closure][setting.tier - 1]
        x = np.array([value + self.fit_error * setting.fit.accuracy])
        return Trial(
            {"x": x}, {"x": Watched(x, abs(x))}, setting.tier not in self.unphysical, False
        ), x[0]

    def name(self, kind, place):
        return kind

    def account(self, setting, result):
        raise NotImplementedError

    def choose(self):
        return Search(self).run()


def test_one_small_step_is_no_proof():
    choice = Series([0.5, 0.8, 1.0, 1.0, 1.2, 1.201, 1.2012, 1.2012]).choose()
    assert choice.setting.tier >= 6 and not choice.warnings
    assert abs(choice.result - 1.2012) <= choice.bars.of(lambda x: x["x"]) < 0.012


def test_an_unphysical_or_singular_tier_is_passed_over():
    assert Series([0.9, 0.99, 1.0, 1.0, 1.0], unphysical=[3]).choose().setting.tier == 4
    assert Series([0.9, 0.99, 1.0, 1.0, 1.0], singular=[3]).choose().setting.tier == 4


def test_poles_are_spent_only_where_the_answer_needs_them():
    plain, touchy = (Series([0.9, 0.99, 1.0, 1.0], x).choose() for x in (0.1, 3000.0))
    assert plain.setting.fit.accuracy == 1e-3 and 1e-7 <= touchy.setting.fit.accuracy <= 1e-6
    assert abs(touchy.result - 1.0) < touchy.bars.of(lambda x: x["x"]) < 0.0101


def test_the_closure_with_the_smaller_steps_is_taken_unless_one_is_given():
    dressed, hard = [2.0, 1.1, 1.02, 1.001], [0.1, 0.999, 1.0, 1.0]
    assert Series(dressed, hard=hard).choose().setting[:2] == (3, "hard")
    assert Series(dressed, hard=hard, closure="dressed").choose().setting[:2] == (4, "dressed")


def test_where_memory_ends_the_search_the_best_physical_tier_is_given_with_a_warning():
    choice = Series([0.001, 0.021, -78.0], unphysical=[3]).choose()
    assert (choice.setting.tier, choice.result) == (2, 0.021)
    assert "not converged" in choice.warnings[0] and "more memory" in choice.warnings[0]
    with pytest.raises(hs.TooLargeError):
        Series([]).choose()


def test_the_budget_is_kept_and_the_one_that_is_advised_pays_for_the_next_tier():
    values = [1 + 0.9**tier * (-1) ** tier for tier in range(1, 17)]
    task = Series(values, budget=0.01)
    choice = task.choose()
    assert 0.002 < sum(task.cost(x).work for x in task.solved) / WORK_PER_BUDGET <= 0.01
    advised = float(re.search(r"A budget of (\S+) pays for tier", choice.warnings[0])[1])
    assert Series(values, budget=advised).choose().setting.tier == choice.setting.tier + 1


def test_a_real_search_ended_by_memory(monkeypatch):
    monkeypatch.setattr("heomss.api.continuation.memory_per_rank", lambda ranks: 10**8)
    with pytest.warns(hs.HeomssWarning, match="not converged.*Tier 5 .*more memory") as caught:
        state = hs.steady_state(anderson(), **PADE)
    assert (state.diagnostics.tier, state.diagnostics.converged) == (4, False)
    assert abs(state.current("L") - 0.2825) < state.error.current("L")
    assert "\n" not in str(caught[0].message) and "NOT CONVERGED" in repr(state)


@pytest.mark.parametrize(
    ("temperature", "voltage", "name", "leads", "known", "most_entries"),
    [
        (0.5, 2.0, "current", "L", 0.28246, 1.5e7),  # from another HEOM code, converged
        (0.2, 0.0, "conductance", "LL", 0.23636101, 1e7),  # from the numerical RG
    ],
)
def test_a_real_device_at_default_settings(
    monkeypatch, engine, temperature, voltage, name, leads, known, most_entries
):
    blocks = count_calls(monkeypatch, SparseGenerator, "_couplings")
    state = hs.steady_state(anderson(temperature, voltage), engine=engine)
    value, bar = (getattr(x, name)(*leads) for x in (state, state.error))
    assert state.diagnostics.converged and abs(value - known) < bar < 0.01 * known
    assert sum(block.rows().nnz for pair in blocks for block in pair) < most_entries


def test_the_diagnostics_name_a_setting_that_gives_the_same_numbers():
    for model in (anderson(2.0, 4.0, coupling=0.5), anderson(2.0, 0.0, coupling=0.5)):
        state = hs.steady_state(model)
        setting = {x: getattr(state.diagnostics, x) for x in ("tier", "closure", "accuracy")}
        again = hs.steady_state(model, **setting)
        assert again.expect(DOUBLE) == pytest.approx(state.expect(DOUBLE), rel=1e-8)
        assert again.conductance("L", "R") == pytest.approx(state.conductance("L", "R"), rel=1e-4)
        assert np.isnan(again.error.current("L")) and again.diagnostics.converged is None


@pytest.mark.parametrize("given", [{"accuracy": 0.03}, {"poles": 1, "expansion": "pade"}])
def test_a_given_fit_is_obeyed_and_its_error_is_counted(given):
    model = anderson(1.0, 4.0, level=-3.0, coupling=0.3)
    with pytest.warns(hs.HeomssWarning) as caught:
        state = hs.steady_state(model, **given)
    assert f"Leave `{next(iter(given))}` out" in str(caught[0].message)
    assert state.diagnostics.exponents == hs.estimate(model, tier=2, **given).exponents
    true = hs.steady_state(model, tolerance=1e-3).heat_current("L")
    assert 0.001 * abs(true) < abs(state.heat_current("L") - true) < state.error.heat_current("L")


def test_noise_and_spectra_get_bars_that_hold():
    model, omega = anderson(3.0, 6.0, coupling=0.5), [-5.0, 0.0, 3.0]
    state, true = hs.steady_state(model), hs.steady_state(model, tier=5, accuracy=1e-4)
    for name, *arguments in (("noise", "L", "R"), ("fano", "L"), ("spectral_function", UP, omega)):
        value, bar, finer = (getattr(x, name)(*arguments) for x in (state, state.error, true))
        assert np.all(abs(value - finer) < bar) and np.all(bar < 0.02 * np.abs(finer)), name


@pytest.mark.parametrize("accuracy", [None, 1e-4])
def test_the_stand_in_for_zero_temperature_is_counted(accuracy):
    # A bias this small feels the stand-in.
    model = level(0.0, 0.0, 1e-4, coupling=0.1)
    with pytest.warns(hs.HeomssWarning, match="temperature = 0 runs as"):
        state = hs.steady_state(model, accuracy=accuracy, tolerance=0.5)
    exact = hs.scattering(level(0.0, 1e-12, 1e-4, coupling=0.1))
    assert abs(state.heat_current("L") - exact.heat_current("L")) < state.error.heat_current("L")
    assert abs(state.current("L") - exact.current("L")) < state.error.current("L") < 1e-7


def test_a_small_heat_current_is_right():
    (f,) = hs.fermions(1)
    band = hs.Lorentzian(2.93, 1e5)
    model = hs.Model(
        2450 * f.T @ f, [hs.Lead("H", f, band, 132.7), hs.Lead("C", f, band, 85.3, 300)]
    )
    state, exact = hs.steady_state(model), hs.scattering(model).heat_current("H")
    assert abs(state.heat_current("H") - exact) < state.error.heat_current("H") < 0.01 * abs(exact)


def test_two_closures_that_cross_at_tier_2_prove_nothing():
    model = anderson(2.0, coupling=0.4)
    hard, dressed, true = (
        hs.steady_state(model, tier=tier, closure=closure, accuracy=1e-5).current("L")
        for tier, closure in [(2, "hard"), (2, "dressed"), (4, "dressed")]
    )
    assert abs(hard - dressed) < 0.05 * abs(true - dressed)
    state = hs.steady_state(model, closure="dressed")
    assert abs(state.current("L") - true) < state.error.current("L") < 0.01 * true


def test_progress_shows_on_request_or_on_a_terminal_only(capsys):
    for progress in (None, True):
        hs.steady_state(anderson(4.0, coupling=0.1), progress=progress)
        assert ("solving tier 2 (dressed)" in capsys.readouterr().err) is bool(progress)


def test_a_quadratic_model_gets_tier_2_and_is_exact_in_all_that_is_asked():
    model = chain()
    state, exact = (
        hs.steady_state(model, accuracy=1e-3),
        hs.steady_state(model, tier=4, accuracy=1e-3),
    )
    assert state.diagnostics.tier == 2
    assert np.allclose(state.rho, exact.rho, rtol=0, atol=1e-9)
    assert state.noise("L", "R") == pytest.approx(exact.noise("L", "R"), abs=1e-9)
    error = abs(state.current("L") - hs.scattering(model).current("L"))
    assert error < state.diagnostics.error_estimate < 0.01


def test_noise_warns_below_tier_4():
    state = hs.steady_state(level(), tier=2)
    with pytest.warns(hs.HeomssWarning, match="noise converges later"):
        state.fano("L")
    assert len(state.warnings) == 1


def test_leads_that_exchange_no_electrons_converge_to_no_heat():
    band, hamiltonian = hs.Lorentzian(0.2, 10.0), 2 * DOUBLE - UP.T @ UP
    leads = [hs.Lead("L", UP, band, 2.0, 1.0), hs.Lead("R", DOWN, band, 2.0, -1.0)]
    state = hs.steady_state(hs.Model(hamiltonian, leads))
    assert state.diagnostics.converged and abs(state.heat_current("L")) < 1e-3


def test_a_chosen_hard_cut_is_repeated_by_its_setting():
    model = anderson(3.0, 0.0, coupling=0.2)
    state = hs.steady_state(model, closure="hard", tolerance=0.05)
    again = hs.steady_state(model, tier=state.diagnostics.tier, accuracy=state.diagnostics.accuracy)
    assert again.conductance("L", "L") == pytest.approx(state.conductance("L", "L"), rel=1e-5)


def test_a_result_of_tier_2_is_converged_in_its_heat_too():
    state = hs.steady_state(anderson(3.0, 12.0, coupling=0.002))
    assert state.diagnostics.tier == 2 and state.diagnostics.converged
    assert state.error.heat_current("L") < 0.01 * abs(state.heat_current("L"))
    assert state.fano("L") == state.noise("L", "L") / state.current("L")
    with pytest.warns(hs.HeomssWarning, match="no heat current at tier 1"):
        assert np.isnan(hs.steady_state(state.model, tier=1, closure="dressed").heat_current("L"))


@pytest.mark.parametrize(
    ("model", "checked_at"),
    [(anderson(0.1, 2.0, coupling=0.02), 2), (anderson(0.3, 0.5), 3)],
    ids=["cotunnelling", "kondo"],
)
def test_the_fit_is_checked_at_tier_3_only_where_that_adds_much(model, checked_at):
    state = hs.steady_state(model, closure="dressed")
    (_, witness, _), *_ = record_of(state).choice.bars.expansion.differences
    assert state.diagnostics.converged and state.diagnostics.tier >= 3
    assert witness.tier == checked_at
    finer = hs.steady_state(
        model,
        tier=state.diagnostics.tier,
        closure=state.diagnostics.closure,
        accuracy=state.diagnostics.accuracy / 30,
    )
    assert abs(finer.current("L") - state.current("L")) < state.error.current("L")
