"""The Kondo peak of an Anderson dot, growing toward 2e²/h. No solver option is set."""

import warnings

import numpy as np

import heomss as hs
from figure import E2_OVER_H, draw_even, panels, save

up, down = hs.fermions(2)
DOT = -5 * (up.T @ up + down.T @ down) + 10 * up.T @ up @ down.T @ down
CURVES = (2.0, 0.5, 0.2, 0.05)  # temperatures
VOLTAGES = np.array([0, 0.1, 0.2, 0.35, 0.6, 1, 1.5, 2.2, 3, 4])
FREQUENCIES = 0.25 * np.sinh(np.linspace(0, 4.6, 60))
TEMPERATURES = (0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)
# G in e²/h by coupling and temperature, from the full-density-matrix numerical RG; good to 0.1%.
NRG = {1.0: {0.001: 2.000, 0.05: 1.914, 0.2: 1.485}, 0.5: {0.001: 1.993, 0.02: 1.368, 0.1: 0.677}}


def device(temperature, coupling=1.0):
    band = hs.Lorentzian(coupling, 10.0)
    return hs.Model(DOT, [hs.Lead(name, [up, down], band, temperature) for name in "LR"])


def say(title, curve, values, bars):
    how = curve.diagnostics
    print(
        f"{title}: tiers {how.tier.min()} to {how.tier.max()}, {how.converged.sum()} of "
        f"{len(values)} converged, widest bar {(bars / values).max():.1%}, "
        f"{how.seconds.sum():.0f} s",
        flush=True,
    )


warnings.filterwarnings("ignore", ".*not converged")  # the bands show it, and `say` counts it
figure, (peaks, heights, spectra) = panels(1, 3)
for temperature in CURVES:
    label = f"T = {temperature:g} Γ"
    curve = hs.bias_sweep(device(temperature), VOLTAGES, split={"L": 0.5, "R": -0.5})
    slopes = [x.differential_conductance("L") / E2_OVER_H for x in (curve, curve.error)]
    draw_even(peaks, VOLTAGES, *slopes, marker=".", ms=3, label=label)
    say(f"dI/dV at {label}", curve, *slopes)
    print(f"  I(V = 0.2) = {curve.current('L')[2]:.5f} ± {curve.error.current('L')[2]:.5f}")
    state = hs.steady_state(device(temperature))
    spectrum = [2 * np.pi * x.spectral_function(up, FREQUENCIES) for x in (state, state.error)]
    draw_even(spectra, FREQUENCIES, *spectrum, label=label)
    print(f"  A(ω): widest bar {spectrum[1].max() / spectrum[0].max():.1%} of its peak")

for (coupling, known), colour in zip(NRG.items(), ("C4", "C5"), strict=True):
    curve = hs.sweep(lambda T, coupling=coupling: device(T, coupling), {"T": TEMPERATURES})
    values, bars = (x.conductance("L", "L") / E2_OVER_H for x in (curve, curve.error))
    label = f"coupling {coupling:g} Γ"
    heights.errorbar(TEMPERATURES, values, bars, fmt=".-", lw=0.9, color=colour, label=label)
    heights.plot(list(known), list(known.values()), "ko", mfc="none", ms=8)
    say(f"G(T) at {label}", curve, values, bars)
    for temperature, value in known.items():
        i = TEMPERATURES.index(temperature)
        print(
            f"  T = {temperature:g}: {values[i]:.3f} ± {bars[i]:.3f}, NRG {value:.3f}; tier "
            f"{curve.diagnostics.tier[i]}, {curve.diagnostics.seconds[i]:.1f} s"
        )
heights.plot([], [], "ko", mfc="none", ms=8, label="numerical RG")

for ax in (peaks, heights):
    ax.axhline(2, color="grey", lw=0.6)
    ax.set(ylim=(0, 2.2), ylabel="conductance ($e^2/h$)")
for ax, place in ((peaks, (0.68, 0.6)), (heights, "lower left"), (spectra, "upper right")):
    ax.legend(fontsize="small", loc=place)
peaks.set(xlabel="bias V (Γ)", title="under bias")
heights.set(xlabel="temperature (Γ)", xscale="log", title="zero bias")
spectra.set(xlabel="ω (Γ)", ylabel="2πΓ A(ω)", ylim=(0, 1.05), title="in equilibrium")
save(figure, "kondo")
