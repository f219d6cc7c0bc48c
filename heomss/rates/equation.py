"""The Lindblad equation whose jump operators have the root of its rate in each element.

It is that of Kiršanskas, Franckié and Wacker, Phys. Rev. B 97, 035432 (2018), with the level
shifts of the same order. Matrices are (device, m, m), over the states that are kept.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from heomss.rates import golden_rule
from heomss.rates.devices import by_device
from heomss.rates.levels import Eigenstates, Transition, adjoint, coldest
from heomss.rates.reduction import Reduction, leaky, sources

_SHIFTED = 3.0  # in widths or temperatures: from 1 to here, δH between two levels fades out
STEP = 1e-4  # of the temperature, in a central difference: good to 9 digits


class Lindbladian(NamedTuple):
    """Σ L ρ L† − Gρ − ρG†, with G = ½ Σ L†L + i δH."""

    jumps: np.ndarray  # L, as (device, channel, m, m)
    loss: np.ndarray  # G
    electrons: int
    reservoir: int | None

    def gain(self, rho: np.ndarray) -> np.ndarray:
        return (self.jumps @ rho[:, None] @ adjoint(self.jumps)).sum(axis=1)


class RateEquation:
    """Its `outputs` are (device, output): each current, each heat current, each observable."""

    def __init__(self, levels: Eigenstates, reduction: Reduction) -> None:
        self._levels, self._devices, self._reduction = levels, levels.devices, reduction
        self._a, self._b = reduction.elements
        self._energies = levels.energies[:, reduction.kept]
        self._vectors = levels.vectors[:, :, reduction.kept]
        self._leads = len(self._devices.like.leads)
        self._terms = [*map(self._term, levels.transitions)]
        self._matrix = self._assemble()
        start = sources(levels.thermal[:, reduction.kept])[..., None] * np.eye(self.states)[:, None]
        found = self._solve([start[:, :, 0], start[:, :, 1]])
        self._rho, other = (x / _trace(x)[:, None, None] for x in found)
        # How far ρ depends on where the leak goes.
        self.ambiguity = abs(self._rho - other).max(axis=(1, 2))

    @property
    def states(self) -> int:
        return len(self._reduction.kept)

    @property
    def unknowns(self) -> np.ndarray:
        """Those of each device."""
        return self._reduction.coherent.sum(axis=(1, 2))

    @cached_property
    def outputs(self) -> np.ndarray:
        return self._read(self._rho)

    def residual(self) -> np.ndarray:
        """|Lρ| in widths, for each device."""
        return abs(self._matrix @ self._rho[:, self._a, self._b, None]).max(axis=(1, 2))

    def rho(self) -> np.ndarray:
        """ρ in the user's basis."""
        return self._vectors @ self._rho @ adjoint(self._vectors)

    def by_biases(self) -> np.ndarray:
        """The outputs' derivatives, as (device, biased lead, output)."""
        step = STEP * coldest(self._devices, self._levels.width)
        found = np.zeros((len(self._rho), self._leads, self.outputs.shape[1]))
        pushes = []
        for lead in range(self._leads):
            above, below = self._nudged(lead, step), self._nudged(lead, -step)
            push = sum(
                x.gain(self._rho) - y.gain(self._rho) for x, y in zip(above, below, strict=True)
            )
            lost = sum(x.loss - y.loss for x, y in zip(above, below, strict=True)) @ self._rho
            pushes.append((push - lost - adjoint(lost)) / by_device(2 * step, 3))
            up, down = self._flows(above, lead, step), self._flows(below, lead, -step)
            for place, x, y in zip((lead, self._leads + lead), up, down, strict=True):
                found[:, lead, place] = _mean(x - y, self._rho) / (2 * step)
        for lead, change in enumerate(self._respond(pushes)):
            found[:, lead] += self._read(change)
        return found

    def noise(self) -> np.ndarray:
        """S at zero frequency, as (device, lead, lead)."""
        found = np.zeros((len(self._rho), self._leads, self._leads))
        gains = [term.gain(self._rho) for term in self._terms[: 2 * self._leads]]
        counted = [come - go for come, go in zip(gains[::2], gains[1::2], strict=True)]
        pushes = [x - _trace(x)[:, None, None] * self._rho for x in counted]
        for lead, change in enumerate(self._respond(pushes)):
            found[:, lead] = self._read(change)[:, : self._leads]
            found[:, lead, lead] += _trace(gains[2 * lead] + gains[2 * lead + 1]) / 2
        return found + found.swapaxes(1, 2)

    @cached_property
    def _shifted(self) -> np.ndarray:
        """How much of each element of δH is kept, from 0 to 1.

        It is of first order only between levels that overlap. Between those that the temperature
        resolves too it is of the second, and would drive a current in equilibrium.
        """
        width, coherent = self._levels.width, self._reduction.coherent
        scale = np.maximum(width, coldest(self._devices, width))[:, None, None]
        apart = abs(self._energies[:, :, None] - self._energies[:, None]) / scale
        fading, same = np.clip((_SHIFTED - apart) / (_SHIFTED - 1), 0, 1), np.eye(self.states)
        between = fading**2 * (3 - 2 * fading) * coherent * (1 - same)
        # A cluster's levels move together, or a shift that they share would part them.
        return between + same * (coherent * between.max(axis=1, keepdims=True)).max(axis=2)[:, None]

    def _term(self, transition: Transition) -> Lindbladian:
        levels, kept = self._levels, self._reduction.kept
        operators, rates = levels.at_elements(transition, "rates", kept, kept)
        jumps = operators * np.sqrt(np.maximum(rates, 0.0))[:, None]
        loss = (adjoint(jumps) @ jumps).sum(axis=1) / 2
        if transition.process.shifts and (near := np.flatnonzero(self._shifted.any((0, 1)))).size:
            every = np.arange(len(levels.sectors))  # a shift comes from all states, kept or not
            operators, shifts = levels.at_elements(transition, "shifts", every, kept[near])
            half = (adjoint(operators) @ (operators * shifts[:, None])).sum(axis=1) / 2
            shift = np.zeros(self._shifted.shape, complex)
            shift[:, near[:, None], near] = half + adjoint(half)
            loss = loss + 1j * self._shifted * shift
        return Lindbladian(jumps, loss, transition.process.electrons, transition.reservoir)

    def _assemble(self) -> np.ndarray:
        """The generator in widths, as (device, unknown, unknown)."""
        a, b, count, width = self._a, self._b, self._devices.count, self._levels.width
        coherences = bool((a != b).any())
        matrix = np.zeros((count, len(a), len(a)), complex if coherences else float)
        varying = [x.jumps for x in self._terms if len(x.jumps) > 1]
        for group in filter(None, (varying, [x.jumps for x in self._terms if len(x.jumps) == 1])):
            jumps = np.concatenate(group, axis=1).transpose(0, 2, 3, 1)
            acts = jumps.any(axis=(0, 3))
            i, j = np.nonzero(acts[a[:, None], a] & acts[b[:, None], b])
            gain = np.einsum("pkc,pkc->pk", jumps[:, a[i], a[j]], jumps[:, b[i], b[j]].conj())
            matrix[:, i, j] += gain if coherences else gain.real
        if coherences:
            loss = sum(x.loss for x in self._terms) + 0j
            loss = loss + 1j * self._energies[:, :, None] * np.eye(self.states)
            i, j = np.nonzero(b[:, None] == b)
            matrix[:, i, j] -= loss[:, a[i], a[j]]
            i, j = np.nonzero(a[:, None] == a)
            matrix[:, i, j] -= loss[:, b[i], b[j]].conj()
        matrix = leaky(matrix, np.flatnonzero(a == b), width)
        matrix /= width[:, None, None]
        device, absent = np.nonzero(~self._reduction.coherent[:, a, b])
        matrix[device, absent, :] = matrix[device, :, absent] = 0
        matrix[device, absent, absent] = 1
        return matrix

    def _solve(self, given: Sequence[np.ndarray]) -> list[np.ndarray]:
        if not given:
            return []
        coherent, dtype = self._reduction.coherent, self._matrix.dtype
        right = np.stack([(x * coherent)[:, self._a, self._b] for x in given], axis=-1)
        solved = np.linalg.solve(self._matrix, right if dtype.kind == "c" else right.real)
        found = np.zeros((len(given), *coherent.shape), dtype)
        found[:, :, self._a, self._b] = solved.transpose(2, 0, 1)
        return [(x + adjoint(x)) / 2 for x in found]

    def _respond(self, pushes: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each push, the change of ρ that balances it and has no trace."""
        found = self._solve([-x / self._levels.width[:, None, None] for x in pushes])
        return [x - _trace(x)[:, None, None] * self._rho for x in found]

    def _nudged(self, lead: int, nudge: np.ndarray) -> list[Lindbladian]:
        """A lead's two terms, at a slightly different bias."""
        own = [x for x in self._levels.transitions if x.reservoir == lead]
        moved = (
            golden_rule.tunnelling(self._devices, lead, x.process.electrons, nudge) for x in own
        )
        return [self._term(x._replace(process=y)) for x, y in zip(own, moved, strict=True)]

    def _flows(
        self, terms: Iterable[Lindbladian], reservoir: int, nudge: np.ndarray | float = 0.0
    ) -> tuple[Any, Any]:
        """The operators whose means are a reservoir's current and heat current."""
        current = heat = np.zeros((1, 1, 1))
        energies = self._energies[:, :, None]
        for term in (x for x in terms if x.reservoir == reservoir):
            current = current + term.electrons * (term.loss + adjoint(term.loss))
            gained = (adjoint(term.jumps) @ (energies[:, None] * term.jumps)).sum(axis=1)
            heat = heat + gained - energies * term.loss - adjoint(energies * term.loss)
        if reservoir < self._leads:
            heat = heat - by_device(self._devices["bias", reservoir] + nudge, 3) * current
        return current, heat

    def _read(self, rho: np.ndarray) -> np.ndarray:
        return np.column_stack([_mean(x, rho) for x in self._operators])

    @cached_property
    def _operators(self) -> list[np.ndarray]:
        """Those whose means are the outputs."""
        vectors, reservoirs = self._vectors, range(self._leads + len(self._devices.like.bosons))
        currents, heats = zip(*(self._flows(self._terms, i) for i in reservoirs), strict=True)
        observables = (adjoint(vectors) @ x @ vectors for x in self._devices.every("observable"))
        return [*currents[: self._leads], *heats, *observables]


def _mean(operators: np.ndarray, rho: np.ndarray) -> np.ndarray:
    return np.einsum("...ab,...ba->...", operators, rho).real


def _trace(matrices: np.ndarray) -> np.ndarray:
    return matrices.trace(axis1=1, axis2=2).real
