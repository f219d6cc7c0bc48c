"""Sweeps by rate equations, line by line, and their spot checks."""

import numpy as np
import pytest

import heomss as hs
from heomss.modelfile.degrees import is_straight
from heomss.modelfile.modelfile import ModelFile, read_model_file
from heomss.output.plots import unmanaged_axes
from heomss.rates.task import RatesTask
from heomss.sweeps import workers
from model_files import run, write

pytestmark = pytest.mark.filterwarnings("ignore:.*rate equations are an approximation")
PAIR = """
[parameters]
x = 0.2
t = 0.3
g = 0.02
T = 0.5
V = 1.0
shift = "x - 0.2*V"

[system]
modes = ["a", "b", "c"]
hamiltonian = "shift*n(a) + 60*n(c) + (t*dag(a)*b + 0.3*a*b + dag(b)*c + h.c.) + n(a)*n(b)"

[leads.L]
operators = ["a"]
coupling = "g"
width = 30.0
temperature = "T"
bias = "V"

[leads.R]
operators = ["b", "c"]
coupling = 0.02
width = 30.0
temperature = 0.5

[observables]
energy = "x*n(a)"

[sweep]
x = { start = -2, stop = 2, points = 5 }
V = { start = -3, stop = 3, points = 7 }
"""
AXIS = np.array([0.1, 0.4, 0.5, 1.5])


@pytest.mark.parametrize(
    ("grid", "changes"),
    [
        ({"V": AXIS, "x": AXIS[:2]}, ("- 0.2*V", "")),
        ({"x": AXIS[:2], "V": AXIS}, ()),
        ({"T": AXIS}, ()),
        ({"g": AXIS / 10}, ()),
        ({"t": AXIS}, ("t*dag", "exp(1j*t)*dag")),
    ],
)
def test_a_line_gives_what_its_points_give(grid, changes, tmp_path, monkeypatch, capsys):
    path, names = write(tmp_path, *changes, text=PAIR), [*grid, "x", "T"]
    with monkeypatch.context() as patch:
        patch.delattr(RatesTask, "account")  # no point is solved alone
        curve = hs.sweep(path, grid, theory="rates", noise=True, derivatives=names)
    assert curve.diagnostics.theory == "rates" and np.isnan(curve.error.current("L")).all()
    whole, flags = curve.as_dict(), [f"--derivative={name}" for name in names]
    for i in (1, curve.finished.size - 2):
        point = [f"--set={name}={x[i]}" for name, x in whole["parameters"].items()]
        one = run(
            capsys, "steady", path, "--theory=rates", "--json", "--noise", *flags, *point
        ).json

        def compare(own, theirs, i=i):
            for key, value in own.items():
                if isinstance(value, dict):
                    compare(value, theirs[key])
                else:
                    assert theirs[key][i] == pytest.approx(value, rel=1e-5, abs=1e-8), key

        compare(
            {k: x for k, x in one.items() if k not in ("error", "diagnostics", "warnings")}, whole
        )


def test_a_line_builds_few_models_and_drops_what_nothing_reaches(tmp_path, monkeypatch):
    built, model = [], ModelFile.model
    monkeypatch.setattr(ModelFile, "model", lambda *x, **k: built.append(1) or model(*x, **k))
    curve = hs.sweep(write(tmp_path, text=PAIR), {"x": np.linspace(-2, 2, 250)}, theory="rates")
    assert len(built) < 25 and curve.diagnostics.unknowns.max() <= 8
    assert curve.expect(np.eye(8)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("term", "straight"),
    [
        ("-(shift + 2*x)/t*n(a)", True),
        ("sum(i = 1..2, i*x*n(a)) + (x*dag(a)*b + h.c.)", True),
        ("x*shift*n(a)", False),
        ("n(a)/x", False),
        ("abs(x)*n(a)", False),
        ("x**2*n(a)", False),
        ("n(x*a)", False),
    ],
)
def test_only_a_straight_line_is_interpolated(term, straight, tmp_path):
    file = read_model_file(write(tmp_path, "shift*n(a)", term, text=PAIR), {})
    assert is_straight(file.description, "x", ["x"]) == straight


def test_a_function_is_swept_and_its_bad_point_fails_alone():
    (d,) = hs.fermions(1)

    def device(T):
        leads = [
            hs.Lead(x, d, hs.Flat(0.01), T if T != 2 else -T, V) for x, V in [("L", 1), ("R", 0)]
        ]
        return hs.Model(0.5 * d.T @ d, leads)

    temperatures = np.linspace(1, 9, 9)
    with pytest.raises(hs.InputError, match="failed at T = 2") as raised:
        hs.sweep(device, {"T": temperatures}, theory="rates")
    exact = np.where(temperatures == 2, np.nan, 0.01 * np.tanh(0.25 / temperatures))
    assert raised.value.curve.current("L") == pytest.approx(exact, nan_ok=True)


def test_a_file_is_refined_by_workers_and_keeps_to_its_theory(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_WORTH_SHARING", 0.0)
    path, output = write(tmp_path, text=PAIR), tmp_path / "r.csv"
    hs.sweep(path, {"x": [0.0], "V": [-3.0, 0.0]}, theory="rates", output=output)
    curve = hs.sweep(path, theory="rates", output=output, jobs=2)
    assert curve.current("L") == pytest.approx(
        hs.sweep(path, theory="rates").current("L"), abs=1e-9
    )
    assert hs.load(output).as_dict() == curve.as_dict()
    with pytest.raises(hs.InputError, match="theory = rates there, hierarchy here"):
        hs.sweep(path, output=output)


def test_spot_checks_measure_the_approximation(tmp_path, capsys):
    (d,) = hs.fermions(1)
    apart = []
    for g in (0.01, 0.1):
        model = hs.Model(2 * d.T @ d, [hs.Lead(x, d, hs.Lorentzian(g, 30), 0.3) for x in "LR"])
        curve = hs.bias_sweep(
            model, np.linspace(0, 6, 31), split={"L": 1}, theory="rates", spot_checks=3
        )
        at, checks = curve.spot_checks.finished, curve.as_dict()["spot_checks"]
        assert at.sum() == 3 and at[10]  # the peak
        exact = [
            hs.scattering(model.with_bias({"L": V})).current("L") for V in checks["parameters"]["V"]
        ]
        assert checks["current"]["L"] == pytest.approx(exact, rel=1e-4)
        own = curve.current("L")[at]
        apart.append(checks["difference"]["current"])
        assert apart[-1] == pytest.approx(abs(own - exact).max() / max(*own, *exact), rel=1e-2)
    assert apart[0] < apart[1] / 5
    assert f"{apart[1]:.1%} of the largest current" in repr(curve)
    assert "hierarchy" in curve.plot(ax=unmanaged_axes()).get_legend_handles_labels()[1]
    assert sum("approximation" in x for x in curve.warnings) == len(curve.warnings) == 1

    path, flags = write(tmp_path, text=PAIR), ["--spot-checks=2", "--tier=2", "--accuracy=1e-3"]
    assert "add theory='rates'" in run(capsys, "sweep", path, *flags).err
    done = run(capsys, "sweep", path, *flags, "--theory=rates", "--plot", tmp_path / "m.png")
    assert done.out.count("\nhierarchy ") == 2 and "At 2 points the hierarchy differs" in done.out
