"""Interacting dots whose current or conductance is known from methods that are no hierarchy.

- NRG: the full-density-matrix numerical renormalisation group.
- series: the Keldysh series in U up to U¹⁰, summed by Padé approximants.
- GTEMPO: the end of a transient of Guo and Chen, github.com/guochu/GTEMPO.
"""

import dataclasses
from typing import NamedTuple

import heomss as hs

up, down = hs.fermions(2)
n_up, n_down = up.T @ up, down.T @ down
DOUBLE = n_up @ n_down


class Known(NamedTuple):
    source: str
    model: hs.Model
    values: dict[str, float]
    uncertainty: float  # relative


def numbers(source):
    """A state's values, or its bars."""
    return {
        "current": source.current("L"),
        "conductance": source.conductance("L", "L"),
        "double": source.expect(DOUBLE),
    }


def in_equilibrium(coupling, temperature, repulsion=10.0, level=-5.0):
    leads = [hs.Lead(x, [up, down], hs.Lorentzian(coupling, 10.0), temperature) for x in "LR"]
    return hs.Model(level * (n_up + n_down) + repulsion * DOUBLE, leads)


def at_zero(band, repulsion, **how):
    """At half filling, with Γ = 1 and V = 15/14."""
    left = hs.Lead("L", [up, down], band, 0.0, 15 / 28, **how)
    leads = [left, dataclasses.replace(left, name="R", bias=-left.bias)]
    return hs.Model(repulsion * (DOUBLE - (n_up + n_down) / 2), leads)


def semicircular(repulsion):
    return at_zero(hs.Semicircle(0.5, 20.0), repulsion, band_follows_bias=False)


def nrg(conductance, *device):
    return Known("NRG", in_equilibrium(*device), {"conductance": conductance}, 1e-3)


KNOWN = {
    "flat": Known(
        "series", at_zero(hs.Flat(0.5), 4.0), {"current": 0.2184698, "double": 0.149669}, 1e-3
    ),
    "semicircle": Known(
        "series", semicircular(4.0), {"current": 0.2155146, "double": 0.138556}, 1.5e-3
    ),
    "semicircle, U = 8": Known("GTEMPO", semicircular(8.0), {"current": 0.10616}, 0.012),
    "crossover": nrg(0.236361, 1.0, 0.2),
    "cold": nrg(0.318310, 1.0, 0.001),
    "deep, warm": nrg(0.107764, 0.5, 0.1),
    "deep": nrg(0.217740, 0.5, 0.02),
    "deep, cold": nrg(0.317212, 0.5, 0.001),
    "deepest": nrg(0.121069, 0.3, 0.004),
    "mixed valence": nrg(0.295630, 0.5, 0.001, 6.0, -1.5),
}
