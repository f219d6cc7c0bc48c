"""The Kondo peak of dI/dV splits in a magnetic field. No solver option is set."""

import warnings

import numpy as np

import heomss as hs
from figure import E2_OVER_H, draw_even, panels, save

up, down = hs.fermions(2)
n_up, n_down = up.T @ up, down.T @ down
TEMPERATURE, FIELDS = 0.05, (0.0, 0.4, 0.8, 1.6)
VOLTAGES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.55, 0.7, 0.85, 1, 1.2, 1.4, 1.6, 1.8, 2.1, 2.5, 3])


def device(field):
    band = hs.Lorentzian(1.0, 10.0)
    dot = -5 * (n_up + n_down) + 10 * n_up @ n_down + field / 2 * (n_down - n_up)
    return hs.Model(dot, [hs.Lead(name, [up, down], band, TEMPERATURE) for name in "LR"])


warnings.filterwarnings("ignore", ".*not converged")  # the bands show it, and it is counted
figure, (peaks, spins) = panels(1, 2, sharex=True)
for field in FIELDS:
    curve = hs.bias_sweep(device(field), VOLTAGES, split={"L": 0.5, "R": -0.5})
    slopes, bars = (x.differential_conductance("L") / E2_OVER_H for x in (curve, curve.error))
    style = {"marker": ".", "ms": 3, "label": f"B = {field:g} Γ"}
    draw_even(peaks, VOLTAGES, slopes, bars, **style)
    draw_even(spins, VOLTAGES, *(x.expect(n_up - n_down) for x in (curve, curve.error)), **style)
    how = curve.diagnostics
    print(
        f"B = {field:g}: highest at V = {VOLTAGES[slopes.argmax()]:g}, {how.converged.sum()} of "
        f"{len(slopes)} converged, widest bar {(bars / slopes).max():.1%}, "
        f"{how.unknowns.max():,} unknowns at most, {how.seconds.sum():.0f} s",
        flush=True,
    )
peaks.set(xlabel="bias V (Γ)", ylabel="dI/dV ($e^2/h$)", ylim=(0, 2.05))
spins.set(xlabel="bias V (Γ)", ylabel=r"magnetisation $\langle n_↑ - n_↓ \rangle$")
peaks.legend(fontsize="small")
save(figure, "kondo_field")
