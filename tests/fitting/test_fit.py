"""The data come from closed formulas for one level, which share no code with heomss."""

import tomllib
from importlib.resources import files

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import expit, psi

import heomss as hs
from heomss.base.options import read_options
from heomss.fitting import descent, device
from heomss.fitting.nodes import Modulation, Nodes
from heomss.modelfile.fit_table import with_values
from model_files import run, write

LEVEL = """\
[parameters]
eps = 1.6  # the start
Gamma = 0.02
right = "Gamma"
T = 0.4
gate = 0.0
V = 0.0

[system]
modes = ["d"]
hamiltonian = "(eps - gate)*n(d)"

[leads.L]
operators = ["d"]
band = "flat"
coupling = "Gamma"
temperature = "T"
bias = "V"

[leads.R]
operators = ["d"]
band = "flat"
coupling = "right"
temperature = "T"
"""
V = np.linspace(-1, 5, 120)


def sequential(V, eps=2.0, Gamma=0.01, T=0.4):
    return Gamma * (expit((V - eps) / T) - expit(-eps / T))


def landauer(V, eps=2.0, Gamma=0.2, T=0.4):
    left, right = (psi(0.5 + (2 * Gamma + 1j * (x - eps)) / (2 * np.pi * T)).imag for x in (V, 0))
    return Gamma / np.pi * (left - right)


def noisy(values, share=0.01, seed=0):
    return values + np.random.default_rng(seed).normal(0, share * np.ptp(values), values.shape)


def pulls(found, **truth):
    return np.array([(found.parameters[x] - y) / found.error[x] for x, y in truth.items()])


@pytest.fixture
def fit(tmp_path):
    def fit(current=None, vary=("eps", "Gamma"), **keywords):
        given = {"axes": {"V": V}, "measured": {"current.L": current}, "theory": "rates"}
        return hs.fit(write(tmp_path, text=LEVEL), vary=vary, **given | keywords)

    return fit


@pytest.fixture
def sweeps(monkeypatch):
    """The options, the derivatives and the size of each sweep."""
    seen, real = [], device.run_sweep

    def counted(models, options, plan):
        seen.append((options, list(plan.derivatives), models.grid.size))
        return real(models, options, plan)

    monkeypatch.setattr(device, "run_sweep", counted)
    return seen


@pytest.mark.filterwarnings("ignore:the residual is")
@pytest.mark.parametrize("memory", [0.0, 0.6])
def test_the_errors_cover_the_truth_as_often_as_they_claim(fit, monkeypatch, memory):
    """A lock-in's filter makes neighbours' noise alike. The formula stands in for the sweeps."""

    def by_formula(self, key, values, axes, options, by=()):
        def at(**moved):
            return sequential(axes["V"], **values | moved)

        slopes = [(at(**{x: values[x] + 1e-7}) - at()) / 1e-7 for x in by]
        return np.column_stack([at(), 0 * at(), *slopes]), []

    monkeypatch.setattr(device.FittedDevice, "solve", by_formula)
    found, truth = [], {"eps": 2.0, "Gamma": 0.01, "T": 0.4}
    for noise in np.random.default_rng(1).normal(0, 2e-4, (60, len(V))):
        for i in range(1, len(V)):
            noise[i] += memory * noise[i - 1]
        result = fit(sequential(V) + 3e-3 + noise, [*truth], parameters=truth, background=0)
        found.append(pulls(result, **truth))
    # Of 68.3% and 95.4%, so many trials scatter by 0.04 and 0.02.
    assert np.mean(np.abs(found) < 1) == pytest.approx(0.683, abs=0.1)
    assert np.mean(np.abs(found) < 2) == pytest.approx(0.954, abs=0.05)


def test_the_errors_of_real_sweeps_scatter_as_they_claim(fit):
    truth = {"eps": 2.0, "Gamma": 0.01}
    found = [pulls(fit(noisy(sequential(V), seed=x), parameters=truth), **truth) for x in range(16)]
    assert np.sqrt(np.mean(np.square(found))) == pytest.approx(1, abs=0.25)


def test_the_hierarchy_descends_at_one_setting_on_few_points(fit, sweeps):
    V = np.linspace(-1, 5, 400)
    data = {"axes": {"V": V}, "measured": {"current.L": noisy(landauer(V))}}
    found = fit(**data, theory=None, parameters={"eps": 1.9, "Gamma": 0.19})
    assert found.converged and abs(pulls(found, eps=2.0, Gamma=0.2)).max() < 3
    exact = landauer(V, *found.parameters.values())
    assert abs(found.fitted - exact).max() < 0.1 * found.noise
    assert found.noise == pytest.approx(0.01 * np.ptp(exact), rel=0.1)
    assert len({(x.tier, x.closure, x.accuracy) for x, by, _ in sweeps if by and x.tier}) == 1
    assert not any(by for x, by, _ in sweeps if not x.tier)
    assert max(size for *_, size in sweeps) < 30 and sum(size for *_, size in sweeps) < 200


def test_the_solvers_bars_widen_the_errors_and_its_coarse_setting_leaves_no_trace(fit, monkeypatch):
    real = device.FittedDevice.solve

    def spoilt(self, key, values, axes, options, by=()):
        found, curves = real(self, key, values, axes, read_options({"theory": "rates"}), by)
        if options.tier:
            return 1.04 * found, curves
        found[..., 1] = 0.01 * abs(found[..., 0])
        return found, curves

    monkeypatch.setattr(device.FittedDevice, "solve", spoilt)
    found = fit(noisy(sequential(V), 1e-4), ["Gamma"], theory=None, parameters={"eps": 2.0})
    assert found.parameters["Gamma"] == pytest.approx(0.01, rel=2e-3)
    assert found.error["Gamma"] == pytest.approx(1e-4, rel=0.06)


@pytest.mark.parametrize("axis", ["V", "gate"])
def test_a_lock_in_reads_the_first_harmonic(fit, axis):
    phases, peak = np.linspace(0, 2 * np.pi, 100, endpoint=False), 0.6 * np.sqrt(2)
    swing, x = peak * np.cos(phases), V[:, None]
    currents = sequential(x + swing) if axis == "V" else sequential(swing, 2 - x)
    signal = {"differential_conductance.L.V": noisy(2 * (currents * swing).mean(1) / peak**2, 1e-3)}
    start = {"eps": 2.0, "Gamma": 0.01, "T": 0.402}
    found = fit(vary=["T"], parameters=start, axes={axis: V}, measured=signal, lock_in=0.6)
    assert abs(pulls(found, T=0.4)) < 3 and found.error["T"] < 1e-3


def test_a_current_under_a_lock_in_is_its_mean():
    nodes = Nodes({"V": V}, {"V": 5.0}, Modulation("V", 0.8, False))
    squares = np.column_stack([nodes.axes["V"] ** 2])
    assert nodes.at_the_points(squares)[:, 0] == pytest.approx(V**2 + 0.8**2 / 2, abs=1e-10)


def test_scattered_points_of_a_map_get_their_own_values():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 200))
    nodes = Nodes({"x": x, "y": y}, {"x": 1.0, "y": 1.0}, None)
    found = np.outer(nodes.axes["x"] ** 3, 1 + nodes.axes["y"])[..., None]
    assert nodes.at_the_points(found)[:, 0] == pytest.approx(x**3 * (1 + y), abs=1e-10)


@pytest.mark.parametrize("width", [0.03, 0.2, 1.0])
def test_no_peak_is_lost_between_the_nodes(width):
    x = np.linspace(-8, 8, 400)
    for centre in np.random.default_rng(0).uniform(-7, 7, 10):

        def peak(axes, centre=centre):
            return np.outer(np.cosh((axes["V"] - centre) / (2 * width)) ** -2.0, [1, 0])

        nodes = Nodes({"V": x}, {"V": 16 / width}, None)
        found = nodes.refined(peak(nodes.axes), peak, lambda y: 1e-3 * np.ptp(y))
        assert abs(nodes.at_the_points(found) - peak({"V": x})).max() < 2e-3 and len(found) < 130


def test_a_map_with_a_scale_a_background_and_gaps(fit):
    gates = np.linspace(0, 1, 11)
    signal = noisy(-5e3 * sequential(V, 2.0 - gates[:, None]) + 7 + 2 * gates[:, None])
    signal[3, 5:9] = np.nan
    found = fit(signal, ["eps"], axes={"gate": gates, "V": V}, scale=True, background=1)
    assert abs(pulls(found, eps=2.0)) < 3 and not found.warnings
    data = found.as_dict()
    own, errors = data["fit"], data["error"]["fit"]
    assert abs(own["scale"] + 2500) < 3 * errors["scale"] < 30  # the file's Γ is twice the data's
    assert (abs(found.background - [7, 2]) < 3 * np.array(errors["background"])).all()
    assert (own["points"], own["gaps"]) == (signal.size - 4, 4)
    assert [ax.get_title() for ax in found.plot(Figure())] == ["data", "fit", "data − fit"]


def test_a_function_has_derivatives_by_parameters_that_are_not_swept(sweeps):
    (d,) = hs.fermions(1)

    def level(V, eps=70.0):
        leads = [hs.Lead(x, d, hs.Flat(0.1), 8.0, bias) for x, bias in (("L", V), ("R", 0.0))]
        return hs.Model(eps * d.T @ d, leads)

    nA = 1e9 * hs.Units("µeV").si["current"]
    data = {"V (mV)": V / 20, "I (nA)": nA * noisy(sequential(50 * V, 80.0, 0.1, 8.0))}
    columns = {"axes": {"V": "V"}, "measured": {"current.L": "I"}}
    found = hs.fit(level, data, **columns, vary=["eps"], energy="µeV", theory="rates")
    assert abs(pulls(found, eps=80.0)) < 3 and ["eps"] in [by for _, by, _ in sweeps]


def test_a_probe_is_solved_along_its_whole_line_at_once(tmp_path, sweeps):
    text = LEVEL.replace('bias = "V"', 'bias = "V"\nprobe = true').replace('"Gamma"', "0.1", 1)
    # The level is as wide as one lead makes it, and the tip's Γ is in the scale.
    data = {"axes": {"V": V}, "measured": {"current.L": noisy(landauer(V, Gamma=0.05))}}
    found = hs.fit(write(tmp_path, text=text), **data, vary=["eps", "right"], scale=True)
    assert abs(pulls(found, eps=2.0, right=0.1)).max() < 3
    assert {size for *_, size in sweeps[1:]} == {len(V)}


def test_a_peak_that_misses_the_datas_is_moved_onto_it(fit):
    peak = {"conductance.L.L": noisy(3 + np.cosh((V - 2) / 0.3) ** -2.0)}
    start = {"eps": 3.5, "T": 0.15, "Gamma": 1e-3}
    found = fit(vary=["eps"], measured=peak, parameters=start, scale=True, background=0)
    assert abs(pulls(found, eps=2.0)) < 3 and found.scale > 0


def test_given_sigmas_weigh_the_points(fit):
    sigma = np.where(np.arange(len(V)) % 2, 1e-5, 1e-2)
    data = sequential(V) + sigma * np.random.default_rng(2).normal(size=len(V))
    found = fit(data, ["Gamma"], sigma=sigma, parameters={"eps": 2.0})
    exact = 1 / np.linalg.norm(sequential(V, Gamma=1) / sigma)
    assert found.error["Gamma"] == pytest.approx(exact, rel=0.01)
    assert abs(pulls(found, Gamma=0.01)) < 3
    with pytest.warns(hs.HeomssWarning, match="larger than `sigma` says"):
        narrow = fit(data, ["Gamma"], sigma=sigma / 10, parameters={"eps": 2.0})
    assert narrow.error["Gamma"] == pytest.approx(exact, rel=0.2)


def test_it_says_what_the_data_cannot_tell_apart(fit):
    with pytest.warns(hs.HeomssWarning, match="can't tell Gamma and right apart"):
        found = fit(noisy(sequential(V)), ["eps", "Gamma", "right"])
    assert np.isinf(found.error["Gamma"]) and abs(pulls(found, eps=2.0)) < 3
    assert found.as_dict()["error"]["fit"]["parameters"]["right"] is None
    assert found.parameters["right"] == pytest.approx(0.01, rel=0.1)  # it hasn't wandered


def test_a_parameter_that_the_scale_stands_in_for_costs_the_others_nothing(fit):
    alone = fit(noisy(sequential(V)), ["eps"], scale=True)
    with pytest.warns(hs.HeomssWarning, match="can't tell Gamma and the scale apart"):
        both = fit(noisy(sequential(V)), ["eps", "Gamma"], scale=True)
    assert both.error["eps"] == pytest.approx(alone.error["eps"], rel=0.03)


def test_it_says_when_a_bound_is_hit(fit):
    with pytest.warns(hs.HeomssWarning) as caught:
        found = fit(noisy(sequential(V)), bounds={"eps": (None, 1.9)})
    assert found.parameters["eps"] == 1.9 and found.converged
    assert found.as_dict()["fit"]["at_bound"] == {"eps": "upper"}
    assert [str(x.message)[:16] for x in caught] == ["the residual is ", "eps is at its up"]


@pytest.mark.parametrize(("start", "trials"), [(1.0, 1), (400.0, 60)])
def test_it_says_when_it_has_not_converged(fit, monkeypatch, start, trials):
    monkeypatch.setattr(descent, "_MOST_TRIALS", trials)
    with pytest.warns(hs.HeomssWarning) as caught:
        found = fit(noisy(sequential(V)), parameters={"eps": start})
    assert not found.converged and "did not converge" in str(caught[0].message)
    assert "NOT CONVERGED" in repr(found)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"vary": ["Gama"]}, "vary: .*did you mean 'Gamma'"),
        ({"vary": ["V"]}, "V is an axis"),
        ({"bounds": {"eps": (2, 3)}}, "the start, 1.6, is not between"),
        ({"bounds": {"T": (0, 3)}}, "unknown varied parameter 'T'"),
        ({"window": {"V": (7, 8)}}, "holds no curve. The data run from -1 to 5"),
        ({"axes": {"V": V[1:]}}, "must have one shape"),
        ({"axes": {"V": "bias"}}, "no `data` are given"),
        ({"measured": {"current": V}}, "more than one number"),
        ({"measured": {"current.L": V, "current.R": V}}, "one quantity, not 2"),
        ({"units": {"current.L": "nA"}}, r"add a \[units\] table"),
        ({"units": {"current.L": "a.u."}}, "set `scale`"),
        ({"units": {"bias": "mV"}}, "'bias' is no column"),
        ({"sigma": 0 * V}, "sigma: each must be positive"),
        ({"axes": {"gate": V}, "lock_in": 0.1}, "0 axes move a bias"),
        ({"background": 200}, "too few"),
    ],
)
def test_bad_input_is_refused_before_any_solve(fit, sweeps, keywords, message):
    with pytest.raises(hs.InputError, match=message):
        fit(sequential(V), **keywords)
    assert not sweeps


def test_values_are_replaced_wherever_they_are_written():
    text = 'parameters = { a = 1, "b" = "2*a" }  # a = 1\n[fit]\na = 1\n'
    changed = with_values(text, {("parameters", "b"): "3 mV", ("fit", "a"): 0.5})
    assert changed == 'parameters = { a = 1, "b" = "3 mV" }  # a = 1\n[fit]\na = 0.5\n'


@pytest.fixture
def example(tmp_path, capsys):
    for name in ("fit.csv", "fit.toml"):
        path = write(tmp_path, text=run(capsys, "example", name).out, name=name)
    return path


def test_the_command_fits_draws_and_writes_the_model(example, tmp_path, capsys):
    (folder := tmp_path / "results").mkdir()
    best, picture, table = folder / "best.toml", folder / "fit.png", tmp_path / "fit.csv"
    command = ["fit", example, "--theory", "rates", "--set", "alpha=0.2", "-o", best]
    data = run(capsys, *command, "--json", "--plot", picture).json
    found = data["fit"]["parameters"]
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert data["fit"]["unit"] == "µS" and data["fit"]["correlation"]["T"]["T"] == pytest.approx(1)
    assert abs(found["V0"] - 200) < data["error"]["fit"]["parameters"]["V0"]
    written = tomllib.loads(text := best.read_text(encoding="utf-8"))
    assert written["parameters"]["T"].endswith(" mK") and "# the gate voltage of the peak" in text
    assert hs.read_model(best).lead("L").temperature == pytest.approx(found["T"])
    again = run(capsys, "fit", best, "--theory", "rates", "--json", "-o", folder / "b.toml").json
    assert (folder / "b.toml").read_text(encoding="utf-8").count("residual 0") == 1
    assert again["diagnostics"]["steps"] == 1
    assert again["fit"]["rms"] == pytest.approx(data["fit"]["rms"], rel=0.01)
    assert "--overwrite" in run(capsys, *command).err
    assert "the measured data" in run(capsys, *command[:-1], table, "--overwrite").err
    assert table.read_bytes() == (files("heomss") / "examples/fit.csv").read_bytes()


def test_ctrl_c_keeps_the_best_so_far(example, tmp_path, capsys, monkeypatch):
    real, best = descent.Descent._accept, tmp_path / "best.toml"

    def interrupted(self, values):
        if self.steps == 2:
            raise KeyboardInterrupt
        return real(self, values)

    monkeypatch.setattr(descent.Descent, "_accept", interrupted)
    done = run(capsys, "fit", example, "--theory", "rates", "--json", "-o", best)
    assert done.status == 130 and "interrupted" in done.json["warnings"][0]
    temperature = done.json["fit"]["parameters"]["T"]
    assert not done.json["fit"]["converged"] and temperature > hs.Units("µeV")("110 mK")
    assert hs.read_model(best).lead("L").temperature == pytest.approx(temperature)


def test_it_shows_its_progress(fit, capsys):
    fit(noisy(sequential(V)), progress=True)
    assert "fit, step 2: residual " in capsys.readouterr().err
