"""In equilibrium, leads with the same operators and band shape act as one lead.

Its coupling is the sum of theirs, and its hierarchy has 2^tier times fewer ADOs for two leads.
"""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from heomss.model.bands.shapes import Flat, Profile, Shape
from heomss.model.environment import is_coupled
from heomss.model.lead import Lead
from heomss.model.model import Model, acting_operators
from heomss.model.spectra import SpectralDensity

# Biases within this part of the temperature are equal: a grid's zero may hold rounding.
_SAME_BIAS = 1e-9


@dataclass(frozen=True, eq=False)
class Merging:
    """A model with fewer leads, and where each lead of the user's went. Arrays are (lead,)."""

    model: Model
    into: np.ndarray  # the merged lead that holds it
    share: np.ndarray  # its part p of that lead's coupling
    ado_factor: np.ndarray  # what each of its indices multiplies the merged ADO by

    def split(self, merged: np.ndarray, probe: Callable[[int], Any]) -> np.ndarray:
        """G_αβ = p_α p_β G_merged + (δ_αβ p_α − p_α p_β) K, on the last two axes.

        `probe` gives the K of a merged lead.
        """
        into, share = self.into, self.share
        matrices = np.outer(share, share) * merged[..., into[:, None], into]
        for lead in np.flatnonzero(np.bincount(into) > 1):
            own = share * (into == lead)
            matrices += np.multiply.outer(probe(int(lead)), np.diag(own) - np.outer(own, own))
        return matrices


def in_equilibrium(model: Model, conserves_number: bool) -> bool:
    """Whether nothing drives a current. A superconductor is a further lead, at zero bias."""
    leads, bosons = model.leads, [*filter(is_coupled, model.bosons)]
    if model.drive or any(jump.rate for jump in model.jumps):
        return False
    if len(temperatures := {x.temperature for x in leads} | {x.temperature for x in bosons}) > 1:
        return False
    shapes = [*(lead.band for lead in leads), *(bath.spectrum for bath in bosons)]
    if not all(isinstance(x, Shape | SpectralDensity) for x in shapes):
        return False  # given exponents needn't be thermal
    biases = [lead.bias for lead in leads] + [0.0] * (not conserves_number or not leads)
    temperature = next(iter(temperatures), None)
    return bool(max(biases) - min(biases) <= _SAME_BIAS * (temperature or 0.0))


def merge_leads(model: Model) -> Merging | None:
    """The merging of a model in equilibrium, if any of its leads are alike."""
    firsts: list[Lead] = []
    rows = []
    for lead in model.leads:
        alike = ((i, *ratio) for i, first in enumerate(firsts) if (ratio := _ratios(lead, first)))
        rows.append(next(alike, (len(firsts), 1.0, 1.0)))
        if rows[-1][0] == len(firsts):
            firsts.append(lead)
    if len(firsts) == len(model.leads):
        return None
    into, heights, sizes = map(np.array, zip(*rows, strict=True))
    couplings = heights * sizes**2
    totals = np.bincount(into, couplings)
    # Larger operators serve any band, where a larger coupling serves only some.
    leads = [
        dataclasses.replace(first, operators=[np.sqrt(total) * s for s in first.operators])
        for first, total in zip(firsts, totals, strict=True)
    ]
    merged = copy.copy(model)
    object.__setattr__(merged, "leads", tuple(leads))
    return Merging(merged, into, couplings / totals[into], heights * sizes / np.sqrt(totals[into]))


def _ratios(lead: Lead, first: Lead) -> tuple[float, float] | None:
    """A lead's Γ and operators over those of another, if they differ in nothing else."""
    if not np.any(acting_operators(first)) or lead.gap or first.gap:
        return None
    band, height = lead.band, 1.0
    if isinstance(band, Profile | Flat) and isinstance(first.band, Profile | Flat):
        height = band.coupling / first.band.coupling
        band = dataclasses.replace(band, coupling=first.band.coupling)
    own, theirs = np.array(lead.operators), np.array(first.operators)
    if band != first.band or own.shape != theirs.shape:
        return None
    size = float(np.linalg.norm(own) / np.linalg.norm(theirs))
    same = abs(own - size * theirs).max() <= 1e-12 * abs(own).max()
    return (height, size) if same and lead.band_follows_bias == first.band_follows_bias else None
