"""A dot's 0-π transition, and its Yu-Shiba-Rusinov peaks as a normal lead sees them cross."""

import warnings

import numpy as np

import heomss as hs
from figure import E2_OVER_H, panels, save

up, down = hs.fermions(2)
n_up, n_down = up.T @ up, down.T @ down
U, COUPLING = 2.0, 0.34  # in gaps; the coupling is that of all superconductors together
PHASES = np.pi * np.linspace(0, 1, 41)
DETUNINGS, VOLTAGES = np.linspace(0, 1.05, 22), np.linspace(-0.5, 0.5, 41)


def dot(detuning):
    """The detuning counts from half filling."""
    return (detuning - U / 2) * (n_up + n_down) + U * n_up @ n_down


def superconductor(name, coupling, temperature, phase=0.0):
    return hs.Lead(name, [up, down], hs.Flat(coupling), temperature, gap=1.0, phase=phase)


def junction(detuning, phi):
    halves = zip("LR", (-phi / 2, phi / 2), strict=True)
    return hs.Model(dot(detuning), [superconductor(x, COUPLING / 2, 0.005, y) for x, y in halves])


def spectroscopy(detuning, V=0.0):
    normal = hs.Lead("N", [up, down], hs.Flat(2e-4), 0.02, V)
    return hs.Model(dot(detuning), [normal, superconductor("S", COUPLING, 0.02)])


def report(name, curve):
    how = curve.diagnostics
    print(
        f"{name}: {how.converged.sum()} of {how.converged.size} converged,",
        f"{how.seconds.sum():.0f} s",
    )


def mirrored(values):
    """Electrons and holes change places when the detuning and the bias both change sign."""
    return np.concatenate([np.flip(values[1:]), values])


warnings.filterwarnings("ignore", ".*not converged")  # it is counted
figure, (currents, peaks) = panels(1, 2)
for detuning in (0.5, 0.76, 0.82, 0.95):
    curve = hs.sweep(lambda phi, x=detuning: junction(x, phi), {"phi": PHASES}, tolerance=0.02)
    values, bars = curve.current("L"), curve.error.current("L")
    (line,) = currents.plot(PHASES / np.pi, values, ".-", ms=3, lw=0.9, label=f"{detuning:g} Δ")
    currents.fill_between(
        PHASES / np.pi, values - bars, values + bars, color=line.get_color(), alpha=0.3, lw=0
    )
    report(f"junction at {detuning:g}", curve)
currents.axhline(0, color="grey", lw=0.5)
currents.set(
    xlabel="phase difference φ/π", ylabel="supercurrent (eΔ/ħ)", xlim=(0, 1), ylim=(-0.02, 0.075)
)
currents.legend(
    title="ε + U/2",
    fontsize="small",
    title_fontsize="small",
    loc="upper center",
    ncols=4,
    columnspacing=0.8,
    handlelength=1.2,
)

found = hs.sweep(spectroscopy, {"detuning": DETUNINGS, "V": VOLTAGES}, tolerance=0.05)
report("map", found)
gates, slopes = np.append(-DETUNINGS[:0:-1], DETUNINGS), found.differential_conductance("N")
mesh = peaks.pcolormesh(gates, VOLTAGES, 1e3 * mirrored(slopes).T / E2_OVER_H, cmap="magma", vmin=0)
figure.colorbar(mesh, label="dI/dV ($10^{-3}\\,e^2/h$)")
energies, parities = hs.levels(spectroscopy, 3, {"detuning": DETUNINGS})
even, odd = (np.where(parities == x, energies, np.inf).min(axis=1) for x in (1, -1))
for sign in (1, -1):
    peaks.plot(gates, sign * mirrored(even - odd), color="c", lw=0.7, ls="--")
peaks.set(xlabel="gate ε + U/2 (Δ)", ylabel="bias V (Δ/e)", ylim=VOLTAGES[[0, -1]])
print(f"the levels cross at {np.interp(0, odd - even, DETUNINGS):.3f}")
save(figure, "superconductors")
