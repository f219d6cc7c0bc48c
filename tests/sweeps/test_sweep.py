import dataclasses

import numpy as np
import pytest

import heomss as hs
from devices import FEW, anderson, count_calls, level
from heomss.api.continuation import Continuation
from heomss.generator.problem import prepare
from heomss.generator.sparse import SparseGenerator
from heomss.sweeps.groups import Stretches
from model_files import run, write

QUICK = {"tier": 2, **FEW}
(F,) = hs.fermions(1)
VOLTAGES = [-2.0, 0.0, 1.0, 3.0]


def test_a_curve_is_its_steady_states(engine):
    model, options = level().with_bias({"R": 0.7}), {"tier": 4, "engine": engine, **FEW}
    named = {"n": F.T @ F}
    curve = hs.bias_sweep(
        model, VOLTAGES, split={"L": 0.5}, observables=named, noise=True, **options
    )
    states = [hs.steady_state(model.with_bias({"L": v / 2}), **options) for v in VOLTAGES]
    for name, *arguments in (
        ("current", "R"),
        ("conductance", "L", "R"),
        ("conductance", "R", "L"),
        ("heat_current", "L"),
        ("noise", "L", "R"),
        ("fano", "L"),
        ("expect", F @ F.T),
        ("expect", F.T @ F),
    ):
        expected = [getattr(state, name)(*arguments) for state in states]
        np.testing.assert_allclose(getattr(curve, name)(*arguments), expected, rtol=1e-7)
    np.testing.assert_array_equal(curve.expect("n"), curve.expect(F.T @ F))
    assert curve.parameters["V"].tolist() == VOLTAGES
    assert (curve.diagnostics.engine, curve.diagnostics.tier.tolist()) == (engine, [4] * 4)
    assert curve.diagnostics.error_estimate is None and curve.warnings == ()
    assert "dI_L/dV" in str(curve) and f"{curve.current('L')[3]:.6g}" in str(curve)


def test_differential_conductance_is_the_slope_of_the_current_in_a_map():
    def device(V, gate):
        return level(gate).with_bias({"L": V**3, "R": np.sin(V)})

    grid = {"V": np.array([-1.0, 0.5, 2.0]), "gate": [0.0, 1.0]}
    below, curve, above = (
        hs.sweep(device, grid | {"V": grid["V"] + step}, **QUICK) for step in (-1e-4, 0, 1e-4)
    )
    for lead in "LR":
        slope = (above.current(lead) - below.current(lead)) / 2e-4
        np.testing.assert_allclose(curve.differential_conductance(lead), slope, rtol=1e-5)
    assert curve.current("L")[2, 1] == pytest.approx(
        hs.steady_state(device(2.0, 1.0), **QUICK).current("L")
    )
    with pytest.raises(hs.InputError, match="moves a bias 'gate'"):
        curve.differential_conductance("L", "gate")


def test_slopes_stay_inside_the_grid_and_follow_it_over_decades():
    voltages = np.geomspace(1e-8, 1, 5)
    curve = hs.sweep(lambda V: level().with_bias({"L": np.sqrt(V)}), {"V": voltages}, **QUICK)
    expected = curve.conductance("L", "L") / (2 * np.sqrt(voltages))
    np.testing.assert_allclose(curve.differential_conductance("L"), expected, rtol=1e-6)


def test_a_function_that_is_defined_only_on_the_grid_gets_no_slope():
    models = {1: level(voltage=1.0), 2: level(voltage=2.0)}
    curve = hs.sweep(lambda i: [None, *models.values()][i], {"i": [1, 2]}, **QUICK)
    assert curve.current("L")[1] > curve.current("L")[0] > 0
    with pytest.raises(hs.InputError, match="needs a swept parameter that moves a bias"):
        curve.differential_conductance("L")


@pytest.mark.parametrize("order", [("voltage", "energy"), ("energy", "voltage")])
def test_a_map_assembles_once_for_its_biases_and_a_gate(monkeypatch, order):
    assemblies = count_calls(monkeypatch, SparseGenerator, "__init__")
    axes = {"voltage": VOLTAGES, "energy": [0.0, 1.0, 2.0]}
    curve = hs.sweep(level, {name: axes[name] for name in order}, **QUICK)
    assert len(assemblies) == 1
    alone = hs.steady_state(level(2.0, voltage=VOLTAGES[-1]), **QUICK)
    assert curve.heat_current("L")[-1, -1] == pytest.approx(alone.heat_current("L"), rel=1e-9)


@pytest.mark.parametrize("storage", ["sparse", "factored"])
def test_a_gate_through_crossing_levels_gives_what_each_point_gives_alone(storage):
    up, _ = hs.fermions(2)
    options = {"tier": 3, "closure": "dressed", "accuracy": 1e-4, "storage": storage}
    gates = [-11.0, -5.0, 0.0, 0.1, 0.2, 0.3]
    curve = hs.sweep(lambda gate: anderson(3.0, level=gate), {"gate": gates}, **options)
    for i in (2, 5):
        alone = hs.steady_state(anderson(3.0, level=gates[i]), **options)
        for read in (lambda x: x.conductance("L", "R"), lambda x: x.expect(up.T @ up)):
            assert read(curve)[i] == pytest.approx(read(alone), abs=1e-9)


def test_each_point_converges_by_itself_and_no_step_shows():
    def device(gate):
        return anderson(3.0, 1.0, level=gate, coupling=1.0)

    up, _ = hs.fermions(2)
    grid = {"gate": [-5.0, 0.0, 4.0, 8.0, 16.0]}
    curve = hs.sweep(device, grid, closure="dressed")
    true = hs.sweep(device, grid, tier=5, closure="dressed", poles=4)
    assert curve.diagnostics.converged.all() and len(set(curve.diagnostics.unknowns)) > 1
    for name, *arguments in (("current", "L"), ("conductance", "L", "R"), ("expect", up.T @ up)):
        value, bar, finer = (getattr(x, name)(*arguments) for x in (curve, curve.error, true))
        assert (abs(value - finer) < bar).all()
        assert abs(np.diff(value - finer)).max() < 0.005 * abs(finer).max()
    alone = hs.steady_state(device(4.0), closure="dressed")
    assert curve.error.current("L")[2] == pytest.approx(alone.error.current("L"), rel=1e-3)
    assert np.isnan(true.error.current("L")).all() and true.diagnostics.converged is None


def test_a_curve_that_chooses_assembles_each_setting_once_and_merges_at_zero(monkeypatch):
    model, split = anderson(4.0, coupling=0.1), {"L": 0.5, "R": -0.5}
    assemblies = count_calls(monkeypatch, SparseGenerator, "__init__")
    hs.bias_sweep(model, [1.0], split=split)
    first = len(assemblies)
    curve = hs.bias_sweep(model, np.linspace(1, 2, 6), split=split)
    assert len(assemblies) == 2 * first
    slope, bar = curve.differential_conductance("L"), curve.error.differential_conductance("L")
    assert (bar > 0).all() and (bar < 0.01 * slope).all()
    through_zero = hs.bias_sweep(model, [-0.1, 0.0, 0.1], split=split)
    assert through_zero.diagnostics.exponents[1] <= through_zero.diagnostics.exponents[0] / 2
    slope, bar = (x.differential_conductance("L") for x in (through_zero, through_zero.error))
    assert abs(slope[1] - slope[0]) < bar[0] + bar[1]


def test_a_model_file_is_swept_as_the_command_line_does(tmp_path, capsys):
    path = write(tmp_path)
    curve = hs.sweep(path, parameters={"eps": 0.5})
    printed = run(capsys, "sweep", path, "--set", "eps=0.5", "--json").json
    assert curve.occupation("d").tolist() == printed["occupation"]["d"]
    other = hs.sweep(str(path), {"T": [2.0, 3.0]}, tier=3)
    assert other.diagnostics.tier.tolist() == [3, 3] and other.expect("empty").shape == (2,)
    for function, keywords, cause in (
        (path, {"grid": {"gate": [1.0]}}, "unknown parameter 'gate'"),
        (path, {"observables": [F.T @ F]}, "lists its own observables"),
        (level, {"grid": {"energy": [1.0]}, "parameters": {}}, "is for a model file"),
        (level, {}, "the grid must be a dict"),
    ):
        with pytest.raises(hs.InputError, match=cause):
            hs.sweep(function, **keywords)


def test_a_warning_comes_once_for_a_curve():
    with pytest.warns(hs.HeomssWarning, match="noise converges later") as caught:
        curve = hs.bias_sweep(level(), VOLTAGES, split={"L": 1}, noise=True, **QUICK)
    assert len(caught) == len(curve.warnings) == 1
    assert caught[0].filename == __file__


def test_a_curve_remembers_that_only_one_body_observables_are_exact(monkeypatch):
    up, down = hs.fermions(2)
    solve = Continuation.solve

    def partly_exact(solver, model, wanted, **more):
        state = solve(solver, model, wanted, **more)
        free, record = prepare(model, solver.options).system.majoranas, state._record
        record.means = dataclasses.replace(record.means, exact_only_for=free)
        return state

    monkeypatch.setattr(Continuation, "solve", partly_exact)
    model = hs.Model(up.T @ up, [hs.Lead("L", [up, down], hs.Lorentzian(1, 10), 2.0)])
    curve = hs.bias_sweep(model, [0, 1], split={"L": 1}, **QUICK)
    assert (curve.expect(up.T @ up) > 0).all()
    with pytest.warns(hs.HeomssWarning, match="one-body"):
        curve.expect(up.T @ up @ down.T @ down)


def failing_at(monkeypatch, bias, error):
    solve = Continuation.solve

    def failing(solver, model, wanted, **more):
        if bias in (None, model.lead("L").bias):
            raise error
        return solve(solver, model, wanted, **more)

    monkeypatch.setattr(Continuation, "solve", failing)


@pytest.mark.parametrize(
    ("error", "finished"),
    [
        (hs.SolverError("no convergence"), [True, True, False, True]),
        (KeyboardInterrupt(), [True, True, False, False]),
        (ZeroDivisionError(), [True, True, False, False]),
    ],
)
def test_a_fault_keeps_the_finished_points(monkeypatch, error, finished):
    whole = hs.bias_sweep(level(), VOLTAGES, split={"L": 1}, **QUICK)
    failing_at(monkeypatch, 1.0, error)
    with pytest.raises(type(error)) as raised:
        hs.bias_sweep(level(), VOLTAGES, split={"L": 1}, **QUICK)
    curve = raised.value.curve
    assert curve.finished.tolist() == finished
    np.testing.assert_allclose(
        curve.current("L"), np.where(finished, whole.current("L"), np.nan), rtol=1e-9
    )
    assert "unfinished" in curve.warnings[-1]


def test_a_sweep_in_which_nothing_works_stops_early(monkeypatch):
    failing_at(monkeypatch, None, hs.SolverError("no convergence"))
    with pytest.raises(hs.SolverError, match="at 10 of 100 points, first at V = 0: no convergence"):
        hs.bias_sweep(level(), range(100), split={"L": 1}, **QUICK)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"voltages": range(10**9)}, "1,000,000,000 points"),
        ({"voltages": []}, "one or more"),
        ({"voltages": [np.nan]}, "finite"),
        ({"split": {"X": 1}}, "unknown lead 'X'"),
        ({"split": {}}, "shares"),
        ({"observables": {"f": F}}, "not Hermitian"),
        ({"observables": {"big": np.eye(4)}}, "'big' has shape"),
        ({"ranks_per_point": 2}, "more than the job's 1"),
        ({"teir": 2}, "did you mean 'tier'"),
        ({"output": 3}, "path"),
    ],
)
def test_bad_input_is_refused_before_any_solve(monkeypatch, changes, cause):
    solves = count_calls(monkeypatch, Continuation, "solve")
    with pytest.raises(hs.InputError, match=cause):
        hs.bias_sweep(level(), **{"voltages": VOLTAGES, "split": {"L": 1}, **QUICK} | changes)
    assert not solves


@pytest.mark.parametrize(
    ("function", "grid", "cause"),
    [
        (level(), {"energy": [1]}, "bias_sweep takes a model"),
        (level, {"gate": [1]}, "must take gate by keyword"),
        (level, [1, 2], "must be a dict"),
        (lambda x: x, {"x": [1]}, "must return a heomss.Model"),
        (level, {"coupling": [1, -1]}, r"must be positive.*\(at coupling = -1\)"),
    ],
)
def test_bad_functions_and_grids(function, grid, cause):
    with pytest.raises(hs.InputError, match=cause):
        hs.sweep(function, grid, **QUICK)


def test_progress_shows_on_request_or_on_a_terminal_only(capsys):
    for progress in (None, True):
        hs.bias_sweep(level(), VOLTAGES, split={"L": 1}, progress=progress, **QUICK)
        assert ("0/4" in capsys.readouterr().err) is bool(progress)


@pytest.mark.parametrize("groups", [2, 3, 16])
def test_runs_cover_the_points_and_balance_an_uneven_load(groups):
    stretches, done = Stretches(2000, groups), [[] for _ in range(groups)]
    cost, busy = np.geomspace(5, 1, 2000), np.zeros(groups)
    while run := stretches.next_run(group := busy.argmin()):
        busy[group] += cost[run].sum()
        done[group] += run
    assert sorted(np.concatenate(done)) == list(range(2000))
    # Each jump costs the solver its guess and its preconditioner.
    assert sum((np.diff(places) != 1).sum() for places in done) <= 5 * groups
    assert busy.max() < 1.01 * busy.mean()
