"""Join the generator's blocks into one sparse matrix, for a factorisation or for the user."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from heomss.ados.hierarchy import Hierarchy
from heomss.ados.readout import read_rho
from heomss.base.parallel import Ranks
from heomss.generator.protocol import Generator, TierMap

# Entries between two tiers, numbered within each: (row's tier, column's tier, entries).
Piece = tuple[int, int, coo_array]


class Written(NamedTuple):
    """L for the user, in any hierarchy."""

    unknowns: int
    tier: int
    ranks: Ranks
    rows: Callable[[], csr_array]  # this rank's
    rho: Callable[[np.ndarray], np.ndarray]  # of a whole vector, in the user's basis


def written(generator: Generator) -> Written:
    """That of a hierarchy that is cut at a tier."""
    hierarchy = generator.hierarchy

    def rho(x: np.ndarray) -> np.ndarray:
        return read_rho(hierarchy, x[: hierarchy.rho_form.width])

    return Written(
        hierarchy.unknowns, hierarchy.top, hierarchy.ranks, lambda: whole_rows(generator), rho
    )


def whole_rows(generator: Generator) -> csr_array:
    """This rank's rows of L."""
    within = [generator.within(n) for n in range(generator.hierarchy.top + 1)]
    rows = joined(generator.hierarchy, pieces(generator, within), len(within))
    rows.eliminate_zeros()
    return rows


def pieces(generator: Generator, within: Sequence[TierMap]) -> Iterator[Piece]:
    """This rank's entries among as many tiers as there are blocks `within`."""
    starts, rank = generator.hierarchy.starts, generator.hierarchy.ranks.rank

    def placed(n: int, block: csr_array, first_column: int, m: int) -> coo_array:
        entries = block.tocoo()
        places = (entries.row + starts[n, rank], entries.col + first_column)
        return coo_array((entries.data, places), shape=(starts[n, -1], starts[m, -1]))

    for n, block in enumerate(within):
        yield n, n, placed(n, block.matrix(), starts[n, rank], n)
        if n:
            down, up = generator.coupling_rows(n)
            yield n, n - 1, placed(n, down, 0, n - 1)
            yield n - 1, n, placed(n, up, 0, n - 1).T


def joined(hierarchy: Hierarchy, pieces: Iterable[Piece], tiers: int) -> csr_array:
    """The sum of all ranks' pieces: this rank's rows, with columns numbered rank by rank."""
    ranks, starts = hierarchy.ranks, hierarchy.starts
    firsts, offsets = hierarchy.numbering(tiers)
    index = np.int32 if firsts[-1] < 2**31 else np.int64
    parcels: list[list[tuple[np.ndarray, ...]]] = [[] for _ in range(ranks.size)]
    for n, m, piece in pieces:
        owners = np.searchsorted(starts[n], piece.row, side="right") - 1
        rows = (piece.row + (offsets[n] - firsts[:-1])[owners]).astype(index)
        holders = np.searchsorted(starts[m], piece.col, side="right") - 1
        columns = (piece.col + offsets[m][holders]).astype(index)
        for rank, parcel in enumerate(parcels):
            theirs = owners == rank
            parcel.append((piece.data[theirs], rows[theirs], columns[theirs]))
    received = [part for parcel in ranks.deliver(parcels) for part in parcel]
    data, rows, columns = map(np.concatenate, zip(*received, strict=True))
    shape = (np.diff(firsts)[ranks.rank], firsts[-1])
    return csr_array((data, (rows, columns)), shape=shape)
