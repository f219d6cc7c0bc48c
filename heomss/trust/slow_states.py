"""How far the error of the leads' expansion moves a steady ρ.

A state that relaxes slowly, as one far outside the band does, is filled by an error of Γf that is
tiny beside Γ's peak. Its population is that error over its own rate. Where the false rates exceed
the true one, as for a spin in blockade, they balance among themselves, and every fit gives the same
wrong ρ. Only false rates of other proportions show that.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from heomss.base.agreement import require_shared
from heomss.base.errors import SolverError
from heomss.observables.readings import Readings
from heomss.trust.golden_rule import Transitions, false_flow, transitions_of

# No error of an ordinary fit moves a population so far, and beyond it the first order is no bound.
GROSS_DRIFT = 0.05
# Leaks, as parts of a state's own rates and of their misfits. The second caps the estimate for a
# state with no true rate at a thousand, which is far beyond any limit.
_LEAK, _LEAK_OF_THE_MISFIT = 1e-12, 1e-3
GOLDEN_ANGLE = 2.4  # its multiples keep any few neighbours far apart on the circle
_DIGITS = 9  # of the span of the levels: transitions that agree so far are equal by a symmetry


def population_error(
    readings: Readings, rho: np.ndarray, harmless: float, symmetric: bool = True
) -> float:
    """The largest change of ρ, to first order, that Γf's misfit at the transitions can make.

    The golden rule's estimate serves if it is below `harmless`. Unless `symmetric`, a slow motion
    counts even if a symmetry keeps the state out of it: a response may break that symmetry.
    """
    problem, ranks = readings.problem, readings.ranks
    system, rho = problem.system, problem.system.to_eigenbasis(rho)
    own = list(transitions_of(problem, readings.solved_model, readings.expansions))
    rates = sum(x.rates for x in own)
    # A leak from each state, on its own scale, keeps the rate equation regular.
    leaving = np.array([1 + _LEAK, _LEAK_OF_THE_MISFIT]) @ rates.sum(axis=1) + 1e-200 * problem.rate

    def moved_by(transitions: Sequence[Transitions], least: float) -> float:
        push = false_flow(system, transitions, rho)
        change = np.linalg.solve(rates[0] - np.diag(leaving), push.diagonal().real)
        rough = ranks.each(abs(change - change.sum() * rho.diagonal().real).max())[0]
        if rough < least:
            return float(rough)
        # The golden rule knows neither broadening nor cotunnelling, so the hierarchy decides.
        try:
            return float(min(abs(readings.pushed(push)).max(), 1.0))
        except SolverError as error:  # a rate too slow to solve for is too slow to trust
            require_shared(ranks, error)
            return float(min(rough, 1.0))

    error = moved_by(own, harmless)
    for other in _reweighted(own, system.energies, symmetric):
        if error < GROSS_DRIFT and (swamped := moved_by(other, GROSS_DRIFT)) >= GROSS_DRIFT:
            error = swamped
    return error


def _reweighted(
    transitions: Sequence[Transitions], energies: np.ndarray, symmetric: bool
) -> Iterator[list[Transitions]]:
    """The misfits times unrelated factors, twice, so that no chance balances both."""
    omega = ((energies - energies[:, None]) / (np.ptp(energies) or 1.0)).round(_DIGITS)
    labels = [
        (x.source, float(f"{np.linalg.norm(x.operator):.6g}") if symmetric else place)
        for place, x in enumerate(transitions)
    ]
    phases = {}
    for number, label in enumerate(dict.fromkeys(labels)):
        alike = (x for x, own in zip(transitions, labels, strict=True) if own == label)
        distinct = np.unique(np.hstack([omega[x.misfit != 0] for x in alike]))
        phases[label] = GOLDEN_ANGLE * distinct.searchsorted(omega) + number**2
    for wave in (np.cos, np.sin):
        pairs = zip(transitions, labels, strict=True)
        yield [x._replace(misfit=x.misfit * wave(phases[label]) / 2) for x, label in pairs]
