"""The blocks D_n = −i[H, ·] − Σ γ, which are diagonal in the complex elements."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from heomss.hierarchy.hierarchy import Hierarchy


class Diagonal:
    """Diagonal operators on one rank's part of a tier, given by one complex value a cell.

    A cell is a stored element: a pair of rows (Re, Im), or one row where the element is real.
    """

    def __init__(self, hierarchy: Hierarchy, n: int) -> None:
        self._shares = hierarchy.shares[n]
        self._indices = hierarchy.indices
        self._size = hierarchy.sizes[n]
        energies = hierarchy.system.energies
        gaps, paired = [np.zeros(0)], [np.zeros(0, bool)]
        for share in self._shares:
            form, ados = share.family.form, share.labels.shape[1]
            gap = energies[form.rows[form.cells]] - energies[form.columns[form.cells]]
            gaps.append(np.tile(gap, ados))
            paired.append(np.tile(np.arange(len(gap)) < form.pairs, ados))
        self._bare = -1j * np.concatenate(gaps) - self.summed(self._indices.rates)
        self._paired = np.concatenate(paired)
        # Of each cell's two rows and four entries, those that exist.
        self._rows = np.repeat(self._paired, 2)
        self._rows[::2] = True
        self._entries = np.repeat(self._paired, 4)
        self._entries[::4] = True

    def summed(self, values: np.ndarray) -> np.ndarray:
        """For each cell, the sum of `values` (j,) over its ADO's indices."""
        sums = [
            np.repeat(
                values.take(s.labels).sum(axis=0, dtype=values.dtype), len(s.family.form.cells)
            )
            for s in self._shares
        ]
        return np.concatenate([values[:0], *sums])

    @cached_property
    def electrons(self) -> np.ndarray:
        """Σ σ over each lead's indices, as (lead, cell): a bias φ adds iφ times this to D."""
        sign, lead = self._indices.sign.astype(np.int8), self._indices.lead
        return np.array([self.summed(sign * (lead == i)) for i in range(lead.max() + 1)])

    def values(self, moved: np.ndarray, shift: complex) -> np.ndarray:
        """D − shift, with each lead's band and bias moved by so much since the assembly."""
        values = self._bare - shift
        for lead in np.flatnonzero(moved):
            values.imag += moved[lead] * self.electrons[lead]
        return values

    def data(self, values: np.ndarray) -> np.ndarray:
        """The entries of `matrix(values)`."""
        entries = np.empty((len(values), 4))
        entries[:, 0] = entries[:, 3] = values.real
        entries[:, 2] = values.imag
        np.negative(values.imag, out=entries[:, 1])
        return entries.ravel()[self._entries]

    def matrix(self, values: np.ndarray) -> csr_array:
        """The block-diagonal real matrix."""
        index = np.int32 if 2 * self._size < 2**31 else np.int64
        rows = self._paired.astype(index) + 1
        firsts = np.cumsum(rows, dtype=index) - rows
        columns = (firsts[:, None] + np.array([0, 1, 0, 1], index)).ravel()[self._entries]
        starts = np.zeros(self._size + 1, index)
        np.cumsum(np.repeat(rows, rows), out=starts[1:])
        return csr_array((self.data(values), columns, starts), shape=(self._size, self._size))

    def multiply(self, values: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """`matrix(values) @ vector`, without the matrix."""
        cells = np.zeros(len(values), complex)
        cells.view(float)[self._rows] = vector
        cells *= values
        return cells.view(float)[self._rows]
