"""Processes that share a sweep, and the order in which a map grows."""

import os
import re
import signal
import subprocess
import threading

import numpy as np
import psutil
import pytest

import heomss as hs
from heomss.output.plots import unmanaged_axes
from heomss.sweeps import run as running
from heomss.sweeps import workers
from heomss.sweeps.grid import in_stages, in_stretches, read_grid
from heomss.sweeps.storage import journal
from model_files import run, write

(D,) = hs.fermions(1)
LEADS = [hs.Lead(name, D, hs.Lorentzian(0.5, 10.0), 1.0) for name in "LR"]
QUICK = {"tier": 1, "poles": 1, "expansion": "pade"}
VOLTAGES = {"V": np.arange(12.0)}
pytestmark = pytest.mark.filterwarnings("ignore::heomss.HeomssWarning")  # of so rough a setting


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_WORTH_SHARING", 0.0)


def device(in_a_worker=lambda voltage: None):
    own, d, leads = os.getpid(), D, LEADS

    def model(V):
        if os.getpid() != own:
            in_a_worker(V)
        return hs.Model(0.3 * d.T @ d, leads).with_bias({"L": V})

    return model


def test_workers_give_the_same_curve_though_one_dies_and_one_point_kills_all(at_once, tmp_path):
    def act(voltage):
        (tmp_path / f"{os.getpid()}.pid").touch()
        first_time = voltage == 3 and not (tmp_path / "died").exists()
        if first_time:
            (tmp_path / "died").touch()
        if first_time or voltage == 8:
            os.kill(os.getpid(), signal.SIGKILL)

    alone = hs.sweep(device(), VOLTAGES, **QUICK)  # so PETSc runs already
    with pytest.raises(hs.SolverError, match=r"failed at V = 8: .* died.*signal 9") as raised:
        hs.sweep(device(act), VOLTAGES, jobs=2, **QUICK)
    curve, kept = raised.value.curve, VOLTAGES["V"] != 8
    assert (curve.finished == kept).all()
    assert curve.current("L")[kept] == pytest.approx(alone.current("L")[kept], abs=1e-12)
    assert curve.expect(D.T @ D)[kept] == pytest.approx(alone.expect(D.T @ D)[kept], abs=1e-12)
    assert len([*tmp_path.glob("*.pid")]) >= 4


def test_ctrl_c_ends_the_workers_and_keeps_their_points(at_once, tmp_path, capsys, monkeypatch):
    path = write(tmp_path, "V = [-2.0, 0.0, 1.0, 3.0]", "V = { start = 0, stop = 3, points = 40 }")
    command, children = ["sweep", path, "--json", "-o", tmp_path / "r.csv"], []
    receive, before = journal.Journal.receive, set(psutil.Process().children())

    def interrupted(self, outcome):
        if len(self.points.notes) == 9:
            children.extend(set(psutil.Process().children()) - before)
            signal.raise_signal(signal.SIGINT)
        return receive(self, outcome)

    with monkeypatch.context() as patch:
        patch.setattr(journal.Journal, "receive", interrupted)
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        stopped = run(capsys, *command, "--jobs", 2)
        signal.signal(signal.SIGINT, handler)
    assert stopped.status == 130
    assert len(children) == 2 and not any(child.is_running() for child in children)
    assert hs.sweep(path, output=tmp_path / "r.csv").finished.all()
    found = np.array(stopped.json["current"]["L"], float)
    assert np.isfinite(found).sum() >= 10
    assert np.nanmax(abs(found - hs.sweep(path).current("L"))) < 1e-12


def test_no_process_starts_for_a_short_sweep_or_beyond_the_memory(monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", None)
    monkeypatch.setattr(workers, "_SECONDS_WORTH_SHARING", 600.0)
    assert hs.sweep(device(), VOLTAGES, jobs=8, **QUICK).finished.all()
    monkeypatch.setattr(workers, "_SECONDS_WORTH_SHARING", 0.0)
    monkeypatch.setattr(running, "memory_per_rank", lambda ranks: 200e6)
    assert hs.sweep(device(), VOLTAGES, jobs=8, **QUICK).finished.all()


def test_a_function_that_cant_be_sent_runs_in_one_process(at_once):
    lock = threading.Lock()
    with pytest.warns(hs.HeomssWarning):
        curve = hs.sweep(device(lambda _: lock.locked()), VOLTAGES, jobs=2, **QUICK)
    assert curve.finished.all()
    assert re.search("ran in one process, since it can't be sent.*lock", curve.warnings[0])


@pytest.mark.parametrize("jobs", [0, -1, 1.5, "many"])
def test_bad_jobs_are_refused(jobs):
    with pytest.raises(hs.InputError, match="jobs"):
        hs.sweep(device(), VOLTAGES, jobs=jobs, **QUICK)


@pytest.mark.parametrize("inner", ["V", "gate"])
def test_a_map_begins_coarse_and_goes_on_along_lines(inner):
    grid = read_grid({"V": np.arange(101), "gate": np.arange(90)})
    jobs = in_stages(grid.stages(inner), np.arange(grid.size))
    for count in (1, 3):
        assert sorted(x.number for x in in_stretches(jobs, count)) == [*range(grid.size)]
    order = [x.number for x in in_stretches(jobs, 1)]
    assert {0, 89, grid.size - 1} <= set(order[:200])
    assert (abs(np.diff(grid.columns()[inner][order])) == 1).mean() > 0.95


def test_a_growing_map_is_shown_whole(monkeypatch):
    monkeypatch.setattr(journal, "_SECONDS_BETWEEN_LOOKS", 0.0)
    monkeypatch.setattr(journal, "_SHARE_FOR_LOOKS", np.inf)

    def watch(curve):
        if curve.finished.sum() == 33:
            raise KeyboardInterrupt

    def model(gate, V):
        return hs.Model(gate * D.T @ D, LEADS).with_bias({"L": V})

    with pytest.raises(KeyboardInterrupt) as raised:
        hs.sweep(model, {"gate": [0, 1, 2], "V": np.linspace(0, 4, 41)}, progress=watch, **QUICK)
    ax = raised.value.curve.plot(ax=unmanaged_axes())
    assert np.isfinite(np.ma.filled(ax.collections[0].get_array(), np.nan)).all()
    assert ax.get_title("left") == "33 of 123 points"
    assert "-  " not in raised.value.curve.table()
