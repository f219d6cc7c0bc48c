"""The exponents of all leads on one operator, as a linear system: ẋ = −A x + B u, y = C x.

A = diag(γ⁺). B's two columns are η⁺, which acts from the left, and conj η⁻, from the right. A row
of C picks some leads. The sign σ = − is the conjugate system, with the two columns swapped.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heomss.baths.expansion import Expansion, Terms
from heomss.system.eigenbasis import System


class Kernel(NamedTuple):
    """Σ_κ single_κ/(s + γ_κ) + double_κ/(s + γ_κ)². Both are (κ, side).

    A rate that moves with a parameter gives its derivative a double pole. So A stays as it is, and
    every derivative by a parameter of the leads is two more columns of B.
    """

    single: np.ndarray
    double: np.ndarray

    def times(self, factor: float) -> "Kernel":
        return Kernel(factor * self.single, factor * self.double)


@dataclass(frozen=True, eq=False)
class Channel:
    """Channels of some leads that share an operator, and so act on the system as one."""

    operator: int  # among the system's
    leads: tuple[int, ...]
    lead: np.ndarray  # (κ,) that of each exponent
    rates: np.ndarray  # (κ,)
    weights: np.ndarray  # (κ, side)

    @property
    def kernel(self) -> Kernel:
        """The leads as they are."""
        return Kernel(self.weights, np.zeros_like(self.weights))

    def slope(self, slopes: Mapping[int, Terms]) -> Kernel:
        """The kernel's derivative, given that of some leads' terms."""
        single, double = np.zeros((2, *self.weights.shape), complex)
        for lead in slopes.keys() & self.leads:
            own, terms = self.lead == lead, slopes[lead]
            single[own] = np.tile(_sides(terms), (self.leads.count(lead), 1))
            double[own] = -np.tile(terms.rates, self.leads.count(lead))[:, None] * self.weights[own]
        return Kernel(single, double)

    def counted(self, lead: int) -> Kernel:
        """Its derivative by a lead's counting field, which both sides share."""
        single = self.weights * np.outer(self.lead == lead, [0.5, -0.5])
        return Kernel(single, np.zeros_like(single))


def channels_of(system: System, expansions: Sequence[Expansion], apart: bool) -> list[Channel]:
    """One for each operator; or if leads stay `apart`, for each operator of each lead."""
    members: dict[tuple[int, int], list[int]] = {}
    for lead, operators in enumerate(system.channels):
        for operator in operators:
            members.setdefault((operator, lead * apart), []).append(lead)
    channels = []
    for (operator, _), leads in sorted(members.items()):
        terms = [expansions[lead].terms for lead in leads]
        owner = np.repeat(leads, [len(x.rates) for x in terms])
        rates, weights = np.concatenate([x.rates for x in terms]), np.vstack([*map(_sides, terms)])
        channels.append(Channel(operator, tuple(leads), owner, rates, weights))
    return channels


def _sides(terms: Terms) -> np.ndarray:
    return np.stack([terms.plus, terms.minus.conj()], axis=1)
