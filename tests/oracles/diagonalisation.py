"""A system and a few discrete lead modes as one closed system, solved exactly."""

import functools
from typing import NamedTuple

import numpy as np

import heomss as hs


class DiscreteLead(NamedTuple):
    """H = Σ ε_k c_k†c_k + Σ t_k (c_k†s + s†c_k), each mode filled with the given chance."""

    name: str
    operator: np.ndarray
    energies: list
    hoppings: list
    fillings: list

    def as_exponents(self):
        """The same lead for heomss: C^±(t) = Σ t² f^± exp(±iεt)."""
        weights, f = np.square(self.hoppings), np.array(self.fillings)
        rates = -1j * np.array(self.energies)
        band = hs.Exponents(weights * f, rates, weights * (1 - f), rates.conj())
        return hs.Lead(self.name, self.operator, band)


class ClosedSystem:
    """The system's modes come first, so its operators need no string over the leads' modes."""

    def __init__(self, hamiltonian, leads):
        self.size, count = len(hamiltonian), sum(len(lead.energies) for lead in leads)
        parity = np.diag([(-1.0) ** state.bit_count() for state in range(self.size)])
        self._rest, self._numbers, fillings = np.eye(2**count), {}, []
        total = self.lift(hamiltonian)
        for lead in leads:
            self._numbers[lead.name] = 0
            for energy, hopping, f in zip(lead.energies, lead.hoppings, lead.fillings, strict=True):
                strings = [parity] + [np.diag([1, -1])] * len(fillings)
                fillings.append(np.diag([1 - f, f]))
                behind = np.eye(2 ** (count - len(fillings)))
                c = functools.reduce(np.kron, [*strings, np.array([[0, 1], [0, 0]]), behind])
                hop = hopping * c.T @ self.lift(lead.operator)
                total = total + energy * c.T @ c + hop + hop.conj().T
                self._numbers[lead.name] = self._numbers[lead.name] + c.T @ c
        self._leads, self._hamiltonian = functools.reduce(np.kron, fillings), total
        self._energies, self._states = np.linalg.eigh(total)

    def lift(self, operator):
        """A system operator in the whole space."""
        return np.kron(operator, self._rest)

    def evolve(self, rho, time):
        """The whole density matrix, from ρ beside the leads."""
        u = self._states * np.exp(-1j * self._energies * time) @ self._states.conj().T
        return u @ np.kron(rho, self._leads) @ u.conj().T

    def reduce(self, whole):
        """The trace over the leads."""
        return np.einsum("aibi->ab", whole.reshape(self.size, len(self._rest), self.size, -1))

    def current(self, whole, lead):
        """−d⟨N⟩/dt of a lead."""
        number, h = self._numbers[lead], self._hamiltonian
        return np.trace(-1j * (h @ number - number @ h) @ whole).real
