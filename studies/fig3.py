"""The paper's Fig. 3: conductance against bias, with the exact curves laid over it."""

import time

import numpy as np

import heomss as hs
from figure import E2_OVER_H, panels, save

(f,) = hs.fermions(1)
DEVICES = {"Majorana pair": hs.majoranas(f), "ordinary level": (f, f)}
VOLTAGES = np.linspace(-20, 20, 201)


def device(operators, energy, bias=0.0):
    """Γ = 1, W = 10 and T = 0.001. For the pair, ε f†f is (i/2) ε γ₁γ₂ and a constant."""
    band = hs.Lorentzian(coupling=1.0, width=10.0)
    leads = [hs.Lead("L", operators[0], band, 1e-3, bias), hs.Lead("R", operators[1], band, 1e-3)]
    return hs.Model(energy * f.T @ f, leads)


def main():
    figure, axes = panels(1, 2, sharey=True)
    errors, seconds = [], 0.0
    for ax, (name, operators) in zip(axes, DEVICES.items(), strict=True):
        for energy in (0, 5, 10):
            model, start = device(operators, energy), time.perf_counter()
            curve = hs.bias_sweep(model, VOLTAGES, split={"L": 1.0}, tier=2)
            found = np.array([curve.current("L"), curve.conductance("L", "L")])
            seconds += time.perf_counter() - start
            states = [hs.scattering(model.with_bias({"L": v})) for v in VOLTAGES]
            exact = np.array([(x.current("L"), x.conductance("L", "L")) for x in states]).T
            errors.append(abs(found - exact).max(axis=1))
            ax.plot(VOLTAGES, found[1] / E2_OVER_H, lw=3, alpha=0.7, label=f"ε = {energy} Γ")
            (line,) = ax.plot(VOLTAGES, exact[1] / E2_OVER_H, "k--", lw=0.8)
        line.set_label("exact")
        ax.set(title=name, xlabel=r"bias $\varphi_L$ (Γ)", xlim=(-20, 20))
    axes[0].set_ylabel(r"conductance $\partial I_L/\partial\varphi_L$ ($e^2/h$)")
    axes[1].legend()

    peak = hs.steady_state(device(DEVICES["Majorana pair"], 0.0), tier=2)
    current, conductance = np.max(errors, axis=0)
    print(f"Fig. 3: {len(errors) * len(VOLTAGES)} points in {seconds:.1f} s; {peak.diagnostics}")
    print(f"largest error: {current:.1e} in the current, {conductance:.1e} in the conductance")
    print(f"Majorana peak: πG = {np.pi * peak.conductance('L', 'L'):.7f}")
    save(figure, "fig3")


if __name__ == "__main__":
    main()
