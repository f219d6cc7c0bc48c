"""Where the generator's entries lie. Each is a fixed factor times one of a few `numbers`.

The numbers are, in turn: B as (j, side), C as (j, side), A as (j, j), and the entries of each ADO's
own block. So L, its derivatives and its shifts all share one pattern.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csr_array

from heomss.graded.ado_set import runs
from heomss.graded.maps import ChildLink, Maps
from heomss.graded.space import READINGS, GradedSpace

_ELEMENTS_AT_ONCE = 6000  # so that their entries stay in the cache

# Entries as (row's element, column's element, number, factor). A factor is a place in a table.
_Entries = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class _Rows(NamedTuple):
    """Consecutive rows, from elements to cells."""

    starts: np.ndarray  # (row + 1,)
    elements: np.ndarray  # (entry,)
    numbers: np.ndarray
    factors: np.ndarray
    repeats: np.ndarray  # the entries whose cell is that of the entry before

    def values(self, factors: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        values = factors.take(self.factors)
        values *= numbers.take(self.numbers)
        return values


class _Table:
    """Lists of entries of any lengths, to be repeated for many ADOs at once."""

    def __init__(self, lists: Sequence[Sequence[np.ndarray]]) -> None:
        self._sizes = np.array([len(x[0]) for x in lists], np.int32)
        self._firsts = (np.cumsum(self._sizes) - self._sizes).astype(np.int32)
        self._columns = [np.concatenate(x) for x in zip(*lists, strict=True)]

    def spread(self, which: np.ndarray) -> tuple[np.ndarray, ...]:
        """For these lists' entries: the place in `which`, in the list and in all; and the rest."""
        run, place = runs(self._sizes[which])
        entries = self._firsts[which].take(run) + place
        return run, place, entries, *(x.take(entries) for x in self._columns)


class Pattern:
    """This rank's rows."""

    def __init__(self, space: GradedSpace, maps: Maps) -> None:
        self._space, self._indices = space, len(space.ados.indices.cost)
        nothing = ChildLink(*np.zeros((3, 0), np.int32), np.zeros(0, complex))  # type: ignore[call-arg]
        links = [maps.link(x, k) if len(x) else nothing for x in space.listed for k in maps.kinds]
        self._links = _Table([x[:3] for x in links])
        # Each factor is followed by its negative: 1, and then each link's down and up.
        values = np.concatenate([x.value for x in links])
        factors = np.append(1, -1j * np.c_[values, values.conj()])
        self._factors = np.c_[factors, -factors].ravel()
        self._kinds = len(maps.kinds)
        self._blocks = _Table([maps.block(x)[:2] if len(x) else nothing[:2] for x in space.listed])
        self._first_number = np.zeros(len(space.ados), np.int32)  # of each ADO's own block
        first = self._indices * (4 + self._indices)
        for form, ados in space.by_form(space.own):
            entries = len(maps.block(form).rows)
            self._first_number[ados] = first + entries * np.arange(len(ados))
            first += entries * len(ados)
        self._rows = [self._sorted(ados) for ados in self._chunks()]

    def apply(self, numbers: np.ndarray, elements: np.ndarray) -> np.ndarray:
        """This rank's part of the product with a vector's elements."""
        parts = [np.zeros(0, complex)]
        for rows in self._rows:
            shape = (len(rows.starts) - 1, len(elements))
            parts.append(
                csr_array((rows.values(self._factors, numbers), rows.elements, rows.starts), shape)
                @ elements
            )
        return np.concatenate(parts).view(float)

    def matrix(self, numbers: np.ndarray, idle: float) -> bsr_array:
        """The real matrix, in blocks of 2 × 2. Empty halves of cells decay at the `idle` rate."""
        space, total = self._space, sum(len(x.elements) - len(x.repeats) for x in self._rows)
        data, columns, starts = (
            np.empty((total, 2, 2)),
            np.empty(total, np.int32),
            [np.zeros(1, int)],
        )
        for rows in self._rows:
            images = READINGS.take(space.reading.take(rows.elements), axis=0)
            images *= rows.values(self._factors, numbers)[:, None]
            kept = np.ones(len(images), bool)
            kept[rows.repeats] = False
            own = slice(starts[-1][-1], starts[-1][-1] + len(kept) - len(rows.repeats))
            # Two elements share a cell at most.
            images[rows.repeats - 1] += images[rows.repeats]
            images = images.compress(kept, axis=0)
            data[own, 0], data[own, 1] = images.real, images.imag
            columns[own] = space.cell.take(rows.elements.compress(kept))
            starts.append(own.start + rows.starts[1:] - rows.repeats.searchsorted(rows.starts[1:]))
        pointers, first = np.concatenate(starts).astype(np.int32), space.starts[space.ranks.rank]
        lone = space.lone[(space.lone >= first) & (space.lone < first + len(pointers) - 1)]
        row, place = runs(np.diff(pointers)[lone - first])
        entries = pointers[lone - first][row] + place
        half = (READINGS[space.reading[space.element[lone]], 0] != 0).astype(int)
        data[entries[columns[entries] == lone[row]], half, half] -= idle
        return bsr_array((data, columns, pointers), (2 * len(pointers) - 2, 2 * len(space.element)))

    def _chunks(self) -> Iterator[np.ndarray]:
        ados = self._space.own
        chunk = np.cumsum(self._space.size[ados]) // _ELEMENTS_AT_ONCE
        return (x for x in np.split(ados, np.flatnonzero(np.diff(chunk)) + 1) if len(x))

    def _sorted(self, ados: np.ndarray) -> _Rows:
        space, parents = self._space, self._space.ados.links_to_parents(ados)
        parts = (self._within(ados), self._down(*parents), self._up(ados), self._across(*parents))
        targets, elements, numbers, factors = map(np.concatenate, zip(*parts, strict=True))
        rows = space.row.take(targets)
        kept = np.flatnonzero(rows >= 0)
        first = (rows := rows.take(kept)).min()
        # The place rides in the key's last bits, since sorting is much faster than argsort.
        bits, width = len(kept).bit_length(), len(space.element)
        keys = (rows - first).astype(np.int64) * width + space.cell.take(elements.take(kept))
        keys = np.sort(keys << bits | np.arange(len(kept)))
        order, keys = kept.take(keys & (2**bits - 1)), keys >> bits
        starts = np.append(0, np.bincount(rows - first).cumsum()).astype(np.int32)
        repeats = np.flatnonzero(keys[1:] == keys[:-1]) + 1
        elements, numbers = (
            x.take(order).astype(np.int32, copy=False) for x in (elements, numbers)
        )
        factors = factors.take(order).astype(np.min_scalar_type(len(self._factors)))
        return _Rows(starts, elements, numbers, factors, repeats.astype(np.int32))

    def _within(self, ados: np.ndarray) -> _Entries:
        run, place, _, rows, columns = self._blocks.spread(self._space.form[ados])
        first, numbers = self._space.first[ados].take(run), self._first_number[ados].take(run)
        return first + rows, first + columns, numbers + place, np.zeros(len(run), np.int32)

    def _down(self, *links: np.ndarray) -> _Entries:
        """−i C_j, from each parent."""
        return self._linked(*links)

    def _up(self, ados: np.ndarray) -> _Entries:
        """−i A_j̄, from each child."""
        parents, children, index, sign = self._space.ados.links_to_children(ados)
        child, parent, numbers, factors = self._linked(children, parents, index, sign)
        return parent, child, numbers + 2 * self._indices, factors + 2

    def _linked(
        self, child: np.ndarray, parent: np.ndarray, index: np.ndarray, sign: np.ndarray
    ) -> _Entries:
        space = self._space
        which = space.form[parent] * self._kinds + space.ados.indices.kind[index]
        run, _, entry, of_child, of_parent, side = self._links.spread(which)
        return (
            space.first[child].take(run) + of_child,
            space.first[parent].take(run) + of_parent,
            (2 * index).take(run) + side,
            2 + 4 * entry + (sign < 0).take(run),
        )

    def _across(
        self, ado: np.ndarray, parent: np.ndarray, index: np.ndarray, sign: np.ndarray
    ) -> _Entries:
        """−A_jk, from each ADO that holds another mode k of the same kind in place of j."""
        space, ados, indices = self._space, self._space.ados, self._space.ados.indices
        kind = indices.kind[index]
        link, mode = runs(indices.counts[ados.room[parent], kind])
        other = indices.by_mode[kind.take(link), mode]
        slots = ados.first_slot[parent].take(link) + other
        source = ados.child.take(slots)
        there = np.flatnonzero((source >= 0) & (other != index.take(link)))
        link, slots = link.take(there), slots.take(there)
        target, numbers = ado.take(link), (4 + index.take(link)) * self._indices + other.take(there)
        signs = (sign.take(link) == ados.child_sign.take(slots)).astype(np.int32)
        run, place = runs(space.size.take(target))
        rows, columns = (
            space.first.take(x).take(run) + place for x in (target, source.take(there))
        )
        return rows, columns, numbers.take(run), signs.take(run)
