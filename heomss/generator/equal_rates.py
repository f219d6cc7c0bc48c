"""ADOs with the same elements and the same z = Σ γ, which share every block within their tier.

Channels, signs and leads of one temperature repeat the same rates, so a tier of millions of ADOs
has only thousands of such groups.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from scipy.sparse import csr_array

from heomss.ados.hierarchy import Hierarchy
from heomss.ados.indices import Indices
from heomss.ados.layout import Share
from heomss.ados.realform import RealForm
from heomss.engines.base import Block, Engine

# Up to so many entries, one sparse product is quicker than a dense one for each size of group.
_MOST_SPELLED_OUT = 400_000


@dataclass(frozen=True, eq=False)
class Batch:
    """The groups whose ADOs have one form, from the smallest group to the largest."""

    form: RealForm
    labels: np.ndarray  # (place, group) the indices of one of its ADOs
    sizes: np.ndarray  # (group,) how many ADOs it has
    rows: np.ndarray  # (ADO,) the first row of each, group by group

    def in_tier(self) -> np.ndarray:
        """The rows of each ADO, as (ADO, real number)."""
        return self.rows[:, None] + np.arange(self.form.width)

    def summed(self, values: np.ndarray, groups: slice) -> np.ndarray:
        """For some groups, the sum of `values` (j,) over the indices of each."""
        return values.take(self.labels[:, groups]).sum(axis=0)

    def chunks(self, hierarchy: Hierarchy, shifts: int = 1) -> Iterator[slice]:
        """Runs of groups whose blocks are made together, and whose work arrays fit the cache."""
        size = len(self.form.rows)
        across = 1 if hierarchy.system.has_many_states else max(size, *hierarchy.layout.limits)
        step = max(1, 2**16 // (shifts * size * across))
        return (slice(first, first + step) for first in range(0, len(self.sizes), step))

    @cached_property
    def runs(self) -> list[tuple[slice, int]]:
        """The groups of each size, and that size."""
        sizes, firsts = np.unique(self.sizes, return_index=True)
        ends = [*firsts[1:].tolist(), len(self.sizes)]
        return [(slice(a, b), n) for a, b, n in zip(firsts, ends, sizes.tolist(), strict=True)]


class RateGroups:
    """The groups of this rank's part of one tier. They hold at any bias.

    Given the `slopes` (j,) of the rates, a group's sums of those agree too.
    """

    def __init__(self, hierarchy: Hierarchy, n: int, slopes: np.ndarray | None = None) -> None:
        by_form: dict[RealForm, list[Share]] = {}
        for share in hierarchy.shares[n]:
            by_form.setdefault(share.family.form, []).append(share)
        marks = _marks(hierarchy.indices)
        if slopes is not None:
            drawn = np.random.PCG64(1).random_raw(len(slopes)).view(np.int64)
            marks = marks + drawn[np.unique(slopes, return_inverse=True)[1]]
        self.batches = [_batch(form, shares, marks) for form, shares in by_form.items()]
        self.size, self._shares = hierarchy.sizes[n], hierarchy.shares[n]
        self.entries = sum(len(batch.rows) * batch.form.width**2 for batch in self.batches)

    @staticmethod
    def of(hierarchy: Hierarchy, n: int) -> "RateGroups":
        """Those of any earlier hierarchy whose rates repeat alike, or else new ones."""
        return hierarchy.layout.recalled(
            ("groups", hierarchy.part(n), _marks(hierarchy.indices).tobytes()),
            lambda: RateGroups(hierarchy, n),
            lambda groups: 24 * groups.size + 12 * groups.entries,  # with `order` and `pattern`
        )

    def by_share(self) -> Iterator[tuple[Batch, np.ndarray]]:
        """For each share in turn, its batch and the group of each of its ADOs."""
        left = {}
        for batch in self.batches:
            groups = np.repeat(np.arange(len(batch.sizes), dtype=np.int32), batch.sizes)
            left[batch.form] = batch, groups[batch.rows.argsort()]
        for share in self._shares:
            (batch, groups), size = left[share.family.form], share.labels.shape[1]
            left[batch.form] = batch, groups[size:]
            yield batch, groups[:size]

    @cached_property
    def order(self) -> np.ndarray:
        """The rows, group by group."""
        rows = [batch.in_tier().ravel() for batch in self.batches]
        return np.concatenate([np.zeros(0, np.intp), *rows])

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A sparse matrix's row starts and columns, and each entry's place among all blocks."""
        widths, firsts, places = np.zeros((3, self.size), int)
        start = 0
        for batch in self.batches:
            width, rows = batch.form.width, batch.in_tier()
            groups = np.repeat(np.arange(len(batch.sizes)), batch.sizes)[:, None]
            widths[rows], firsts[rows] = width, batch.rows[:, None]
            places[rows] = start + (groups * width + np.arange(width)) * width
            start += len(batch.sizes) * width**2
        starts = np.concatenate([[0], widths.cumsum()])
        along = np.arange(starts[-1]) - np.repeat(starts[:-1], widths)
        index = np.int32 if starts[-1] < 2**31 else np.int64
        columns = np.repeat(firsts, widths) + along
        return starts.astype(index), columns.astype(index), np.repeat(places, widths) + along


class GroupMap:
    """A `TierMap` with one real block for each group, as (group, row, column) for each batch."""

    def __init__(self, groups: RateGroups, blocks: Sequence[np.ndarray], engine: Engine) -> None:
        self._groups, self._blocks, self._engine = groups, blocks, engine
        self._transposes: GroupMap | None = None

    def apply(self, x: np.ndarray) -> np.ndarray:
        if self._transposes and self._transposes.spelled_out:
            return self._transposes.spelled_out.apply_transpose(x)
        if self.spelled_out is not None:
            return self.spelled_out.apply(x)
        order, start = self._groups.order, 0
        given, result = x.take(order), np.empty(len(x))
        for batch, blocks in zip(self._groups.batches, self._blocks, strict=True):
            for run, size in batch.runs:
                shape = (run.stop - run.start, size, batch.form.width)
                part = slice(start, start := start + shape[0] * shape[1] * shape[2])
                ados, images = given[part].reshape(shape), result[part].reshape(shape)
                np.matmul(ados, blocks[run].swapaxes(1, 2), out=images)
        given[order] = result
        return given

    def transposed(self) -> "GroupMap":
        other = GroupMap(self._groups, [x.swapaxes(1, 2) for x in self._blocks], self._engine)
        other._transposes = self
        return other

    def matrix(self) -> csr_array:
        starts, columns, _ = self._groups.pattern
        return csr_array((self.entries(), columns, starts), shape=(self._groups.size,) * 2)

    def entries(self) -> np.ndarray:
        values = np.concatenate([np.zeros(0), *(blocks.ravel() for blocks in self._blocks)])
        return values.take(self._groups.pattern[2])

    @cached_property
    def spelled_out(self) -> Block | None:
        small = self._groups.entries <= _MOST_SPELLED_OUT
        return self._engine.block(self.matrix()) if small else None


def count_groups(indices: Indices, n: int) -> int:
    """An upper bound on the groups of one form in tier n."""
    decays, turns = (len(set(numbers.tolist())) for numbers in _parts(indices))
    return comb(decays + n - 1, n) * min(comb(2 * turns + n - 1, n), (n + 1) ** max(1, turns - 1))


@functools.lru_cache(4)
def _parts(indices: Indices) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct Re γ, and the distinct Im γ⁺ with the way that biases move them."""
    half = np.count_nonzero(indices.sign > 0)
    turns = zip(indices.lead[:half], indices.rates.imag, indices.drift, strict=False)
    numbers: dict[tuple, int] = {}
    turn = [numbers.setdefault(key, len(numbers)) for key in turns]
    return np.unique(indices.rates.real, return_inverse=True)[1], np.array(
        turn * 2 + [0] * (len(indices) - 2 * half)
    )


@functools.lru_cache(4)
def _marks(indices: Indices) -> np.ndarray:
    """Random 64-bit numbers (j,) whose sums agree where the sums of the rates must."""
    decay, turn = _parts(indices)
    drawn = np.random.PCG64(0).random_raw(2 * len(indices)).view(np.int64)
    return drawn[decay] + indices.sign * drawn[len(indices) + turn]


def _batch(form: RealForm, shares: Sequence[Share], marks: np.ndarray) -> Batch:
    labels = np.concatenate([share.labels for share in shares], axis=1)
    rows = np.concatenate([s.start + form.width * np.arange(s.labels.shape[1]) for s in shares])
    sums = np.zeros(len(rows), np.int64)
    for place in labels:
        sums += marks.take(place)
    order = sums.argsort()
    firsts = np.flatnonzero(np.concatenate([[True], np.diff(sums[order]) != 0]))
    sizes = np.diff(firsts, append=len(sums))
    by_size = sizes.argsort(kind="stable")
    firsts, sizes = firsts[by_size], sizes[by_size]
    members = np.arange(len(sums)) + np.repeat(firsts - (sizes.cumsum() - sizes), sizes)
    return Batch(form, labels[:, order[firsts]], sizes, rows[order[members]])
