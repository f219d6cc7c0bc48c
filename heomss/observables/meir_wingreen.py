"""The thermal average of a lead's spectra in equilibrium,

    K = Σ_channels 2 ∫dω (−∂f/∂ω) Γ(ω) A(ω).

It gives the conductance between leads that were merged (Meir and Wingreen, Phys. Rev. Lett. 68,
2512, 1992). The integral is a function of L, so a few Arnoldi steps at one shift give it. No grid
of frequencies has to find A's peaks, and a pole at ω = 0 does no harm.
"""

import numpy as np

from heomss.base.errors import SolverError
from heomss.baths.band_poles import BandPoles, band_poles
from heomss.model.bands.shapes import Shape
from heomss.observables.green import Green, Spectral
from heomss.system.exchange import alike_channels

_MOST_STEPS = 40
# The steps end when they change K by this many times the tolerance of their solves.
_SETTLED = 100
_STEP_BEFORE = 30  # times as much. One small step can be chance, unless the one before is small too
_LEAST_AVERAGE = 1e-6  # in e²/ħ: the digits of a smaller K are those of the solves' residuals
_EXHAUSTED = 1e-12  # of a product: what is left of it is rounding, and the Krylov space is whole


def thermal_average(state: Spectral, number: int) -> float:
    """K of one lead."""
    lead, temperature = state.solved_model.leads[number], state.expansions[number].temperature
    shape = state.expansions[number].stand_in or lead.band
    assert isinstance(shape, Shape) and temperature
    band = band_poles(shape, state.problem.accuracy / 3)
    # Frequencies count from the bias.
    origin = 0.0 if lead.band_follows_bias else -lead.bias
    total = 0.0
    for channel, count in alike_channels(state.problem.system, number):
        green = state.green(lead.operators[channel])
        total += count * _of_channel(state, green, lead.bias, temperature, band, origin)
        del green
    return total


def _of_channel(
    state: Spectral,
    green: Green,
    bias: float,
    temperature: float,
    band: BandPoles,
    origin: float,
) -> float:
    ranks, damping = state.ranks, np.pi * temperature  # f's first pole
    length = ranks.norm(green.source)
    basis, readings = [green.source / length], [green.read(green.source) / length]
    hessenberg, values = np.zeros((_MOST_STEPS + 1, _MOST_STEPS), complex), []
    for m in range(1, _MOST_STEPS + 1):
        image = green.solve(basis[-1], bias, damping, state.effort).view(complex)
        for i, vector in enumerate(basis):
            overlap = ranks.sum(np.array([np.vdot(vector.view(complex), image)]))[0]
            hessenberg[i, m - 1] = overlap
            image -= overlap * vector.view(complex)
        hessenberg[m, m - 1] = rest = ranks.norm(image.view(float))
        closed = rest <= _EXHAUSTED * abs(hessenberg[:, m - 1]).max()
        basis.append(image.view(float) / (rest or 1.0))
        readings.append(green.read(basis[-1]))
        # With Z the resolvent, the integral is Z g(Z), and g is nearly constant.
        ritz, vectors = np.linalg.eig(hessenberg[:m, :m])
        g = _integral(damping + 1 / ritz, temperature, band, origin) / ritz
        weights = hessenberg[: m + 1, :m] @ vectors @ (g * np.linalg.inv(vectors)[:, 0])
        values.append(-2 / np.pi * length * (weights @ readings).imag)
        changes = abs(np.diff(values[-3:]))
        allowed = _SETTLED * state.effort.tolerance * max(abs(values[-1]), _LEAST_AVERAGE)
        settled = m > 1 and changes[-1] <= allowed and changes[0] <= _STEP_BEFORE * allowed
        if ranks.each(closed or settled)[0]:
            return float(values[-1])
    raise SolverError(
        f"the conductance in equilibrium did not converge in {_MOST_STEPS} steps: try another tier"
    )


def _integral(values: np.ndarray, temperature: float, band: BandPoles, origin: float) -> np.ndarray:
    """∫dω (−∂f/∂ω) Γ(ω) / (λ + iω) for each λ, by partial fractions."""

    def below(q: np.ndarray) -> np.ndarray:
        """∫dω (−∂f/∂ω) / (ω − q), for q below the real axis."""
        scale = 2 * np.pi * temperature
        return -1j / scale * trigamma(0.5 + 1j * q / scale)

    lower, q = band.poles.conj() + origin, 1j * values[:, None]
    poles = np.concatenate([lower.conj(), lower])
    at_poles = np.concatenate([below(lower).conj(), below(lower)])
    residues = np.concatenate([band.residues, band.residues.conj()])
    return -1j * ((below(q) - at_poles) / (q - poles)) @ residues


def trigamma(z: np.ndarray) -> np.ndarray:
    """ψ′(z) by its recurrence and its asymptotic series. SciPy's takes no complex z."""
    steps = np.arange(16)
    far = 1 / (z + len(steps))
    series = np.polyval([5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6, 1], far**2)
    return (1 / (z[..., None] + steps) ** 2).sum(axis=-1) + far * series + far**2 / 2
