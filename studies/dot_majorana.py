"""A dot beside a Majorana mode conducts e²/2h wherever its level sits; and what U does to that."""

import numpy as np

import heomss as hs
from figure import E2_OVER_H, panels, save

up, down, wire = hs.fermions(3)
LEVELS = np.linspace(-8, 4, 65)
ZEEMAN, TEMPERATURE = 2.0, 0.05


def device(level, repulsion, link=1.5, temperature=TEMPERATURE):
    """The Majorana mode takes spin up alone. Each spin has leads of its own, to be told apart."""
    hamiltonian = level * up.T @ up + (level + ZEEMAN) * down.T @ down
    hamiltonian += repulsion * up.T @ up @ down.T @ down + link * (up - up.T) @ (wire + wire.T)
    band = hs.Lorentzian(coupling=0.25, width=10.0)
    spins = {"up": up, "down": down}
    leads = [hs.Lead(x + spin, s, band, temperature) for x in "LR" for spin, s in spins.items()]
    return hs.Model(hamiltonian, leads)


def conductances(state):
    """Of each spin, at zero symmetric bias, in e²/h."""
    shares = {"Lup": 0.5, "Ldown": 0.5, "Rup": -0.5, "Rdown": -0.5}
    return [
        sum(share * state.conductance(lead, name) for name, share in shares.items()) / E2_OVER_H
        for lead in ("Lup", "Ldown")
    ]


figure, (free, coupled, other) = panels(1, 3, sharex=True)
for link, temperature, label in [
    (0.0, 1e-3, "no Majorana mode"),
    (1.5, 1e-3, "T = 0.001"),
    (1.5, TEMPERATURE, f"T = {TEMPERATURE}"),
]:
    exact = [conductances(hs.scattering(device(x, 0.0, link, temperature)))[0] for x in LEVELS]
    free.plot(
        LEVELS, exact, {0: "k:", 1.5: "k-" if temperature < 0.01 else "C0-"}[link], label=label
    )

for repulsion in (0.0, 2.0, 4.0):
    curve = hs.sweep(lambda level, U=repulsion: device(level, U), {"level": LEVELS})
    found = conductances(curve)
    for ax, values in zip((coupled, other), found, strict=True):
        ax.plot(LEVELS, values, label=f"U = {repulsion:g}")
    print(
        f"U = {repulsion:g}: spin up conducts {found[0].min():.2f} to {found[0].max():.2f} e²/h; "
        f"{curve.diagnostics.converged.sum()} of {len(LEVELS)} converged",
        flush=True,
    )
    if not repulsion:
        print(f"  that is {abs(found[0] - exact).max():.0e} e²/h from exact")

titles = ("spin up, U = 0, exact", f"spin up, T = {TEMPERATURE}", f"spin down, T = {TEMPERATURE}")
for ax, title in zip((free, coupled, other), titles, strict=True):
    ax.axhline(0.5, color="grey", lw=0.6, zorder=0)
    ax.set(title=title, xlabel="level of spin up (unit of T and U)", xlim=(-8, 4), ylim=(0, 1.05))
coupled.set_ylim(0.25, 0.55)
free.set_ylabel("zero-bias conductance ($e^2/h$)")
free.legend(loc="upper left", fontsize="small")
other.legend(fontsize="small")
save(figure, "dot_majorana")
