"""The paper's Fig. 2: the currents after an empty level at ε = 10Γ meets its leads."""

import time

import numpy as np

import heomss as hs
from fig3 import DEVICES, device
from figure import panels, save

SHOWN = np.linspace(0, 3, 241)
LATE = 100.0

figure, axes = panels(2, 2, sharex=True, sharey=True)
errors, seconds = [], 0.0
for row, (name, operators) in zip(axes, DEVICES.items(), strict=True):
    for bias in (0, 5, 10):
        model, start = device(operators, 10.0, bias), time.perf_counter()
        motion = hs.evolve(model, np.diag([1.0, 0.0]), [*SHOWN, LATE], tier=2)
        steady = hs.steady_state(model, tier=2)
        seconds += time.perf_counter() - start
        for ax, lead in zip(row, "LR", strict=True):
            current = motion.current(lead)
            errors.append(abs(current[-1] - hs.scattering(model).current(lead)))
            style = {0: "-", 5: "--", 10: "-."}[bias]
            (line,) = ax.plot(SHOWN, current[:-1], style, label=rf"$\varphi_L$ = {bias} Γ")
            ax.plot(3.05, steady.current(lead), "<", color=line.get_color(), clip_on=False)
            ax.set(title=f"{name}, $I_{lead}$", xlim=(0, 3))
axes[0, 1].plot([], [], "k<", label="steady state")
axes[0, 1].legend()
figure.supxlabel("time (ħ/Γ)", fontsize="medium")
figure.supylabel("current out of the lead (eΓ/ħ)", fontsize="medium")

print(f"Fig. 2: 6 transients in {seconds:.1f} s; {motion.diagnostics}")
print(f"largest distance at t = {LATE:g} from the exact steady current: {max(errors):.1e}")
save(figure, "fig2")
