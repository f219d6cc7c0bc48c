"""A quadratic model's response at any frequency, from its second moments:

    (M + iω/2) δG + δG (M + iω/2)ᵀ = −(V − Vᵀ)

V is δM G where H or a bias oscillates. For the noise it is ⟨ζζᵀ δI⟩, which Wick's theorem gives.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from heomss.base.errors import NotUniqueError
from heomss.model.one_body import Bilinear
from heomss.observables.response import Question
from heomss.quadratic.equation import Equation, to_real
from heomss.quadratic.shifted import ShiftedLyapunov
from heomss.quadratic.transient import Instant

_ROUNDING = 1e-10  # of the terms of a sum, at the worst condition that `ShiftedLyapunov` takes
# Of a perturbation's amplitude. What lost modes hold enters by its square, as little as a misfit.
_HARMLESS = 1e-3
# Of the largest rate. At a higher frequency, modes that hardly decay are not in resonance at zero.
_STATIC = 1e-6
_LAST_DIGIT = 1e-15  # of the largest eigenvalue: what rounding typically leaves in each


def respond(equation: Equation, instant: Instant, question: Question) -> list[np.ndarray]:
    """As `Readings.answer`; then its rounding, and what modes that hardly decay leave in doubt."""
    motion = equation.model.hamiltonian.antisymmetric()
    change = to_real(len(motion), len(equation.rates))
    moments = change.conj().T @ (instant.covariance / 2j) @ change.conj()
    solver = ShiftedLyapunov(equation.matrix(motion, equation.ports, equation.rates), change)
    if question.kind == "susceptibility":
        operator, observed = question.operators
        turn = np.pad(operator.antisymmetric(), (0, len(equation.rates)))
        _require_settled(turn[: len(motion), : len(motion)], instant, question)
        alike = operator.dag() * (observed.size / (operator.size or 1.0))
        weights = [_mean(x, len(moments)) for x in (observed, alike)]
        halves: Iterable[np.ndarray] = [turn @ moments]
    else:
        _require_settled(equation.ports, instant, question)
        weights = list(_currents(equation))
        halves = (_moving if question.kind == "admittance" else _counting)(equation, moments)
    sources = [solver.source(v.T - v) for v in halves]
    # δG is antisymmetric. Reading only that part drops what rounding leaves on a mode at rest.
    readings = np.array([solver.reading(w - w.T).ravel() / 2 for w in weights])
    largest, sizes = abs(solver.values).max(), abs(readings)

    def at(omega: float, damping: float) -> np.ndarray:
        motions = np.array([solver.solve(x, 1j * omega - damping).ravel() for x in sources]).T
        return np.array([readings @ motions, _ROUNDING * sizes @ abs(motions)])

    # A damping far below all that is resolved keeps ω = 0 regular. One as large as the eigenvalues'
    # rounding shows what that may do.
    parts, damping = [], _LAST_DIGIT * equation.coupling
    for omega in question.frequencies:
        value, rounding = at(omega, damping)
        other = at(omega, _LAST_DIGIT * largest)[0] if abs(omega) < _STATIC * largest else value
        parts.append([value, rounding, other - value])
    values, rounding, doubt = np.swapaxes(parts, 0, 1)
    results = [values, abs(rounding), abs(doubt)]
    if question.kind == "noise":
        return [(x + x.swapaxes(1, 2)).real for x in results]
    return [x[:, :, 0] for x in results] if question.operators else results


def _mean(operator: Bilinear, order: int) -> np.ndarray:
    """The weights of ⟨O⟩ = Σ v ⟨iγ_aγ_b⟩ = 2i Σ v G_ab."""
    weights = np.zeros((order, order), complex)
    weights[operator.first, operator.second] = 2j * operator.values
    return weights


def _currents(equation: Equation) -> Iterator[np.ndarray]:
    """The weights of each lead's I = Σ_j σ a_j B_j·G_jx."""
    size, count = len(equation.ports), len(equation.rates)
    rows = (equation.sign * equation.scale * equation.ports[:, equation.port]).T
    for lead in range(len(equation.expansions)):
        yield np.pad(rows * (equation.lead == lead)[:, None], [(size, 0), (0, count)])


def _moving(equation: Equation, moments: np.ndarray) -> Iterator[np.ndarray]:
    """V of each lead's potential, which turns its rates into γ − iσ δφ."""
    for lead in range(len(equation.expansions)):
        turn = np.pad(1j * equation.sign * (equation.lead == lead), (len(equation.ports), 0))
        yield turn[:, None] * moments


def _counting(equation: Equation, moments: np.ndarray) -> Iterator[np.ndarray]:
    """V of each lead's current, as in `WirePoint.noise`: the mean of both orders of the product."""
    size, ports = len(equation.ports), np.arange(len(equation.port_lead))
    vectors = np.pad(equation.ports, [(0, len(equation.rates)), (0, 0)])
    belongs = equation.port[:, None] == ports
    weights = (equation.filling + equation.band / 2) / equation.scale
    with_wire = (moments @ vectors + vectors / 2) * (2 * (ports % 2) - 1)
    with_lead = moments[:, size:] @ (equation.scale[:, None] * belongs)
    with_lead[size:] += weights[:, None] * belongs[:, ports ^ 1]
    conjugates = np.r_[:size, size + (np.arange(len(equation.rates)) ^ 1)]
    for lead in range(len(equation.expansions)):
        own = equation.port_lead == lead
        v = with_wire[:, own] @ with_lead[:, own].T
        yield (v - v[np.ix_(conjugates, conjugates)].conj()) / 2


def _require_settled(acting: Any, instant: Instant, question: Question) -> None:
    """Refuse a perturbation, as (Majorana, any), that reaches modes of unknown occupation."""
    if (
        instant.lost.shape[1] > 1
        and abs(instant.lost.T @ acting).max() > _HARMLESS * abs(acting).max()
    ):
        raise NotUniqueError(
            f"the {question.kind} depends on the initial state: it acts on a mode that is coupled "
            "to no lead, relaxes too slowly to resolve, or lies outside every band (far in a "
            "band's tail, a lower `accuracy` helps)"
        )
