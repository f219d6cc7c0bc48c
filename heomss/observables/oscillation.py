"""The motion δx exp(−iωt) that a weak perturbation V exp(−iωt) adds to a steady state x:

    (L + iω) δx = −V x

δx isn't Hermitian, so it has a hierarchy of its own, which stores every ADO.

V is −i[O, ·] for a susceptibility, i Σ σ over a lead's indices for an admittance, and ∂L/∂λ − I for
the noise, with a counting field λ. V x has no trace, so ω = 0 is a solve like any other.
"""

import dataclasses
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from heomss.ados.layout import Layout
from heomss.ados.readout import read_rho
from heomss.ados.unfolding import unfold
from heomss.base.parallel import Ranks
from heomss.engines.base import Effort
from heomss.generator.assembly import assemble
from heomss.generator.closure_sources import ClosureSources
from heomss.generator.problem import Problem
from heomss.generator.protocol import Change
from heomss.generator.size import factorises
from heomss.linear.resolvent import Resolvent
from heomss.observables.current import currents
from heomss.observables.sampling import sample_rational
from heomss.solvers.steady import SteadyPoint

ONE_BODY_TIER = 2  # from which a quadratic model's one-body observables are exact, driven or not
VECTORS = 6  # whole ones: the state, a source with its two parts, and a solution twice
# An interpolant can't predict a sample better than that was solved, which is within so many times
# the solve's tolerance.
_INTERPOLATED_OVER_SOLVED = 100


def resolution(effort: Effort) -> float:
    """The relative error that sharing solves between frequencies may leave."""
    return _INTERPOLATED_OVER_SOLVED * effort.tolerance


def sample_response(
    function: Callable[[float], np.ndarray],
    frequencies: np.ndarray,
    ranks: Ranks,
    effort: Effort,
    real: bool = True,
) -> np.ndarray:
    """A function of δx on a grid. If it is `real` in time, −ω gives the conjugate of ω."""
    distinct, order = np.unique(abs(frequencies) if real else frequencies, return_inverse=True)
    values = sample_rational(function, distinct, ranks, resolution(effort), real)[order]
    if real:
        values[frequencies < 0] = values[frequencies < 0].conj()
        values[frequencies == 0] = values[frequencies == 0].real
    return values


def oscillation_layout(problem: Problem, operator: np.ndarray | None = None) -> Layout:
    """The steady state's elements, and those that an operator of the user's basis makes of them."""
    system = problem.system
    sector = frozenset([system.charges.zero])
    if operator is not None:
        sector |= system.charges.of_elements(system.to_eigenbasis(operator))
    return problem.layout(sector, hermitian=False)


class Oscillation:
    """Solves for δx at any frequency. With `one_body`, only that part of it is wanted and exact."""

    def __init__(
        self, point: SteadyPoint, one_body: bool, operator: np.ndarray | None = None
    ) -> None:
        problem, self._point = point.problem, point
        if problem.options.method == "shift-invert":
            options = dataclasses.replace(problem.options, method="auto")
            problem = dataclasses.replace(problem, options=options)
        if one_body and point.hierarchy.top > ONE_BODY_TIER:
            problem = problem.at(ONE_BODY_TIER, "hard")
        layout, self._problem = oscillation_layout(problem, operator), problem
        self._generator = assemble(problem, layout, point.generator.engine, VECTORS)
        self.hierarchy = self._generator.hierarchy
        self._last: Resolvent | None = None

    @cached_property
    def state(self) -> np.ndarray:
        """x in this hierarchy."""
        return unfold(self._point.hierarchy, self._lowest(self.hierarchy.top + 1), self.hierarchy)

    @cached_property
    def closure(self) -> ClosureSources:
        """The part of V x that comes through the dropped tier."""
        moved = self._point.generator.moved
        return ClosureSources(self._problem, self.hierarchy, moved, self.state)

    def acting(self, change: Change) -> np.ndarray:
        """V x of a change of L, without the closure's part."""
        point = self._point
        tiers = min(self.hierarchy.top + 1, point.hierarchy.top) + 1
        source = point.generator.closed_by("hard").derivative(change, self._lowest(tiers), tiers)
        return unfold(point.hierarchy, source, self.hierarchy)

    def solve(
        self, frequency: float, sources: Iterable[tuple[np.ndarray, np.ndarray]]
    ) -> Iterable[np.ndarray]:
        """δx of each V x, given as its main part and the closure's.

        Neither V x nor δx has a trace. So the border changes nothing, but makes ω = 0 regular.
        """
        generator = self._generator.at(self._point.generator.moved, frequency)
        if self._last is None:
            direct = factorises(self._problem, generator)
            self._last = Resolvent.of(generator, direct, -1j * frequency, self._problem.rate)
        else:
            self._last = self._last.at(generator, -1j * frequency)
        for main, closing in sources:
            b = -main
            b[self.hierarchy.slices[-1]] -= closing
            yield self._last.solve(b, None, self._point.effort).x

    def currents(self, x: np.ndarray) -> np.ndarray:
        """Each lead's complex current."""
        low = x[: self.hierarchy.slices[1].stop]
        turned = (-1j * low.view(complex)).view(float)
        return currents(self.hierarchy, low) + 1j * currents(self.hierarchy, turned)

    def rho(self, x: np.ndarray) -> np.ndarray:
        """δρ in the user's basis."""
        return read_rho(self.hierarchy, self.hierarchy.ranks.join(x[self.hierarchy.slices[0]]))

    def _lowest(self, tiers: int) -> np.ndarray:
        """The state's vector, up to so many tiers."""
        point = self._point
        x = point.whole() if tiers > point.hierarchy.top else point.solution.x
        return x[: point.hierarchy.slices[tiers - 1].stop]
