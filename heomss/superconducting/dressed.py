"""The device with its effective levels, and the low many-body states of the two together.

Few quasiparticles are ever borrowed at once. So a pattern of filled levels is kept only if the
product of their weights reaches the accuracy, and each that is left out shifts its parents.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from heomss.base.errors import InputError, TooLargeError
from heomss.folding.spectrum import Eigenproblem, sectors_of
from heomss.model.condensate import changed, conserves_charge, number_operator, superconductors
from heomss.model.model import Model, fermion_parity, parity_of
from heomss.model.operators import real_if_it_is
from heomss.superconducting.balance import strength_of
from heomss.superconducting.davidson import Sector, settle
from heomss.superconducting.orbitals import Listening, orbitals_of
from heomss.system.eigenbasis import without_noise

# Each has one σ more than the last, and about three times the states.
ACCURACIES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
# A bar is the largest of the distances to the accuracies before, each times its weight here.
WEIGHTS = (1.5, 0.35)
_WORK_PER_STATE = 2e4
_ORIGIN = 0.6  # in gaps: σ is spaced evenly in ln(σ + this)
_NEARER, _FARTHER = 0.8, 2.2  # by these factors each further σ widens that range
_LEAST_COST, _COST_STEP = 1.0, 0.125  # costs are rounded, so that both spins have the same
_SLOW = 6.0  # times the energies of the device: a level above that follows it at once
_LOWEST = 1e-3  # of the gap: below it a Dynes tail changes nothing
_MOST_BOUND = (
    2  # quasiparticles: a symmetry that needs more has no bound state, nor a step from one
)
_AT_ONCE = 4096  # patterns
_SMALL_TRACES = 600  # rows and states: all their pairs take a few megabytes
_MOST_STATES = 600_000  # of the device and its levels together: they take about a gigabyte


class LevelPlan(NamedTuple):
    """The choices of one accuracy. A derivative holds them still."""

    accuracy: float
    demand: Listening
    filled: np.ndarray  # (pattern, level), the empty pattern first


class Bound(NamedTuple):
    """Eigenstates, in rising order."""

    energies: np.ndarray
    states: np.ndarray  # (device's eigenstate × pattern, state)
    parities: np.ndarray
    edges: np.ndarray  # where the continuum of the even and of the odd states begins

    def edge(self, parities: np.ndarray) -> np.ndarray:
        return self.edges[(parities < 0).astype(int)]


class Dressed:
    """That of a model at rest, with dense matrices."""

    def __init__(
        self, model: Model, accuracy: float, warmth: float = 0.0, plan: LevelPlan | None = None
    ) -> None:
        if parity_of(model)[1] is not None:
            raise InputError("a superconductor needs a basis whose states are each even or odd")
        self.leads, self.warmth = superconductors(model), warmth
        self.gap = min(lead.gap for lead in self.leads)
        self._levels, self._basis = Eigenproblem(model.hamiltonian).everything
        self._signs = fermion_parity(model)[abs(self._basis).argmax(axis=0)]
        demand = plan.demand if plan else self._demand(accuracy)
        # A phase that all superconductors share is moved into the device's states.
        common, self._gauge = 0.0, np.ones(len(self._levels))
        if conserves_charge(model):
            common = float(np.angle(sum(strength_of(x) * np.exp(1j * x.phase) for x in self.leads)))
            self._gauge = np.exp(0.5j * common * number_operator(model).diagonal())
        self.orbitals = orbitals_of(
            [changed(x, phase=x.phase - common) for x in self.leads], demand
        )
        self.plan = plan or LevelPlan(accuracy, demand, self._patterns(accuracy))
        self.size = len(self._levels) * len(self.plan.filled)

    @cached_property
    def hamiltonian(self) -> sparse.csr_array:
        (child, parent, level, sign), (count, levels) = self._links, self.plan.filled.shape
        lowers = sparse.csr_array((sign, (parent * levels + level, child)), (count * levels, count))
        own = sparse.kron(
            sparse.eye_array(count), sparse.csr_array(self.orbitals.hamiltonian), "csr"
        )
        bare = sparse.kronsum(
            lowers.T @ own @ lowers, sparse.diags_array(self._levels - self.orbitals.endless_shift)
        )
        return sparse.csr_array(real_if_it_is(bare + self._coupled(self.orbitals.couplings, 0.5)))

    @cached_property
    def currents(self) -> list[sparse.csr_array]:
        """Each superconductor's: the derivative of H by the phase of its operators."""
        return [self._coupled(flow, 1.0) for flow in self.orbitals.flows.swapaxes(0, 1)]

    @cached_property
    def bound(self) -> Bound:
        """The states that the warmth fills; without one, all that can't lose a quasiparticle."""
        parities = np.array([self.parities[x[0]] for x in self.members])

        def edges() -> np.ndarray:
            lowest = np.array([x.energies[0] for x in self.sectors])
            even, odd = (lowest[parities == sign].min(initial=np.inf) for sign in (1, -1))
            return np.minimum([odd, even], np.array([even, odd]) + self.gap) + self.gap

        def tops() -> np.ndarray:
            if not self.warmth:
                return edges()[(parities < 0).astype(int)]
            return np.full(len(parities), edges().min() - self.gap + self._warm_range)

        found = [
            x.below(top) for x, top in zip(self.sectors, settle(self.sectors, tops), strict=True)
        ]
        energies = np.concatenate([own for own, _ in found])
        states = self.joined([own for _, own in found])
        order, signs = energies.argsort(), np.repeat(parities, [len(own) for own, _ in found])
        return Bound(energies[order], states[:, order], signs[order], edges())

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The basis states of each sector of H that can hold a state which counts."""
        labels, counts = sectors_of(self.hamiltonian), self.plan.filled.sum(axis=1)
        every = np.split(labels.argsort(kind="stable"), np.bincount(labels).cumsum()[:-1])
        most = _MOST_BOUND + self._warm_range / self.orbitals.eigenvalues.min()
        return [x for x in every if counts[x % len(counts)].min() <= most]

    @property
    def _warm_range(self) -> float:
        return -math.log(self.plan.accuracy) * self.warmth

    @cached_property
    def sectors(self) -> list[Sector]:
        promise = (self._levels[:, None] + self.plan.filled @ self.orbitals.energies).ravel()
        return [Sector(self.hamiltonian[x][:, x], self.gap, promise[x]) for x in self.members]

    @cached_property
    def parities(self) -> np.ndarray:
        return np.outer(self._signs, (-1) ** self.plan.filled.sum(axis=1)).ravel()

    def joined(self, parts: list[np.ndarray]) -> np.ndarray:
        """Some columns of each sector, side by side in the whole basis."""
        whole = np.zeros((self.size, sum(x.shape[1] for x in parts)), np.result_type(*parts))
        start = 0
        for rows, part in zip(self.members, parts, strict=True):
            whole[rows, start : (start := start + part.shape[1])] = part
        return whole

    def on(self, operator: np.ndarray, states: np.ndarray) -> np.ndarray:
        """One of the device's operators, times some states."""
        own = self._in_eigenbasis(self._gauge.conj()[:, None] * operator * self._gauge)
        return (own @ states.reshape(len(own), -1)).reshape(states.shape)

    def is_odd(self, operator: np.ndarray) -> bool:
        row, column = divmod(int(abs(self._in_eigenbasis(operator)).argmax()), len(self._signs))
        return bool(self._signs[row] != self._signs[column])

    @cached_property
    def thermal_rate(self) -> float:
        """About how often a quasiparticle comes by that the superconductors' warmth has made."""
        warm = ((x, x.temperature) for x in self.leads if x.temperature)
        return float(sum(2 * strength_of(x) * np.exp(-x.gap / warmth) for x, warmth in warm))

    def release(self) -> None:
        """Let go of the large matrices."""
        for name in ("hamiltonian", "currents", "sectors", "members", "_links"):
            vars(self).pop(name, None)

    def traces(self, states: np.ndarray) -> np.ndarray | None:
        """`reduced` of each pair as (row, state, column, other), if that is the smaller array."""
        count = len(self._levels)
        if count * states.shape[1] > _SMALL_TRACES:
            return None
        own = np.tensordot(
            self._gauge[:, None] * self._basis, states.reshape(count, -1, states.shape[1]), 1
        )
        return np.tensordot(own, own.conj(), (1, 1))

    def with_one_more(self, states: np.ndarray) -> np.ndarray:
        """γ_k† on some states, as (basis state, level, state)."""
        child, parent, level, sign = self._links
        own = self._signs[:, None, None] * states.reshape(len(self._signs), -1, states.shape[1])
        found = np.zeros((*own.shape[:2], len(self.orbitals.energies), own.shape[2]), own.dtype)
        found[:, child, level] = sign[:, None] * own[:, parent]
        return found.reshape(self.size, *found.shape[2:])

    def reduced(self, states: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Σ |state⟩⟨other| over the columns, as a matrix of the device in the user's basis."""
        left, right = (x.reshape(len(self._levels), -1) for x in (states, others))
        basis = self._gauge[:, None] * self._basis
        return basis @ (left @ right.conj().T) @ basis.conj().T

    def _in_eigenbasis(self, operator: np.ndarray) -> np.ndarray:
        return real_if_it_is(without_noise(self._basis.conj().T @ operator @ self._basis))

    def _coupled(self, amplitudes: np.ndarray, part: float) -> Any:
        """Σ γ† y + h.c. for y = amplitudes·X, and a `part` of twice the patterns' shifts."""
        (child, parent, level, sign), count = self._links, len(self.plan.filled)
        operators, patterns = [*map(self._in_eigenbasis, self.orbitals.operators)], np.arange(count)
        shifts, terms = -part * self._left_out(amplitudes), []

        def add(device: np.ndarray, values: np.ndarray, rows: Any, columns: Any) -> None:
            (a, b), acts = device.nonzero(), values.nonzero()
            places = (np.add.outer(x * count, y[acts]) for x, y in ((a, rows), (b, columns)))
            terms.append([x.ravel() for x in (np.outer(device[a, b], values[acts]), *places)])

        for i, x in enumerate(operators):
            add(self._signs[:, None] * x, sign * amplitudes[level, i], child, parent)
            for j, other in enumerate(operators):
                add(without_noise(x.conj().T @ other), shifts[:, i, j], patterns, patterns)
        data, *places = map(np.concatenate, zip(*terms, strict=True))
        half = sparse.csr_array((data, tuple(places)), (self.size, self.size))
        return half + half.conj().T

    def _left_out(self, amplitudes: np.ndarray) -> np.ndarray:
        """The factors of X_i† X_j in the dropped patterns' second order, as (pattern, i, j)."""
        (_, parent, level, _), own, dropped = self._links, self.orbitals, ~self.plan.filled
        dropped[parent, level] = False
        shifts, found = self.plan.filled @ own.energies + self.plan.demand.height, []
        for some in np.array_split(np.arange(len(shifts)), 1 + len(shifts) // _AT_ONCE):
            left, right = (own.resolved(x, shifts[some]) for x in (amplitudes, own.couplings))
            costs = dropped[some] * (shifts[some, None] + own.energies)
            found.append((left.conj() * costs[..., None]).swapaxes(1, 2) @ right)
        return np.concatenate(found)

    @cached_property
    def _links(self) -> tuple[np.ndarray, ...]:
        """Each pattern with each of its filled levels: it, the one without, the level, the sign."""
        filled = self.plan.filled
        marks = np.random.default_rng(0).integers(2**56, size=filled.shape[1])
        keys, (child, level) = filled @ marks, filled.nonzero()
        order = keys.argsort()
        parent = order[keys[order].searchsorted(keys[child] - marks[level])]
        return child, parent, level, (-1) ** (filled.cumsum(axis=1)[child, level] - 1)

    def _demand(self, accuracy: float) -> Listening:
        images = [x for lead in self.leads for s in lead.operators for x in (s, s.conj().T)]
        weights: Any = sum(abs(self._in_eigenbasis(x)[:, 0]) ** 2 for x in images)
        weights, steps = weights / (weights.sum() or 1.0), self._levels - self._levels[0]
        # The cheap steps are the likely ones, however dear a huge U makes the others.
        height = float(1 / (weights @ (1 / (self.gap + steps)) or 1 / self.gap) - self.gap)
        scale = max(x.gap for x in self.leads) + sum(map(strength_of, self.leads))
        scale += height + np.pi * self.warmth
        count = max(2, round(-math.log10(accuracy)))
        ends = self.gap * _NEARER**count, max(scale, weights @ steps) * _FARTHER ** (count - 1)
        shifts = np.geomspace(*ends, count) - self.gap * _ORIGIN
        if self.warmth and any(x.dynes for x in self.leads):  # its tail reaches to zero
            lowest = np.clip(np.pi * self.warmth, _LOWEST * self.gap, self.gap / 4)
            shifts = np.geomspace(lowest, ends[1], count + round(math.log(self.gap / lowest) / 2))
        return Listening(shifts, height, _SLOW * scale, self.warmth)

    def _patterns(self, accuracy: float) -> np.ndarray:
        costs = np.log1p(1 / (self.orbitals.weights + 1e-300))
        costs = np.maximum(_COST_STEP * (costs / _COST_STEP).round(), _LEAST_COST)
        filled, sums = np.zeros((1, len(costs)), bool), np.zeros(1)
        for level, cost in enumerate(costs):
            room = sums + cost <= -math.log(accuracy)
            more = filled[room] | (np.arange(len(costs)) == level)
            filled, sums = np.vstack([filled, more]), np.append(sums, sums[room] + cost)
            if len(sums) * len(self._levels) > _MOST_STATES:
                raise TooLargeError(
                    f"the device and its effective levels have more than {_MOST_STATES:,} states"
                )
        return filled


def work_of(size: int) -> float:
    """About what it takes to find the bound states among so many."""
    return _WORK_PER_STATE * size
