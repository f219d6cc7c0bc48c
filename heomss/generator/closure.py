"""Where the hierarchy is cut.

A hard cut drops all tiers above the top, and leaves the top undamped. The dressed closure gives
each ADO of the top tier the self-energy Σ(z) of the tier that was dropped. A system with many
states gets only Σ's diagonal, on its coherences.

Σ's sum runs over all indices, also those that the ADO holds, so it depends only on z and the ADO's
charge. A spectrum at ω takes Σ(z − iω). Transients and relaxation rates take ω = 0, so that L is
one constant matrix. What that leaves out falls with the tier, as the truncation's error does.
"""

from dataclasses import dataclass

import numpy as np

from heomss.ados.hierarchy import Hierarchy
from heomss.ados.realform import RealForm
from heomss.generator.diagonal_self_energy import DiagonalSelfEnergy
from heomss.generator.protocol import Change, LocalTerm
from heomss.generator.self_energy import SelfEnergy


@dataclass(frozen=True)
class DressedClosure:
    """Σ(z) on the top tier, as a `LocalTerm`."""

    top: int
    self_energy: SelfEnergy | DiagonalSelfEnergy

    def acts_on(self, n: int) -> bool:
        return n == self.top

    def blocks(self, form: RealForm, z: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return keeping_the_trace(form, self.self_energy(form, z, rates))

    def derivative(
        self, form: RealForm, z: np.ndarray, rates: np.ndarray, change: Change, dz: np.ndarray
    ) -> np.ndarray:
        return keeping_the_trace(form, self.self_energy.derivative(form, z, rates, change, dz))


def keeping_the_trace(form: RealForm, blocks: np.ndarray) -> np.ndarray:
    """What a population loses, others gain. A diagonal can't hold the gain, so it drops both."""
    return blocks if blocks.ndim == 3 else blocks * (form.rows != form.columns)


def closing_terms(
    closure: str, hierarchy: Hierarchy, self_energy: SelfEnergy | DiagonalSelfEnergy
) -> list[LocalTerm]:
    """What stands for the dropped tiers. A hierarchy that holds every ADO has dropped none."""
    if closure == "hard" or hierarchy.top == hierarchy.indices.depth:
        return []
    return [DressedClosure(hierarchy.top, self_energy)]


def self_energy_of(hierarchy: Hierarchy, broadening: float) -> SelfEnergy | DiagonalSelfEnergy:
    """Σ in the form that the system's size allows."""
    kind = DiagonalSelfEnergy if hierarchy.system.has_many_states else SelfEnergy
    return kind(hierarchy, broadening)
