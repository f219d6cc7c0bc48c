"""Motions exp(−iωt) about a graded steady state: (L + iω) δx = −V x, in any sector."""

from collections.abc import Callable, Sequence

import numpy as np

from heomss.engines.base import Effort
from heomss.generator.commutator import commutator_pairs
from heomss.graded.closure import Coupling
from heomss.graded.flows import flow_weights
from heomss.graded.generator import GradedGenerator, GradedResolvent
from heomss.graded.space import sandwich
from heomss.graded.state import State, counting_field
from heomss.observables.oscillation import sample_response
from heomss.observables.response import Question


def generator_for(state: State, *matrices: np.ndarray) -> GradedGenerator:
    """L among all complex ADOs whose ρ has the charges of these matrices in the eigenbasis."""
    sector = frozenset().union(*map(state.equation.system.charges.of_elements, matrices))
    return GradedGenerator(state.equation, state.space.ados, state.generator.engine, sector)


def commuted(
    generator: GradedGenerator, operator: np.ndarray, elements: np.ndarray, frequency: float = 0.0
) -> np.ndarray:
    """V x for V = −i[O, ·], with the part that comes through the closure."""
    space, pairs = generator.space, commutator_pairs(operator)
    closed = generator.closure.perturbed(
        elements,
        lambda form, _: sum(sandwich(*x, form, form) for x in pairs),
        frequency,  # type: ignore[arg-type, return-value]
    )
    return space.fold(space.carried(space, elements, pairs) + space.ranks.sum(closed))


class GradedGreen:
    """The `Green` of a graded state."""

    def __init__(self, state: State, operator: np.ndarray, sign: int) -> None:
        self._operator = state.equation.system.to_eigenbasis(operator)
        raising, one = self._operator.conj().T, np.eye(len(operator))
        self._generator = generator_for(state, raising)
        self._space = space = self._generator.space
        even, odd = ([(x * raising, one), (one, sign * raising)] for x in (1, -1))
        self.source = space.share(space.fold(space.carried(state.space, state.elements, even, odd)))
        self._last: tuple[float, complex, GradedResolvent] | None = None

    def apply(self, x: np.ndarray, frequency: float) -> np.ndarray:
        damping = self._last[1] if self._last else self._generator.equation.width
        image = self._resolvent(frequency, damping).apply(self._space.whole(x))
        return self._space.share(image) + ((damping - 1j * frequency) * x.view(complex)).view(float)

    def solve(
        self, b: np.ndarray, frequency: float, damping: complex, effort: Effort
    ) -> np.ndarray:
        solved = self._resolvent(frequency, damping).solve(self._space.whole(b), effort)
        return self._space.share(solved.x)

    def read(self, x: np.ndarray) -> complex:
        rho = self._space.rho(self._space.whole(x), len(self._operator))
        return 1j * np.trace(self._operator @ rho)

    def _resolvent(self, frequency: float, damping: complex) -> GradedResolvent:
        if self._last is None or self._last[:2] != (frequency, damping):
            self._last = None
            self._last = (
                frequency,
                damping,
                self._generator.resolvent(damping - 1j * frequency, frequency),
            )
        return self._last[2]


class _Motion:
    """The state among complex ADOs, with those that an operator in the eigenbasis makes of them."""

    def __init__(self, state: State, effort: Effort, *operator: np.ndarray) -> None:
        one = np.eye(len(state.equation.system.energies))
        self.generator, self._effort = generator_for(state, one, *operator), effort
        self.space, self._border = self.generator.space, -state.equation.problem.rate
        self.elements = self.space.carried(state.space, state.elements, [(one, one)])

    def solve(self, frequency: float, sources: Sequence[np.ndarray]) -> list[np.ndarray]:
        """δx of each V x. Neither has a trace, so the border only makes ω = 0 regular."""
        resolvent = self.generator.resolvent(-1j * frequency, frequency, self._border)
        return [resolvent.solve(-source, self._effort).x for source in sources]

    def currents(self, elements: np.ndarray, frequency: float, coupling: Coupling) -> np.ndarray:
        """Each lead's complex current."""
        leads = range(len(self.generator.equation.problem.expansions))
        rows = [
            flow_weights(self.generator, coupling._replace(lead=x), frequency=frequency)
            for x in leads
        ]
        return np.array(rows) @ elements[: len(rows[0])]

    def currents_under(
        self, source: Callable[[int, float], np.ndarray], frequency: float
    ) -> np.ndarray:
        """δI as (lead, lead), given the V x of each second lead."""
        sources = [
            source(x, frequency) for x in range(len(self.generator.equation.problem.expansions))
        ]
        motions = map(self.space.unfold, self.solve(frequency, sources))
        return np.transpose([self.currents(x, frequency, Coupling()) for x in motions])


def susceptibilities(state: State, question: Question, effort: Effort) -> np.ndarray:
    """The response to V = −i[O, ·], as `Question.read` takes it."""
    system = state.equation.system
    motion = _Motion(state, effort, operator := system.to_eigenbasis(question.operators[0]))

    def at(frequency: float) -> np.ndarray:
        (x,) = motion.solve(
            frequency, [commuted(motion.generator, operator, motion.elements, frequency)]
        )
        return question.read(system.to_user_basis(motion.space.rho(x, len(operator))))

    return sample_response(at, question.frequencies, state.space.ranks, effort, question.is_real)


def admittances(state: State, frequencies: np.ndarray, effort: Effort) -> np.ndarray:
    """A potential δφ(t) turns a lead's A into A − iσ δφ(t). The leads must be apart."""
    motion, ados = _Motion(state, effort), state.space.ados
    owners = np.repeat([channel.leads[0] for channel in state.equation.channels], 2)  # (kind,)

    def source(lead: int, frequency: float) -> np.ndarray:
        turns = 1j * (owners == lead) * (-1) ** np.arange(len(owners))
        own = ados.summed(turns[ados.indices.kind])
        closed = motion.generator.closure.perturbed(
            motion.elements, lambda form, kind: turns[kind] * np.eye(len(form)), frequency, own
        )
        space = motion.space
        return space.fold(own.repeat(space.size) * motion.elements + space.ranks.sum(closed))

    return sample_response(
        lambda x: motion.currents_under(source, x), frequencies, state.space.ranks, effort
    )


def counting_spectra(state: State, frequencies: np.ndarray, effort: Effort) -> np.ndarray:
    """`State.under_counting` at any frequency, as (frequency, lead, counted lead)."""
    motion, currents = _Motion(state, effort), state.flows()
    generator, elements = motion.generator, motion.elements

    def source(lead: int, frequency: float) -> np.ndarray:
        down, up = counting_field(lead)
        moved = generator.changed_by(down, elements, frequency) + generator.changed_by(up, elements)
        return moved - currents[lead] * motion.space.fold(elements)

    def at(frequency: float) -> np.ndarray:
        direct = [motion.currents(elements, frequency, counting_field(x)[0]) for x in state.leads]
        return motion.currents_under(source, frequency) + np.transpose(direct)

    return sample_response(at, frequencies, state.space.ranks, effort)
