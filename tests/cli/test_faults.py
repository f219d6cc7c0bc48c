import re

import pytest

import heomss as hs
from devices import count_calls
from heomss.api.continuation import Continuation
from model_files import GRID, run, write


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("swep m.toml", "did you mean 'sweep'"),
        ("sweep", "required: FILE"),
        ("sweep none.toml", "none.toml: can't read"),
        ("sweep m.toml --teir 2", "did you mean --tier"),
        ("sweep m.toml -ksp_monitor", "after --"),
        ("sweep m.toml --tier 0", "--tier: .*whole number"),
        ("sweep m.toml --accuracy 0,001", "--accuracy: .*decimal comma"),
        ("sweep m.toml --method lu", "--method: unknown method"),
        ("sweep m.toml --set esp=1", "m.toml: can't set esp: .*did you mean 'eps'"),
        ("sweep m.toml --set eps", "NAME=VALUE"),
        ("sweep m.toml --set eps=1 T=2", "one argument too many"),
        ("sweep m.toml --set eps=1,5", "eps: .*decimal comma"),
        ("sweep m.toml --set V=1", "nothing to sweep"),
        ("sweep m.toml -o none/a.csv", "there is no folder none"),
        ("sweep m.toml -o .", "it is a folder"),
        ("sweep m.toml -o m.toml --overwrite", "both the model file and the results"),
        ("sweep m.toml -o notes.csv", "not a result file.*--overwrite"),
        ("steady m.toml -o notes.csv", "not a result file.*--overwrite"),
        ("sweep m.toml --plot none/a.png", "there is no folder none"),
        ("sweep m.toml --plot a.doc", "end the name in"),
        ("sweep m.toml --plot a.png --quantity curent", "did you mean 'current'"),
        ("sweep m.toml --plot a.png --quantity fano", "not computed.*--noise"),
        ("sweep m.toml -o a.png", "for a picture use --plot"),
        ("sweep m.toml --quantity current", "add --plot"),
        ("steady m.toml --plot a.png", "--plot goes with sweep"),
        ("transient m.toml --noise", "--noise goes with steady"),
        ("example majorna", "did you mean 'majorana'"),
    ],
)
def test_bad_input_gets_one_line_before_any_solve(tmp_path, capsys, monkeypatch, line, cause):
    monkeypatch.chdir(tmp_path)
    write(tmp_path)
    (tmp_path / "notes.csv").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    solves = count_calls(monkeypatch, Continuation, "solve")
    result = run(capsys, *line.split())
    assert (result.status, result.out, solves) == (2, "", [])
    assert re.fullmatch(f"heomss: error: .*{cause}.*\n", result.err)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_results_never_replace_a_bands_table(tmp_path, capsys):
    band, text = tmp_path / "band.csv", "-9,0\n-3,1\n0,1\n3,1\n9,0\n"
    band.write_text(text)
    path = write(tmp_path, "width = 10.0", 'band = "band.csv"')
    result = run(capsys, "sweep", path, "-o", band, "--overwrite")
    assert result.status == 2 and "band of lead 'L'" in result.err
    assert band.read_text() == text


def test_a_bias_that_also_moves_a_level_gives_the_total_slope(tmp_path, capsys):
    data = run(capsys, "sweep", write(tmp_path, "eps * n", "(eps + V/3) * n"), "--json").json
    assert set(data["differential_conductance"]["L"]) == {"V"}
    assert not any("dI/dV" in message for message in data["warnings"])


def test_a_failed_point_is_null_and_is_retried(tmp_path, capsys, monkeypatch):
    arguments = ("sweep", write(tmp_path), "-o", tmp_path / "out.csv", "--json")
    solve = Continuation.solve

    def failing(solver, model, wanted, **more):
        if model.lead("L").bias == 0.5:
            raise hs.SolverError("no convergence")
        return solve(solver, model, wanted, **more)

    with monkeypatch.context() as patch:
        patch.setattr(Continuation, "solve", failing)
        result = run(capsys, *arguments)
    assert result.status == 1 and "failed at V = 1: no convergence" in result.err
    assert result.json["diagnostics"]["physical"] == [True, True, None, True]
    solves = count_calls(monkeypatch, Continuation, "solve")
    assert None not in run(capsys, *arguments).json["current"]["L"] and len(solves) == 1


def test_a_solve_that_fails_gives_status_1_and_no_numbers(tmp_path, capsys, petsc):
    flags = ("--json", "--tier=3", "--method=krylov", "--", "-ksp_max_it", "1")
    result = run(capsys, "steady", write(tmp_path), *flags)
    assert (result.status, result.out, result.err.count("\n")) == (1, "", 1)


def test_a_sweep_that_changes_nothing_is_pointed_out(tmp_path, capsys):
    path = write(tmp_path, "T = 2.0", "T = 2.0\nB = 0", GRID, "B = [0, 1]")
    assert "the model doesn't depend on B" in run(capsys, "sweep", path).err
