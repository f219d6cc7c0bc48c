import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import heomss as hs
from devices import count_calls
from heomss.api.continuation import Continuation
from heomss.trust.graded_task import GradedTask
from model_files import GRID, run, write

OPTIONS = {"tier": 2, "expansion": "pade", "poles": 2}
HEOMSS = [sys.executable, "-m", "heomss"]
(D,) = hs.fermions(1)


def test_steady_gives_the_library_s_numbers(tmp_path, capsys, engine):
    path = write(tmp_path)
    flags = ("--set", "eps=−1/2", "--tier", 4, "--engine", engine, "--noise")
    result = run(capsys, "steady", path, *flags, "--json")
    data = result.json
    state = hs.steady_state(hs.read_model(path, eps=-0.5), **OPTIONS | {"tier": 4})
    assert (result.status, result.err, data["warnings"]) == (0, "", [])
    for value, expected in (
        (data["current"]["R"], state.current("R")),
        (data["conductance"]["L"]["R"], state.conductance("L", "R")),
        (data["heat_current"]["L"], state.heat_current("L")),
        (data["noise"]["R"]["L"], state.noise("R", "L")),
        (data["fano"]["L"], state.fano("L")),
        (data["occupation"]["d"], state.expect(D.T @ D)),
        (data["observables"]["empty"], state.expect(D @ D.T)),
    ):
        assert value == pytest.approx(expected, rel=1e-7)
    assert data["diagnostics"]["physical"] is True
    assert (data["diagnostics"]["engine"], data["diagnostics"]["tier"]) == (engine, 4)
    assert f"{data['current']['R']:.8g}" in run(capsys, "steady", path, *flags).out


def test_a_sweep_has_the_keys_of_steady_with_lists(tmp_path, capsys):
    path = write(tmp_path)
    result = run(capsys, "sweep", path, "--noise", "--json")
    curve, point = result.json, run(capsys, "steady", path, "--set=V=1", "--noise", "--json").json
    assert curve.keys() - point.keys() == {"parameters", "shape", "differential_conductance"}
    assert curve["diagnostics"].keys() == point["diagnostics"].keys()
    assert curve["parameters"] == {"V": [-2, 0, 1, 3]}
    assert curve["current"]["L"][2] == pytest.approx(point["current"]["L"])
    g = point["conductance"]["L"]
    assert curve["differential_conductance"]["L"]["V"][2] == pytest.approx((g["L"] - g["R"]) / 2)
    assert curve["diagnostics"]["physical"] == [True] * 4
    assert curve["fano"]["L"][1] is None  # no current flows
    assert len(curve["warnings"]) == result.err.count("heomss: warning: noise") == 1


def test_a_map_and_a_cut_through_it(tmp_path, capsys):
    path = write(tmp_path, GRID, f"{GRID}\neps = [0, 1]")
    whole = run(capsys, "sweep", path, "--json").json
    cut = run(capsys, "sweep", path, "--set", "eps=1", "--json").json
    assert (whole["shape"], whole["parameters"]["eps"]) == ([4, 2], [0, 1] * 4)
    assert whole["current"]["L"][1::2] == pytest.approx(cut["current"]["L"], abs=1e-12)


def test_a_transient_goes_from_the_initial_state_to_the_steady_one(tmp_path, capsys):
    path = write(tmp_path)
    motion, state = (run(capsys, c, path, "--json").json for c in ("transient", "steady"))
    assert motion["time"] == [0, 0.5, 40]
    assert motion["observables"]["empty"][0] == pytest.approx(0.75)
    assert motion["current"]["L"][2] == pytest.approx(state["current"]["L"], rel=1e-5)


def test_a_spectrum_is_the_level_s_green_function(tmp_path, capsys):
    data = run(capsys, "spectrum", write(tmp_path), "--set", "V=0", "--json").json
    omega = np.array(data["frequency"])
    green = 1 / (omega + 1.5 - 0.75 * 10 / (omega + 10j))
    np.testing.assert_allclose(data["spectral_function"], -green.imag / np.pi, rtol=1e-6)


@pytest.mark.parametrize(
    ("command", "column"),
    [("steady", "occupation"), ("transient", "occupation"), ("spectrum", "spectral_function")],
)
def test_a_single_solve_replaces_only_its_own_file(tmp_path, capsys, command, column):
    path, csv = write(tmp_path), tmp_path / "out.csv"
    for _ in range(2):
        values = run(capsys, command, path, "-o", csv, "--json").json[column]
    table = np.genfromtxt(csv, delimiter=",", names=True, encoding="utf-8")
    name, values = (column, values) if command == "spectrum" else ("occupation_d", values["d"])
    np.testing.assert_array_equal(table[name], values)
    before = csv.read_bytes()
    for other in ([command, path, "--set", "eps=1"], ["sweep", path]):
        assert run(capsys, *other, "-o", csv).status == 2 and csv.read_bytes() == before
    with pytest.raises(hs.InputError, match=f"heomss {command}"):
        hs.load(csv)
    assert run(capsys, "sweep", path, "-o", csv, "--overwrite").status == 0


@pytest.mark.parametrize("command", ["sweep", "transient", "spectrum", "converge"])
def test_plots_are_written(tmp_path, capsys, command):
    result = run(capsys, command, write(tmp_path), "--plot", tmp_path / "p.png")
    assert result.status == 0 and "tier" in result.out
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_result_file_goes_by_the_model_not_by_its_spelling(tmp_path, capsys, monkeypatch):
    csv, band = tmp_path / "out.csv", tmp_path / "band.csv"
    changes = (
        "width = 10.0",
        'band = "band.csv"',
        'expansion = "pade"\npoles = 2',
        "accuracy = 0.05",
    )
    omega = np.linspace(-40, 40, 41)
    np.savetxt(band, np.c_[omega, np.exp(-((omega / 10) ** 2))], delimiter=",")
    assert run(capsys, "sweep", write(tmp_path, *changes), "-o", csv).status == 0
    assert '#| band = "band.csv"' in csv.read_text()
    solves = count_calls(monkeypatch, Continuation, "solve")
    path = write(tmp_path, *changes, "eps * n(d)", "dag(d)*d*eps  # the same")
    assert run(capsys, "sweep", path, "-o", csv).status == 0 and not solves
    assert "eps = -1.5 there, 1.0 here" in run(capsys, "sweep", path, "-o", csv, "--set=eps=1").err
    np.savetxt(band, np.c_[omega, np.exp(-((omega / 9) ** 2))], delimiter=",")
    assert "another model" in run(capsys, "sweep", path, "-o", csv).err


def test_inspect_predicts_the_size_without_solving(tmp_path, capsys, monkeypatch):
    path = write(tmp_path)
    solved = run(capsys, "steady", path, "--json").json["diagnostics"]
    solves = count_calls(monkeypatch, Continuation, "solve")
    size = run(capsys, "inspect", path, "--json").json
    assert (size["unknowns"], size["points"], size["fits"]) == (solved["unknowns"], 4, True)
    huge = run(capsys, "inspect", path, "--tier", 50, "--poles", 50)
    assert huge.status == 0 and "too large" in huge.out and not solves


def test_flags_can_hand_the_tier_back_to_heomss(tmp_path, capsys):
    path = write(tmp_path, "tier = 2", "tier = 3\ntolerance = 0.1")
    assert "--tier auto" in run(capsys, "steady", path, "--tolerance", "1e-3").err
    chosen = run(capsys, "steady", path, "--tier", "auto", "--json").json["diagnostics"]
    assert chosen["tier"] == 2 and chosen["error_estimate"] > 0


@pytest.mark.parametrize(
    "name", ["anderson", "diamond", "dot-majorana", "kitaev", "kondo", "level", "majorana"]
)
def test_examples_are_listed_and_physical(tmp_path, capsys, name):
    assert f"\n{name} " in "\n" + run(capsys, "example").out
    path = write(tmp_path, text=run(capsys, "example", name).out)
    data = run(capsys, "steady", path, "--json").json
    assert data["diagnostics"]["physical"] and not data["warnings"]
    # What the file's first line promises, in e²/h.
    peak = {"majorana": 2, "dot-majorana": 0.5}.get(name)
    if peak:
        g = data["conductance"]["L"]
        slope = g["L"] if name == "majorana" else (g["L"] - g["R"]) / 2
        assert 2 * np.pi * slope == pytest.approx(peak, rel=0.01)


@pytest.mark.parametrize("command", ["steady", "sweep", "transient", "spectrum"])
def test_every_number_has_an_error_bar_or_null(tmp_path, capsys, command):
    def leaves(tree):
        if isinstance(tree, dict):
            return {
                (k, *path): x for k, branch in tree.items() for path, x in leaves(branch).items()
            }
        return {(): np.array(tree, float)}

    path = write(tmp_path, 'expansion = "pade"\npoles = 2', "", GRID, "V = [1.0, 3.0]")
    flags = ("--json", "--noise") if command in ("steady", "sweep") else ("--json",)
    given, chosen = (
        run(capsys, command, path, *flags, *more).json
        for more in (("--tier", 4, "--accuracy", 1e-9), ("--tier", "auto"))
    )
    others = {"error", "diagnostics", "warnings", "parameters", "shape", "time", "frequency"}
    values, true = (leaves({k: x[k] for k in x.keys() - others}) for x in (chosen, given))
    bars, unknown = leaves(chosen["error"]), leaves(given["error"])
    assert bars.keys() == unknown.keys() == values.keys()
    for key, bar in bars.items():
        # The transient's first point is exact, and its integrator's error is 10⁻⁸.
        assert (abs(values[key] - true[key]) <= bar + 1e-8 * (command == "transient")).all(), key
        assert 0 < bar.max() < 1e-4 and np.isnan(unknown[key]).all()
    assert np.all(chosen["diagnostics"]["converged"]) and given["diagnostics"]["converged"] is None
    assert (given["diagnostics"]["closure"], given["diagnostics"]["storage"]) == ("hard", "sparse")
    assert "±" in run(capsys, command, path, "--tier", "auto").out


def test_ctrl_c_prints_the_best_result_so_far(tmp_path, capsys, monkeypatch):
    solve = GradedTask.solve

    def interrupted(trials, setting):
        if setting.fit.accuracy < 1e-4:
            raise KeyboardInterrupt
        return solve(trials, setting)

    monkeypatch.setattr(GradedTask, "solve", interrupted)
    path = write(tmp_path, text=run(capsys, "example", "kondo").out)
    result = run(capsys, "steady", path, "--set", "V=1", "--json")
    how = result.json["diagnostics"]
    assert (result.status, how["accuracy"], how["converged"]) == (130, 1e-4, False)
    assert result.json["error"]["current"]["L"] > 0 and "was interrupted" in result.err


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "heomss", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "sweep" in done.stdout and "heomss.cli" in done.stderr
    assert not any(name in done.stderr for name in ("petsc4py", "matplotlib", "scipy", "mpi4py"))


def test_petsc_s_own_output_stays_out_of_the_json(tmp_path, petsc):
    command = [
        *HEOMSS,
        "steady",
        write(tmp_path),
        "--json",
        "--method=krylov",
        "--",
        "-ksp_monitor",
    ]
    environment = os.environ | {"PETSC_OPTIONS": "-log_view"}
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    assert "Residual norm" in done.stderr and "Performance Summary" in done.stderr
    assert done.stdout.startswith("{") and done.stdout.count("\n") == 1


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_resumes(tmp_path, capsys, monkeypatch, blow):
    path, csv = write(tmp_path, GRID, "V = {start=0, stop=5, points=250}"), tmp_path / "out.csv"

    def rows():
        return csv.read_text().partition("# note 0")[2].count("\n") - 1 if csv.exists() else 0

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job ignores Ctrl-C, and so would its children.
    pipes["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([*HEOMSS, "sweep", path, "-o", csv], **pipes) as process:
        while rows() < 5 and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(blow)
        error = process.communicate(timeout=60)[1]
    if blow == signal.SIGINT:
        assert process.returncode == 130 and "interrupted" in error and "Traceback" not in error
    kept, solves = rows(), count_calls(monkeypatch, Continuation, "solve")
    resumed = run(capsys, "sweep", path, "-o", csv, "--json").json
    assert 5 <= kept < 250 and len(solves) == 250 - kept
    whole = run(capsys, "sweep", path, "--json").json
    assert resumed["current"]["L"] == pytest.approx(whole["current"]["L"], abs=1e-10)


def test_a_steady_state_imports_nothing_that_it_does_not_use():
    file = Path(hs.__file__).with_name("examples") / "anderson.toml"
    command = [sys.executable, "-X", "importtime", "-m", "heomss", "steady", file, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "scipy.sparse.csgraph" in imported
    unused = {"matplotlib", "qutip", "tqdm", "heomss.exact", "heomss.rates", "heomss.fitting"}
    unused |= {f"scipy.{name}" for name in ("optimize", "integrate", "interpolate", "stats")}
    assert not imported & unused
