"""Run each chapter of the tutorial in an empty folder, and hold its prose to the results.

A `text` block is what the block before it prints, with ... for anything. With HEOMSS_FIGURES set
to a folder, a chapter that passes leaves its figure there.
"""

import os
import re
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import heomss as hs
from pages import ROOT, blocks, run_block

NUMBER = r"-?\d+(?:\.\d+)?"


def last_digit(quoted):
    return 10.0 ** -len(quoted.partition(".")[2])


class Chapter:
    """A page that has run. Its variables are attributes."""

    def __init__(self, name, capsys, mpiexec=None):
        self.page, self.namespace, self.printed = ROOT / "docs/tutorial" / name, {}, []
        self.prose = " ".join(self.page.read_text(encoding="utf-8").split())
        for block in blocks(self.page, "python|toml|console|text"):
            if block[0] == "text":
                self._require_printed(block[1])
            else:
                run_block(self.page, block, self.namespace, mpiexec)
                self.printed.append(capsys.readouterr().out)
        (self.figure,) = re.findall(r"!\[.*?\]\((.*?)\)", self.prose)
        assert Path(self.figure).read_bytes().startswith(b"\x89PNG")

    def __getattr__(self, name):
        return self.namespace[name]

    def quoted(self, phrase):
        """The number that stands in the place of # in a phrase of the prose."""
        (found,) = re.findall(re.escape(phrase).replace(r"\#", f"({NUMBER})"), self.prose)
        return found

    def says(self, phrase, value):
        quoted = self.quoted(phrase)
        assert float(quoted) == pytest.approx(value, rel=0, abs=0.51 * last_digit(quoted)), phrase

    def keep_figure(self):
        if folder := os.environ.get("HEOMSS_FIGURES"):
            shutil.copy(self.figure, ROOT / folder)

    def _require_printed(self, shown):
        pattern = re.escape(shown).replace(r"\.\.\.", ".*")
        assert re.fullmatch(pattern, self.printed[-1], re.DOTALL), self.printed[-1]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    matplotlib.use("agg")
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def in_quanta(curve):
    return 2 * np.pi * curve.conductance("L", "L")


def test_a_resonant_level(capsys):
    chapter = Chapter("1-level.md", capsys)
    cold, levels = in_quanta(chapter.cold), chapter.levels
    chapter.says("It is # e²/h high. Between", cold.max())
    assert cold[abs(levels) == 1] == pytest.approx([cold.max() / 2] * 2, rel=0.01)
    chapter.says("on the formula,** to # e²/h", abs(cold - 1 / (levels**2 + 1)).max())
    chapter.says(r"\Gamma$ it is # e²/h high", in_quanta(chapter.warm).max())
    chapter.keep_figure()


def test_a_majorana_pair(capsys):
    chapter = Chapter("2-majorana.md", capsys)
    pair, split, level = found = [in_quanta(x) for x in chapter.curves.values()]
    voltages = chapter.voltages
    (zero,) = np.flatnonzero(voltages == 0)
    chapter.says("The Majorana peak is # e²/h", pair[zero])
    chapter.says("the ordinary one # e²/h", level[zero])
    chapter.says("at zero bias only # e²/h", split[zero])
    assert 10 < abs(voltages[split.argmax()]) < 12
    for values, model in zip(found, chapter.models.values(), strict=True):
        exact = [in_quanta(hs.scattering(model.with_bias({"L": V}))) for V in voltages[::6]]
        assert abs(values[::6] - exact).max() < float(chapter.quoted("better than # e²/h"))
        assert chapter.ax.get_ylim()[0] < values.min() <= values[-1] < 0
    chapter.keep_figure()


def test_coulomb_blockade(capsys):
    chapter = Chapter("3-blockade.md", capsys)
    lab, curve = hs.Units("µeV"), chapter.curve
    assert curve.diagnostics.converged.all() and not curve.warnings
    assert "warning" not in chapter.printed[1]
    chapter.says("a current of # nA", float(re.search(rf"\nL +({NUMBER})", chapter.printed[1])[1]))
    chapter.says("which is # nA", 2 * lab("2 µeV") * lab.si["current"] * 1e9)
    chapter.says("The temperature, # µeV", lab("500 mK"))

    gates, conductance = curve.parameters["Vg"] / lab("1 mV"), in_quanta(curve)
    middle = len(gates) // 2
    assert curve.expect("N")[[0, middle, -1]] == pytest.approx([0, 1, 2], abs=0.02)
    tops = []
    for i in (conductance[:middle].argmax(), middle + conductance[middle:].argmax()):
        a, b, _ = np.polyfit(gates[i - 1 : i + 2], conductance[i - 1 : i + 2], 2)
        tops.append(-b / (2 * a))
    chapter.says("The peaks are # mV apart", tops[1] - tops[0])
    chapter.says("low,** at # e²/h", conductance.max())
    chapter.says("In its middle # e²/h", conductance[middle])
    # The rate equation: four transitions at U/2, from two states that are each half likely.
    beta = 1 / lab("500 mK")
    sequential = 2 * np.pi * 4 * lab("2 µeV") * beta * np.exp(-beta * lab("0.5 meV")) / 2
    assert 100 * sequential / conductance[middle] < float(chapter.quoted("less than #% of that"))
    chapter.keep_figure()


def test_the_kondo_effect(capsys):
    with pytest.warns(hs.HeomssWarning) as caught:
        chapter = Chapter("4-kondo.md", capsys)
    (warning,) = caught
    assert chapter.starved.warnings == (str(warning.message),)
    assert "A budget of" in str(warning.message)

    nrg = float(chapter.quoted("kondo-effect) # e²/h"))
    results = [chapter.conductance(x) for x in (chapter.starved, chapter.state)]
    assert all(abs(value - nrg) < bar for value, bar in results)
    assert (np.diff([abs(value - nrg) for value, _ in results]) < 0).all()
    chapter.says("parts reached tier #.", chapter.state.diagnostics.tier)
    assert in_quanta(chapter.blind) == pytest.approx(nrg / 3, rel=0.05)
    assert chapter.blind.diagnostics.physical

    curve, (values, bars) = chapter.curve, chapter.conductance(chapter.curve)
    assert (
        curve.diagnostics.converged.all()
        and (np.diff(values) < 0).all()
        and (bars < 0.01 * values).all()
    )
    chapter.says("cools,** to # e²/h", values[0])
    (circles,) = (x for x in chapter.left.lines if x.get_label() == "NRG")
    for temperature, known in circles.get_xydata():
        i = chapter.temperatures.index(temperature)
        assert abs(values[i] - known) < bars[i]
    assert in_quanta(chapter.fixed)[-1] == pytest.approx(values[-1], rel=0.02)
    chapter.keep_figure()


def test_a_kitaev_chain(capsys):
    chapter = Chapter("5-kitaev.md", capsys)
    mu, V, G, peak = chapter.mu, chapter.V, chapter.G, chapter.peak
    chapter.says("here of # points", chapter.chain.finished.sum())
    assert "approximation" in chapter.printed[1] and Path("quick-look.png").exists()
    assert (chapter.chain.diagnostics.theory, chapter.cut.diagnostics.theory) == (
        "rates",
        "hierarchy",
    )
    highest = abs(V[G.argmax(axis=1)])
    assert (highest[mu < 0.6] < 1e-9).all() and (highest[mu > 1.5] > 0.05).all()
    chapter.says("It is # e²/h high", peak[0])
    chapter.says("Rate equations give #,", G.max())
    least, most = (float(chapter.quoted(x)) for x in ("is off by # to", "to #%."))
    assert least <= 100 * (1 - peak[0] / G.max()) <= most
    assert len(peak) == 7 and peak[-1] < peak[0] / 5
    chapter.keep_figure()


def test_from_data_to_parameters(capsys):
    chapter = Chapter("6-fit.md", capsys)
    right, wrong = chapter.printed[-2:]
    (T, error), (hot, its_error) = (
        map(float, re.search(rf"\nT +({NUMBER}) ± ({NUMBER}) mK", x).groups())
        for x in (right, wrong)
    )
    assert abs(T - float(chapter.quoted("$T$ = # mK"))) < error and "warning" not in right
    chapter.says("The temperature is # mK", T)
    chapter.says("an error of # mK", error)
    chapter.says("Their rms is # µS", float(re.search(rf"residual ({NUMBER})", right)[1]))
    chapter.says("and find # mK", hot)
    chapter.says("That is # of their own", (hot - 120) / its_error)
    assert f"the residual is {chapter.quoted('it is # times the noise')} times the noise" in wrong
    chapter.keep_figure()
