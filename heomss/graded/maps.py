"""How the system's operators link the elements of ADOs. Nothing here depends on the leads."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from heomss.base.recall import recalled
from heomss.generator.jumps import Dissipator
from heomss.graded.ado_set import runs
from heomss.graded.space import AdoForm, Forms
from heomss.system.charges import Charge
from heomss.system.eigenbasis import System

_BYTES_PER_STATE_4 = 250  # of a sector's blocks, over states⁴


class ChildLink(NamedTuple):
    """The entries of s^σ O (side 0) and of P(O s^σ)P (side 1), from a parent O to its child."""

    child: np.ndarray  # the element of each
    parent: np.ndarray
    side: np.ndarray
    value: np.ndarray


class OwnBlock(NamedTuple):
    """The entries from an ADO to itself, and the ways through a child that lead to each."""

    rows: np.ndarray  # (entry,) elements
    columns: np.ndarray
    # By the side that they come back by, as (entry, way). A way is a kind, an element of that
    # kind's child, and the side that it goes by.
    paths: tuple[csr_array, csr_array]
    both: csr_array  # their sum
    jumps: np.ndarray  # (entry,)


class Maps:
    """Those of one system and sector. `operators` has the system's operator of each channel."""

    def __init__(
        self, system: System, operators: tuple[int, ...], sector: frozenset[Charge]
    ) -> None:
        self._system, self.kinds = system, range(2 * len(operators))
        self.forms, self._jumps = Forms(system, operators, sector), Dissipator.of(system)
        self._links: dict[tuple[AdoForm, int], ChildLink] = {}
        self._blocks: dict[AdoForm, OwnBlock] = {}

    def operator(self, kind: int) -> np.ndarray:
        """s^σ of a kind."""
        s = self._system.operators[self.forms.operators[kind // 2]]
        return s if kind % 2 else s.conj().T

    def halves(self, parent: AdoForm, kind: int) -> np.ndarray:
        """`link` as dense matrices, as (side, child's element, parent's element)."""
        child, s, parity = self.forms.child(parent, kind), self.operator(kind), self._system.parity
        a, b = child.rows[:, None], child.columns[:, None]
        left = s[a, parent.rows] * (b == parent.columns)
        return np.array([left, s[parent.columns, b] * ((a == parent.rows) * parity[a] * parity[b])])

    def link(self, parent: AdoForm, kind: int) -> ChildLink:
        """From a form to its child of a kind."""
        if (parent, kind) not in self._links:
            halves = self.halves(parent, kind)
            side, child, own = places = halves.nonzero()
            numbers = (x.astype(np.int32) for x in (child, own, side))
            self._links[parent, kind] = ChildLink(*numbers, halves[places])  # type: ignore[call-arg]
        return self._links[parent, kind]

    def block(self, form: AdoForm) -> OwnBlock:
        """That of a form."""
        if form not in self._blocks:
            self._blocks[form] = self._find_block(form)
        return self._blocks[form]

    def _find_block(self, form: AdoForm) -> OwnBlock:
        size, links = len(form), [self.link(form, kind) for kind in self.kinds]
        firsts = np.cumsum([0, *(len(self.forms.child(form, kind)) for kind in self.kinds)])
        child = np.concatenate([x.child + first for x, first in zip(links, firsts, strict=False)])
        order = child.argsort()
        child, parent, side, value = (
            child[order],
            *(np.concatenate([x[i] for x in links])[order] for i in (1, 2, 3)),
        )
        # Each entry of a link goes back by each entry of the same element of the child.
        counts = np.bincount(child)
        out, back = runs(counts[child])
        back += (np.cumsum(counts) - counts)[child[out]]
        places = parent[back] * size + parent[out]
        jumps = self._jumps.among(form.rows, form.columns) if self._jumps else np.zeros((size,) * 2)
        there = (jumps != 0) | np.eye(size, dtype=bool) | (form is self.forms.of_rho)
        there.flat[places] = True
        entry = (np.cumsum(there) - 1)[places]
        matrix = functools.partial(csr_array, shape=(there.sum(), 2 * firsts[-1]))
        values, ways = value[back].conj() * value[out], 2 * child[out] + side[out]
        left, right = (
            matrix((values[own], (entry[own], ways[own])))
            for own in (side[back] == 0, side[back] == 1)
        )
        rows, columns = (x.astype(np.int32) for x in there.nonzero())
        return OwnBlock(rows, columns, (left, right), left + right, jumps[there])


def maps_of(system: System, operators: tuple[int, ...], sector: frozenset[Charge]) -> Maps:
    """Those of any earlier system that differs only in its energies, or else new ones."""
    key: tuple = (
        "maps",
        system.operator_bytes,
        np.array(system.jumps).tobytes(),
        system.parity.tobytes(),
    )
    key += (system.charges.key, operators, sector)
    size = _BYTES_PER_STATE_4 * len(system.energies) ** 4
    return recalled(key, lambda: Maps(system, operators, sector), lambda _: size)
