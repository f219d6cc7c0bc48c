"""The unknowns of a graded hierarchy: the elements that symmetry allows in each ADO.

An *element* is one complex number of one ADO. A vector stores *cells*: pairs (Re, Im). A Hermitian
state needs a cell for only one of two conjugate elements. An element that is its own conjugate is
real or imaginary, and half of its cell stays zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heomss.base.parallel import Ranks
from heomss.graded.ado_set import AdoSet, runs
from heomss.system.charges import Charge
from heomss.system.eigenbasis import System

# How an element follows from its cell (x, y): it is x times the first number, plus y times the
# second.
READINGS = np.array([[1, 1j], [1, -1j], [-1, 1j], [1, 0], [0, 1j]])
_STORED, _MIRRORED, _LONE = 0, 1, 3
_LEAST_SHARE = 2000  # elements. ILU needs ρ and its strongest ADOs on one rank.

Pairs = Sequence[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class AdoForm:
    """The elements |row⟩⟨column| of all ADOs of one charge."""

    charge: Charge
    rows: np.ndarray
    columns: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)


class Forms:
    """Those of one sector. A kind of index is 2 × a channel, + 1 for σ = −."""

    def __init__(
        self, system: System, operators: tuple[int, ...], sector: frozenset[Charge]
    ) -> None:
        self.charges, self.operators, self.sector = system.charges, operators, sector
        self.parity = system.parity
        self._known: dict[Charge, AdoForm] = {}
        self._children: dict[tuple[AdoForm, int], AdoForm] = {}
        self.of_rho = self.of(self.charges.zero)

    def of(self, charge: Charge) -> AdoForm:
        """That of the ADOs whose indices add this charge to ρ's."""
        if charge not in self._known:
            own = (self.charges.add(charge, q) for q in self.sector)
            self._known[charge] = AdoForm(charge, *self.charges.elements(own))
        return self._known[charge]

    def child(self, form: AdoForm, kind: int) -> AdoForm:
        """That of an ADO with one more index of a kind."""
        if (form, kind) not in self._children:
            step = [0] * len(form.charge)
            step[self.operators[kind // 2]] = 1 - 2 * (kind % 2)
            self._children[form, kind] = self.of(self.charges.add(form.charge, step))
        return self._children[form, kind]

    def of_each(self, ados: AdoSet) -> tuple[list[AdoForm], np.ndarray]:
        """The forms that occur, and the place of each ADO's among them."""
        places, numbers, kinds = {self.of_rho: 0}, [np.zeros(1, np.int32)], 2 * len(self.operators)
        for n in range(1, ados.top + 1):
            before, forms = numbers[-1][ados.parents[n][-1] - ados.starts[n - 1]], list(places)
            steps = before * kinds + ados.indices.kind[ados.labels[n][-1]]
            leads_to = np.zeros(len(forms) * kinds, np.int32)
            for step in np.flatnonzero(np.bincount(steps)).tolist():
                form = self.child(forms[step // kinds], step % kinds)
                leads_to[step] = places.setdefault(form, len(places))
            numbers.append(leads_to[steps])
        return list(places), np.concatenate(numbers)


class GradedSpace:
    """Elements are numbered by ADO. Cells go by falling tier and cost, the order that ILU needs."""

    def __init__(self, ados: AdoSet, forms: Forms, hermitian: bool, ranks: Ranks) -> None:
        self.ados, self.forms, self.hermitian, self.ranks = ados, forms, hermitian, ranks
        self.listed, self.form = forms.of_each(ados)
        self.size = np.array([len(x) for x in self.listed], np.int32)[self.form]  # (ADO,)
        self.first = (np.cumsum(self.size) - self.size).astype(np.int32)  # (ADO,) its first element
        self.elements = int(self.size.sum())
        self.unknowns = self.elements * (1 if hermitian else 2)
        stored = (self.size > 0) & ((ados.conjugate >= np.arange(len(ados))) | (not hermitian))
        stored = np.flatnonzero(stored).astype(np.int32)
        owner = self._owners(stored)
        order = np.lexsort((-ados.cost[stored], -ados.tier[stored], owner))
        stored, owner = stored[order], owner[order]
        self.own = stored[owner == ranks.rank]  # the ADOs whose rows this rank writes
        ado = self._number_cells(stored)
        rank = np.zeros(len(ados), np.int32)
        rank[stored] = owner
        self.starts = rank[ado].searchsorted(np.arange(ranks.size + 1))  # each rank's first cell

    def _owners(self, stored: np.ndarray) -> np.ndarray:
        """ADOs with the same dearest modes stay together: what links them to others is weak."""
        if self.ranks.size == 1:
            return np.zeros(len(stored), int)
        modes = np.arange(len(self.ados.indices.cost)) // 2
        order = self.ados.summed(np.exp2(modes - modes.max(initial=0)))[stored].argsort(
            kind="stable"
        )
        before, owner = np.cumsum(self.size[stored[order]]), np.empty(len(stored), int)
        owner[order] = (before - 1) // max(_LEAST_SHARE, -(-before[-1] // self.ranks.size))
        return self.ranks.size - 1 - owner  # ρ comes last

    def _number_cells(self, stored: np.ndarray) -> np.ndarray:
        """Gives each cell's ADO."""
        ado, place = runs(self.size[stored])
        ado = stored[ado]
        element = self.first[ado] + place
        self.cell = np.full(self.elements, -1, np.int32)  # (element,)
        self.reading = np.full(self.elements, _STORED, np.int8)  # (element,) among READINGS
        if self.hermitian:
            firsts = np.cumsum([0, *map(len, self.listed)])
            transposed = np.concatenate(
                [np.lexsort((x.rows, x.columns)).argsort() for x in self.listed]
            )
            partner = (
                self.first[self.ados.conjugate[ado]] + transposed[firsts[self.form[ado]] + place]
            )
            kept = partner >= element
            ado, element, partner = ado[kept], element[kept], partner[kept]
            # An odd ρ adds the sign (−1)ⁿ: its ADOs of odd n are even operators.
            parity = self.forms.parity
            even = np.concatenate([parity[x.rows] == parity[x.columns] for x in self.listed])
            even = even[firsts[self.form[ado]] + place[kept]] & (self.ados.tier[ado] % 2 == 1)
            odd = (self.ados.mirror_sign[ado] < 0) ^ even
            self.cell[partner] = np.arange(len(element))
            self.reading[partner] = np.where(partner == element, _LONE, _MIRRORED) + odd
        self.cell[element] = np.arange(len(element))
        self.element = element  # (cell,)
        self.lone = np.flatnonzero(self.reading[element] >= _LONE)  # the half-empty cells
        return ado

    @cached_property
    def row(self) -> np.ndarray:
        """(element,) the cell that holds its equation, or −1."""
        rows = np.full(self.elements, -1, np.int32)
        rows[self.element] = np.arange(len(self.element))
        return rows

    def share(self, vector: np.ndarray) -> np.ndarray:
        """This rank's rows of a vector."""
        return vector[slice(*2 * self.starts[self.ranks.rank :][:2])]

    def whole(self, share: np.ndarray) -> np.ndarray:
        """The inverse of `share`. Every rank holds whole vectors: they are small beside L."""
        return self.ranks.gather(np.ascontiguousarray(share), 2 * self.starts)

    def unfold(self, vector: np.ndarray, elements: slice = slice(None)) -> np.ndarray:
        """The elements of a vector."""
        cells = vector.reshape(-1, 2)[self.cell[elements]]
        readings = READINGS.take(self.reading[elements], axis=0)
        return cells[:, 0] * readings[:, 0] + cells[:, 1] * readings[:, 1]

    def fold(self, elements: np.ndarray) -> np.ndarray:
        """The inverse of `unfold`. Elements beyond those given are zero."""
        whole = np.zeros(self.elements, complex)
        whole[: len(elements)] = elements
        return whole[self.element].view(float)

    def functional(self, weights: np.ndarray) -> np.ndarray:
        """The row that gives Re Σ weight × element, for weights on the first elements."""
        row, own = np.zeros((len(self.element), 2)), slice(len(weights))
        np.add.at(row, self.cell[own], (weights[:, None] * READINGS[self.reading[own]]).real)
        return row.ravel()

    def by_form(self, ados: np.ndarray) -> Iterator[tuple[AdoForm, np.ndarray]]:
        """These ADOs, by each form that has elements."""
        numbers = self.form[ados]
        for number in np.flatnonzero(np.bincount(numbers)).tolist():
            if len(form := self.listed[number]):
                yield form, ados[numbers == number]

    def places(self, form: AdoForm, ados: np.ndarray) -> np.ndarray:
        """The elements of some ADOs of one form, as (ADO, element)."""
        return self.first[ados, None] + np.arange(len(form), dtype=np.int32)

    def rho(self, vector: np.ndarray, states: int) -> np.ndarray:
        """The ADO of tier 0, as a matrix in the eigenbasis."""
        form, matrix = self.forms.of_rho, np.zeros((states, states), complex)
        matrix[form.rows, form.columns] = self.unfold(vector, slice(len(form)))
        return matrix

    def holding(self, matrix: np.ndarray) -> np.ndarray:
        """The vector with that ADO of tier 0, and no other."""
        return self.fold(matrix[self.forms.of_rho.rows, self.forms.of_rho.columns])

    def carried(
        self,
        source: "GradedSpace",
        elements: np.ndarray,
        pairs: Pairs,
        of_odd_tiers: Pairs | None = None,
    ) -> np.ndarray:
        """The elements of Σ left · O · right, from those of the same ADOs O in another space."""
        result = np.zeros(self.elements, complex)
        for form, ados in self.by_form(np.arange(len(self.ados))):
            theirs = source.forms.of(form.charge)
            for odd, own in enumerate((pairs, of_odd_tiers or pairs)):
                if len(some := ados[self.ados.tier[ados] % 2 == odd]):
                    matrix = np.sum([sandwich(*pair, form, theirs) for pair in own], axis=0)
                    result[self.places(form, some)] = (
                        elements[source.places(theirs, some)] @ matrix.T
                    )
        return result


def sandwich(left: np.ndarray, right: np.ndarray, target: AdoForm, source: AdoForm) -> np.ndarray:
    """O → left · O · right, as a matrix between the elements of two forms."""
    return left[target.rows[:, None], source.rows] * right[source.columns, target.columns[:, None]]
