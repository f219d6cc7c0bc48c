"""A gap in Python and in model files, and what is refused beside one."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import heomss as hs
from junctions import DN, UP, dot, junction, normal, superconductor
from model_files import run, write


@pytest.mark.parametrize(
    ("operators", "keywords", "words"),
    [
        ([UP, DN], {"gap": -1.0}, "gap must be zero or more"),
        ([UP, DN], {"gap": 1.0, "dynes": -0.1}, "dynes must be zero or more"),
        ([UP, DN], {"gap": 1.0, "phase": 1j}, "the phase"),
        ([UP], {"gap": 1.0}, "pairs of spin up and down"),
        ([UP, 2 * UP], {"gap": 1.0}, "same operator twice"),
    ],
)
def test_a_bad_lead_is_refused(operators, keywords, words):
    with pytest.raises(hs.InputError, match=f"lead 'S'.*{words}"):
        hs.Lead("S", operators, hs.Flat(0.1), 0.01, **keywords)


def test_superconductors_at_different_biases_are_refused():
    for solve in (hs.steady_state, hs.scattering):
        with pytest.raises(hs.InputError, match=r"different biases.*multiple Andreev reflection"):
            solve(dot([superconductor("L", bias=0.1), superconductor("R")]))
    paired = hs.Model(UP @ DN + DN.T @ UP.T, [superconductor(bias=0.1)])
    with pytest.raises(hs.InputError, match="doesn't conserve its number of particles"):
        hs.steady_state(paired)


@pytest.mark.parametrize(
    "use",
    [
        lambda model: hs.evolve(model, np.eye(4) / 4, [1.0]),
        hs.converge,
        hs.liouvillian,
        lambda model: hs.steady_state(model).relaxation_rates(),
        lambda model: hs.steady_state(model).admittance("N", "N", [0.1]),
    ],
)
def test_what_a_gap_lacks_is_refused_by_name(use):
    with pytest.raises(hs.InputError, match="superconduct"):
        use(dot([normal(), superconductor()]))


def test_a_model_file_takes_them_with_units(tmp_path, capsys):
    text = run(capsys, "example", "josephson").out
    path = write(
        tmp_path, text=text.replace('gap = "Delta"', 'gap = "0.18 meV"\ndynes = "1 µeV"', 1)
    )
    lead = hs.read_model(path).lead("L")
    assert (lead.gap, lead.phase, lead.dynes) == pytest.approx((180, np.pi / 4, 1))
    for old, new, words in [
        ('phase = "phi/2"', 'phase = "1 µeV"', "leads.L.phase"),
        ('gap = "Delta"', 'gap = "-Delta"', "gap must be zero or more"),
        ('gap = "Delta"', "", "only a superconductor has one"),
    ]:
        with pytest.raises(hs.InputError, match=words):
            hs.read_model(write(tmp_path, text=text.replace(old, new, 1)))


def test_a_junctions_plot_shows_its_current():
    curve = hs.sweep(lambda phi: dot(junction(phi)), {"phi": [0.5, 1.0]})
    line = curve.plot(ax=Figure().subplots()).lines[0]
    assert line.get_ydata() == pytest.approx(curve.current("L"))


@pytest.mark.parametrize(("name", "lead"), [("josephson", "L"), ("andreev", "N")])
def test_the_examples_converge(tmp_path, capsys, name, lead):
    path = write(tmp_path, text=run(capsys, "example", name).out)
    data = run(capsys, "steady", path, "--tolerance", "0.05", "--json").json
    assert data["diagnostics"]["converged"] and not data["warnings"]
    assert data["current"][lead] > 0  # the junction is a π junction here
    assert sum(data["current"].values()) == pytest.approx(0, abs=1e-12)
