"""The Fano factor tells a Majorana mode from an Andreev level with the very same conductance."""

import numpy as np

import heomss as hs
from figure import E2_OVER_H, panels, save

(f,) = hs.fermions(1)
VOLTAGES = np.linspace(0, 12, 49)
CHECKED = np.s_[4::22]
OPTIONS = {"split": {"L": 1.0}, "noise": True, "accuracy": 1e-5}


def probed(operators, coupling):
    """A state at zero energy in a grounded superconductor, under one normal lead."""
    band = hs.Lorentzian(coupling, width=50.0)
    lead = hs.Lead("L", operators, band, temperature=0.1, band_follows_bias=False)
    return hs.Model(np.zeros((2, 2)), [lead])


# One spin tunnels into the level's electron part u, and the other into its hole part v. Its peak
# is 4u²v² times 4e²/h, so with 4u²v² = 1/2 it passes for a Majorana mode.
u, v = np.cos(np.pi / 8), np.sin(np.pi / 8)
DEVICES = {
    "Majorana mode": probed((f + f.T) / np.sqrt(2), 1.0),
    "trivial Andreev level": probed([u * f, v * f.T], 2.0),
}

figure, (left, right) = panels(1, 2, sharex=True)
for (name, model), style in zip(DEVICES.items(), ("-", "--"), strict=True):
    curve = hs.bias_sweep(model, VOLTAGES, tier=4, **OPTIONS)
    finer = hs.bias_sweep(model, VOLTAGES[CHECKED], tier=5, **OPTIONS)
    fano, conductance = curve.fano("L"), curve.conductance("L", "L") / E2_OVER_H
    exact = np.array([hs.scattering(model.with_bias({"L": x})).fano("L") for x in VOLTAGES[1:]])
    left.plot(VOLTAGES, conductance, style, lw=2, label=name)
    right.plot(VOLTAGES[1:], fano[1:], style, lw=2)
    (dots,) = right.plot(VOLTAGES[1::2], exact[::2], "k.", ms=4)
    print(
        f"{name}: peak {conductance[0]:.3f} e²/h, F from {fano[1:].min():.2f} to {fano[-1]:.2f}; "
        f"tier 4 is {abs(finer.fano('L') - fano[CHECKED]).max():.0e} from tier 5 and "
        f"{abs(fano[1:] - exact).max():.0e} from exact"
    )
left.set(xlabel="bias (Γ)", ylabel="conductance ($e^2/h$)", xlim=(0, 12), ylim=(0, 2.1))
right.set(xlabel="bias (Γ)", ylabel="Fano factor $S/|I|$", ylim=(0, 1.7))
left.legend()
right.legend([dots], ["exact"], loc="lower right")
save(figure, "fano")
