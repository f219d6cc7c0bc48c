"""The admittance K(ω) of a lead that only probes the system, for leads that were merged.

Of equal leads only one combination couples to the system. The others are free, and their response
is that of a probe with the same exponents. Let g⁺(z) and g⁻(z) be the Laplace transforms of
⟨s(t) s† ± s† s(t)⟩. Then

    K(ω) = k(ω) + conj k(−ω)        k(ω) = Σ_channels Σ_κ (h_κ(γ_κ − iω) − h_κ(γ_κ)) / ω
    h_κ = ½ (η⁺ − conj η⁻) g⁺ + ½ (η⁺ + conj η⁻) g⁻

At ω = 0 this is the K of `meir_wingreen.py`. One rational Krylov space gives g at all those z.

With the leads' shares p, Y_αβ = p_α p_β Y_merged + (δ_αβ p_α − p_α p_β) K(ω), and the noise is
S_αβ = (ω/2) coth(ω/2T) Re(Y_αβ + Y_βα).
"""

import numpy as np

from heomss.base.errors import SolverError
from heomss.observables.green import Green, Spectral
from heomss.observables.oscillation import resolution
from heomss.observables.projection import Projection
from heomss.system.exchange import alike_channels

STEPS = 12  # that a space typically takes. Each keeps two whole vectors.
_MOST_STEPS = 120
_CONFIRMATIONS = 2  # one small step can be chance
_NO_WEIGHT = 1e-12  # of an exponent's η. Fermi poles have none in g⁻ but for rounding.


def probe_admittance(state: Spectral, number: int, frequencies: np.ndarray) -> np.ndarray:
    """K of one lead."""
    lead, terms = state.solved_model.leads[number], state.expansions[number].terms
    both, order = np.unique([frequencies, -frequencies], return_inverse=True)
    k = np.zeros(len(both), complex)
    for sign in (1, -1):
        weights = (terms.plus - sign * terms.minus.conj()) / 2
        used = abs(weights) > _NO_WEIGHT * abs(terms.plus)
        for channel, count in alike_channels(state.problem.system, number) if used.any() else ():
            green = state.green(lead.operators[channel], sign, 2 * STEPS)
            k = _with_part(
                k, state, green, lead.bias, terms.rates[used], count * weights[used], both
            )
    forward, backward = k[order.reshape(2, -1)]
    return forward + backward.conj()


def _with_part(
    others: np.ndarray,
    state: Spectral,
    green: Green,
    bias: float,
    rates: np.ndarray,
    weights: np.ndarray,
    frequencies: np.ndarray,
) -> np.ndarray:
    """k with one more g. Each step solves at the z whose term changed most in the step before."""
    ranks, shifts = state.ranks, rates[:, None] - 1j * frequencies  # (κ, ω)
    space, before, confirmed = Projection(green, bias, ranks), np.zeros(shifts.shape), 0
    for _ in range(_MOST_STEPS):
        poles, residues = space.modes()
        parts = np.array(
            [
                weight / (row[:, None] - poles) @ (residues / (rate - poles))
                for weight, rate, row in zip(weights, rates, shifts, strict=True)
            ]
        )
        parts = ranks.each(parts)[0]  # all ranks must take the same path
        total, changes = others + parts.sum(axis=0), parts - before
        allowed = resolution(state.effort) * (abs(total) + np.median(abs(total)))
        doubt = abs(changes.sum(axis=0)) / (allowed + 1e-300)
        confirmed = confirmed + 1 if doubt.max() <= 1 else 0
        if confirmed >= _CONFIRMATIONS:
            return total
        worst, before = doubt.argmax(), parts
        z = shifts[abs(changes[:, worst]).argmax(), worst]
        space.extend(z, state.effort)
        if space.is_whole:
            return total
    raise SolverError(
        f"the admittance in equilibrium did not converge in {_MOST_STEPS} steps: ask for a "
        "narrower range of frequencies, or try another tier"
    )
