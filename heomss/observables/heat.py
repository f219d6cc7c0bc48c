"""The heat that leaves a lead: the current's terms, each weighted by ω − φ at its pole ω = iσγ.

That of a bosonic bath is ⟨Q dB/dt⟩ = −Σ γ_j tr[Q ρ_j] + 2 Im C(0) ⟨Q²⟩.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from heomss.ados.indices import Indices
from heomss.baths.expansion import Expansion, Terms
from heomss.generator.jumps import Dissipator
from heomss.model.operators import generic_vectors
from heomss.observables.current import weighted_rows
from heomss.solvers.steady import SteadyPoint
from heomss.system.eigenbasis import System

_MOST_STATES_TO_MULTIPLY = 16  # larger operators are nearly all zeros
_CANCELLED = 1e-9  # of a sum's terms: what an eigenbasis leaves of a zero


def heat_currents(point: SteadyPoint) -> np.ndarray:
    """Q_α of each lead, and then of each bosonic bath."""
    hierarchy = point.hierarchy
    rows = weighted_rows(hierarchy, pole_energies(point))
    heat = hierarchy.ranks.sum(rows @ point.solution.x[hierarchy.slices[1]])
    return heat + [np.vdot(point.rho, flat).real for flat in flat_parts(point)]


def without_a_limit(system: System, expansions: Sequence[Expansion]) -> list[int]:
    """The flat leads whose operators a jump damps.

    The energy of such a lead's coupling grows as log W, and the jump turns it into heat.
    """
    flat = [i for i, x in enumerate(expansions) if x.stand_in]
    if not (flat and system.has_jumps):
        return []
    sides = Dissipator.of(system, adjoint=True).sides
    probe = generic_vectors(len(system.energies))

    def is_damped(s: np.ndarray) -> bool:
        terms = np.array([left @ (s @ (right @ probe)) for left, right in sides])
        return abs(terms.sum(axis=0)).max() > _CANCELLED * abs(terms).max()

    return [i for i in flat if any(is_damped(system.operators[c]) for c in system.channels[i])]


def pole_energies(point: SteadyPoint) -> np.ndarray:
    """ω − φ at each index's pole."""
    biases = np.array([lead.bias for lead in point.problem.model.leads])
    return energies_of(point.hierarchy.indices, point.hierarchy.indices.rates, biases)


def energies_of(indices: Indices, rates: np.ndarray, biases: np.ndarray) -> np.ndarray:
    """The same for any rates and biases, in which it is linear."""
    of_leads = 1j * indices.sign * rates - biases @ abs(indices.electrons)
    return np.where(indices.lead < indices.leads, of_leads, -rates)


def flat_parts(point: SteadyPoint) -> list[np.ndarray]:
    """The `flat_part` of each reservoir."""
    leads = zip(point.model.leads, point.expansions, strict=True)
    baths = zip(point.model.bosons, point.problem.bosons, strict=True)
    return [
        *(flat_part(x.terms, lead.operators, lead.operators) for lead, x in leads),
        *(flat_part_of_bosons(x.terms, bath.operator, bath.operator) for bath, x in baths),
    ]


def flat_part_of_bosons(terms: Terms, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """As `flat_part`, given a bath's Q twice."""
    return 2 * (terms.plus + terms.minus * (terms.rates.imag != 0)).sum().imag * (first @ second)


def flat_part(
    terms: Terms, first: Sequence[np.ndarray], second: Sequence[np.ndarray]
) -> np.ndarray:
    """The operator whose mean is the rest of the heat, given a lead's operators twice.

    A fit whose C(0) isn't real has a tail 1/ω, so ωΓf has a flat part that no pole holds.
    """
    filled, empty = terms.plus.sum().imag, -terms.minus.sum().imag
    total = np.zeros(first[0].shape, complex)
    for s, other in zip(first, second, strict=True):
        adjoint = (
            other.conj().T if len(s) <= _MOST_STATES_TO_MULTIPLY else csr_array(other.conj().T)
        )
        total += 2 * (filled * (s @ adjoint) - empty * (adjoint @ s))
    return total
