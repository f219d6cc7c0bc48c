"""Conductance maps of a two-site Kitaev chain, and how repulsion moves its sweet spot."""

import functools

import numpy as np

import heomss as hs
from figure import E2_OVER_H, panels, save

a, b = hs.fermions(2)
GRID = {"level": np.linspace(0, 3, 33), "bias": np.linspace(-4, 4, 81)}
LEVELS = np.linspace(-3, 3, 65)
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


def mirrored(half):
    """Exchanging particles and holes turns the sign of the level and of the bias."""
    return np.vstack([half[:0:-1, ::-1], half])


figure, axes = panels(2, 3, sharex=True, sharey=True)
for column, (name, (repulsion, pairing)) in zip(axes.T, CASES.items(), strict=True):
    curve = hs.sweep(functools.partial(chain, repulsion, pairing), GRID, jobs="auto")
    local, distant = (mirrored(curve.conductance(lead, "L")) / E2_OVER_H for lead in "LR")
    how = curve.diagnostics
    print(
        f"{name}: G_LL = {local[32, 40]:.3f} e²/h at the centre; {how.converged.mean():.1%} "
        f"converged, {how.interpolated.mean():.0%} interpolated",
        flush=True,
    )
    meshes = [
        column[0].pcolormesh(LEVELS, GRID["bias"], local.T, cmap="magma", vmin=0, vmax=1.1),
        column[1].pcolormesh(LEVELS, GRID["bias"], distant.T, cmap="RdBu_r", vmin=-0.45, vmax=0.45),
    ]
    column[0].set_title(name)
    column[1].set_xlabel("level of both sites (t)")
for row, mesh, lead in zip(axes, meshes, "LR", strict=True):
    row[0].set_ylabel(r"bias $\varphi_L$ (t)")
    figure.colorbar(
        mesh, ax=row, label=rf"$\partial I_{lead}/\partial\varphi_L$ ($e^2/h$)", pad=0.01
    )
save(figure, "kitaev_maps")
