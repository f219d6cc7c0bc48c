"""Physical checks of a result. A truncated hierarchy can solve to 10⁻¹⁰ and still be nonsense."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from heomss.generator.problem import Problem
from heomss.model.merging import in_equilibrium
from heomss.model.operators import operator_size
from heomss.model.spectra import BosonExponents
from heomss.observables.readings import Readings
from heomss.system.quadratic import gaussian_state
from heomss.trust.error_bars import ROUNDING
from heomss.trust.misfit import MARGIN, Misfit, misfit_at

# However coarse the expansion, no eigenvalue of ρ may fall further below zero than this,
_MOST_NEGATIVE = 0.05
# and no occupation further outside its range than this, which would show in a plot.
OVERFILLED = 1e-3
# The sum of the currents is as exact as the linear solve, on the scale of the largest one.
_CHARGE_LOST = 1e-6
_CHARGE_OF_THE_RATE = 1e-7  # and on that of the coupling, where no current flows
# A conductance may pass its bound by the default tolerance.
_ABOVE_UNITARY = 0.01
# The truncation always breaks Onsager's symmetry a little. This part of the largest G is gross.
_ASYMMETRY = 0.05
# A spectrum's tails may dip below zero by the expansion's error, but not by this part of its peak.
NEGATIVE_SPECTRUM = 0.01

NOT_QUADRATIC = "the tier was chosen for a quadratic model, but this one interacts: give a `tier`"


class Verdict(NamedTuple):
    """The laws that a result breaks."""

    faults: tuple[str, ...] = ()
    # If given, only the one-body observables of these Majorana operators can be trusted.
    exact_only_for: np.ndarray | None = None


def is_exact(problem: Problem) -> bool:
    """Whether no higher tier would change the currents."""
    tier = 0 if problem.options.closure == "graded" else problem.options.tier or 0
    return tier >= problem.indices.depth or (tier >= 2 and problem.system.majoranas is not None)


def what_helps(problem: Problem, chosen: bool = False) -> str:
    """What to try where a result is visibly wrong."""
    if is_exact(problem):
        return "This tier is exact here, so lower `accuracy`, or use more poles"
    if chosen:
        return "Lower `tolerance`, or raise `budget`"
    if problem.options.closure == "graded":
        return "Lower `accuracy`, or leave it and `tier` out to have them chosen"
    return (
        "Try a higher tier (odd ones can be far off) and more poles, or leave `tier` out to have "
        "it chosen"
    )


def unphysical(problem: Problem, faults: tuple[str, ...], chosen: bool = False) -> list[str]:
    """The warning, if there are faults."""
    if not faults:
        return []
    graded = problem.options.closure == "graded"
    which = "of the graded hierarchy" if graded else f"at tier {problem.options.tier}"
    return [
        f"the result {which} is unphysical: {' and '.join(faults)}. Don't "
        f"use it. {what_helps(problem, chosen)}"
    ]


def check_rho(
    problem: Problem, rho: np.ndarray, misfit: Callable[[], Misfit], allowed: float = 0.0
) -> Verdict:
    """Whether one ρ, or each of a stack, is positive within `allowed` and the expansion's error."""
    stack = rho.reshape(-1, *rho.shape[-2:])
    # Most results are clear without the cost of a closer look.
    if (lowest := np.linalg.eigvalsh(stack).min()) >= -max(
        ROUNDING, min(allowed, OVERFILLED) / len(rho.T)
    ):
        return Verdict()
    slack = ROUNDING + allowed + MARGIN * misfit().population
    limit, only_for = -min(_MOST_NEGATIVE, slack), None
    if lowest < limit:
        # A quadratic model's currents are exact at tier 2, whatever its many-body correlations do.
        only_for = problem.system.majoranas if is_exact(problem) else None
        if (
            only_for is None
            or np.linalg.eigvalsh([gaussian_state(x, only_for) for x in stack]).min() < limit
        ):
            return Verdict((f"ρ has the negative eigenvalue {lowest:.2g}",))
    filled = _occupations(problem, stack)
    worst = filled.flat[abs(filled - 0.5).argmax()]
    if abs(worst - 0.5) > 0.5 + min(OVERFILLED, slack):
        return Verdict((f"an occupation is {worst:.4g}",))
    return Verdict((), only_for)


def check_state(readings: Readings, rho: np.ndarray, allowed: float = 0.0) -> Verdict:
    """Whether a steady state obeys the laws that it must."""
    currents = readings.currents
    problem, rounding = readings.problem, ROUNDING * readings.problem.rate
    verdict, faults = check_rho(problem, rho, lambda: misfit_at(readings), allowed), []
    lost = (
        abs(currents.sum())
        - _CHARGE_LOST * abs(currents).max(initial=0.0)
        - _CHARGE_OF_THE_RATE * problem.rate
    )
    if problem.system.charges.conserves_number and lost > 0:
        faults.append(f"the currents sum to {currents.sum():.2g}, though charge is conserved")
    entropy, per_current = _entropy_production(readings)
    if entropy < 0 and entropy < -per_current * (MARGIN * misfit_at(readings).current + rounding):
        faults.append("its entropy production is negative")
    return verdict._replace(faults=(*verdict.faults, *faults))


def check_conductance(readings: Readings, matrix: np.ndarray) -> tuple[str, ...]:
    """The laws of linear response that G breaks. Columns that aren't known hold NaN."""
    model = readings.model
    conserved = readings.problem.system.charges.conserves_number
    if not model.leads or not in_equilibrium(model, conserved):
        return ()
    channels = np.array([len(lead.operators) for lead in model.leads])
    # Each channel can at most reflect an electron as a hole. If charge is conserved, that charge
    # must go to the other leads: between two equal ones the bound is e²/h for each channel.
    bounds = channels * (1 - conserved * channels / channels.sum()) / np.pi
    own, asymmetry = matrix.diagonal(), np.fmax.reduce(abs(matrix - matrix.T), axis=None)
    system = readings.problem.system
    real = not any(x.imag.any() for x in (model.hamiltonian, *system.operators, *system.baths))
    symmetric = real or (conserved and len(own) == 2)
    asymmetry = symmetric * asymmetry - _ASYMMETRY * np.fmax.reduce(abs(own))
    above = own - (1 + _ABOVE_UNITARY) * bounds
    if not ((own < 0).any() or (above > 0).any() or asymmetry > 0):
        return ()
    # The misfit of Γf varies over T at the shortest.
    rounding = readings.effort.tolerance * readings.problem.rate
    slack = (
        MARGIN
        * (misfit_at(readings).current + rounding)
        / (readings.expansions[0].temperature or 1)
    )
    faults = []
    for lead, value, excess, bound in zip(model.leads, own, above, bounds, strict=True):
        says = f"the conductance of lead {lead.name!r} is {2 * np.pi * value:.3g} e²/h"
        if value < -min(slack, _ABOVE_UNITARY / np.pi):
            faults.append(f"{says} in equilibrium")
        elif excess > (0 if bound else slack):
            faults.append(f"{says}, above the unitary bound of {2 * np.pi * bound:.3g}")
    if asymmetry > slack:
        faults.append("its conductance breaks Onsager's symmetry")
    return tuple(faults[:1])


def _occupations(problem: Problem, stack: np.ndarray) -> np.ndarray:
    """⟨s†s⟩ of each coupling operator over its largest value, and each Fock mode's occupation."""
    filled, many = [], problem.system.has_many_states
    for s in (s for lead in problem.model.leads for s in lead.operators):
        number = (csr_array(s).conj().T @ s) if many else s.conj().T @ s
        # The row sums bound the norm at no cost, and equal it for a single mode.
        largest = operator_size(number) if many else np.linalg.norm(number, 2)
        filled.append(np.einsum("ab,tba->t", number, stack).real / largest)
    if problem.system.majoranas is None:  # else only one-body operators are sure to be exact
        states = np.arange(stack.shape[1])
        populations = stack.diagonal(axis1=1, axis2=2).real
        filled += [populations @ (states >> bit & 1) for bit in range(int(states[-1]).bit_length())]
    return np.array(filled or [[0.5]])


def _entropy_production(readings: Readings) -> tuple[float, float]:
    """−Σ Q_α/T_α, and its error for a unit error in the currents. A jump has no temperature."""
    system = readings.problem.system
    every = (*readings.expansions, *readings.problem.bosons)
    given = any(isinstance(bath.spectrum, BosonExponents) for bath in readings.solved_model.bosons)
    if readings.merging or system.has_jumps or given or not all(x.temperature for x in every):
        return 0.0, 0.0
    coldness = 1 / np.array([expansion.temperature for expansion in every])
    biases = np.array([lead.bias for lead in readings.solved_model.leads])
    energy = np.ptp(system.energies) + abs(biases).max(initial=0.0) + readings.problem.rate
    energy += 1 / coldness.min()
    if drive := readings.solved_model.drive:  # its work is among the heat
        return -coldness @ readings.heat_currents, (energy + drive.reach) * coldness.sum()
    if system.charges.conserves_number and len(biases):
        biases = biases - biases.mean()
    # Σ Q = −Σ φI takes out the large part of the heat currents that cancels.
    excess = coldness - coldness.min()
    entropy = coldness.min() * biases @ readings.currents
    if excess.any():
        entropy -= excess @ readings.heat_currents
    return entropy, coldness.min() * abs(biases).sum() + energy * excess.sum()
