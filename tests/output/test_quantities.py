"""A new observable is one formula and one row, and a new diagnostic is one field."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import heomss as hs
from heomss.output import plots, quantities
from model_files import run, write

ROOT = Path(__file__).parents[2]
FEMTOWATTS = 1e15 * (1e-6 * 1.602176634e-19) ** 2 / 1.054571817e-34  # in a µeV²/ħ
DEVICE = """\
[units]
energy = "µeV"

[parameters]
V = 1.0

[system]
modes = {modes}
hamiltonian = "{hamiltonian}"

[leads.L]
operators = {left}
coupling = 0.2
width = 10.0
temperature = 2.0
bias = "V/2"

[leads.R]
operators = {right}
coupling = 0.1
width = 10.0
temperature = 2.0
bias = "-V/2"

[sweep]
V = [1.0, 3.0]
"""
SPINS, SITES = ["up", "dn"], [f"c{i}" for i in range(12)]
DOT = DEVICE.format(
    modes=SPINS, hamiltonian="-n(up) - n(dn) + 3 * n(up) * n(dn)", left=SPINS, right=SPINS
)
HOPPING = " + ".join(f"dag(c{i}) * c{i + 1} + dag(c{i + 1}) * c{i}" for i in range(11))
WIRE = DEVICE.format(modes=SITES, hamiltonian=HOPPING, left=SITES[:1], right=SITES[-1:])


def follow_the_recipe(monkeypatch):
    guide = (ROOT / "CONTRIBUTING.md").read_text("utf-8").partition("## Adding an observable")[2]
    formula, row = re.findall(r"```python\n(.*?)```", guide, re.DOTALL)[:2]
    imports, row = row.split("\n\n")
    exec(formula + imports, names := {})
    monkeypatch.setitem(quantities.QUANTITIES, *eval(row, names).popitem())


@pytest.mark.parametrize("text", [DOT, WIRE], ids=["dot", "wire"])
def test_a_new_row_reaches_every_output(text, tmp_path, monkeypatch, capfd):
    follow_the_recipe(monkeypatch)
    file, path = write(tmp_path, text=text), tmp_path / "power.csv"
    curve = hs.sweep(file, output=path)
    assert (curve.diagnostics.storage == "quadratic") == (text is WIRE)
    data = curve.as_dict()
    power, bars = np.array(data["dissipated_power"]), np.array(data["error"]["dissipated_power"])
    # Charge is conserved, so P = V I. The heat that the leads take up is the same power.
    assert power == pytest.approx([1.0, 3.0] * curve.current("L"), rel=1e-6)
    heat, heat_bars = (sum(map(x.heat_current, "LR")) for x in (curve, curve.error))
    assert (abs(power + heat) < heat_bars).all() and (heat_bars < 0.05 * power).all()
    assert bars == pytest.approx([1.0, 3.0] * curve.error.current("L"), rel=0.05)
    assert (bars > 0).all()

    loaded = hs.load(path)
    assert loaded.as_dict() == data
    headings, _, last = (line.split() for line in loaded.table().splitlines()[:3])
    assert headings[-2:] == ["P[fW]", "±"] and "P[fW]" in repr(loaded)
    shown = pytest.approx(FEMTOWATTS * power[1], rel=1e-5, abs=FEMTOWATTS * bars[1] / 10)
    assert float(last[-2]) == shown  # its digits follow the bar
    assert float(last[-1]) == pytest.approx(FEMTOWATTS * bars[1], rel=0.05)
    ax = loaded.plot("dissipated_power", ax=plots.unmanaged_axes())
    assert ax.get_ylabel() == "dissipated power $P$  (fW)"
    assert ax.lines[0].get_ydata() == pytest.approx(FEMTOWATTS * power, rel=1e-6)
    assert ax.collections[0].get_label() == "error band"

    assert run(capfd, "sweep", file, "-o", path, "--json").json["dissipated_power"] == list(power)
    steady = run(capfd, "steady", file, "--json").json
    assert steady["dissipated_power"] == pytest.approx(steady["current"]["L"], rel=1e-6)
    bar = steady["error"]["current"]["L"]
    assert steady["error"]["dissipated_power"] == pytest.approx(bar, rel=0.05)
    assert re.search(r"^P\[fW\] +\S+ ± \S+$", run(capfd, "steady", file).out, re.MULTILINE)
    given = run(capfd, "steady", file, "--tier", 2, "--accuracy", 1e-3, "--json").json
    assert given["dissipated_power"] == pytest.approx(given["current"]["L"], rel=1e-6)
    assert given["error"]["dissipated_power"] is None


def test_a_file_from_before_a_row_is_resumed_without_it(tmp_path, monkeypatch):
    file, path = write(tmp_path), tmp_path / "old.csv"
    before = hs.sweep(file, {"V": [1.0]}, output=path)
    follow_the_recipe(monkeypatch)
    after = hs.sweep(file, {"V": [1.0, 2.0]}, output=path)
    assert after.finished.all() and after.as_dict().keys() == before.as_dict().keys()


def test_a_new_field_of_the_diagnostics_reaches_every_output(tmp_path):
    file = write(tmp_path)
    hs.sweep(file, {"V": [1.0]}, output=tmp_path / "old.csv")
    copy = shutil.copytree(Path(hs.__file__).parent, tmp_path / "heomss")
    source = copy / "api/results/diagnostics.py"
    fields = '    new_count: int = 7\n    new_word: str = "yes"\n\n    def __str__'
    source.write_text(source.read_text("utf-8").replace("\n    def __str__", fields, 1), "utf-8")
    script = """if True:
        import heomss as hs
        for path, counts in ("new.csv", [7, 7]), ("old.csv", [0, 0]):
            hs.sweep("m.toml", {"V": [1.0, 2.0]}, output=path)
            how = hs.load(path).as_dict()["diagnostics"]
            assert (how["new_count"], how["new_word"]) == (counts, "yes"), how
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_a_result_file_takes_any_closure_and_a_setting_for_each_point(tmp_path):
    path = tmp_path / "curve.csv"
    hs.sweep(write(tmp_path), output=path)
    lines = path.read_text("utf-8").replace('"hard"', '"other"').splitlines()
    names, last = lines[0].split(","), lines[-1].split(",")
    last[names.index("tier")], last[names.index("accuracy")] = "7", "0.00123"
    path.write_text("\n".join([*lines[:-1], ",".join(last), ""]), "utf-8")
    curve = hs.load(path)
    assert (curve.diagnostics.closure, curve.diagnostics.accuracy[-1]) == ("other", 0.00123)
    assert "tier 2 to 7" in repr(curve)
    with pytest.raises(hs.InputError, match="closure = other there, hard here"):
        hs.sweep(write(tmp_path), output=path)
