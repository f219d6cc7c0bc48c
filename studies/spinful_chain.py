"""A spinful Kitaev chain of 64 states near its sweet spot, beside what rate equations give.

The model is that of Tsintzis, Souto and Leijnse, Phys. Rev. B 106, L201404. Energies are in µeV.
The maps keep four states at tier 2. With the argument `defaults` they are at default settings,
which takes many hours; such a run can be stopped and resumed.
"""

import sys
import warnings

import numpy as np

import heomss as hs
from figure import E2_OVER_H, panels, save

MODES = hs.fermions(6)
UP, DOWN = MODES[::2], MODES[1::2]
SWEET, DETUNED = -15.4, 12.0
LEVELS, BIASES = np.linspace(-36, 36, 101), np.linspace(-60, 60, 81)
CHECKED = [0.0, 12.0, 30.0]
DEFAULTS = sys.argv[1:] == ["defaults"]
FOLDED = {"states": 4, "tier": 2, "accuracy": 1e-3}
METHODS = {"hierarchy": FOLDED, "rate equations": {"theory": "rates"}}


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


def stability(**options):
    """G_LL and G_RL at zero bias, as (lead, left, right). Mirroring the chain gives half of it."""
    i, j = np.triu_indices(len(LEVELS))
    half = hs.sweep(
        lambda pair: chain(LEVELS[i[round(pair)]], LEVELS[j[round(pair)]]),
        {"pair": np.arange(len(i))},
        **options,
    )
    found = np.empty((2, len(LEVELS), len(LEVELS)))
    found[:, i, j] = [half.conductance(lead, "L") for lead in "LR"]
    found[:, j, i] = [half.conductance(lead, "R") for lead in "RL"]
    return found / E2_OVER_H


def cut(biases, **options):
    return hs.bias_sweep(chain(DETUNED, DETUNED), biases, split={"L": 1.0}, **options)


def local_and_distant(curve):
    return np.array([curve.conductance(lead, "L") for lead in "LR"]) / E2_OVER_H


# A map needs only a small absolute error, and the cuts are checked below.
warnings.simplefilter("ignore", hs.HeomssWarning)

figure, axes = panels(2, 3)
coarse = LEVELS[::4]
splitting = odd_over_even(coarse)
at_defaults = {"hierarchy": {"output": "spinful_chain.csv", "jobs": "auto"}} if DEFAULTS else {}
maps = {name: stability(**options) for name, options in (METHODS | at_defaults).items()}
# In the tails, cotunnelling needs more states, and a finer fit.
finer = METHODS | {"hierarchy": FOLDED | {"states": 8, "accuracy": 1e-4}}
cuts = {name: local_and_distant(cut(BIASES, **options)) for name, options in finer.items()}
checked = cut(CHECKED)
values, bars = local_and_distant(checked), local_and_distant(checked.error)

for lead, row in enumerate(axes):
    label = rf"$\partial I_{'LR'[lead]}/\partial\varphi_L$ ($e^2/h$)"
    top = max(abs(found[lead]).max() for found in maps.values())
    scale = {"cmap": "RdBu_r", "vmin": -top} if lead else {"cmap": "magma", "vmin": 0}
    for ax, name, dashes in zip(row, METHODS, ("-", "--"), strict=False):
        mesh = ax.pcolormesh(LEVELS, LEVELS, maps[name][lead].T, vmax=top, **scale)
        ax.contour(coarse, coarse, splitting.T, [0], colors="k" if lead else "c", linewidths=0.6)
        ax.plot(DETUNED, DETUNED, "x", color="k" if lead else "w")
        ax.set(title=name, xlabel="left level (µeV)", ylabel="right level (µeV)")
        row[2].plot(BIASES, cuts[name][lead], dashes, label=name)
    figure.colorbar(mesh, ax=row[:2], label=label, pad=0.01)
    row[2].errorbar(CHECKED, values[lead], bars[lead], fmt="ko", ms=3, label="default settings")
    row[2].set(xlabel=r"bias $\varphi_L$ (µeV)", ylabel=label, title="at the cross")
axes[0, 2].set(yscale="log", ylim=(3e-4, 3))
axes[0, 2].legend(fontsize="small", loc="upper right")
save(figure, "spinful_chain")

centre = len(LEVELS) // 2
for name in METHODS:
    print(f"{name}: G_LL = {maps[name][0, centre, centre]:.3f} e²/h at the sweet spot")
    print(f"  at the cross, by bias: {np.interp(CHECKED, BIASES, cuts[name][0]).round(5)}")
print(f"default settings: {values[0].round(5)} ± {bars[0].round(5)}, {checked.diagnostics.states}")
