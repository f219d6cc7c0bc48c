"""The Kondo peak of an Anderson dot, growing toward 2e²/h as the temperature falls."""

import numpy as np

import heomss as hs
from figure import E2_OVER_H, panels, save

up, down = hs.fermions(2)
DOT = -5 * (up.T @ up + down.T @ down) + 10 * up.T @ up @ down.T @ down
TEMPERATURES = (2.0, 0.5, 0.2, 0.1, 0.05)
COLDEST_CURVE = 0.2  # below it, tier 5 has not converged for dI/dV
VOLTAGES = np.array([0, 0.15, 0.3, 0.6, 1, 1.5, 2.2, 3, 4])
FREQUENCIES = 0.25 * np.sinh(np.linspace(0, 4.6, 60))
THERMAL = np.linspace(-8, 8, 33)  # ω/T
ACCURACY = 1e-4


def biased(temperature, tier, voltages):
    """dI/dV in e²/h, under a symmetric bias."""
    leads = [hs.Lead(x, [up, down], hs.Lorentzian(1.0, 10.0), temperature) for x in "LR"]
    split = {"L": 0.5, "R": -0.5}
    curve = hs.bias_sweep(hs.Model(DOT, leads), voltages, split=split, tier=tier, accuracy=ACCURACY)
    return curve.differential_conductance("L") / E2_OVER_H


def equilibrium(temperature, tier):
    """A(ω), and from it the linear conductance by the Meir-Wingreen formula, in e²/h.

    Without bias the two leads act as one of twice the coupling, which halves the exponents.
    """
    band = hs.Lorentzian(2.0, 10.0)
    model = hs.Model(DOT, [hs.Lead("both", [up, down], band, temperature)])
    state = hs.steady_state(model, tier=tier, accuracy=ACCURACY)
    near = temperature * THERMAL
    spectrum = state.spectral_function(up, np.append(FREQUENCIES, near))
    edge = 1 / np.cosh(THERMAL / 2) ** 2
    linear = 2 * np.pi * np.average(band(near) * spectrum[len(FREQUENCIES) :], weights=edge)
    return spectrum[: len(FREQUENCIES)], linear


def mirrored(x, y):
    """At half filling both curves are even."""
    return np.append(-x[:0:-1], x), np.append(y[:0:-1], y)


figure, (peaks, heights, spectra) = panels(1, 3)
zero_bias = []
for temperature in TEMPERATURES:
    voltages = VOLTAGES if temperature >= COLDEST_CURVE else VOLTAGES[:1]
    slopes, coarse = (biased(temperature, tier, voltages) for tier in (5, 4))
    (rough, fifth), (spectrum, sixth) = (equilibrium(temperature, tier) for tier in (5, 6))
    zero_bias.append([coarse[0], slopes[0], fifth, sixth])
    print(
        f"T = {temperature}: G(0) = {coarse[0]:.3f}, {slopes[0]:.3f} at tiers 4, 5; from A(ω) "
        f"{fifth:.3f}, {sixth:.3f} at tiers 5, 6. dI/dV moves by at most "
        f"{abs(slopes - coarse).max():.3f} e²/h from tier 4 to 5, and A(ω) by "
        f"{abs(spectrum - rough).max() / spectrum.max():.1%} of its peak from 5 to 6",
        flush=True,
    )
    label = f"T = {temperature:g} Δ"
    (line,) = spectra.plot(*mirrored(FREQUENCIES, 2 * np.pi * spectrum), label=label)
    if temperature >= COLDEST_CURVE:
        peaks.plot(*mirrored(VOLTAGES, slopes), ".-", color=line.get_color(), label=label)
        peaks.plot(*mirrored(VOLTAGES, coarse), ":", color=line.get_color(), lw=1)

coarse, fine, _, best = np.transpose(zero_bias)
heights.plot(TEMPERATURES, coarse, "v:", color="grey", label="dI/dV, tier 4")
heights.plot(TEMPERATURES, fine, "^:", color="grey", mfc="none", label="dI/dV, tier 5")
heights.plot(TEMPERATURES, best, "ko-", label="from A(ω), tier 6")
for ax in (peaks, heights):
    ax.axhline(2, color="grey", lw=0.6)
    ax.set(ylim=(0, 2.2), ylabel="conductance ($e^2/h$)")
for ax, place in ((peaks, (0.68, 0.62)), (heights, "lower left"), (spectra, "upper right")):
    ax.legend(fontsize="small", loc=place)
peaks.set(xlabel="bias V (Δ)", title="tier 5 (dotted: tier 4)")
heights.set(xlabel="temperature (Δ)", xscale="log", title="zero bias")
spectra.set(xlabel="ω (Δ)", ylabel="2πΔ A(ω)", ylim=(0, 1.05), title="equilibrium, tier 6")
save(figure, "kondo")
