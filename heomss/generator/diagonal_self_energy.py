"""Σ(z) of a system with many states, whose whole blocks would grow as states⁴.

It keeps the diagonal: each element's own damping and shift. Only at tier 0 does it also link the
few elements that oscillate slowly, to precondition a solve.

Populations get nothing: a diagonal could take their loss, but not give it to the others. Within a
degenerate level the diagonal depends on the choice of eigenstates, and a derivative leaves out how
those turn. Both are a part of the truncation's error.
"""

import numpy as np

from heomss.ados.hierarchy import Hierarchy
from heomss.ados.indices import Weights
from heomss.ados.realform import RealForm
from heomss.generator.protocol import Change
from heomss.generator.sides import Sides

_POLES_IN_THE_CACHE = 2**15


class DiagonalSelfEnergy:
    """The diagonal of `SelfEnergy`, with the same methods. Results are (z, element)."""

    def __init__(self, hierarchy: Hierarchy, broadening: float) -> None:
        self._hierarchy, self._broadening = hierarchy, broadening
        self._squares = Sides(hierarchy, squared=True)

    def __call__(self, form: RealForm, z: np.ndarray, rates: np.ndarray) -> np.ndarray:
        indices = self._hierarchy.indices
        return self._sum(form, z, rates, _both_ways(indices.down, indices.up))

    def derivative(
        self, form: RealForm, z: np.ndarray, rates: np.ndarray, change: Change, dz: np.ndarray
    ) -> np.ndarray:
        """∂Σ, where z changes by dz."""
        down, up = self._hierarchy.indices.down, self._hierarchy.indices.up
        total, weights = np.zeros((len(z), len(form.rows)), complex), np.zeros((3, len(rates)))
        if change.rates is not None:
            total += self._sum(form, z, rates, _both_ways(down, up), (dz, change.rates))
        if change.down is not None:
            weights = weights + _both_ways(change.down, up)
        if change.up is not None:
            weights = weights + _both_ways(down, change.up)
        return total + self._sum(form, z, rates, weights) if weights.any() else total

    def among(
        self, form: RealForm, chosen: np.ndarray, z: complex, rates: np.ndarray
    ) -> np.ndarray:
        """The whole of Σ(z) among some elements, as (element, element)."""
        hierarchy, a, b = self._hierarchy, form.rows[chosen], form.columns[chosen]
        down, up = hierarchy.indices.down, hierarchy.indices.up
        weights = np.array([u.conj() * d for u in up for d in down])
        total = np.zeros((len(a), len(a)), complex)
        same_column, same_row = (
            [np.flatnonzero(x == state) for state in np.flatnonzero(np.bincount(x) > 1)]
            for x in (b, a)
        )
        for kind, child in hierarchy.layout.child_forms(form):
            s = hierarchy.system.operator(kind)
            s = s if s.imag.any() else s.real.copy()
            # What comes back by the left or the right, of what went by the left or the right.
            sums = np.zeros((4, *s.shape), complex)
            sums[:, child.rows, child.columns] = self._poles(
                kind, child, np.array([z]), rates, weights
            )[:, 0]
            for own in same_column:
                part = s[:, a[own]]
                total[np.ix_(own, own)] += part.conj().T * sums[0, :, b[own[0]]] @ part
            for own in same_row:
                part = s[b[own]]
                total[np.ix_(own, own)] += part.conj() * sums[3, a[own[0]]] @ part.T
            # Going by one side and coming back by the other changes both states.
            i, j = ((s != 0)[a][:, a] & (s != 0)[b][:, b]).nonzero()
            signs = hierarchy.system.signs_on_the_right(kind, a[i], b[j])
            rows, columns = s[a[i], a[j]] * signs, s[b[i], b[j]]
            total[j, i] += rows.conj() * sums[1, a[i], b[j]] * columns
            total[i, j] += rows * sums[2, a[i], b[j]] * columns.conj()
        np.fill_diagonal(total, self(form, np.array([z]), rates)[0, chosen])
        return total

    def _sum(
        self,
        form: RealForm,
        z: np.ndarray,
        rates: np.ndarray,
        weights: np.ndarray,
        slopes: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> np.ndarray:
        total = np.zeros((len(z), len(form.rows)), complex)
        layout, system, last = self._hierarchy.layout, self._hierarchy.system, None
        for kind, child in layout.child_forms(form):
            own = layout.indices_of(kind)
            numbers = [rates[own], *weights[:, own], *([slopes[1][own]] if slopes else [])]
            # The channels of one lead have the same sums, unless a symmetry tells them apart.
            if last != (last := (child, np.array(numbers).tobytes())):
                left, right = self._poles(kind, child, z, rates, weights[:2], slopes)
            total += self._squares.adjoint(kind, child, form, left, right)
            # Only by an operator's diagonal can what goes by one side come back by the other.
            if (q := system.operator(kind).diagonal().real).any():
                crossed = self._poles(kind, form, z, rates, weights[2:], slopes)[0]
                total -= crossed * (q[form.rows] * q[form.columns])
        return total

    def _poles(
        self,
        kind: int,
        child: RealForm,
        z: np.ndarray,
        rates: np.ndarray,
        weights: np.ndarray,
        slopes: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> np.ndarray:
        """Σ_k weight_k / (z + γ_k + w + iE) over one kind, as (weight, z, child's element).

        Given the slopes of z and of the rates, it is the derivative by those.
        """
        own, energies = self._hierarchy.layout.indices_of(kind), self._hierarchy.system.energies
        gaps = energies[child.rows] - energies[child.columns]
        step = max(1, _POLES_IN_THE_CACHE // (own.stop - own.start))
        sums = np.zeros((len(z), len(gaps), len(weights)), complex)
        for i, value in enumerate(z):
            centres, factors = rates[own, None] + (value + self._broadening), weights[:, own].T
            if slopes is not None:
                factors = factors * -(slopes[0][i] + slopes[1][own, None])
            for first in range(0, len(gaps) * factors.any(), step):
                part = slice(first, first + step)
                _sum_poles(centres, factors, gaps[part], slopes is not None, sums[i, part])
        return np.ascontiguousarray(sums.transpose(2, 0, 1))


def _both_ways(down: Weights, up: Weights) -> np.ndarray:
    """The weight of going and coming back by the left, by the right, and across, as (3, j)."""
    left, right = up.left.conj(), up.right.conj()
    return np.array([left * down.left, right * down.right, left * down.right + right * down.left])


def _sum_poles(
    centres: np.ndarray, factors: np.ndarray, gaps: np.ndarray, squared: bool, out: np.ndarray
) -> None:
    """Σ_k factor_k / (centre_k + i gap), or over its square, as (gap, factor).

    With r = 1/(a² + b²) in real numbers, this is several times faster than complex division.
    """
    a, terms = centres.real, np.empty((2 + squared, len(centres), len(gaps)))
    b, r = np.add(centres.imag, gaps, out=terms[0]), terms[1]
    np.multiply(b, b, out=r)
    r += a * a
    np.divide(1.0, r, out=r)
    if squared:  # 1/(a + ib)² = −2ia b r² − r + 2a² r²
        b *= np.multiply(r, r, out=terms[2])
        parts = [-2j * a * factors, -factors, 2 * a * a * factors]
    else:  # 1/(a + ib) = −i b r + a r
        b *= r
        parts = [-1j * factors, a * factors]
    numbers = np.ascontiguousarray(np.concatenate(parts), complex).view(float)
    np.matmul(terms.reshape(-1, len(gaps)).T, numbers, out=out.view(float))
