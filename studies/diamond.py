"""A Coulomb diamond with the steps of inelastic cotunnelling, in a laboratory's units.

An argument names a result file for the map, from which a second run goes on.
"""

import sys
from importlib.resources import files

import numpy as np

import heomss as hs
from figure import E2_OVER_H, panels, save

FILE = files("heomss") / "examples/diamond.toml"
LAB = hs.Units("µeV")
U, ZEEMAN, COUPLING = LAB("1 meV"), LAB("0.25 meV"), LAB("2 µeV")  # as in the file
MILLIVOLT = LAB("1 mV")

diamond = hs.sweep(FILE, output=sys.argv[1] if sys.argv[1:] else None)
figure, (whole, cut) = panels(1, 2)
figure.set_size_inches(10, 3.9)
diamond.plot(ax=whole, log="colour")
whole.plot([0.5, 0.5], [-0.6, 0.6], "w:", lw=1)
print(f"the map: {diamond.diagnostics}")

# Through the middle of the diamond, where the file's gate stands.
grid = {"V": np.linspace(-0.6, 0.6, 101) * MILLIVOLT, "T": LAB("1 mK") * np.array([50, 150, 300])}
steps = hs.sweep(FILE, grid, tier="auto", jobs="auto")  # in place of the file's tier
steps.plot(ax=cut, family="T")
rough = hs.sweep(FILE, {"V": grid["V"]}).differential_conductance("L")
ratio = steps.differential_conductance("L")[:, 1] / rough
print(f"the cuts: {steps.diagnostics}, {steps.diagnostics.converged.mean():.0%} converged")
print(f"over tier 2: {ratio.min():.3f} to {ratio.max():.3f}")

# At T = 0, spin up passes through the empty dot, and spin down through the full one.
elastic = 2 * (2 * COUPLING / (U / 2 + ZEEMAN / 2)) ** 2
cut.axhline(elastic, color="k", ls=":", lw=1, label="0, elastic limit")
for sign in (-1, 1):
    cut.axvline(sign * ZEEMAN / MILLIVOLT, color="grey", lw=0.6, zorder=0)
middle = steps.differential_conductance("L")[len(grid["V"]) // 2] / E2_OVER_H
print(f"at V = 0: {middle} e²/h, and by the formula {elastic:.3g}")
cut.legend(title="T  (mK)", fontsize="small", loc="upper center")
cut.set(xlim=(-0.6, 0.6), ylim=(0, None))
cut.ticklabel_format(axis="y", scilimits=(0, 0), useMathText=True)
save(figure, "diamond")
