"""The ADO of any exponents, which are not among the modes.

Such an index is driven by the hierarchy, and gives nothing back: the modes already do that for it.
So X_κ = (γ_κ − L)⁻¹ (−i C_κ x) is a whole hierarchy, whose tier 0 is the ADO. Further indices nest.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heomss.engines.base import Effort
from heomss.graded.generator import GradedGenerator
from heomss.graded.space import GradedSpace
from heomss.graded.state import State


class Spectator(NamedTuple):
    """One index: C O = left s O + right P(O s)P."""

    operator: np.ndarray  # s^σ in the eigenbasis
    rate: complex
    left: complex
    right: complex


def ado_of(state: State, spectators: Sequence[Spectator], effort: Effort) -> np.ndarray:
    """In the eigenbasis."""
    system, charges = state.equation.system, state.equation.system.charges
    one, parity = np.eye(len(system.energies)), np.diag(system.parity)

    @functools.cache
    def solved(held: tuple[int, ...]) -> tuple[GradedSpace, np.ndarray]:
        if not held:
            return state.space, state.solution.x
        steps = (min(charges.of_elements(spectators[i].operator)) for i in held)
        sector = frozenset([functools.reduce(charges.add, steps)])
        generator = GradedGenerator(
            state.equation, state.space.ados, state.generator.engine, sector
        )
        space, source = generator.space, np.zeros(generator.space.elements, complex)
        for place, i in enumerate(held):
            (s, _, left, right), (lower, x) = (
                spectators[i],
                solved(held[:place] + held[place + 1 :]),
            )
            # The index passes the spectators behind it, and then all of an ADO's own.
            factor = 1j * (-1) ** (len(held) - 1 - place)
            even, odd = (
                [(f * left * s, one), (f * right * parity, s @ parity)] for f in (factor, -factor)
            )
            source += space.carried(lower, lower.unfold(x), even, odd)
        if not source.any():
            return space, space.fold(source)
        rate = sum(spectators[i].rate for i in held)
        return space, generator.resolvent(rate, 1j * rate).solve(space.fold(source), effort).x

    space, x = solved(tuple(range(len(spectators))))
    return space.rho(x, len(one))
