import numpy as np
import pytest

import heomss as hs
from heomss.output.labels import PLAIN, Display
from heomss.output.messages import as_shown
from heomss.sweeps.grid import Grid
from heomss.sweeps.points import FinishedPoint, Note, Points

LAB = Display(hs.Units("µeV"), {"V": "mV", "gate": "energy"})


def missed(name, factor=2.0):
    return (
        f"not converged: {name} = 1 ± 0.1 at tier 2 (hard) at accuracy 0.001 misses the relative "
        f"tolerance 0.01 by a factor of {factor:g}. A budget of {100 - factor:g} pays for tier 3"
    )


@pytest.mark.parametrize(
    ("name", "display", "shown"),
    [
        ("G_L,R", PLAIN, "G_L,R = 6.283 ± 0.63 e²/h"),
        ("I_L", LAB, "I_L = 0.2434 ± 0.024 nA"),
        ("I_L(1)", LAB, "I_L(0.6582 ns) = 0.2434 ± 0.024 nA"),
        ("dI_L/dV", LAB, "dI_L/dV = 6.283 ± 0.63 e²/h"),
        ("dI_L/dgate", LAB, "dI_L/dgate = 0.2434 ± 0.024 nA/µeV"),
        ("dn(d)/dgate", LAB, "dn(d)/dgate = 1 ± 0.1 1/µeV"),
        ("the thermoelectric peltier", LAB, "the thermoelectric peltier = 1 ± 0.1 µV"),
        ("n(d)", LAB, "n(d) = 1 ± 0.1"),
    ],
)
def test_a_shortfall_is_in_the_tables_units(name, display, shown):
    assert f"not converged: {shown} at tier 2" in as_shown(missed(name), display, ("gate",))


def test_so_is_the_point():
    text = "at 2 of 3 points, worst at V = 4: a mode grows"
    assert as_shown(text, LAB) == text.replace("4", "0.004 mV")


@pytest.mark.parametrize(
    "texts",
    [
        [missed("I_L", x) for x in (2, 30, 4)],
        [f"at tier {5 - i}, ρ has the eigenvalue {-x:g}" for i, x in enumerate([1e-5, 0.2, 0.01])],
    ],
)
def test_a_sweep_quotes_its_worst_point(texts):
    points = Points(Grid({"V": np.array([1.0, 2.0, 3.0])}), [])
    for number, text in enumerate(texts):
        points.add(FinishedPoint(number, [], Note((), (text,))))
    assert points.warnings() == [f"at 3 of 3 points, worst at V = 2: {texts[1]}"]
