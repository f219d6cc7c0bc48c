"""Conductance maps of a two-site Kitaev chain, and how repulsion moves its sweet spot."""

import functools
import warnings

import numpy as np

import heomss as hs
from figure import E2_OVER_H, panels, save

a, b = hs.fermions(2)
GRID = {"level": np.linspace(-3, 3, 49), "bias": np.linspace(-4, 4, 73)}
CHECKED = np.s_[::8, 36::9]  # the other half is its mirror image
ACCURACY = 1e-4
# The even and odd ground states meet, with no charge to tell them apart, at pairing = t + U/2.
CASES = {
    "U = 0, pairing = t": (0.0, 1.0),
    "U = t, pairing = t": (1.0, 1.0),
    "U = t, pairing = 1.5 t": (1.0, 1.5),
}


def chain(repulsion, pairing, level, bias):
    """The hopping t is the unit of energy. Levels count from half filling."""
    first, second = (f.T @ f - np.eye(4) / 2 for f in (a, b))
    bond = -a.T @ b + pairing * a @ b
    hamiltonian = level * (first + second) + repulsion * first @ second + bond + bond.T
    band = hs.Lorentzian(coupling=0.1, width=10.0)
    return hs.Model(hamiltonian, [hs.Lead("L", a, band, 0.1, bias), hs.Lead("R", b, band, 0.1)])


def maps(device, grid, tier, accuracy=ACCURACY):
    curve = hs.sweep(device, grid, tier=tier, accuracy=accuracy)
    return np.array([curve.conductance(lead, "L") for lead in "LR"]) / E2_OVER_H


# Far from resonance the current is tiny. A map needs only a small absolute error, checked below.
warnings.filterwarnings("ignore", ".*expansion of the leads resolves", hs.HeomssWarning)

figure, axes = panels(2, 3, sharex=True, sharey=True)
for column, (name, (repulsion, pairing)) in zip(axes.T, CASES.items(), strict=True):
    device = functools.partial(chain, repulsion, pairing)
    local, distant = found = maps(device, GRID, 2)
    few = {key: values[part] for (key, values), part in zip(GRID.items(), CHECKED, strict=True)}
    change = abs(maps(device, few, 4) - found[:, *CHECKED]).max(axis=(1, 2))
    finer = abs(maps(device, few, 2, ACCURACY / 100) - found[:, *CHECKED]).max()
    print(
        f"{name}: G_LL = {local[24, 36]:.3f} e²/h at the centre; from tier 2 to 4, "
        f"G_LL moves by at most {change[0]:.0e} and G_RL by {change[1]:.0e} e²/h; a finer "
        f"expansion moves them by {finer:.0e}"
    )
    meshes = [
        column[0].pcolormesh(*GRID.values(), local.T, cmap="magma", vmin=0, vmax=1.1),
        column[1].pcolormesh(*GRID.values(), distant.T, cmap="RdBu_r", vmin=-0.45, vmax=0.45),
    ]
    column[0].set_title(name)
    column[1].set_xlabel("level of both sites (t)")
for row, mesh, lead in zip(axes, meshes, "LR", strict=True):
    row[0].set_ylabel(r"bias $\varphi_L$ (t)")
    figure.colorbar(
        mesh, ax=row, label=rf"$\partial I_{lead}/\partial\varphi_L$ ($e^2/h$)", pad=0.01
    )
save(figure, "kitaev_maps")
