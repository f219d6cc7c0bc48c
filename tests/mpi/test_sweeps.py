import json
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import heomss as hs
from model_files import GRID, run, write

HEOMSS = (sys.executable, "-m", "heomss")
MAP = "V = { start = -3, stop = 3, points = 9 }\neps = [0, 1, 2, 3]"
PRELUDE = f"""
import json, os, signal, sys, time
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
import numpy as np
from mpi4py import MPI
import heomss as hs
from devices import FEW, level
from heomss.cli import main
from heomss.api.continuation import Continuation
world, solved, solve = MPI.COMM_WORLD, [], Continuation.solve
def before_solving(model): pass
def counted(solver, model, wanted, **more):
    before_solving(model)
    solved.append(model.leads[0].bias)
    return solve(solver, model, wanted, **more)
Continuation.solve = counted
def report(**facts):
    facts = world.gather(facts)
    if facts: print(json.dumps(facts))
"""


def script(text):
    return sys.executable, "-c", PRELUDE + textwrap.dedent(text)


@pytest.mark.parametrize(
    ("ranks", "flags", "sizes"), [(2, (), {1}), (3, ("--ranks-per-point=2",), {3})]
)
def test_groups_give_the_curve_of_one_rank(mpiexec, tmp_path, capsys, ranks, flags, sizes):
    path, csv = write(tmp_path, GRID, MAP, "tier = 2", ""), tmp_path / "out.csv"
    alone = run(capsys, "sweep", path, "--json").json
    job = mpiexec(ranks, *HEOMSS, "sweep", str(path), "--json", "-o", str(csv), *flags)
    shared = json.loads(job.stdout)
    assert (job.returncode, set(shared["diagnostics"]["ranks"])) == (0, sizes)
    for key in ("current", "heat_current"):
        np.testing.assert_allclose(shared[key]["L"], alone[key]["L"], rtol=0, atol=1e-9)
    assert hs.load(csv).as_dict() == shared
    assert np.genfromtxt(csv, delimiter=",", names=True)["point"].tolist() == list(range(36))


def test_each_point_is_chosen_alike_on_any_number_of_ranks(mpiexec):
    text = """
        from devices import anderson
        model, split = anderson(3.0, coupling=0.4), {"L": 0.5, "R": -0.5}
        report(curves=[
            hs.bias_sweep(model, [-6, 0, 20], split=split, **options).as_dict()
            for options in ({"comm": MPI.COMM_SELF}, {}, {"ranks_per_point": 2})
        ])
    """
    job = mpiexec(2, *script(text))
    assert job.returncode == 0, job.stderr
    alone, *shared = json.loads(job.stdout)[0]["curves"]
    assert all(alone["diagnostics"]["converged"])
    for curve in shared:
        for name in ("tier", "accuracy", "closure"):
            assert curve["diagnostics"][name] == alone["diagnostics"][name]
        values, bars = (
            [x["differential_conductance"]["L"]["V"] for x in trees]
            for trees in ((curve, alone), (curve["error"], alone["error"]))
        )
        np.testing.assert_allclose(*values, rtol=1e-4)
        np.testing.assert_allclose(*bars, rtol=0.05)


def test_every_rank_gets_the_curve_and_a_slow_group_gets_fewer_points(mpiexec):
    job = mpiexec(4, *script("""
        def before_solving(model):
            # The second group's first point lasts until the first group has done most of the rest.
            if world.rank == 2 and not solved: world.recv(source=0)
            if world.rank == 0 and len(solved) == 25: world.send(None, 2)
        curve = hs.bias_sweep(level(), range(40), split={"L": 1}, tier=2, ranks_per_point=2, **FEW)
        report(curve=curve.as_dict(), n=curve.expect(np.diag([0, 1])).tolist(), solved=solved)
    """))  # fmt: skip
    assert job.returncode == 0, job.stderr
    first, second, third, fourth = reports = json.loads(job.stdout)
    assert all((x["curve"], x["n"]) == (first["curve"], first["n"]) for x in reports)
    assert (first["solved"], third["solved"]) == (second["solved"], fourth["solved"])
    assert sorted(first["solved"] + third["solved"]) == list(range(40))
    assert len(first["solved"]) > 25 and set(first["curve"]["diagnostics"]["ranks"]) == {2}


def test_a_killed_job_resumes_on_another_number_of_ranks(mpiexec, tmp_path, capsys):
    path, csv = write(tmp_path, GRID, MAP), tmp_path / "out.csv"
    arguments = ["sweep", str(path), "-o", str(csv)]
    killed = mpiexec(2, *script(f"""
        def before_solving(model):
            if world.rank == 1 and len(solved) == 2: time.sleep(60)
            if world.rank == 0 and len(solved) == 12: os.kill(os.getpid(), signal.SIGKILL)
        main({arguments!r})
    """))  # fmt: skip
    with pytest.warns(hs.HeomssWarning, match="unfinished"):
        kept = hs.load(csv).finished.sum()
    assert killed.returncode and 12 <= kept <= 14
    job = mpiexec(3, *script(f"main({arguments!r}); report(solves=len(solved))"))
    assert sum(x["solves"] for x in json.loads(job.stdout.splitlines()[-1])) == 36 - kept
    alone = run(capsys, "sweep", path, "--json").json["current"]["L"]
    np.testing.assert_allclose(hs.load(csv).current("L").ravel(), alone, rtol=0, atol=1e-9)


def test_a_failure_in_one_group_is_raised_on_every_rank(mpiexec):
    job = mpiexec(2, *script("""
        facts = {}
        for error in (hs.SolverError("no convergence"), ZeroDivisionError("a slip")):
            solved.clear()
            def before_solving(model):
                if world.rank == 1 and len(solved) == 1:
                    solved.append(None)
                    raise error
            try:
                hs.bias_sweep(level(), range(40), split={"L": 1}, tier=2, **FEW)
            except type(error) as caught:
                facts[type(error).__name__] = int(caught.curve.finished.sum())
        report(**facts)
    """))  # fmt: skip
    first, second = json.loads(job.stdout)
    assert first == second and first["SolverError"] == 39 and 0 < first["ZeroDivisionError"] < 40


def test_bad_input_ends_the_job_with_one_message(mpiexec, tmp_path):
    faults = {
        "unknown parameter": ["--set", "nothing=1"],
        "can't write": ["-o", f"{tmp_path}/m.toml/out.csv"],
        "SciPy engine can't use MPI": ["--engine", "scipy"],
    }
    job = mpiexec(2, *script(f"""
        statuses = []
        for flags in {list(faults.values())!r}:
            try:
                main(["sweep", {str(write(tmp_path))!r}, *flags])
            except SystemExit as end:
                statuses.append(end.code)
        report(statuses=statuses)
    """))  # fmt: skip
    assert json.loads(job.stdout) == [{"statuses": [2, 2, 2]}] * 2
    assert [job.stderr.count(message) for message in faults] == [1, 1, 1]
    assert "Traceback" not in job.stderr


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("raise MemoryError", 1, "the memory ran out"),
        ("raise hs.SolverError('mine alone')", 1, "only some ranks of a solve failed: mine alone"),
        ("signal.raise_signal(signal.SIGINT)", 130, "heomss: interrupted"),
    ],
    ids=["memory", "solver", "Ctrl-C"],
)
def test_a_fault_on_one_rank_of_a_group_ends_the_job(mpiexec, tmp_path, fault, status, message):
    job = mpiexec(2, *script(f"""
        from heomss.base import agreement, parallel
        agreement._SECONDS_TO_WAIT = parallel._SECONDS_TO_WAIT_FOR_OTHERS = 0.1
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def before_solving(model):
            if world.rank == 1: {fault}
        main(["sweep", {str(write(tmp_path))!r}, "--ranks-per-point=2"])
    """))  # fmt: skip
    assert (job.returncode, job.stderr.count(message)) == (status, 1), job.stderr
