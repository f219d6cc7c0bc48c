"""The abelian charges that the Hamiltonian and the coupling operators conserve.

Each coupling operator is taken to lower a charge of its own by one. Every closed loop of nonzero
matrix elements imposes a relation among those charges, and what remains is the model's symmetry.
"""

import functools
import itertools
import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from heomss.base.recall import recalled

Charge = tuple[int, ...]

_MOST_STATES_IN_ONE_PRODUCT = 128  # smaller matrices are multiplied sooner than taken apart


class Charges:
    """A charge for each eigenstate, such that operator c lowers it by the c-th unit vector.

    Charges are integer vectors modulo the relations that the operators' sparsity imposes.
    The last entry numbers the sets of states that nothing connects. The leads' `operators` come
    first, and `others` carry a charge too. `neutral` matrices must carry none.
    """

    def __init__(
        self,
        operators: Sequence[np.ndarray],
        others: Sequence[np.ndarray] = (),
        neutral: Sequence[np.ndarray] = (),
    ) -> None:
        patterns, self._of_leads = [s != 0 for s in (*operators, *others, *neutral)], len(operators)
        self._idle = sum(not s.any() for s in others)
        steps = np.eye(len(patterns), len(operators) + len(others) + 1, dtype=int)
        steps[:, -1] = 0
        states = _charges_along_a_tree(patterns, steps)
        loops = [-step - _differences(states, x) for step, x in zip(steps, patterns, strict=True)]
        self._relations = _echelon(set(map(tuple, np.concatenate(loops).tolist())))
        self._states = self._reduced(states)  # (state, entry)
        self._sectors: dict[Charge, list[int]] = {}
        for state, charge in enumerate(map(tuple, self._states.tolist())):
            self._sectors.setdefault(charge, []).append(state)
        self.sector_of = np.zeros(len(states), int)  # (state,) numbered as they first occur
        for number, members in enumerate(self._sectors.values()):
            self.sector_of[members] = number
        self.islands = int(states[:, -1].max()) + 1
        self.zero: Charge = (0,) * states.shape[1]
        self.key = (self._states.tobytes(), repr(self._relations))  # equal for equal charges

    @staticmethod
    def of(*groups: Sequence[np.ndarray]) -> "Charges":
        """Those of any earlier matrices with the same zeros, or else new ones."""
        patterns = tuple(tuple(np.packbits(s != 0).tobytes() for s in group) for group in groups)
        states = next(len(s) for group in groups for s in group)
        return recalled((states, patterns), lambda: Charges(*groups), lambda _: states**2)

    def add(self, first: Sequence[int], second: Sequence[int]) -> Charge:
        """The sum of two charges, in its one canonical form."""
        total = [a + b for a, b in zip(first, second, strict=True)]
        for pivot, relation in self._relations:
            times = total[pivot] // relation[pivot]
            total = [a - times * b for a, b in zip(total, relation, strict=True)]
        return tuple(total)

    def elements(self, differences: Iterable[Charge]) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns, in row-major order, of the elements |a⟩⟨b| with q_a − q_b given."""
        size = len(self._states)
        flat = [
            (np.array(rows)[:, None] * size + columns).ravel()
            for difference in differences
            for charge, columns in self._sectors.items()
            if (rows := self._sectors.get(self.add(charge, difference)))
        ]
        return np.divmod(np.sort(np.concatenate(flat)) if flat else np.zeros(0, int), size)

    def of_elements(self, pattern: np.ndarray) -> frozenset[Charge]:
        """The charges q_a − q_b of a matrix's marked elements."""
        return frozenset(map(tuple, self._reduced(_differences(self._states, pattern)).tolist()))

    def times(self, *matrices: np.ndarray) -> np.ndarray:
        """The product of matrices in the eigenbasis, without their charge blocks that are zero."""
        return functools.reduce(self._times, matrices)

    def _times(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if len(a) <= _MOST_STATES_IN_ONE_PRODUCT or (np.diff(self.sector_of) < 0).any():
            return a @ b
        firsts = np.flatnonzero(np.diff(self.sector_of, prepend=-1))
        runs = [slice(*ends) for ends in itertools.pairwise([*firsts, len(a)])]
        any_of = np.logical_or.reduceat
        left, right = (any_of(any_of(x != 0, firsts, 1), firsts, 0) for x in (a, b))
        product = np.zeros(a.shape, np.result_type(a, b))
        for i, k in zip(*left.nonzero(), strict=True):
            for j in np.flatnonzero(right[k]):
                product[runs[i], runs[j]] += a[runs[i], runs[k]] @ b[runs[k], runs[j]]
        return product

    @property
    def conserves_number(self) -> bool:
        """Whether there is a particle number that only the leads' operators change, each by one."""
        return self.conserves(range(self._of_leads))

    @property
    def number(self) -> np.ndarray:
        """That number of each state, but for a constant."""
        return self._states[:, : self._of_leads].sum(axis=1)

    def conserves(self, operators: Collection[int]) -> bool:
        """Whether there is a number that these operators lower by one, and no others change."""
        return all(sum(relation[c] for c in operators) == 0 for _, relation in self._relations)

    def describe(self) -> str:
        """The symmetry group, in words."""
        free = len(self.zero) - 1 - len(self._relations) - self._idle
        order = math.prod(relation[pivot] for pivot, relation in self._relations)
        factors = ["U(1)"] * free
        if order > 1:
            factors.append("Z2" if order == 2 else f"a finite group of order {order}")
        return f"{' × '.join(factors) or 'none'}, in {len(self._sectors)} sectors"

    def _reduced(self, charges: np.ndarray) -> np.ndarray:
        for pivot, relation in self._relations:
            charges = charges - np.outer(charges[:, pivot] // relation[pivot], relation)
        return charges


def _differences(charges: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """q_a − q_b of the marked elements, once for each pair of charges."""
    distinct, which = np.unique(charges, axis=0, return_inverse=True)
    linked, (a, b) = np.zeros((len(distinct),) * 2, bool), pattern.nonzero()
    linked[which.ravel()[a], which.ravel()[b]] = True
    first, second = linked.nonzero()
    return distinct[first] - distinct[second]


def _charges_along_a_tree(patterns: Sequence[np.ndarray], steps: np.ndarray) -> np.ndarray:
    graph = csr_array(np.logical_or.reduce(patterns))
    islands = connected_components(graph, directed=False)[1]
    charges = np.zeros((len(islands), steps.shape[1]), int)
    charges[:, -1] = islands
    for root in np.unique(islands, return_index=True)[1]:
        order, before = breadth_first_order(graph, root, directed=False)
        for a in order[1:]:
            b = before[a]
            c = next(c for c, pattern in enumerate(patterns) if pattern[a, b] or pattern[b, a])
            charges[a] = charges[b] + (-steps[c] if patterns[c][a, b] else steps[c])
    return charges


def _echelon(vectors: Iterable[Charge]) -> list[tuple[int, Charge]]:
    """A triangular basis of the vectors' integer span, as (pivot column, row), by Euclid."""
    basis: dict[int, Charge] = {}
    for vector in sorted(vectors):
        while any(vector):
            pivot = next(i for i, entry in enumerate(vector) if entry)
            row = basis.get(pivot, (0,) * len(vector))
            while vector[pivot]:
                times = row[pivot] // vector[pivot]
                row, vector = vector, tuple(a - times * b for a, b in zip(row, vector, strict=True))
            basis[pivot] = row if row[pivot] > 0 else tuple(-entry for entry in row)
    return sorted(basis.items())
