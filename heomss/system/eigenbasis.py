"""The system in its eigenbasis, where the hierarchy's diagonal blocks are diagonal."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from heomss.model.drive import NOISE_OF_A_TERM
from heomss.model.environment import is_coupled
from heomss.model.model import Model, acting_operators, parity_of
from heomss.model.operators import nonzero, real_if_it_is
from heomss.system.charges import Charges
from heomss.system.conserved import conserves_something
from heomss.system.quadratic import free_majoranas, own_majoranas
from heomss.system.traps import has_several_traps

# Up to so many states, a map from all elements of an ADO to all others is cheap to make and invert.
MOST_STATES_FOR_BLOCKS = 16


@dataclass(frozen=True, eq=False)
class System:
    """Eigenstates of H, and the distinct coupling operators between them."""

    energies: np.ndarray  # (state,)
    states: np.ndarray  # (user's basis, state)
    parity: np.ndarray  # (state,) of ±1
    operators: tuple[np.ndarray, ...]
    channels: tuple[tuple[int, ...], ...]  # for each lead, the operator of each channel
    charges: Charges
    may_be_free: bool = True  # False where a derivative brings an interaction in
    baths: tuple[np.ndarray, ...] = ()  # each bosonic bath's Q; zero where it isn't coupled
    jumps: tuple[np.ndarray, ...] = ()  # each L times the root of its rate
    driven: tuple[np.ndarray, ...] = ()  # the terms of H that a drive moves

    @property
    def has_many_states(self) -> bool:
        """Whether blocks of states⁴ entries are too dear."""
        return len(self.energies) > MOST_STATES_FOR_BLOCKS

    def to_eigenbasis(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix of the user's basis between the eigenstates."""
        return without_noise(self.states.conj().T @ matrix @ self.states)

    def under(self, hamiltonian: np.ndarray) -> "System | None":
        """The system under another H that has the same eigenstates, as a gate often gives."""
        # With many states the closure depends on the basis, so no result may inherit one.
        if self.has_many_states or hamiltonian.shape != self.states.shape:
            return None
        matrix = self.to_eigenbasis(hamiltonian)
        if np.triu(matrix, 1).any():
            return None
        return dataclasses.replace(self, energies=matrix.diagonal().real.copy())

    def to_user_basis(self, matrices: np.ndarray) -> np.ndarray:
        """The inverse of `to_eigenbasis`, for one matrix or a stack."""
        return self.states @ matrices @ self.states.conj().T

    def swapped(self, lead: int, other: int) -> tuple[np.ndarray, ...]:
        """The operators, with those of another lead in place of one's own."""
        instead = dict(zip(self.channels[lead], self.channels[other], strict=True))
        return tuple(self.operators[instead.get(i, i)] for i in range(len(self.operators)))

    def operator(self, kind: int) -> np.ndarray:
        """s^σ or Q of a kind of index, in the order of `Kinds`."""
        half, which = divmod(kind, len(self.operators) + len(self.baths))
        if self.is_bosonic(kind):
            return self.baths[which - len(self.operators) if half < 2 else which]
        return self.operators[which] if half else self.operators[which].conj().T

    def is_bosonic(self, kind: int) -> bool:
        """Whether a kind of index belongs to a bosonic bath."""
        half, which = divmod(kind, len(self.operators) + len(self.baths))
        return half > 1 or which >= len(self.operators)

    def signs_on_the_right(self, kind: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """A kind's right half is P(O s^σ)P or −O Q. These are its signs in the elements (a, b)."""
        signs = self.parity[a] * self.parity[b]
        return -abs(signs) if self.is_bosonic(kind) else signs

    @property
    def acting_jumps(self) -> list[np.ndarray]:
        """Those that have a rate."""
        return [jump for jump in self.jumps if jump.any()]

    @property
    def has_jumps(self) -> bool:
        """Whether any jump has a rate."""
        return bool(self.acting_jumps)

    @property
    def jump_rate(self) -> float:
        """The sum of each jump's largest rate out of a state."""
        return sum((abs(jump) ** 2).sum(axis=0).max() for jump in self.jumps)

    def is_odd(self, matrix: np.ndarray) -> bool:
        """Whether an operator of the eigenbasis changes the parity."""
        return bool(matrix[self.parity[:, None] != self.parity].any())

    @cached_property
    def majoranas(self) -> np.ndarray | None:
        """The free Majorana operators in the user's basis; None if the model isn't quadratic."""
        jumps = self.acting_jumps
        if (
            not self.may_be_free
            or not any(s.any() for s in (*self.operators, *jumps))
            or any(q.any() for q in self.baths)
            or not all(map(self.is_odd, jumps))
        ):
            return None
        found = free_majoranas(self.energies, [*self.operators, *jumps], self.driven)
        if found is not None:
            return self.to_user_basis(found)
        even, odd = [np.diag(self.energies), *self.driven], [*self.operators, *jumps]
        return own_majoranas(*(without_noise(self.to_user_basis(np.array(x))) for x in (even, odd)))

    @cached_property
    def operator_bytes(self) -> bytes:
        """Equal where the hierarchy's indices act alike."""
        return np.array([*self.operators, *self.baths], complex).tobytes()

    @cached_property
    def parts_per_element(self) -> float:
        """Of the operators' elements: 1 if each is real or imaginary, up to 2 if none is."""
        both = (*self.operators, *self.baths)
        parts = sum(np.count_nonzero(s.real) + np.count_nonzero(s.imag) for s in both)
        return parts / max(1, sum(map(np.count_nonzero, both)))

    @cached_property
    def conserves_something(self) -> bool:
        """Whether the steady state depends on where it started."""
        both_ways = [x for x in (*self.operators, *self.baths, *self.driven) if x.any()]
        jumps = self.acting_jumps
        if conserves_something(self.energies, self.parity, [*both_ways, *jumps], self.charges):
            return True
        return bool(jumps) and has_several_traps(self.energies, self.parity, both_ways, jumps)


def diagonalise(model: Model) -> System:
    """Diagonalise H block by block, so that degenerate states keep their charges apart."""
    parity, rotation = parity_of(model)
    hamiltonian = model.hamiltonian
    if rotation is not None:
        hamiltonian = rotation.conj().T @ hamiltonian @ rotation
    dimension = len(hamiltonian)
    linked = nonzero(hamiltonian) & (parity[:, None] == parity)
    count, blocks = connected_components(csr_array(linked), directed=False)
    energies = np.empty(dimension)
    states = np.zeros((dimension, dimension), complex)
    for block in range(count):
        members = np.flatnonzero(blocks == block)
        part = hamiltonian[np.ix_(members, members)]
        # Real eigenvectors halve the entries of the real Liouvillian.
        values, vectors = np.linalg.eigh(real_if_it_is(part))
        energies[members], states[np.ix_(members, members)] = values, vectors
    if rotation is not None:
        states = rotation @ states

    basis = real_if_it_is(states)
    distinct: dict[bytes, int] = {}
    operators: list[np.ndarray] = []
    for s in (s for lead in model.leads for s in acting_operators(lead)):
        if distinct.setdefault(s.tobytes(), len(distinct)) == len(operators):
            odd_part = (basis.conj().T @ real_if_it_is(s) @ basis) * (parity[:, None] != parity)
            operators.append(without_noise(odd_part))
    channels = tuple(tuple(distinct[s.tobytes()] for s in acting_operators(x)) for x in model.leads)

    def turned(x: np.ndarray) -> np.ndarray:
        return without_noise(basis.conj().T @ real_if_it_is(x) @ basis)

    def of_one_parity(x: np.ndarray, even: bool = True) -> np.ndarray:
        same = parity[:, None] == parity
        return x * (same if even or abs(x * same).max() > abs(x * ~same).max() else ~same)

    baths = [of_one_parity(turned(x.operator)) * is_coupled(x) for x in model.bosons]
    jumps = [of_one_parity(turned(x.operator), False) * x.rate**0.5 for x in model.jumps]
    driven = [of_one_parity(turned(x)) for x in (model.drive.terms if model.drive else ())]
    driven = [x * (abs(x) > NOISE_OF_A_TERM * abs(x).max()) for x in driven]
    charges = Charges.of(operators, baths + jumps, driven)
    if dimension > MOST_STATES_FOR_BLOCKS:  # then each charge block of an ADO lies in one piece
        order = charges.sector_of.argsort(kind="stable")
        energies, states, parity = energies[order], states[:, order], parity[order]
        operators, baths, jumps, driven = (
            [s[np.ix_(order, order)] for s in x] for x in (operators, baths, jumps, driven)
        )
        charges = Charges(operators, baths + jumps, driven)
    others = (tuple(baths), tuple(jumps), tuple(driven))
    return System(energies, states, parity, tuple(operators), channels, charges, True, *others)


def without_noise(matrix: np.ndarray) -> np.ndarray:
    """Zero the real and imaginary parts that are rounding noise: they would hide symmetries."""
    parts = np.ascontiguousarray(matrix, complex).view(float)
    return (parts * nonzero(parts)).view(complex)
