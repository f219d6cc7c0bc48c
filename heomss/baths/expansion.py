"""A lead's correlation functions as sums of exponentials."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Terms:
    """C^±(t) = Σ_κ η^±_κ exp(−γ^±_κ t), with γ⁻ = conj γ⁺. Each array is complex, of shape (K,)."""

    rates: np.ndarray  # γ⁺
    plus: np.ndarray  # η⁺
    minus: np.ndarray  # η⁻


@dataclass(frozen=True, eq=False)
class Expansion:
    """The exponents of each channel of one lead, at that lead's bias."""

    terms: Terms
    slope: Terms | None  # ∂/∂φ of each array of `terms`; None where it isn't known
    error: float  # the largest error of Γ(ω)f(±ω), over Γ's peak
    peak: float  # Γ's peak
    temperature: float | None  # the one that was used; None where it isn't known
    warnings: tuple[str, ...] = ()
