"""Large sweeps, whose points take the error of one rough solve from their neighbours."""

import json
import sys

import numpy as np
import pytest

import heomss as hs
from heomss.sweeps import sharing, solving, workers
from heomss.sweeps.grid import read_grid
from heomss.sweeps.interpolation import Known, Stencils
from model_files import run

UP, DOWN = hs.fermions(2)
N_UP, N_DOWN = UP.T @ UP, DOWN.T @ DOWN
GATES = {"gate": np.linspace(-14, 6, 101)}
FILE = """
[parameters]
gate = 0.0
V = 1.0
[system]
modes = ["up", "dn"]
hamiltonian = "gate*(n(up) + n(dn)) + 8*n(up)*n(dn)"
[leads.L]
operators = ["up", "dn"]
coupling = 0.05
width = 10.0
temperature = 1.0
bias = "V"
[leads.R]
operators = ["up", "dn"]
coupling = 0.03
width = 10.0
temperature = 1.0
[sweep]
gate = { start = -1, stop = 1, points = 17 }
V = [-1, -0.5, 0, 0.5, 1, 1.5]
"""


def dot(gate, coupling=0.05, temperature=1.0, voltage=1.0):
    band = hs.Lorentzian(coupling, 10.0)
    leads = [hs.Lead(x, [UP, DOWN], band, temperature, voltage * (x == "L")) for x in "LR"]
    return hs.Model(gate * (N_UP + N_DOWN) + 8 * N_UP @ N_DOWN, leads)


@pytest.fixture(scope="module")
def curve():
    return hs.sweep(dot, GATES)


def test_few_points_are_searched_and_the_rest_keep_to_their_bars(curve):
    how = curve.diagnostics
    assert how.interpolated.sum() > 70
    assert how.converged.all()
    some = np.flatnonzero(how.interpolated)[::12]
    true = hs.sweep(dot, {"gate": GATES["gate"][some]}, tolerance=1e-4)
    for read in (
        lambda x: x.current("L"),
        lambda x: x.conductance("R", "L"),
        lambda x: x.heat_current("R"),
        lambda x: x.expect(N_UP @ N_DOWN),
    ):
        assert (abs(read(curve)[some] - read(true)) <= read(curve.error)[some]).all()
    assert (curve.error.current("L") <= 0.01 * abs(curve.current("L"))).all()
    np.testing.assert_allclose(curve.current("L"), -curve.current("R"), rtol=1e-6)


def test_weak_coupling_gives_paulis_equation():
    """Its rates are written out here. The current spans three decades."""
    gates, coupling = np.linspace(-1, 10, 101), 1e-7
    curve = hs.sweep(lambda gate: dot(gate, coupling), {"gate": gates})
    levels = gates + np.array([[0.0], [8.0]])
    left, right = (
        2 * coupling / (1 + ((levels - bias) / 10) ** 2) * (np.array([[[0]], [[1]]]) - f)
        for bias in (1.0, 0.0)
        for f in [1 / (1 + np.exp(levels - bias))]
    )
    (enter_left, leave_left), (enter, leave) = abs(left), abs(left) + abs(right)
    weights = np.cumprod([np.ones(101), 2 * enter[0] / leave[0], enter[1] / (2 * leave[1])], axis=0)
    empty, single, double = weights / weights.sum(axis=0)
    current = 2 * enter_left[0] * empty + (enter_left[1] - leave_left[0]) * single
    current -= 2 * leave_left[1] * double
    assert curve.diagnostics.interpolated.sum() > 50
    assert (abs(curve.current("L") - current) <= curve.error.current("L") + 1e-5 * current).all()


def test_a_resonance_on_one_point_alone_is_searched():
    def device(x):
        return dot(-4.0 + 60 * (x != 37) + 0.1 * x * (x != 37), 0.5, 0.5)

    curve = hs.sweep(device, {"x": np.arange(101)}, tolerance=0.03)
    alone = hs.steady_state(device(37), tolerance=0.03)
    assert curve.diagnostics.interpolated.sum() > 40
    assert not curve.diagnostics.interpolated[37]
    assert abs(curve.current("L")[37] - alone.current("L")) <= alone.error.current("L")


@pytest.mark.filterwarnings("ignore::heomss.HeomssWarning")
def test_a_lead_that_only_reaches_folded_states_has_no_conductance():
    a, b, high = hs.fermions(3)
    hamiltonian = a.T @ a @ b.T @ b + a.T @ b + b.T @ a + 300 * high.T @ high
    pairs = zip("LRX", (a, b, high), strict=True)
    leads = [hs.Lead(name, s, hs.Lorentzian(0.1, 10.0), 1.0) for name, s in pairs]
    state = hs.steady_state(hs.Model(hamiltonian, leads), states=4, tier=2, accuracy=1e-3)
    assert state.conductance("X", "X") == 0 < state.conductance("L", "L")


@pytest.mark.parametrize("length", [17, 18, 40, 101, 1000])
def test_each_place_leans_on_four_earlier_ones(length):
    (levels,) = read_grid({"x": np.arange(length)}).levels
    own = np.flatnonzero(levels)
    offsets = sharing._offsets(levels)[:, own]
    assert (levels == 0).sum() == 9
    assert (levels[own + offsets] < levels[own]).all()
    assert (offsets[0] * offsets[1] < 0).all()
    assert all(len(set(x)) == 4 for x in offsets.T)


@pytest.mark.parametrize("offsets", [(-1, 1, -3, 3), (-1, 1, 3, 5), (1, -2, 4, -5)])
def test_the_bar_holds_a_step_that_the_guide_lacks(offsets):
    x = np.array([0, *offsets])[:, None]
    stencils = Stencils(np.array([0]), np.arange(1, 5)[:, None], x[1:])
    guides, ones = 5 + 0.1 * x, np.ones(x.shape)
    cubic = stencils.estimate(Known(guides + 1e-3 * x**3, 0 * ones, guides, ones))
    step = stencils.estimate(Known(guides + 0.2 * (x > 0), 0 * ones, guides, ones))
    assert cubic.values.item() == pytest.approx(5)
    assert step.bars.item() >= 0.1


@pytest.mark.parametrize(
    "keywords",
    [{"every_point": True}, {"tier": 2}, {"accuracy": 1e-3}, {"grid": {"gate": [0, 2, 1] * 34}}],
)
def test_no_point_is_interpolated_where_each_is_wanted_as_it_is(keywords, monkeypatch):
    def first(self, job, states):
        raise KeyboardInterrupt(job)

    monkeypatch.setattr(solving.JobSolver, "outcomes", first)
    monkeypatch.setattr(sharing.Sharing, "__init__", lambda *_: pytest.fail("it shares"))
    with pytest.raises(KeyboardInterrupt):
        hs.sweep(dot, **{"grid": GATES} | keywords)


def test_a_failed_guide_or_search_costs_no_other_point(monkeypatch):
    solve = solving.JobSolver._solve

    def failing(self, job, *more):
        if job.number == (3 if job.guides else 50):
            raise hs.SolverError("no convergence")
        return solve(self, job, *more)

    monkeypatch.setattr(solving.JobSolver, "_solve", failing)
    with pytest.raises(hs.SolverError, match="no convergence") as raised:
        hs.sweep(dot, GATES)
    curve = raised.value.curve
    assert np.flatnonzero(~curve.finished).tolist() == [50]
    assert np.isfinite(np.delete(curve.error.current("L"), 50)).all()
    assert not curve.diagnostics.interpolated[3]


def test_workers_and_a_resumed_file_give_the_same_curve(curve, tmp_path, monkeypatch):
    def interrupt(so_far):
        if so_far.finished.sum() >= 25:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("heomss.sweeps.storage.journal._SECONDS_BETWEEN_LOOKS", 0.0)
        patch.setattr("heomss.sweeps.storage.journal._SHARE_FOR_LOOKS", np.inf)
        hs.sweep(dot, GATES, output=tmp_path / "dot.csv", progress=interrupt)
    monkeypatch.setattr(workers, "_SECONDS_WORTH_SHARING", 0.0)
    hs.sweep(dot, GATES, output=tmp_path / "dot.csv", jobs=2)
    stored = hs.load(tmp_path / "dot.csv")
    assert (stored.diagnostics.interpolated == curve.diagnostics.interpolated).all()
    np.testing.assert_allclose(stored.current("L"), curve.current("L"), rtol=1e-6)
    asked = []
    monkeypatch.setattr(solving.JobSolver, "outcomes", lambda _, job, __: asked.append(job) or [])
    hs.sweep(dot, GATES, output=tmp_path / "dot.csv", every_point=True)
    assert [x.number for x in asked] == np.flatnonzero(curve.diagnostics.interpolated).tolist()


def test_a_map_is_alike_on_two_ranks_and_has_no_current_without_bias(mpiexec, tmp_path, capsys):
    (path := tmp_path / "dot.toml").write_text(FILE)
    alone = run(capsys, "sweep", path, "--json").json
    job = mpiexec(2, sys.executable, "-m", "heomss", "sweep", path, "--json")
    shared, interpolated = json.loads(job.stdout), np.array(alone["diagnostics"]["interpolated"])
    assert shared["diagnostics"]["interpolated"] == interpolated.tolist()
    assert interpolated.mean() > 0.4
    np.testing.assert_allclose(shared["current"]["L"], alone["current"]["L"], rtol=1e-6, atol=1e-12)
    assert abs(np.reshape(alone["current"]["L"], (17, -1))[:, 2]).max() < 1e-12
