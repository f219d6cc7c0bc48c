"""Rate equations with cotunnelling, on a few low states. They judge a folding, and give no result.

Their amplitudes can pass through all states, however many there are. So what they say is lost
doesn't depend on a comparison of two foldings, which might lack the same states.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, exprel

from heomss.folding.exits import Exits
from heomss.folding.loss import SMALL, Loss
from heomss.model.operators import generic_vectors

_LARGE = 0.5  # of the natural size
_COLD = 1e-4  # of another energy: a temperature that stands in for zero
_STEP = 0.1  # of the temperature, in a bias: that of a conductance
_NO_TRANSPORT = 1e-11  # of the fastest rate: a current below it is rounding
_FEEBLEST = 1e-60  # of that rate, between any two states: it makes the steady state unique
_BROADENING = 0.25  # of a level's width: the temperature that gives its peak about the same height


class Outline(NamedTuple):
    """The sketch's steady state."""

    populations: np.ndarray  # (state,)
    inflow: np.ndarray  # (state,) from all others
    currents: np.ndarray  # (lead,)
    conductances: np.ndarray  # (lead, lead)

    def of(self, leads: list[int]) -> "Outline":
        """With the flows of only some leads."""
        conductances = self.conductances[np.ix_(leads, leads)]
        return self._replace(currents=self.currents[leads], conductances=conductances)


class Scales(NamedTuple):
    """The energies of a model's surroundings."""

    couplings: np.ndarray  # (side,) Γ near each Fermi level
    temperatures: np.ndarray  # (side,) raised for the width of the levels
    reach: float  # the most that two excitations can give to the system
    width: float  # of the levels

    @staticmethod
    def of(exits: Exits, images: np.ndarray) -> "Scales":
        """`images` are the ground state's under each exit, as (basis state, exit)."""
        reach = 2 * float(abs(exits.potentials).max())
        temperatures = np.array([side.temperature for side in exits.sides])
        strengths = np.bincount(exits.side_of, (abs(images) ** 2).sum(axis=0))
        window = reach + 4 * temperatures.max()
        of_leads = [
            x.typical(window) * y for x, y in zip(exits.sides, strengths, strict=True) if x.charge
        ]
        width = max(of_leads, default=0.0)
        # Bosons alone may have no temperature, and then there is no other energy than their own.
        least = 0.0 if window or width else _COLD * min(side.span for side in exits.sides)
        couplings = np.array([side.typical(window + width + least) for side in exits.sides])
        temperatures = np.hypot(temperatures, _BROADENING * width + least)
        return Scales(couplings, np.maximum(temperatures, _COLD * temperatures.max()), reach, width)

    @property
    def temperature(self) -> float:
        return float(self.temperatures.max())

    @property
    def strength(self) -> float:
        """The levels' width over the temperature: the small parameter of the tiers."""
        return self.width / self.temperature

    def resolvents(self) -> list:
        """1/y, on both sides of the window in which electrons pass, and finite at a resonance."""
        half, width = self.temperature + self.reach / 4, np.pi * self.temperature
        return [lambda y, d=d: (y + d) / ((y + d) ** 2 + width**2) for d in (half, -half)]


@dataclass(frozen=True, eq=False)
class Sketch:
    """Matrices are (final state, first state). Amplitudes are (2, first exit, second exit, ...)."""

    exits: Exits
    scales: Scales
    energies: np.ndarray  # (state,)
    elements: np.ndarray  # (exit, state, state)
    jumps: np.ndarray  # (state, state) their rates

    def through(self, energies: np.ndarray, elements: np.ndarray) -> np.ndarray:
        """The amplitudes by way of some states, which have the elements (exit, those, own)."""
        y = energies[:, None, None] - self.energies + self.exits.potentials[:, None]
        images = elements.swapaxes(0, 1)
        return self.amplitudes(images, np.array([f(y) * images for f in self.scales.resolvents()]))

    def amplitudes(self, images: np.ndarray, resolved: np.ndarray) -> np.ndarray:
        """⟨b|y R x|a⟩, from x|a⟩ as (any basis, x, a) and R x|a⟩ for both resolvents."""
        second = images[:, self.exits.adjoint_of].conj()
        return np.tensordot(resolved, second, (1, 0)).transpose(0, 1, 3, 4, 2)

    @cached_property
    def direct(self) -> np.ndarray:
        """The amplitudes by way of its own states."""
        return self.through(self.energies, self.elements)

    def strengths(self, amplitudes: np.ndarray) -> np.ndarray:
        """(Γ Γ/π)|A|² as (first exit, second exit, state, state), with these further amplitudes."""
        squares, exits = abs(self._in_either_order(self.direct + amplitudes)) ** 2, self.exits
        backwards = squares[np.ix_(exits.adjoint_of, exits.adjoint_of)].swapaxes(2, 3)
        couplings = self.scales.couplings[exits.side_of]
        return (
            np.outer(couplings, couplings)[:, :, None, None] * (squares + backwards) / (2 * np.pi)
        )

    def loops(self, height: float) -> np.ndarray:
        """(Γ/π) ln for each element: the excitations that it can borrow, up to some energy."""
        y = self._gaps + self.exits.potentials[:, None, None]
        logarithms = np.log1p(height / np.maximum(abs(y), np.pi * self.scales.temperature))
        return self.scales.couplings[self.exits.side_of, None, None] / np.pi * logarithms

    def screened(self, amplitudes: np.ndarray, height: float) -> list["Sketch"]:
        """With the elements that cotunnelling adds, where one of its excitations is taken back.

        In the second of the two, no change of an element cancels that of another.
        """
        back = (self.loops(height) * self.elements).conj()
        half = np.einsum("xbm,xyba->yma", back, self._in_either_order(amplitudes))
        change = half + half[self.exits.adjoint_of].swapaxes(1, 2).conj()
        outwards = abs(change) * np.exp(1j * np.angle(self.elements))
        return [dataclasses.replace(self, elements=self.elements + x) for x in (change, outwards)]

    def _in_either_order(self, amplitudes: np.ndarray) -> np.ndarray:
        bosonic = np.array([not side.charge for side in self.exits.sides])[self.exits.side_of]
        signs = np.where(bosonic[:, None] | bosonic, 1.0, -1.0)[:, :, None, None]
        return amplitudes[0] + signs * amplitudes[1].swapaxes(0, 1)

    def outline(self, strengths: np.ndarray) -> Outline:
        """The steady state, with cotunnelling of these strengths."""
        by_side = self._by_side
        pairs = np.tensordot(by_side, np.tensordot(by_side, strengths, (1, 1)), (1, 1))
        second = self._windows * pairs  # (bias, side, side, state, state)
        by_first = self._sequential + second.sum(axis=2)
        rates = by_first.sum(axis=1) + self.jumps + _FEEBLEST * self._fastest
        populations = _stationary(rates)
        flows = np.einsum("vgba,va->vg", by_first + second.sum(axis=1), populations)
        currents = -flows @ self._charges
        conductances = (currents[1:] - currents[0]).T / (_STEP * self.scales.temperature)
        inflow = rates[0] @ populations[0] - rates[0].diagonal() * populations[0]
        return Outline(populations[0], inflow, currents[0], conductances)

    def natural(self, outline: Outline) -> tuple[float, float]:
        """The sizes of its currents and of its conductances; zero if nothing is carried."""
        reach, temperature = self.scales.reach, self.scales.temperature
        current, conductance = (abs(x).max(initial=0.0) for x in outline[2:])
        if max(current, conductance * temperature) < _NO_TRANSPORT * outline.inflow.max():
            return 0.0, 0.0
        return max(current, conductance * reach), max(
            conductance, current / max(reach, temperature)
        )

    def flux(self, outline: Outline) -> float:
        """The rate that any further process is to be compared with."""
        sizes = [self.natural(x)[1] for x in (outline, *map(outline.of, self.exits.probes))]
        conductance = min(filter(None, sizes), default=0.0)
        return SMALL * (conductance * self.scales.temperature or outline.inflow.max()) + 1e-300

    def distance(self, own: Outline, others: Sequence[Outline]) -> Loss:
        """How far the furthest of some outlines lies from one. A probe counts by its own size."""
        loss = self._distance(own, others)
        for leads in self.exits.probes:
            first, *rest = (x.of(leads) for x in (own, *others))
            if self.natural(first)[1]:
                seen = self._distance(first, rest)  # all of it goes with the curve's largest value
                loss = loss._replace(relative=max(loss.relative, seen.relative + seen.natural))
        return loss

    def _distance(self, own: Outline, others: Sequence[Outline]) -> Loss:
        state, inflow, current, conductance = (
            np.max([abs(other[kind] - own[kind]) for other in others], axis=0) for kind in range(4)
        )
        sizes = self.natural(own)
        loss = Loss(state=float(state.sum() / 2), conductance=sizes[1])
        if not sizes[1]:  # heat and noise then go with the transitions themselves
            return loss._replace(relative=float(inflow.sum() / (own.inflow.sum() + 1e-300)))
        kinds = [(abs(own.conductances) / sizes[1], conductance / sizes[1])]
        if self.scales.reach:
            kinds.append((abs(own.currents).ravel() / sizes[0], current / sizes[0]))
        values, changes = (
            np.concatenate([x.ravel() for x in both]) for both in zip(*kinds, strict=True)
        )
        # The large numbers tell the relative loss. A small one may be a difference of such.
        relative = float((changes / np.maximum(values, _LARGE)).max())
        natural = float((changes - relative * np.maximum(values, SMALL)).max())
        return loss._replace(relative=relative, natural=max(natural, 0.0))

    def shaken(self, strengths: np.ndarray, shift: float) -> Loss:
        """What it would change to move the levels by about so much, with no rule."""
        own, count = self.outline(strengths), len(self.energies)
        moves = shift * generic_vectors(count + 1)[1:]
        others = [
            dataclasses.replace(self, energies=self.energies + x).outline(strengths)
            for x in (moves.real, moves.imag)
        ]
        loss = self.distance(own, others)
        # Levels as wide as the temperature interfere, and then move small numbers as much as large.
        natural = loss.natural + loss.relative * min(1.0, self.scales.strength)
        return loss._replace(
            relative=loss.relative * max(0, 1 - self.scales.strength), natural=natural
        )

    def passing(self, outline: Outline) -> np.ndarray:
        """How often each pair of exits would take each state anywhere, for a unit strength."""
        sides = self.exits.side_of
        return self._windows[0][np.ix_(sides, sides)] * outline.populations

    @cached_property
    def _by_side(self) -> np.ndarray:
        return (np.arange(len(self.exits.sides))[:, None] == self.exits.side_of) * 1.0

    @cached_property
    def _charges(self) -> np.ndarray:
        """As (side, lead)."""
        sides = self.exits.sides
        leads = range(sum(side.charge > 0 for side in sides))
        return np.array([[x.charge * (x.lead == i) for i in leads] for x in sides], float)

    @cached_property
    def _costs(self) -> np.ndarray:
        """μ as (bias, side): at the model's biases, and then with each one raised by a step."""
        potentials = np.array([side.potential for side in self.exits.sides])
        steps = _STEP * self.scales.temperature * self._charges.T
        return np.vstack([potentials, potentials + steps])

    @cached_property
    def _gaps(self) -> np.ndarray:
        return self.energies[:, None] - self.energies

    @cached_property
    def _sequential(self) -> np.ndarray:
        """The golden rule's rates, as (bias, side, state, state)."""
        rates = np.empty((*self._costs.shape, *self._gaps.shape))
        for g, side in enumerate(self.exits.sides):
            temperature = self.scales.temperatures[g]
            costs = (self._gaps + self._costs[:, g, None, None]) / temperature
            if side.charge:
                rates[:, g] = self.scales.couplings[g] * expit(-costs)
            else:
                omega = np.maximum(abs(self._gaps), 1e-3 * temperature)
                rates[:, g] = side.density(omega) * temperature / omega * _bose(costs)
        return 2 * rates * np.tensordot(self._by_side, abs(self.elements) ** 2, 1)

    @cached_property
    def _fastest(self) -> float:
        return float(self.scales.couplings.max()) or 1.0

    @cached_property
    def _windows(self) -> np.ndarray:
        """∫dω f f of two excitations, as (bias, side, side, state, state)."""
        costs = (self._costs[:, :, None] + self._costs[:, None])[..., None, None] + self._gaps
        temperatures = self.scales.temperatures
        mean = (temperatures[:, None] + temperatures)[:, :, None, None] / 2
        return mean * _bose(costs / mean)


def _bose(x: np.ndarray) -> np.ndarray:
    """x/(exp x − 1)."""
    return 1 / exprel(np.minimum(x, 700))


def _stationary(rates: np.ndarray) -> np.ndarray:
    """The populations under a stack of rates, by Grassmann, Taksar and Heyman: no difference."""
    rates, count = rates.copy(), rates.shape[-1]
    for k in range(count - 1, 0, -1):
        rates[:, k, :k] /= rates[:, :k, k].sum(axis=1)[:, None]
        rates[:, :k, :k] += rates[:, :k, k, None] * rates[:, None, k, :k]
    populations = np.zeros(rates.shape[:2])
    populations[:, 0] = 1.0
    for k in range(1, count):
        populations[:, k] = (rates[:, k, :k] * populations[:, :k]).sum(axis=1)
        populations /= populations.sum(axis=1)[:, None]
    return populations
