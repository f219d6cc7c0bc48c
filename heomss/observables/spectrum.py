"""The spectral function A(ω) = −Im G^r(ω)/π, from few solves."""

import numpy as np

from heomss.base.errors import InputError
from heomss.engines.base import Effort
from heomss.observables.green import Spectral
from heomss.observables.oscillation import resolution
from heomss.observables.sampling import sample_rational
from heomss.system.eigenbasis import System

# Of the coupling. Without it, a Majorana mode that no lead reaches makes L singular at ω = 0.
_BROADENING = 1e-10


def require_odd(operator: np.ndarray, system: System) -> None:
    """Refuse an operator that has no spectral function."""
    elements = system.to_eigenbasis(operator)
    if not elements.any() or elements[system.parity[:, None] == system.parity].any():
        raise InputError(
            "the spectral function's operator must be odd in the fermion operators, and not "
            "zero: f or f + f†, not f†f"
        )


def spectral_function(
    state: Spectral, s: np.ndarray, frequencies: np.ndarray, effort: Effort
) -> np.ndarray:
    """That of an odd operator in the user's basis."""
    green, damping = state.green(s), _BROADENING * state.problem.rate

    def value(omega: float) -> complex:
        return green.read(green.solve(green.source, omega, damping, effort))

    distinct, order = np.unique(frequencies, return_inverse=True)
    return -sample_rational(value, distinct, state.ranks, resolution(effort)).imag[order] / np.pi
