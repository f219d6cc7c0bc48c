"""A superconductor's quasiparticles: how strongly those of each energy couple to the device.

That is the matrix M(ω) = −Im g(ω) on the pair (s↑, exp(iθ) s†↓). For a symmetric band it is
diagonal in the sum and the difference of the two, which are then two normal channels.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from heomss.base.errors import InputError
from heomss.exact.bcs import coupling_matrix
from heomss.model.bands.shapes import Shape, breakpoints_of
from heomss.model.lead import Lead

# In gaps. Between these, a Dynes tail passes from a normal channel to the effective levels.
TAIL = 0.6, 0.9
_SYMMETRIC = 1e-6  # of a band's peak
_TOWARDS_THE_EDGE = 2.0 ** np.arange(-1, 12)  # in the edge's width


def share_of_the_tail(omega: np.ndarray, gap: float) -> np.ndarray:
    """The part of M that a normal channel takes, if the rest goes to effective levels."""
    x = np.clip((abs(omega) / gap - TAIL[0]) / (TAIL[1] - TAIL[0]), 0, 1)
    return 1 - x**3 * (10 - 15 * x + 6 * x**2)


@dataclass(frozen=True)
class ChannelBand(Shape):
    """The band of (s↑ ± exp(iθ) s†↓)/√2.

    A `blur` rounds the gap's edges, so that they can be fitted. Its kernel falls as 1/ω⁴, and so
    leaves the gap far emptier than a Dynes broadening would.
    """

    normal: Shape
    gap: float
    dynes: float
    sign: int
    blur: float = 0.0
    envelope: Shape | None = None  # what ends a flat band
    only_the_tail: bool = False

    def __call__(self, omega: Any) -> np.ndarray:
        x = np.ravel(omega).astype(float)
        own = self._at(x, self.dynes + self.blur)
        own = 2 * own - self._at(x, self.dynes + 2 * self.blur) if self.blur else own
        own *= self.envelope(x) if self.envelope else 1.0
        own *= share_of_the_tail(x, self.gap) if self.only_the_tail else 1.0
        return np.maximum(own, 0.0).reshape(np.shape(omega))

    def _at(self, omega: np.ndarray, dynes: float) -> np.ndarray:
        matrix = coupling_matrix(self.normal, self.gap, dynes, omega)
        return matrix[:, 0, 0] + self.sign * matrix[:, 0, 1]

    def _height(self) -> float | None:
        return None if self.only_the_tail else float(self.normal(breakpoints_of(self.normal)).max())

    def _breakpoints(self) -> np.ndarray:
        if self.only_the_tail:
            marks = self.gap * np.linspace(0, TAIL[1], 10)
        else:
            near = (self.dynes + self.blur) * _TOWARDS_THE_EDGE
            near = near[near < self.gap]
            wide = np.hypot(breakpoints_of(self.envelope or self.normal), self.gap)
            marks = np.concatenate([self.gap - near, self.gap + near, [0, self.gap], wide])
        return np.unique(np.append(-marks, marks))


def as_channels(lead: Lead, **shape: Any) -> list[Lead]:
    """The two normal leads that stand for a superconductor at rest, or for a part of it."""
    band: Any = lead.band
    if not is_symmetric(band):
        raise InputError(
            f"lead {lead.name!r}: with interaction, a superconductor that has a Dynes broadening, "
            "or whose quasiparticles are reached, needs a band with Γ(ω) = Γ(−ω)"
        )
    pairs = list(zip(lead.operators[::2], lead.operators[1::2], strict=True))
    return [
        Lead(
            f"{lead.name} ({'+' if sign > 0 else '−'})",
            [(up + sign * np.exp(1j * lead.phase) * dn.conj().T) / np.sqrt(2) for up, dn in pairs],
            ChannelBand(band, lead.gap, lead.dynes, sign, **shape),
            lead.temperature,
        )
        for sign in (1, -1)
    ]


def is_symmetric(band: Any) -> bool:
    """Whether Γ(ω) = Γ(−ω)."""
    omega = np.outer(np.append(breakpoints_of(band), 1.0), [0.3, 0.7, 1.0]).ravel()
    return bool(abs(band(omega) - band(-omega)).max() <= _SYMMETRIC * band(omega).max())
