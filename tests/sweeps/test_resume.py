import errno
import os
from pathlib import Path

import numpy as np
import pytest

import heomss as hs
from devices import FEW, anderson, count_calls, level
from heomss.api.continuation import Continuation
from heomss.engines import engine_name
from heomss.sweeps.storage.resultfile import ResultFile, writing
from model_files import run
from wires import between, kitaev

(F,) = hs.fermions(1)
GRID = {"voltage": [-2.0, 0.1, 3.0], "energy": [0.0, 1.0]}
FORMAT_1 = Path(__file__).with_name("format-1")  # files that heomss 0.1.0 wrote


def sweep(path, function=level, grid=GRID, **changes):
    options = {"tier": 2, "observables": {"n": F.T @ F}, **FEW} | changes
    return hs.sweep(function, grid, output=path, **options)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.csv"


@pytest.fixture
def solves(monkeypatch):
    return count_calls(monkeypatch, Continuation, "solve")


def test_the_file_holds_the_curve_exactly_and_in_grid_order(path):
    curve = sweep(path)
    assert hs.load(path).as_dict() == curve.as_dict()
    table = np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8")
    assert table["voltage"].tolist() == [-2, -2, 0.1, 0.1, 3, 3]
    np.testing.assert_array_equal(table["conductance_L_R"], curve.conductance("L", "R").ravel())
    assert os.listdir(path.parent) == [path.name]


def test_format_1_stays_readable():
    with pytest.warns(hs.HeomssWarning, match="noise converges later"):
        curve = hs.load(FORMAT_1 / "map.csv")
    assert {name: x.tolist() for name, x in curve.parameters.items()} == {
        "V": [-2, 1],
        "eps": [0, 0.5, 2],
    }
    state = hs.steady_state(level(0.5, voltage=1.0), tier=2, **FEW)
    assert curve.current("L")[1, 1] == pytest.approx(state.current("L"), rel=1e-9)
    assert curve.occupation("d")[1, 1] == pytest.approx(state.expect(F.T @ F), rel=1e-9)


@pytest.mark.parametrize(("cut", "missing"), [(0, 0), (1, 0), (2, 1), (40, 1), (500, 2)])
def test_a_second_run_computes_only_what_is_missing(path, solves, cut, missing):
    whole = sweep(path)
    data = path.read_bytes()
    path.write_bytes(data[: len(data) - cut])
    solves.clear()
    resumed = sweep(path)
    assert len(solves) == missing
    for curve in (resumed, hs.load(path)):
        np.testing.assert_allclose(curve.expect("n"), whole.expect("n"), rtol=1e-10)
    with pytest.raises(hs.InputError, match="doesn't hold ρ"):
        resumed.expect(F @ F.T)


def test_a_file_cut_anywhere_is_resumed(path):
    grid = {"voltage": [1.0, 2.0]}
    whole = sweep(path, grid=grid)
    data = path.read_bytes()
    for length in range(0, len(data), 97):
        path.write_bytes(data[:length] + b"\0" * 20 * (length > 1500))
        np.testing.assert_allclose(
            sweep(path, grid=grid).current("L"), whole.current("L"), rtol=1e-9
        )


def test_an_unfinished_file_loads_with_a_warning(path):
    sweep(path)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.warns(hs.HeomssWarning, match="lacks 1 of its 6"):
        assert np.isnan(hs.load(path).current("L")).sum() == 1


def test_error_bars_are_stored_and_a_resumed_sweep_chooses_as_the_first_did(path, solves):
    def solve():
        return hs.bias_sweep(anderson(3.0, coupling=0.3), [2.0, 6.0], split={"L": 1}, output=path)

    first = solve()
    assert hs.load(path).as_dict() == first.as_dict()
    table = np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8")
    np.testing.assert_array_equal(table["error_heat_current_R"], first.error.heat_current("R"))
    path.write_bytes(path.read_bytes()[:-9])
    second = solve()
    assert len(solves) == 3
    np.testing.assert_array_equal(second.diagnostics.tier, first.diagnostics.tier)
    np.testing.assert_allclose(second.error.current("L"), first.error.current("L"), rtol=1e-3)


def test_a_larger_budget_solves_only_the_points_that_had_not_converged(path, solves):
    def solve(budget):
        grid = {"coupling": [0.01, 1.0]}
        return hs.sweep(
            lambda coupling: anderson(1.0, coupling=coupling), grid, output=path, budget=budget
        )

    for _ in range(2):
        with pytest.warns(hs.HeomssWarning, match="at coupling = 1: not converged"):
            assert solve(1e-3).diagnostics.converged.tolist() == [True, False]
    assert len(solves) == 2
    assert solve(1).diagnostics.converged.all() and hs.load(path).diagnostics.converged.all()
    assert len(solves) == 3


def test_an_unfinished_sweep_of_format_1_ends_with_the_settings_that_it_began_with(path, capsys):
    whole = hs.load(FORMAT_1 / "dot.csv")
    assert np.isnan(whole.error.current("L")).all() and whole.diagnostics.closure == "hard"
    path.write_bytes((FORMAT_1 / "dot_unfinished.csv").read_bytes())
    # The file names its engine, which has no part in the numbers.
    path.write_text(path.read_text().replace('"petsc", "noise"', f'"{engine_name(None)}", "noise"'))
    arguments = ("sweep", FORMAT_1 / "dot.toml", "-o", path)
    assert "closure = hard there" in run(capsys, *arguments, "--closure", "dressed").err
    assert run(capsys, *arguments).status == 0
    resumed = hs.load(path)
    assert "format 1" in path.read_text() and resumed.diagnostics.tier.tolist() == [4] * 7
    for read in (
        lambda x: x.current("L"),
        lambda x: x.differential_conductance("L"),
        lambda x: x.diagnostics.error_estimate,
    ):
        np.testing.assert_allclose(read(resumed), read(whole), rtol=1e-6, atol=1e-10)


def test_a_single_solve_replaces_its_own_file_of_format_1(path, capsys):
    text = (FORMAT_1 / "steady.csv").read_text()
    path.write_text(text.replace('"petsc", "noise"', f'"{engine_name(None)}", "noise"'))
    before = np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8")
    assert run(capsys, "steady", FORMAT_1 / "dot.toml", "--tier", 2, "-o", path).status == 0
    after = np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8")
    assert after.dtype.names[: len(before.dtype.names)] == before.dtype.names
    assert after["conductance_L_L"] == pytest.approx(before["conductance_L_L"], rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tier": 3}, r"other settings \(tier = 2 there, 3 here\)"),
        ({"grid": GRID | {"energy": [0.0, 1.5]}}, "another grid"),
        ({"function": lambda **point: level(temperature=2.000001, **point)}, "another model"),
        ({"observables": {"n": F @ F.T}}, "other observables"),
    ],
)
def test_other_results_need_overwrite(path, solves, changes, cause):
    sweep(path)
    before = path.read_bytes()
    solves.clear()
    with pytest.raises(hs.InputError, match=f"{cause}.*--overwrite"):
        sweep(path, **changes)
    assert path.read_bytes() == before and not solves
    assert sweep(path, overwrite=True, **changes).as_dict() == hs.load(path).as_dict()


def test_a_function_that_changed_at_one_point_is_noticed(path):
    grid = {"energy": np.arange(20) / 10}
    sweep(path, grid=grid)
    with pytest.raises(hs.InputError, match=r"at energy = 0\.7 .*another model"):
        sweep(path, lambda energy: level(energy + (energy == 0.7)), grid)


def test_a_band_that_is_a_function_is_known_by_its_values(path, solves):
    def solve(width):
        band = hs.Band(lambda w: 0.1 / (1 + (w / width) ** 2))
        model = hs.Model(F.T @ F, [hs.Lead("L", F, band, 2.0)])
        hs.bias_sweep(model, [0.0], split={"L": 1}, tier=2, accuracy=1e-3, output=path)

    solve(5.0)
    solve(5.0)
    assert len(solves) == 1
    with pytest.raises(hs.InputError, match="another model"):
        solve(5.1)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: "my,own\n1,2\n", "not a result file"),
        (lambda text: text.replace("format 2", "format 3"), "upgrade heomss"),
        (lambda text: text.replace("current_L,current_R", "current_R,current_L"), "columns"),
        (lambda text: text.replace("\n0.1,0,", "\n0.2,0,"), r"line \d+ is damaged"),
        (lambda text: text.replace("# grid: {", "# grid: "), "damaged"),
    ],
)
def test_foreign_and_edited_files_are_neither_read_nor_touched(path, edit, cause):
    sweep(path)
    path.write_text(text := edit(path.read_text()))
    for use in (hs.load, sweep):
        with pytest.raises(hs.InputError, match=rf"map\.csv: .*{cause}"):
            use(path)
    assert path.read_text() == text


def test_overwrite_keeps_the_old_results_until_there_are_new_ones(path):
    sweep(path)
    before = path.read_bytes()
    with pytest.raises(hs.TooLargeError):
        sweep(path, overwrite=True, tier=50, poles=50)
    assert path.read_bytes() == before


def test_a_run_that_computed_nothing_blocks_no_other(path):
    with pytest.raises(hs.TooLargeError):
        sweep(path, tier=50, poles=50)
    assert sweep(path).finished.all()


def test_a_second_run_on_a_file_in_use_is_refused(path):
    refusals = []

    def device(energy):
        if path.exists() and path.stat().st_size:
            with pytest.raises(hs.InputError, match="another run is writing") as refusal:
                sweep(path, overwrite=True)
            refusals.append(refusal)
        return level(energy)

    sweep(path, device, {"energy": [0.0, 1.0]})
    assert len(refusals) == 2 and hs.load(path).finished.all()


def test_a_link_and_its_permissions_survive(path):
    path.touch(0o640)
    link = path.with_name("link.csv")
    link.symlink_to(path)
    sweep(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o640
    assert hs.load(path).finished.all()


def test_a_full_disk_stops_the_sweep_and_keeps_its_points(path, monkeypatch):
    def full(file, text):
        with writing(file.path):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(ResultFile, "append", full)
    with pytest.raises(hs.InputError, match="No space left") as raised:
        sweep(path)
    assert raised.value.curve.finished.sum() == 1


def test_awkward_names_survive_the_file(path):
    def device(tier):
        leads = [hs.Lead(name, F, hs.Lorentzian(1, 10), 2.0, tier) for name in ("a,b", "a#b", "Ω")]
        return hs.Model(F.T @ F, leads)

    curve = sweep(path, device, {"tier": [1.0, 2.0]})
    assert hs.load(path).as_dict() == curve.as_dict()
    table = np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8")
    np.testing.assert_array_equal(table["heat_current_Ω"], curve.heat_current("Ω"))


def test_a_wire_that_all_points_share_hides_no_change_of_the_leads(path):
    wire = kitaev(4)

    def warmed(squared):
        return lambda step: between(wire, temperature=0.1 * step ** (1 + squared))

    hs.sweep(warmed(False), {"step": [1.0, 2.0]}, output=path, tier=2)
    with pytest.raises(hs.InputError, match="another model"):
        hs.sweep(warmed(True), {"step": [1.0, 2.0]}, output=path, tier=2)
    wider = hs.sweep(warmed(False), {"step": [0.5, 1.0, 2.0]}, output=path, tier=2)
    assert len(set(wider.current("L"))) == 3
