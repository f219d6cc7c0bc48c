"""How large a graded hierarchy is, before it is assembled."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heomss.base.errors import TooLargeError
from heomss.base.memory import memory_per_rank, readable
from heomss.engines.base import Engine
from heomss.graded.ado_set import AdoSet, ModeIndices, in_steps, list_indices
from heomss.graded.maps import Maps
from heomss.graded.modes import LeadModes
from heomss.graded.space import GradedSpace

MOST_STATES = 64  # an ADO's own block has up to states⁴/4 entries
_MOST_ADOS = 5e6  # with those that symmetry leaves empty. So many take tens of GB.
_BYTES_PER_ENTRY = 96  # a complex one: in the pattern, the matrix, its factors and the closure
_BYTES_PER_ADO = 700
VECTORS = 40  # that GMRES typically holds
_BYTES_ALWAYS_THERE = 2e7  # asking the system for so little takes longer than the solve
_FEWER = "Raise `accuracy`, or leave it and `closure` out"


class GradedSize(NamedTuple):
    """Over all ranks."""

    tier: int
    indices: int
    unknowns: int
    entries: int  # complex ones, each of which is four in the real matrix
    memory: int


def ados_within(
    modes: Sequence[LeadModes], accuracy: float, most_tiers: int | None = None
) -> AdoSet:
    """Those whose weight, the product of their modes' singular values, reaches the accuracy."""
    limit = int(in_steps(max(-math.log(accuracy), min(x.costs[0] for x in modes))))
    indices = list_indices([x.costs for x in modes], limit)
    if (count := _count(indices, limit, most_tiers)) > _MOST_ADOS:
        raise TooLargeError(
            f"the graded hierarchy at accuracy {accuracy:g} has {count:.2g} ADOs, and heomss lists "
            f"{_MOST_ADOS:.0e} at most. {_FEWER}"
        )
    return AdoSet(indices, limit, most_tiers)


def _count(indices: ModeIndices, limit: int, most_tiers: int | None) -> float:
    tiers = min(most_tiers or limit, limit // indices.cost[0])
    counts = np.zeros((tiers + 1, limit + 1))  # by tier and cost
    counts[0, 0] = 1
    for cost in indices.cost.tolist():
        counts[1:, cost:] += counts[:-1, :-cost].copy()
    return float(counts.sum())


def size_of(space: GradedSpace, maps: Maps) -> GradedSize:
    """That of L on a space."""
    ados, kinds = space.ados, space.ados.indices.kind
    links = np.array(
        [[len(x) and len(maps.link(x, k).value) for k in maps.kinds] for x in space.listed]
    )
    entries = np.array([len(x) and len(maps.block(x).rows) for x in space.listed])[space.form].sum()
    for n in range(1, ados.top + 1):
        parents, kind = ados.parents[n], kinds[ados.labels[n]]
        across = (ados.indices.counts[ados.room[parents], kind] - 1).sum(axis=0)
        entries += 2 * links[space.form[parents], kind].sum()
        entries += across @ space.size[ados.starts[n] : ados.starts[n + 1]]
    entries //= 1 + space.hermitian
    shared = _BYTES_PER_ENTRY * entries + 8 * VECTORS * space.unknowns
    return GradedSize(
        ados.top,
        len(kinds),
        space.unknowns,
        int(entries),
        int(shared + _BYTES_PER_ADO * len(ados) * space.ranks.size),
    )


def require_room(size: GradedSize, engine: Engine) -> None:
    """Refuse a matrix that wouldn't fit."""
    ranks = engine.ranks
    has = f"the graded hierarchy has {size.unknowns:,} unknowns"
    if size.memory > _BYTES_ALWAYS_THERE and size.memory > (
        free := ranks.size * memory_per_rank(ranks)
    ):
        raise TooLargeError(
            f"{has} and needs about {readable(size.memory)} of memory, but {readable(free)} is "
            f"available. {_FEWER}; or run on more machines"
        )
    if 4 * size.entries > ranks.size * min(engine.largest_index, np.iinfo(np.int32).max):
        raise TooLargeError(f"{has}, too many for 32-bit indices. {_FEWER}; or use more ranks")
