"""A dot beside a Majorana mode conducts e²/2h wherever its level sits; and what U does to that."""

import warnings

import numpy as np

import heomss as hs
from figure import E2_OVER_H, panels, save

up, down, wire = hs.fermions(3)
LEVELS = np.linspace(-8, 4, 49)
CHECKED = [8, 13, 18]
ZEEMAN, TEMPERATURE, ACCURACY = 2.0, 0.05, 1e-3
# Spin down's far tails are below what this accuracy resolves. Their error is measured below.
warnings.filterwarnings("ignore", "the conductance is near or below")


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


def solved(levels, repulsion, tier, accuracy=ACCURACY):
    models = [device(level, repulsion) for level in levels]
    return np.array(
        [conductances(hs.steady_state(x, tier=tier, accuracy=accuracy)) for x in models]
    )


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
print(f"U = 0: tier 2 is {abs(solved(LEVELS, 0.0, 2)[:, 0] - exact).max():.0e} e²/h from exact")

for repulsion in (0.0, 2.0, 4.0):
    found = solved(LEVELS, repulsion, 3 if repulsion else 2)
    for ax, values in zip((coupled, other), found.T, strict=True):
        (line,) = ax.plot(LEVELS, values, label=f"U = {repulsion:g}")
    if repulsion:
        finer = solved(LEVELS[CHECKED], repulsion, 4)
        for ax, values in zip((coupled, other), finer.T, strict=True):
            ax.plot(LEVELS[CHECKED], values, "o", color=line.get_color(), mfc="none")
        change = abs(finer - found[CHECKED]).max(axis=0)
        expansion = abs(solved(LEVELS[::12], repulsion, 3, 1e-4) - found[::12]).max()
        print(
            f"U = {repulsion:g}: spin up conducts {found[:, 0].min():.2f} to "
            f"{found[:, 0].max():.2f} e²/h; from tier 3 to 4 it moves by at most "
            f"{change[0]:.3f}, and spin down by {change[1]:.3f}; "
            f"a finer expansion moves them by {expansion:.0e}"
        )

other.plot([], [], "ko", mfc="none", label="tier 4")
titles = ("spin up, U = 0, exact", f"spin up, T = {TEMPERATURE}", f"spin down, T = {TEMPERATURE}")
for ax, title in zip((free, coupled, other), titles, strict=True):
    ax.axhline(0.5, color="grey", lw=0.6, zorder=0)
    ax.set(title=title, xlabel="level of spin up (unit of T and U)", xlim=(-8, 4), ylim=(0, 1.05))
coupled.set_ylim(0.25, 0.55)
free.set_ylabel("zero-bias conductance ($e^2/h$)")
free.legend(loc="upper left", fontsize="small")
other.legend(fontsize="small")
save(figure, "dot_majorana")
