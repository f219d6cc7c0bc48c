"""Units in model files, against constants that are typed here and formulas in SI."""

import json

import numpy as np
import pytest

import heomss as hs
from heomss.modelfile.modelfile import read_model_file
from model_files import run, write

E, H, K = 1.602176634e-19, 6.62607015e-34, 1.380649e-23
HBAR, MICRO_EV = H / (2 * np.pi), 1e-6 * E
LAB = """\
[units]
energy = "µeV"

[parameters]
eps = "1.2 GHz"
T = "30 mK"
V = "0.004 mV"
tau = "2 ns"
alpha = 0.1

[system]
modes = ["d"]
hamiltonian = "(eps + alpha*V) * n(d)"

[leads.L]
operators = ["d"]
coupling = 2.0
width = "0.02 meV"
temperature = "T"
bias = "V"

[leads.R]
operators = ["d"]
coupling = "3/tau"
width = 20
temperature = "T"

[solver]
tier = 2
accuracy = 1e-3

[sweep]
T = { start = "50 mK", stop = "200 mK", points = 3, scale = "log" }

[transient]
times = ["10 ps", "tau"]

[spectrum]
operator = "d"
frequencies = ["1 GHz", "2 GHz"]
"""


def lab(folder, *changes):
    return write(folder, *changes, text=LAB)


def columns(table):
    heading, *rows = (line.split() for line in table.splitlines())
    rows = [row for row in rows if row[0] != "tier"]
    return {name: np.array([float(row[i]) for row in rows]) for i, name in enumerate(heading)}


@pytest.mark.parametrize(
    ("unit", "joules"),
    [
        ("µeV", MICRO_EV),
        ("μeV", MICRO_EV),
        ("ueV", MICRO_EV),
        ("eV", E),
        ("mK", 1e-3 * K),
        ("GHz", 1e9 * H),
    ],
)
def test_values_are_converted_into_the_unit_of_energy(tmp_path, unit, joules):
    model = hs.read_model(lab(tmp_path, "µeV", unit), V="−4uV")
    assert model.lead("L").temperature * joules / (0.03 * K) == pytest.approx(1, rel=1e-12)
    assert model.lead("L").bias * joules / MICRO_EV == pytest.approx(-4, rel=1e-12)
    assert model.lead("R").band.coupling * joules / HBAR == pytest.approx(1.5e9, rel=1e-9)
    level = (model.hamiltonian[1, 1].real * joules + 0.4 * MICRO_EV) / H
    assert level == pytest.approx(1.2e9, rel=1e-12)


def test_json_stays_natural_and_tables_are_in_si(tmp_path, capsys):
    path = lab(tmp_path)
    data = run(capsys, "steady", path, "--json", "--set", "V=0.01 mV").json
    factors = {"current": E * MICRO_EV, "conductance": E**2, "heat_current": MICRO_EV**2}
    expected = {name: x / HBAR for name, x in factors.items()}
    expected |= {"noise": E**2 * MICRO_EV / HBAR, "time": HBAR / MICRO_EV}
    assert data["si"] == pytest.approx(expected, rel=1e-9, abs=0)
    state = hs.steady_state(hs.read_model(path, V=10.0), tier=2, accuracy=1e-3)
    assert data["current"]["L"] == pytest.approx(state.current("L"), rel=1e-9)
    heading, left = run(capsys, "steady", path, "--set", "V=10").out.splitlines()[:2]
    assert "current[nA]" in heading and "current[fW]" in heading and "dI/dbias_L[e²/h]" in heading
    shown = [
        1e9 * expected["current"] * state.current("L"),
        1e15 * expected["heat_current"] * state.heat_current("L"),
        2 * np.pi * state.conductance("L", "L"),
    ]
    assert [float(x) for x in left.split()[1:4]] == pytest.approx(shown, rel=1e-6)
    assert "si" not in run(capsys, "steady", write(tmp_path), "--json").json


def test_the_bar_below_a_table_is_in_its_unit(tmp_path, capsys):
    flags = ("steady", lab(tmp_path), "--tier", "auto")
    bar = run(capsys, *flags, "--json").json["diagnostics"]["error_estimate"]
    assert f"currents ± {bar * 1e9 * E * MICRO_EV / HBAR:.2g} nA" in run(capsys, *flags).out


def test_axes_are_shown_as_they_were_written(tmp_path, capsys):
    path = lab(tmp_path)
    assert columns(run(capsys, "sweep", path).out)["T[mK]"] == pytest.approx([50, 100, 200])
    assert columns(run(capsys, "transient", path).out)["time[ps]"] == pytest.approx([10, 2000])
    spectrum = columns(run(capsys, "spectrum", path).out)
    assert spectrum["frequency[GHz]"] == pytest.approx([1, 2])
    assert "spectral_function[1/µeV]" in spectrum
    study = run(capsys, "converge", path, "--tiers", 2, "--accuracies", 0.01).out
    assert "I_L[nA]" in study and "G_LL[e²/h]" in study


def test_a_result_file_keeps_its_units(tmp_path):
    path, output = lab(tmp_path), tmp_path / "r.csv"
    curve = hs.sweep(path, output=output)
    (line,) = (x for x in output.read_text("utf-8").splitlines() if x.startswith("# si: "))
    assert json.loads(line[6:]) == curve.as_dict()["si"] == hs.Units("ueV").si
    table = np.genfromtxt(output, delimiter=",", names=True, encoding="utf-8")
    assert table["T"][0] == pytest.approx(0.05 * K / MICRO_EV)
    loaded = hs.load(output)
    assert loaded.table() == curve.table() and loaded.units == hs.Units("µeV")
    finer = hs.sweep(lab(tmp_path, "points = 3", "points = 5"), output=output)
    assert finer.diagnostics.seconds[::2].tolist() == curve.diagnostics.seconds.tolist()
    with pytest.raises(hs.InputError, match="another unit of energy"):
        hs.sweep(lab(tmp_path, "µeV", "meV"), output=output)
    output.write_text(output.read_text("utf-8").replace('"mK"', '"mX"', 1), "utf-8")
    with pytest.raises(hs.InputError, match="'# units' is damaged"):
        hs.load(output)


def test_a_parameter_without_a_unit_gets_that_of_its_use(tmp_path):
    added = "alpha = 0.1\nt = 1\nphi = 2\nhalf = 'eps/2'\nlife = '1/t'\na = 1\nb = 1"
    terms = "(eps + alpha*V + t*cos(phi) + a*b)"
    path = lab(tmp_path, "alpha = 0.1", added, "(eps + alpha*V)", terms)
    found = read_model_file(path, {}).display.parameters
    written = {"eps": "GHz", "T": "mK", "V": "mV", "tau": "ns"}
    assert found == written | {
        "alpha": "",
        "phi": "",
        "t": "energy",
        "half": "energy",
        "life": "time",
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"30 mK"', '"30 mA"', "parameters.T: unknown unit 'mA'. The units are eV"),
        ('"30 mK"', '"30 mk"', "unknown unit 'mk'; did you mean 'mK'"),
        ('"30 mK"', '"0,5 K"', "decimal comma"),
        ('"30 mK"', "30 mK", 'goes in quotes: write "30 mK"'),
        ('"30 mK"', '"2 alpha"', "a sign such as . or . is missing"),
        ('"30 mK"', '"1e999 mK"', "parameters.T: .*finite"),
        ('"30 mK"', '"30 ns"', "sweep.T.start: mK measures an energy, but this is a time"),
        ('"0.004 mV"', '"4 ns"', "leads.L.bias: must be an energy, but is a time: V is in ns"),
        ('"0.02 meV"', '"2 ns"', "leads.L.width: ns measures a time, but this is an energy"),
        ('"10 ps"', '"10 mK"', "transient.times: mK measures an energy, but this is a time"),
        ('"10 ps"', '"2*T"', "transient.times: must be a time, but is an energy: T is in mK"),
        ("points = 3", 'points = "3 K"', "points: K measures an energy, but this is a plain"),
        ("(eps +", "(3 meV +", "hamiltonian: the unit meV stands within an expression"),
        ('"µeV"', '"ns"', "units.energy: ns measures a time"),
        ('"µeV"', "1", "units.energy: a unit is given by its name"),
        ('[units]\nenergy = "µeV"', "", r"'1.2 GHz' has a unit.*add a \[units\] table"),
        ('"50 mK"', '"0 mK"', "sweep.T: a logarithmic grid can't reach or cross zero"),
        ('"log"', '"exp"', "sweep.T.scale: unknown scale 'exp'"),
        ("coupling = 2.0", 'band = "flat"\ncoupling = 2.0', "a flat band has no width"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(hs.InputError, match=message):
        hs.sweep(lab(tmp_path, old, new))


def test_a_value_that_is_set_keeps_its_kind(tmp_path):
    with pytest.raises(hs.InputError, match="set for eps: ns measures a time"):
        hs.read_model(lab(tmp_path), eps="2 ns")


def test_names_of_units_remain_free_for_parameters(tmp_path):
    path = lab(tmp_path, "alpha = 0.1", 'alpha = "K*mV + 2j*0"\nK = 0.5\nmV = 0.2\nunits = "2j"')
    assert hs.read_model(path).hamiltonian == pytest.approx(
        hs.read_model(lab(tmp_path)).hamiltonian
    )


def test_a_rate_is_one_over_a_time_and_warns_in_hertz(tmp_path):
    def with_rate(rate):
        jump = f'[jumps.loss]\noperator = "d"\nrate = "{rate}"\n\n[leads.L]'
        return hs.read_model(write(tmp_path, text=LAB.replace("[leads.L]", jump))).jumps[0].rate

    assert with_rate("1/tau") == pytest.approx(HBAR / 2e-9 / MICRO_EV, rel=1e-9)
    assert with_rate("eps/100") == pytest.approx(H * 1.2e7 / MICRO_EV, rel=1e-9)  # a quality factor
    for rate in ("1200 MHz", "eps"):
        with pytest.warns(hs.HeomssWarning, match=r"jumps\.loss\.rate.*2π.*1/tau"):
            assert with_rate(rate) == pytest.approx(H * 1.2e9 / MICRO_EV, rel=1e-9)
