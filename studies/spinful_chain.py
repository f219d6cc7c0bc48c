"""A spinful Kitaev chain of 64 states near its sweet spot, beside what rate equations give.

The model is that of Tsintzis, Souto and Leijnse, Phys. Rev. B 106, L201404. Energies are in µeV.
All is at default settings.
"""

import time
import warnings

import numpy as np

import heomss as hs
from figure import E2_OVER_H, panels, save

MODES = hs.fermions(6)
UP, DOWN = MODES[::2], MODES[1::2]
SWEET, DETUNED = -15.4, 12.0
LEVELS, BIASES = np.linspace(-25, 25, 101), np.linspace(-45, 45, 91)
METHODS = {"hierarchy": {}, "rate equations": {"theory": "rates"}}


def chain(left, right, bias=0.0):
    """Two dots and a superconducting one between them. Levels count from the sweet spot."""
    n = [(u.T @ u, d.T @ d) for u, d in zip(UP, DOWN, strict=True)]
    hamiltonian = -32.9 * sum(n[1])
    for (up, down), level in ((n[0], SWEET + left), (n[2], SWEET + right)):
        hamiltonian = hamiltonian + level * (up + down) + 150 * up + 500 * up @ down
    half = 100 * UP[1].T @ DOWN[1].T
    for i in (0, 1):
        half = half + 50 * (UP[i].T @ UP[i + 1] + DOWN[i].T @ DOWN[i + 1])
        half = half + 10 * (UP[i].T @ DOWN[i + 1] - DOWN[i].T @ UP[i + 1])
    band = hs.Lorentzian(coupling=0.5, width=1e4)
    leads = [hs.Lead("L", MODES[:2], band, 2.5, bias), hs.Lead("R", MODES[4:], band, 2.5)]
    return hs.Model(hamiltonian + half + half.T, leads)


def odd_over_even(levels):
    """The energy between the two parities' ground states, as (left, right)."""
    energies, parities = hs.levels(chain, 4, {"left": levels, "right": levels})
    odd, even = (np.where(parities == x, energies, np.inf).min(axis=-1) for x in (-1, 1))
    return odd - even


def local_and_distant(curve):
    return np.array([curve.conductance(lead, "L") for lead in "LR"]) / E2_OVER_H


warnings.simplefilter("ignore", hs.HeomssWarning)  # what hasn't converged is printed below

figure, axes = panels(2, 3)
coarse = LEVELS[::4]
splitting = odd_over_even(coarse)
maps, cuts, detuned = {}, {}, chain(DETUNED, DETUNED)
for name, options in METHODS.items():
    start = time.perf_counter()
    found = hs.sweep(chain, {"left": LEVELS, "right": LEVELS}, jobs="auto", **options)
    maps[name], how = local_and_distant(found), found.diagnostics
    print(f"{name}: the map took {time.perf_counter() - start:.0f} s")
    if not options:
        print(f"  {(~how.interpolated).sum()} searched, {(~how.converged).sum()} not converged")
    cuts[name] = hs.bias_sweep(detuned, BIASES, split={"L": 1.0}, jobs="auto", **options)

for lead, row in enumerate(axes):
    label = rf"$\partial I_{'LR'[lead]}/\partial\varphi_L$ ($e^2/h$)"
    top = max(abs(found[lead]).max() for found in maps.values())
    scale = {"cmap": "RdBu_r", "vmin": -top} if lead else {"cmap": "magma", "vmin": 0}
    for ax, name, dashes in zip(row, METHODS, ("-", "--"), strict=False):
        mesh = ax.pcolormesh(LEVELS, LEVELS, maps[name][lead].T, vmax=top, **scale)
        ax.contour(coarse, coarse, splitting.T, [0], colors="k" if lead else "c", linewidths=0.6)
        ax.plot(DETUNED, DETUNED, "x", color="k" if lead else "w")
        ax.set(title=name, xlabel="left level (µeV)", ylabel="right level (µeV)")
        row[2].plot(BIASES, local_and_distant(cuts[name])[lead], dashes, label=name)
    figure.colorbar(mesh, ax=row[:2], label=label, pad=0.01)
    row[2].set(xlabel=r"bias $\varphi_L$ (µeV)", ylabel=label, title="at the cross")
axes[0, 2].set(yscale="log", ylim=(5e-5, 1))
axes[0, 2].legend(fontsize="small", loc="upper right")
save(figure, "spinful_chain")

centre = len(LEVELS) // 2
for name in METHODS:
    print(f"{name}: G_LL = {maps[name][0, centre, centre]:.3f} e²/h at the sweet spot")
    print(f"  at the cross, at zero bias: {local_and_distant(cuts[name])[:, len(BIASES) // 2]}")
print(f"{(~cuts['hierarchy'].diagnostics.converged).sum()} points of the cut have not converged")
