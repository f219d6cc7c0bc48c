"""Frequencies in Hz, fields in tesla and angles in degrees."""

import numpy as np
import pytest
from scipy import constants

import heomss as hs

FILE = """
[units]
energy = "{energy}"
[parameters]
eps = 5.0
T = "25 mK"
f = "2 GHz"
Omega = "2*pi*f"
cycle = "2*pi/f"
plain = 2.0
{more}
[system]
modes = ["d"]
hamiltonian = "eps*n(d)"
[leads.L]
operators = ["d"]
band = "flat"
coupling = 2.0
temperature = "T"
{tables}
"""


@pytest.fixture
def read(tmp_path):
    def read(tables="", more="", energy="µeV", change=("", ""), **parameters):
        text = FILE.format(tables=tables, more=more, energy=energy).replace(*change)
        (path := tmp_path / "dot.toml").write_text(text, encoding="utf-8")
        return hs.read_model(path, **parameters)

    return read


def drive(shape, period="cycle"):
    return f'[drive]\nperiod = "{period}"\n[drive.parameters]\neps = "eps + {shape}"'


def jump(rate, operator="d"):
    return f'[jumps.loss]\noperator = "{operator}"\nrate = "{rate}"'


@pytest.mark.parametrize(
    "tables",
    [
        drive("cos(2*pi*f*time)", "1/f"),
        drive("sin(Omega*time + 1)", "2*pi/Omega"),
        drive("cos(6.283*f*time)"),
        drive("cos(f*time)", "1/f"),
        drive("step(frac(f*time) - 0.5)"),
        drive("exp(-f*time)"),
        drive("step(time - 3/f)"),
        jump("2*pi*f"),
        jump("Omega"),
        jump("f/10"),
        jump("1", "sqrt(f)*d"),
    ],
)
def test_a_frequency_that_is_taken_for_cycles_is_refused(read, tables):
    with pytest.raises(hs.InputError, match=r"f is in GHz.*2π"):
        read(tables)


def test_so_is_a_plain_number_where_the_unit_of_energy_is_a_frequency(read):
    with pytest.raises(hs.InputError, match="plain is in GHz"):
        read(drive("cos(2*pi*plain*time)", "1/plain"), energy="GHz")


@pytest.mark.filterwarnings("ignore:.*drive")
@pytest.mark.parametrize(
    "tables",
    [
        drive("cos(f*time + pi/2)*tanh(f*time/10)", "2*pi/f"),
        drive("cos(2*pi*time/cycle)"),
        drive("step(frac(f*time/(2*pi)) - 0.5)"),
        drive("cos(2*pi*plain*time)", "1/plain"),
        jump("f/(2*pi)"),
    ],
)
def test_what_is_right_is_taken(read, tables):
    assert read(tables).hamiltonian[1, 1] == 5


def test_a_tesla_counts_as_bohrs_magneton(read):
    model = read(more='B = "0.2 T"\ng = 2', change=('"eps*', '"g*B*'))
    assert model.hamiltonian[1, 1] == pytest.approx(2 * 0.2 * 57.883818, rel=1e-7)


@pytest.mark.parametrize("angle", ["60 deg", "60°", "60 degrees", f"{constants.pi / 3} rad"])
def test_an_angle_is_in_radians(read, angle):
    model = read(more=f'phi = "{angle}"', change=('"eps*', '"cos(phi)*'))
    assert model.hamiltonian[1, 1] == pytest.approx(np.cos(np.pi / 3))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("eps = 5.0", 'eps = "2*0.2 T"'), "the unit T stands within.*your own T"),
        (("eps = 5.0", 'eps = "cos(30°)"'), "the unit ° stands within"),
        (('temperature = "T"', 'temperature = "2 T"'), r"in tesla.*2\*T"),
        (("coupling = 2.0", 'coupling = "2 deg"'), "deg measures a plain number"),
        (('[units]\nenergy = "µeV"\n[parameters]', '[parameters]\nB = "1 T"'), "has a unit"),
    ],
)
def test_the_advice_never_makes_a_unit_a_parameter_unasked(read, change, cause):
    with pytest.raises(hs.InputError, match=cause):
        read(change=change)
