"""What each ADO gets back from the children that it has no room for.

An ADO with room for a channel's first m modes gets Σ_all(z) − Σ_m(z): the dressed closure of the
whole fit, less that of the leading m × m part of (A, B, C). z is the ADO's own rate.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from heomss.graded.ado_set import AdoSet
from heomss.graded.equation import GradedEquation
from heomss.graded.kernels import Channel, Kernel
from heomss.graded.maps import Maps
from heomss.graded.modes import LeadModes
from heomss.graded.space import AdoForm, GradedSpace

_POLES_IN_THE_CACHE = 2**14


class Coupling(NamedTuple):
    """A kernel and a row of C, for any channel. By default the leads' own, and the feedback."""

    kernel: Callable[[Channel], Kernel] = lambda channel: channel.kernel
    lead: int | None = None  # the one whose share of C is taken
    counts: bool = False  # whether it comes back as a counting field does: by −σ/2 (left − right)

    def row(self, channel: Channel) -> np.ndarray:
        """(κ,)"""
        return (
            np.ones(len(channel.lead)) if self.lead is None else 1.0 * (channel.lead == self.lead)
        )


def remainder(
    modes: LeadModes,
    coupling: Coupling,
    kept: np.ndarray,
    s: np.ndarray,
    then: np.ndarray | None = None,
) -> np.ndarray:
    """C (s + A)⁻¹ B less that of the first `kept` modes, as (s, side), for σ = +.

    Given where to go `then`, there is a second factor (then + A)⁻¹.
    """
    kernel, row = coupling.kernel(modes.channel), coupling.row(modes.channel)
    single, double = (row[:, None] * x for x in kernel)
    total = np.zeros((len(s), 2), complex)
    if (used := single.any(axis=1) | double.any(axis=1)).any():
        total += _sum_of_poles(modes.channel.rates[used], single[used], double[used], s, then)
    if not (row.any() and any(x.any() for x in kernel)):
        return total
    columns, row = modes.columns(kernel), row @ modes.to_exponents
    for count in np.flatnonzero(np.bincount(kept))[int(kept.min(initial=1) == 0) :].tolist():
        own = np.flatnonzero(kept == count)
        arguments = s[own], None if then is None else then[own]
        if poles := modes.poles(count):
            weights = (row[:count] @ poles[1])[:, None] * (poles[2] @ columns[:count])
            total[own] -= _sum_of_poles(poles[0], weights, None, *arguments)
            continue
        solved = columns[None, :count]
        for x in (x for x in arguments if x is not None):
            matrices = modes.rates[:count, :count] + x[:, None, None] * np.eye(count)
            solved = np.linalg.solve(matrices, solved)
        total[own] -= row[:count] @ solved
    return total


def _sum_of_poles(
    rates: np.ndarray,
    single: np.ndarray,
    double: np.ndarray | None,
    s: np.ndarray,
    then: np.ndarray | None,
) -> np.ndarray:
    total, step = np.empty((len(s), 2), complex), 1 + _POLES_IN_THE_CACHE // len(rates)
    for own in (slice(first, first + step) for first in range(0, len(s), step)):
        poles = s[own, None] + rates
        if then is not None:
            poles *= then[own, None] + rates
        np.reciprocal(poles, out=poles)
        total[own] = poles @ single
        if double is not None and double.any():
            total[own] += (poles * poles) @ double
    return total


def signed(values: np.ndarray, kind: int) -> np.ndarray:
    """(..., side) of σ = + at conj s, as that of a kind at s."""
    return values[..., ::-1].conj() if kind % 2 else values


def own_rates(ados: AdoSet, modes: Sequence[LeadModes]) -> np.ndarray:
    """z of each ADO: the sum of A's diagonal."""
    pairs = zip(ados.indices.kind[::2], ados.indices.mode[::2], strict=True)
    rates = np.array([modes[kind // 2].rates[mode, mode] for kind, mode in pairs], complex)
    return ados.summed(np.stack([rates, rates.conj()], axis=1).ravel())


class GradedClosure:
    """That of some ADOs. Alike channels and mirrored spins make most of its sums the same."""

    def __init__(self, space: GradedSpace, maps: Maps, equation: GradedEquation) -> None:
        modes, broadening, energies = equation.modes, equation.broadening, equation.system.energies
        self._space, self._maps, self._modes, self._broadening = space, maps, modes, broadening
        self._energies = energies
        ados, indices = space.own, space.ados.indices
        self.rates = own_rates(space.ados, modes)
        alike = np.array([modes.index(x) for x in modes])
        # ADOs with the same modes of alike channels have one z, and a hash tells them.
        marks = np.random.default_rng(0).integers(
            2**56, size=(2 * len(modes), len(indices.mode) + 1)
        )
        marks = space.ados.summed(
            marks[2 * alike[indices.kind // 2] + indices.kind % 2, indices.mode]
        )
        _, firsts, group = np.unique(marks[ados], return_index=True, return_inverse=True)
        group_of = np.zeros(len(space.ados), np.int32)
        group_of[ados], firsts = group, ados[firsts]
        z, rooms = self.rates[firsts] + broadening, space.ados.room[firsts]
        gaps, gap_of = np.unique(energies[:, None] - energies, return_inverse=True)
        gap_of = gap_of.reshape(len(energies), -1)
        # A sum is known by its ADO's group, the first alike kind, and the gap of a child's element.
        wanted = np.zeros((2 * len(modes), len(firsts), len(gaps)), bool)
        self._sums: list[tuple[AdoForm, np.ndarray]] = []  # as (ADO, kind and child's element)
        for form, own in space.by_form(ados):
            children = [maps.forms.child(form, kind) for kind in maps.kinds]
            ways = [
                (2 * alike[k // 2] + k % 2) * wanted[0].size + gap_of[x.rows, x.columns]
                for k, x in enumerate(children)
            ]
            self._sums.append((form, np.concatenate(ways)[:, None] + group_of[own] * len(gaps)))
            wanted.ravel()[self._sums[-1][1]] = True
        place = (np.cumsum(wanted) - 1).astype(np.int32)
        self._sums = [(form, place.take(x)) for form, x in self._sums]
        self._arguments = []
        for kind in np.flatnonzero(wanted.any(axis=(1, 2))).tolist():
            which, gap = wanted[kind].nonzero()
            self._arguments.append(
                (kind, indices.counts[rooms[which], kind], z[which] + 1j * gaps[gap])
            )

    def blocks(
        self,
        coupling: Coupling,
        frequency: complex = 0.0,
        whole: bool = False,
        levels: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        """For each form, the entries of its ADOs' blocks as (ADO, entry), under exp(−iωt).

        The `whole` Σ has the kept children too, as a pivot does. Given the slopes of H's `levels`,
        these are the blocks' slopes.
        """
        sums = [np.zeros((0, 2), complex)]
        for kind, kept, s in self._arguments:
            s = s - 1j * frequency
            s = s.conj() if kind % 2 else s
            then = None if levels is None else s
            own = remainder(self._modes[kind // 2], coupling, kept * (not whole), s, then)
            sums.append(signed(own, kind) * ((0.5 - kind % 2) if coupling.counts else -1.0))
        blocks, joined = [], np.concatenate(sums).T.copy()
        for form, places in self._sums:
            block = self._maps.block(form)
            paths = block.paths[0] - block.paths[1] if coupling.counts else block.both
            ways = joined.take(places, axis=1)
            if levels is not None:
                children = (self._maps.forms.child(form, kind) for kind in self._maps.kinds)
                gaps = np.concatenate([levels[x.rows] - levels[x.columns] for x in children])
                ways *= -1j * gaps[:, None]
            blocks.append((paths @ ways.swapaxes(0, 1).reshape(-1, places.shape[1])).T)
        return blocks

    def perturbed(
        self,
        elements: np.ndarray,
        acting: Callable[[AdoForm, int], np.ndarray],
        frequency: float,
        scalars: np.ndarray | None = None,
    ) -> np.ndarray:
        """What V exp(−iωt) does to the children, as it returns: A g(z − iω) V g(z) C x.

        `acting` gives V among the elements of a child of a kind. V may also have a number for each
        ADO. The result has the elements of this rank's ADOs.
        """
        space, maps, energies = self._space, self._maps, self._energies
        result = np.zeros(space.elements, complex)
        for form, own in space.by_form(space.own):
            places = space.places(form, own)
            z, firsts, group = np.unique(self.rates[own], return_index=True, return_inverse=True)
            for kind in maps.kinds:
                child, halves = maps.forms.child(form, kind), maps.halves(form, kind)
                v, gaps = acting(child, kind), energies[child.rows] - energies[child.columns]
                to, of = ((v != 0) | (np.eye(len(v), dtype=bool) & (scalars is not None))).nonzero()
                pairs, pair = np.unique(gaps[of] + 1j * gaps[to], return_inverse=True)
                kept = space.ados.indices.counts[space.ados.room[own[firsts]], kind]
                s = (
                    z[:, None] + self._broadening + 1j * x
                    for x in (pairs.real, pairs.imag - frequency)
                )
                s = (x.ravel().conj() if kind % 2 else x.ravel() for x in s)
                sums = remainder(self._modes[kind // 2], Coupling(), kept.repeat(len(pairs)), *s)
                sums = signed(sums, kind).reshape(len(z), len(pairs), 2)[group[:, None], pair]
                factors = v[to, of] + (0 if scalars is None else scalars[own, None] * (to == of))
                children = sum(
                    sums[..., i] * (elements[places] @ halves[i].T)[:, of] for i in (0, 1)
                )
                back = csr_array((np.ones(len(to)), (np.arange(len(to)), to)), (len(to), len(v)))
                result[places] -= (factors * children) @ back @ halves.sum(axis=0).conj()
        return result
