"""A lead with a gap as the system sees it, from the Green's function of its normal state.

It is H = Σ ξ c†c − (Δ exp(iθ) c†↑ c†↓ + h.c.), and it acts on the pair (s↑, exp(iθ) s†↓) by

    g(z) = (1/π) ∫ dξ Γ(ξ) [[z + ξ, Δ], [Δ, z − ξ]] / (z² − ξ² − Δ²).

A Dynes broadening adds to Im z. The pair (s↓, −exp(iθ) s†↑) has the same g.
"""

import functools
from typing import Any

import numpy as np

from heomss.exact.reservoirs import Reservoir, read_reservoir
from heomss.model.lead import Lead


def pair_green(
    reservoir: Reservoir, z: np.ndarray, gap: float, move: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The electron's, the hole's and the anomalous element, for Im z ≥ 0. The band may `move`."""
    z = z.real + 1j * abs(z.imag)  # on the axis, the sign of a zero picks the branch
    k = np.sqrt(z - gap) * np.sqrt(z + gap) if gap else z
    k, origin = np.where(k == 0, 1e-150j, k), reservoir.shift + move
    electron, hole = reservoir.green(k - origin), -reservoir.green(-k.conj() - origin).conj()
    if not gap:
        return electron, hole, 0 * z
    even, odd = (electron + hole) / (2 * k), (electron - hole) / 2
    return z * even + odd, z * even - odd, gap * even


def coupling_matrix(band: Any, gap: float, dynes: float, omega: np.ndarray) -> np.ndarray:
    """−Im g, as (ω, 2, 2). It takes the place of Γ(ω)."""
    electron, hole, both = pair_green(_reservoir(band), omega + 1j * dynes, gap)
    return -np.moveaxis(np.array([[electron, both], [both, hole]]).imag, -1, 0)


@functools.lru_cache(32)
def _reservoir(band: Any) -> Reservoir:
    return read_reservoir(Lead("normal", np.eye(2), band, 0.0))
