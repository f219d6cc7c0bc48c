"""A model made ready for the hierarchy: its eigenbasis, exponents and indices."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heomss.ados.indices import Indices, list_indices
from heomss.ados.layout import Layout
from heomss.base.fingerprint import fingerprint
from heomss.base.options import PLAIN_ACCURACY, Options
from heomss.baths import expand
from heomss.baths.bosons import expand_bosons
from heomss.baths.expansion import Expansion
from heomss.model.model import Model, difference, require_model
from heomss.model.operators import is_same_operator
from heomss.system.charges import Charge
from heomss.system.eigenbasis import System, diagonalise


class Biased(NamedTuple):
    """A problem's model and exponents at any biases, which move its bands and nothing else."""

    model: Model
    expansions: tuple[Expansion, ...]
    moved: np.ndarray  # (lead,) the biases, less the problem's


@dataclass(frozen=True, eq=False)
class Problem:
    """A model with its exponents, and the options that it is to be solved with."""

    model: Model
    expansions: tuple[Expansion, ...]
    system: System
    indices: Indices
    options: Options
    steady_layout: Layout  # the sector of the steady state, shared by all tiers
    bosons: tuple[Expansion, ...] = ()

    def at(self, tier: int, closure: str | None = None) -> "Problem":
        """The same problem, cut elsewhere."""
        options = dataclasses.replace(self.options, tier=tier, closure=closure)
        return dataclasses.replace(self, options=options)

    def layout(self, sector: frozenset[Charge] | None = None, *, hermitian: bool = True) -> Layout:
        """The unknowns of a sector; by default the steady state's."""
        return Layout.of(self.system, self.indices.kinds, sector, hermitian=hermitian)

    @property
    def accuracy(self) -> float:
        """What the expansion was asked for."""
        return self.options.accuracy or PLAIN_ACCURACY

    @cached_property
    def couplings(self) -> np.ndarray:
        """For each lead, the largest golden-rule rate of its channels, summed."""
        norms = [(abs(s) ** 2).sum(axis=0).max() for s in self.system.operators]
        pairs = zip(self.expansions, self.system.channels, strict=True)
        return np.array([2 * x.peak * sum(norms[c] for c in channels) for x, channels in pairs])

    @cached_property
    def rate(self) -> float:
        """The sum of the couplings: the scale of all thresholds on rates and currents."""
        return float(self.couplings.sum()) + self.other_rates

    @cached_property
    def other_rates(self) -> float:
        """What the jumps and the bosonic baths add to it."""
        total = self.system.jump_rate
        for q, x in zip(self.system.baths, self.bosons, strict=True):
            square = (abs(q) ** 2).sum(axis=0).max()
            # The golden rule fails for a narrow mode, which only rocks the system.
            total += min(square * x.peak, np.sqrt(square * abs(x.terms.plus).sum()))
        return float(total)

    @property
    def rings(self) -> bool:
        """Whether a bosonic exponent turns by some radians before it decays."""
        return any((abs(x.terms.rates.imag) > 2 * x.terms.rates.real).any() for x in self.bosons)

    @property
    def notes(self) -> list[str]:
        """What the user should know about the exponents and the drive."""
        notes = [note for x in (*self.expansions, *self.bosons) for note in x.warnings]
        return notes + (self.model.drive.notes if self.model.drive else [])

    @cached_property
    def broadening(self) -> float:
        """The total Γ of the leads on the operator that they couple to most."""
        if not self.expansions:
            return self.other_rates
        peaks = [expansion.peak for expansion in self.expansions]
        return broadening_of(peaks, self.system.operators, self.system.channels)

    @cached_property
    def temperature(self) -> float:
        """The coldest lead's. Given exponents have none, but their slowest rate is one."""
        own = (x.temperature or x.terms.rates.real.min() / np.pi for x in self.expansions)
        return float(min(own, default=np.inf))

    @property
    def width(self) -> float:
        """That of a transition: Γ + πT, and the jumps' rate."""
        return self.broadening + np.pi * self.temperature + self.system.jump_rate

    @property
    def unmoved(self) -> Biased:
        """The problem at its own biases."""
        return Biased(self.model, self.expansions, np.zeros(len(self.model.leads)))

    def gated(self, model: Model, system: System) -> "Problem":
        """The problem with a model's energies, if nothing else of its system differs.

        It keeps its biases, indices and layout, so that its assembly still serves.
        """
        if system is self.system or system.operators is not self.system.operators:
            return self
        if system.charges is not self.system.charges or not same_surroundings(self.model, model):
            return self
        biases = {lead.name: lead.bias for lead in self.model.leads}
        return dataclasses.replace(self, model=model.with_bias(biases), system=system)

    def moved_to(self, model: Model, expansions: tuple[Expansion, ...]) -> Biased | None:
        """The problem at the biases of another model; None if anything else differs."""
        if not only_biases_differ(self.model, model):
            return None
        moved = np.array(
            [x.bias - y.bias for x, y in zip(model.leads, self.model.leads, strict=True)]
        )
        for distance, new, old in zip(moved, expansions, self.expansions, strict=True):
            a, b = new.terms, old.terms
            if not (np.array_equal(a.plus, b.plus) and np.array_equal(a.minus, b.minus)):
                return None
            if (
                abs(a.rates - b.rates + 1j * distance) > 1e-13 * (abs(a.rates) + abs(b.rates))
            ).any():
                return None
        return Biased(model, expansions, moved)


def broadening_of(
    peaks: Iterable[float], operators: Sequence[np.ndarray], channels: Sequence[Sequence[int]]
) -> float:
    """`Problem.broadening`, from each lead's peak and channels."""
    pairs = zip(peaks, channels, strict=True)
    s = np.array([peak**0.5 * operators[c] for peak, own in pairs for c in own])
    overlaps = np.einsum("aij,bij->ab", s, s.conj()) * 2 / s.shape[1]  # 1 for a fermion mode
    return float(np.linalg.eigvalsh(overlaps)[-1])


def prepare(
    model: Model,
    options: Options,
    expansions: tuple[Expansion, ...] | None = None,
    system: System | None = None,
) -> Problem:
    """Expand the leads and diagonalise the system, unless either is given."""
    require_model(model)
    expansions, system = expansions or expand(model, options), system or diagonalise(model)
    bosons = expand_bosons(model, options)
    indices = list_indices(system, expansions, bosons)
    return Problem(
        model, expansions, system, indices, options, Layout.of(system, indices.kinds), bosons
    )


def only_biases_differ(a: Model, b: Model) -> bool:
    """Whether two models are the same but for their biases."""
    return (
        a.hamiltonian is b.hamiltonian or is_same_operator(a.hamiltonian, b.hamiltonian)
    ) and same_surroundings(a, b)


def same_surroundings(a: Model, b: Model) -> bool:
    """Whether two models are the same but for their Hamiltonians and biases."""
    drives = a.drive is b.drive or fingerprint(a.drive) == fingerprint(b.drive)
    return drives and not difference(a, b)
