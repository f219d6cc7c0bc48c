"""The ADOs whose modes cost no more than a limit together, and the links between them.

An index is a mode with a sign. Indices are numbered by rising cost, with σ = + and σ = − in turn,
so j̄ = j ^ 1. An ADO that has room for one index then has room for all before it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_STEPS_PER_UNIT = 16  # costs are whole numbers, so that no rounding decides who is kept


class ModeIndices(NamedTuple):
    """Each index's numbers, as (j,)."""

    cost: np.ndarray
    kind: np.ndarray  # 2 × its channel, + 1 for σ = −
    mode: np.ndarray  # within its channel
    counts: np.ndarray  # (j + 1, kind): how many of each kind come before j
    by_mode: np.ndarray  # (kind, mode): the index


def in_steps(cost: float | np.ndarray) -> np.ndarray:
    """A cost as a whole number."""
    return np.rint(np.multiply(cost, _STEPS_PER_UNIT)).astype(np.int32)


def list_indices(costs: Sequence[np.ndarray], limit: int) -> ModeIndices:
    """Those within the limit, given each channel's costs."""
    rows = sorted(
        (cost, mode, channel)
        for channel, own in enumerate(costs)
        for mode, cost in enumerate(in_steps(own).tolist())
        if cost <= limit
    )
    cost, mode, channel = np.repeat(np.array(rows, np.int32).reshape(-1, 3), 2, axis=0).T
    index = np.arange(len(cost), dtype=np.int32)
    kind, kinds = 2 * channel + index % 2, 2 * len(costs)
    counts = np.cumsum(np.append(-1, kind)[:, None] == np.arange(kinds), axis=0, dtype=np.int32)
    by_mode = np.zeros((kinds, counts.max()), np.int32)
    by_mode[kind, mode] = index
    return ModeIndices(cost, kind, mode, counts, by_mode)


def runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these lengths, laid end to end: each entry's run, and its place within it."""
    run = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    firsts = (np.cumsum(counts) - counts).astype(np.int32)
    return run, np.arange(len(run), dtype=np.int32) - np.repeat(firsts, counts)


class AdoSet:
    """ADOs are numbered tier by tier, from ρ on. Arrays are (ADO,), unless they say otherwise."""

    def __init__(self, indices: ModeIndices, limit: int, most_tiers: int | None = None) -> None:
        self.indices = indices
        zero, one = np.zeros(1, np.int32), np.ones(1, np.int8)
        # By tier, as (place, ADO): the sorted indices, and the ADO that lacks each.
        self.labels, self.parents = [zero[:0, None]], [zero[:0, None]]
        self.starts = [0, 1]  # of each tier, and the end
        self.cost, self.conjugate, self.mirror_sign = zero, zero, one
        self.room = zero[:0]  # how many indices it has room for, those that it holds among them
        # For each of those, from `first_slot` on: the child, or −1; and the sign of sorting it.
        self.first_slot, self.child, self.child_sign = zero[:0], zero[:0], one[:0]
        while self._grow(limit, most_tiers):
            pass
        self.top = len(self.labels) - 1
        self.tier = np.repeat(np.arange(self.top + 1, dtype=np.int32), np.diff(self.starts))

    def __len__(self) -> int:
        return self.starts[-1]

    def summed(self, values: np.ndarray) -> np.ndarray:
        """The sum of `values` (j, ...) over each ADO's indices."""
        sums = [np.zeros((1, *values.shape[1:]), values.dtype)]
        for n in range(1, self.top + 1):
            sums.append(
                sums[-1][self.parents[n][-1] - self.starts[n - 1]] + values[self.labels[n][-1]]
            )
        return np.concatenate(sums)

    def _grow(self, limit: int, most_tiers: int | None) -> bool:
        """Add the next tier, if there is one."""
        n, first, costs = len(self.labels), self.starts[-2], self.indices.cost
        room = np.searchsorted(costs, limit - self.cost[first:], side="right").astype(np.int32)
        after = self.labels[-1][-1] + 1 if n > 1 else np.zeros(1, np.int32)
        # A cap that cuts nothing changes nothing, so a result's own tier gives it again.
        if most_tiers is not None and n > most_tiers and (room > after).any():
            room = 0 * room
        self.room = np.append(self.room, room)
        slots = len(self.child) + np.cumsum(room) - room
        self.first_slot = np.append(self.first_slot, slots.astype(np.int32))
        self.child = np.append(self.child, np.full(room.sum(), -1, np.int32))
        self.child_sign = np.append(self.child_sign, np.zeros(room.sum(), np.int8))
        prefix, last = runs(np.maximum(room - after, 0))
        if not len(prefix):
            return False
        last += after[prefix]
        labels = np.vstack([self.labels[-1][:, prefix], last])
        parents = self.child[self.first_slot[self.parents[-1][:, prefix]] + last]
        prefix += first
        parents = np.vstack([parents, prefix])
        slots = self.first_slot[parents] + labels
        self.child[slots] = self.starts[-1] + np.arange(len(last))
        self.child_sign[slots] = (-1) ** np.arange(n)[::-1, None]
        # ρ_{j̄n..j̄1} = ρ_{j1..jn}†, so the conjugate's new index passes all n − 1 others.
        slots = self.first_slot[self.conjugate[prefix]] + (last ^ 1)
        signs = self.mirror_sign[prefix] * self.child_sign[slots] * np.int8((-1) ** (n - 1))
        self.conjugate = np.append(self.conjugate, self.child[slots])
        self.mirror_sign = np.append(self.mirror_sign, signs)
        self.cost = np.append(self.cost, self.cost[prefix] + costs[last])
        self.labels.append(labels)
        self.parents.append(parents)
        self.starts.append(self.starts[-1] + len(last))
        return True

    def links_to_parents(self, ados: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each index of these ADOs: the ADO, its parent, the index, and the sign."""
        parts = []
        for n in range(self.top + 1):
            own = ados[self.tier[ados] == n]
            parents, labels = (x[n][:, own - self.starts[n]] for x in (self.parents, self.labels))
            parts.append((np.tile(own, n), parents.ravel(), labels.ravel()))
        ado, parent, index = map(np.concatenate, zip(*parts, strict=True))
        return ado, parent, index, self.child_sign[self.first_slot[parent] + index]

    def links_to_children(self, ados: np.ndarray) -> tuple[np.ndarray, ...]:
        """The same for each of their children."""
        which, index = runs(self.room[ados])
        slots = self.first_slot[ados][which] + index
        there = np.flatnonzero(self.child[slots] >= 0)
        slots = slots[there]
        return ados[which[there]], self.child[slots], index[there], self.child_sign[slots]
