import numpy as np
import pytest
from scipy.linalg import expm

import heomss as hs
from devices import COARSE, FEW, anderson, chain, count_calls, level, majorana
from heomss.linear.resolvent import Resolvent

pytestmark = COARSE

(F,) = hs.fermions(1)


def by_dense_exponential(model, rho, times, **options):
    generator = hs.liouvillian(model, **options)
    matrix = generator.to_scipy().toarray()
    x = np.array([np.vdot(generator.rho(unit), rho).real for unit in np.eye(len(matrix))])
    return [generator.rho(expm(t * matrix) @ x) for t in times]


@pytest.mark.parametrize("method", ["direct", "krylov"])
def test_an_uneven_grid_in_any_order(engine, method):
    model, times = chain(interaction=1.0), [3.0, 0.0, 1e-6, 1e-3, 0.02, 0.5, 0.5, 40.0]
    rho, options = np.diag([0.0, 1.0, 0.0, 0.0]), {"tier": 2, "expansion": "pade", "poles": 1}
    motion = hs.evolve(model, rho, times, engine=engine, method=method, **options)
    assert np.allclose(
        motion.rho, by_dense_exponential(model, rho, times, **options), rtol=0, atol=1e-8
    )


def test_slowly_damped_oscillations_are_not_lost(engine):
    model, times = chain(interaction=1.0, coupling=1e-3), [1.0, 70.0, 300.0]
    rho, options = np.diag([0.0, 1.0, 0.0, 0.0]), {"tier": 2, "expansion": "pade", "poles": 1}
    motion = hs.evolve(model, rho, times, engine=engine, **options)
    assert np.allclose(
        motion.rho, by_dense_exponential(model, rho, times, **options), rtol=0, atol=1e-7
    )


def test_long_times_and_many_times_cost_little(monkeypatch):
    model = majorana(10.0, 1e-3, 10.0)
    solves = count_calls(monkeypatch, Resolvent, "solve")
    hs.evolve(model, [1, 0], np.linspace(0, 5, 501), tier=2)
    short = len(solves)
    motion = hs.evolve(model, [1, 0], np.linspace(0, 1000, 501), tier=2)
    assert short <= 500
    assert len(solves) - short <= 20 * short
    assert motion.current("L")[-1] == pytest.approx(hs.steady_state(model).current("L"), abs=1e-7)


@pytest.mark.parametrize("method", ["direct", "krylov"])
def test_the_trace_survives_any_time(method):
    motion = hs.evolve(level(), [1, 0], [1e12], tier=2, method=method, **FEW)
    assert np.allclose(motion.rho, hs.steady_state(level(), tier=2, **FEW).rho, rtol=0, atol=1e-8)


def test_a_steady_state_stays_and_a_quench_starts_from_it(engine):
    state = hs.steady_state(anderson(), tier=2, engine=engine, **FEW)
    still = hs.evolve(anderson(), state, [0.0, 1.0, 100.0])
    assert np.allclose(still.current("L"), state.current("L"), rtol=0, atol=1e-9)
    for model in (anderson(voltage=5.0), anderson(level=-2.0, field=1.0)):
        motion, end = hs.evolve(model, state, [0.0, 200.0]), hs.steady_state(model, tier=2, **FEW)
        assert motion.diagnostics.engine == engine
        assert np.allclose(
            motion.current("L"), [state.current("L"), end.current("L")], rtol=0, atol=1e-8
        )
        assert np.allclose(motion.rho, [state.rho, end.rho], rtol=0, atol=1e-8)


def test_a_quench_that_restores_a_symmetry_keeps_the_coherences():
    state = hs.steady_state(anderson(field=1.0), tier=2, **FEW)
    restored, nearly = (hs.evolve(anderson(field=x), state, [0.0, 0.3]) for x in (0.0, 1e-10))
    assert abs(restored.rho[1, 1, 2]) > 0.01
    assert np.allclose(restored.rho, nearly.rho, rtol=0, atol=1e-8)


def test_a_motion_goes_on_from_its_end():
    model, options = chain(interaction=1.0), {"tier": 2, **FEW}
    whole = hs.evolve(model, [0, 1, 0, 0], [0.4, 1.0], states=True, **options)
    first = hs.evolve(model, [0, 1, 0, 0], [0.4], **options)
    second = hs.evolve(model, first, [0.0, 0.6], states=True)
    indices = (("L", 1, 0), ("R", -1, 1))
    assert abs(whole.ado(*indices)).max() > 1e-3
    assert np.allclose(second.ado(*indices), whole.ado(*indices), rtol=0, atol=1e-8)
    with pytest.raises(hs.InputError, match="states=True"):
        first.ado()


def test_a_model_without_a_unique_steady_state_still_evolves():
    a, b = hs.fermions(2)
    model = hs.Model(a.T @ a @ b.T @ b, [hs.Lead("L", a, hs.Lorentzian(1.0, 10.0), 2.0)])
    motion = hs.evolve(model, np.diag([0.7, 0.3, 0, 0]), [5.0], tier=2, **FEW)
    assert motion.expect(b.T @ b) == pytest.approx([0.3])


def test_the_tier_is_chosen_for_a_transient():
    times, options = [1.0, 0.2], {"accuracy": 1e-4}
    model, (up, down) = anderson(5.0, coupling=0.6), hs.fermions(2)
    motion = hs.evolve(model, [1, 0, 0, 0], times)
    higher = hs.evolve(model, [1, 0, 0, 0], times, tier=5, accuracy=1e-4)
    assert motion.diagnostics.converged and motion.diagnostics.tier < 5
    for name, argument in (("current", "L"), ("expect", up.T @ up @ down.T @ down)):
        value, bar, true = (getattr(x, name)(argument) for x in (motion, motion.error, higher))
        assert (abs(value - true) < bar).all() and bar[1] <= bar[0] < 0.01
    assert motion.diagnostics.error_estimate >= motion.error.current("L").max()
    assert np.isnan(higher.error.current("L")).all()
    free, exact = (
        hs.evolve(chain(temperature=5.0), [0, 1, 0, 0], times, tier=t, **options) for t in (None, 4)
    )
    assert free.diagnostics.tier == 2
    assert np.allclose(free.rho, exact.rho, rtol=0, atol=1e-8)
    mixed = hs.evolve(chain(temperature=5.0), np.diag([0, 0.5, 0.5, 0]), times, **options)
    with pytest.warns(hs.HeomssWarning, match="takes tier 4"):
        mixed.expect(np.diag([0, 0, 0, 1]))


@pytest.mark.parametrize(
    ("initial", "times", "message"),
    [
        (np.eye(2), [1.0], "trace is 2"),
        (np.diag([2.0, -1.0]), [1.0], "negative eigenvalue"),
        ([[1, 1], [0, 0]], [1.0], "not Hermitian"),
        (np.eye(4) / 4, [1.0], "shape"),
        ([1, 0], [-1.0], "count from 0"),
        ([1, 0], [], "one or more"),
        ([1, 0], [np.nan], "finite"),
    ],
)
def test_a_bad_start_is_refused(initial, times, message):
    with pytest.raises(hs.InputError, match=message):
        hs.evolve(level(), initial, times, tier=2)


def test_a_quench_that_the_ados_cannot_follow_is_refused():
    state = hs.steady_state(anderson(band_follows_bias=False), tier=2, **FEW)
    for model, options, message in [
        (anderson(1.0, band_follows_bias=False), {}, "only the Hamiltonian and the biases"),
        (anderson(voltage=3.0, band_follows_bias=False), {}, "band stays put"),
        (state.model, {"poles": 3}, "poles = 2, not 3"),
    ]:
        with pytest.raises(hs.InputError, match=message):
            hs.evolve(model, state, [1.0], **options)


@pytest.mark.parametrize("voltage", [0.0, 2.0], ids=["merged", "biased"])
def test_a_quench_inherits_the_setting_and_the_error_bars(voltage):
    before, after = (anderson(4.0, v, coupling=0.4) for v in (voltage, 8.0))
    state, (up, _) = hs.steady_state(before, closure="dressed"), hs.fermions(2)
    motion = hs.evolve(after, state, [0.0, 0.5])
    further = hs.evolve(after, motion, [200.0])
    for name in ("tier", "closure", "accuracy"):
        assert getattr(further.diagnostics, name) == getattr(state.diagnostics, name)
    assert motion.current("L")[0] == pytest.approx(state.current("L"), abs=1e-9)
    assert (motion.error.expect(up.T @ up) >= state.error.expect(up.T @ up)).all()
    true = hs.steady_state(after, tier=5, closure="dressed", accuracy=1e-4).current("L")
    assert abs(further.current("L")[0] - true) < further.error.current("L")[0] < 0.01 * true


def test_a_quench_that_switches_an_interaction_on_gets_a_tier_of_its_own():
    free, model = (chain(interaction=u, temperature=2.0, coupling=1.5) for u in (0.0, 6.0))
    motion = hs.evolve(model, hs.steady_state(free), [0.0, 100.0])
    assert motion.diagnostics.tier > 2 and motion.diagnostics.converged
    ends = [hs.scattering(free).current("L"), hs.steady_state(model, tolerance=1e-4).current("L")]
    assert (abs(motion.current("L") - ends) < motion.error.current("L")).all()
    earlier = hs.evolve(free, [1, 0, 0, 0], [1.0])
    with pytest.warns(hs.HeomssWarning, match="chosen for a quadratic model"):
        assert np.isnan(hs.evolve(model, earlier, [1.0]).error.current("L")).all()


def test_an_odd_operator_has_no_current():
    motion = hs.evolve(level(), F.T, [0.0, 500.0], tier=2)
    assert motion.expect(F) == pytest.approx([1, 0], abs=1e-8)
    with pytest.raises(hs.InputError, match="no current"):
        motion.current("L")


def test_a_quench_from_an_easy_state_chooses_the_tier_that_it_needs():
    empty = hs.steady_state(anderson(1.0, 0.0, 15.0, 0.4), tolerance=0.02, closure="dressed")
    after = anderson(1.0, 3.0, -1.0, 0.4)
    motion, end = hs.evolve(after, empty, [3.0, 30.0]), hs.steady_state(after)
    assert motion.diagnostics.converged and motion.diagnostics.tier > empty.diagnostics.tier
    bar = motion.error.current("L")[-1] + end.error.current("L")
    assert abs(motion.current("L")[-1] - end.current("L")) < bar


def test_a_chosen_state_is_solved_again_for_a_quench_at_another_tier():
    before, after = anderson(3.0, coupling=0.1), anderson(3.0, level=-3.0, coupling=0.1)
    given = {"tier": 1, "accuracy": 1e-4}
    motions = [
        hs.evolve(after, hs.steady_state(before, **options), [0.5], **given)
        for options in ({"tolerance": 0.1}, given)
    ]
    assert motions[0].current("L") == motions[1].current("L")


def test_a_chain_of_quenches_keeps_the_first_bars_and_verdict():
    with pytest.warns(hs.HeomssWarning, match="not converged"):
        state = hs.steady_state(anderson(1.0, coupling=0.3), budget=1e-9)
        first = hs.evolve(state.model, state, [0.01], tolerance=0.9)
        second = hs.evolve(state.model, first, [0.01])
    assert second.diagnostics.converged is False and "starts from" in second.warnings[0]
    assert [x is state._record.choice.bars for x in second._record.before] == [False, True]


def test_a_quadratic_transient_has_no_bar_where_its_tier_is_not_exact():
    up, down = hs.fermions(2)
    model = hs.Model(up.T @ up, [hs.Lead("L", [up, down], hs.Lorentzian(0.3, 10.0), 3.0)])
    motion = hs.evolve(model, np.diag([0.5, 0, 0, 0.5]), [0.5], accuracy=1e-3)
    assert np.isfinite(motion.error.expect(up.T @ up)).all()
    assert np.isnan(motion.error.expect(up.T @ up @ down.T @ down)).all()


@pytest.mark.filterwarnings("ignore:.*unphysical")
def test_a_tiny_undamped_hierarchy_exhausts_its_krylov_space(engine):
    up, down = hs.fermions(2)
    n_up, n_down = up.T @ up, down.T @ down
    lead = hs.Lead("L", [up, down], hs.Exponents([0.5], [0.5j], [0.5], [-0.5j]))
    model = hs.Model(2 * n_up @ n_down - n_up - n_down, [lead])
    generator = hs.liouvillian(model, tier=1, engine="scipy")
    motion = hs.evolve(
        model, np.eye(4) / 4 + np.diag([0.2, 0, 0, -0.2]), [0, 30], tier=1, engine=engine
    )
    units = np.eye(generator.shape[0])
    to_rho = np.array([generator.rho(x).ravel() for x in units]).T
    start = np.linalg.lstsq(to_rho, motion.rho[0].ravel(), rcond=None)[0].real
    exact = generator.rho(expm(30 * generator.to_scipy().toarray()) @ start)
    np.testing.assert_allclose(motion.rho[1], exact, rtol=0, atol=1e-7)
