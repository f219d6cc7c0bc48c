"""The spectra that a probe sees, as poles: from a hierarchy, second moments or sharp levels."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from heomss.base.errors import NotUniqueError, SolverError
from heomss.engines.base import TOLERANCE
from heomss.model.one_body import Linear
from heomss.observables.projection import Projection
from heomss.observables.readings import Readings
from heomss.probes import KINDS
from heomss.probes.tip import Poles, Tip
from heomss.quadratic.lost import lost_vectors
from heomss.quadratic.steady import WirePoint
from heomss.quadratic.store import ModeStore
from heomss.system.eigenbasis import System
from heomss.system.exchange import exchanged_channels

_BATCH = 3  # solves at one shift: a new matrix costs about as much as so many
_MOST_STEPS = 240
VECTORS = 32  # that a space typically holds: each step keeps two
_OF_A_SOLVE = 0.05  # its tolerance over the curve's. An error there only makes a vector less apt.
_HEIGHTS = 4.0 ** np.arange(12)  # of the shifts that are considered, over the lowest
_FINE = 0.01  # of the levels' width: what the finest feature is first taken to be at T = 0
_HARMLESS = 1e-3  # of an operator's amplitude. What lost modes hold enters by its square.
_NO_WEIGHT = 1e-15  # of the largest residue


class Seen(NamedTuple):
    """The spectra of one channel by their sign, and what they give."""

    spectra: dict[int, Poles]
    flows: np.ndarray  # (kind, bias)
    doubt: np.ndarray | float = 0.0  # what further steps might change in those
    shifts: Sequence[tuple[int, complex]] = ()  # the sign and the shift of each batch of solves


def seen_as(spectra: dict[int, Poles], tip: Tip, noise: bool) -> Seen:
    """Spectra that need no solve."""
    return Seen(spectra, sum(tip.flows(spectra[x], x, noise) for x in tip.signs(noise)))  # type: ignore[arg-type]


def alike_sets(system: System, operators: Sequence[np.ndarray]) -> list[list[int]]:
    """A probe's channels, in sets that a symmetry gives the same spectra."""
    own = tuple(len(system.operators) + i for i in range(len(operators)))
    every = (*system.operators, *map(system.to_eigenbasis, operators))
    system = dataclasses.replace(system, operators=every, channels=(*system.channels, own))
    return exchanged_channels(system, len(system.channels) - 1)


def of_a_hierarchy(
    readings: Readings,
    operator: np.ndarray,
    tip: Tip,
    steering: np.ndarray,
    tolerance: float,
    like: Seen | None = None,
) -> Seen:
    """Solve until a batch changes no kind of flow that is `steering` by more than the tolerance.

    A neighbouring model takes the very steps of the one that it is `like`, and so differs smoothly.
    """
    noise, ranks = bool(steering[-1]), readings.ranks
    spectra = dict.fromkeys(tip.signs(noise), Poles(*np.zeros((2, 0), complex)))
    if not (tip.peak and readings.problem.system.to_eigenbasis(operator).any()):
        return seen_as(spectra, tip, noise)
    effort = readings.effort._replace(tolerance=max(_OF_A_SOLVE * tolerance, TOLERANCE))
    spaces = {
        sign: Projection(readings.green(operator, sign, VECTORS), tip.device.potential, ranks)
        for sign in spectra
    }
    if like is not None and like.shifts:
        for sign, shift in (x for x in like.shifts for _ in range(_BATCH) if x[0] in spaces):
            spaces[sign].extend(shift, effort)
        found = seen_as({sign: _poles(x) for sign, x in spaces.items()}, tip, noise)
        return found._replace(shifts=like.shifts)
    flows, changes = np.zeros((2, 2, len(KINDS), len(tip.biases)))  # each is (sign, kind, bias)
    earlier, shifts = dict(spectra), []

    def advance(sign: int, shift: complex) -> None:
        space, known, row = spaces[sign], len(spaces[sign]), int(sign < 0)
        for _ in range(_BATCH):
            space.extend(shift, effort)
        earlier[sign], spectra[sign] = _poles(space, known), _poles(space)
        before = flows[row].copy() if known > 1 else tip.flows(earlier[sign], sign, noise)
        flows[row] = tip.flows(spectra[sign], sign, noise)
        changes[row] = abs(flows[row] - before) * (not space.is_whole)
        # A neighbour may lack the symmetry that has closed this space.
        shifts.extend([(sign, shift)] * (1 + space.is_whole))

    centre, half = (tip.biases.max() + tip.biases.min()) / 2, np.ptp(tip.biases) / 2
    edge, width = np.pi * tip.temperature, tip.device.width
    for sign in spaces:  # amid the curve's scales, from its finest feature to its whole span
        advance(sign, np.sqrt((edge + _FINE * width) * (edge + half + width)) - 1j * centre)
    while True:
        allowed = tolerance * tip.scales(flows.sum(axis=0)) + tip.misfit(spectra[1])
        excess = ranks.each(changes * steering[:, None] / allowed)[0]
        if excess.max() <= 1:
            return Seen(spectra, flows.sum(axis=0), changes.sum(axis=0), shifts)
        row, kind, place = np.unravel_index(excess.argmax(), excess.shape)
        if len(spaces[sign := 1 - 2 * int(row)]) > _MOST_STEPS or np.isnan(excess).any():
            raise SolverError(
                f"the curve of probe {tip.lead.name!r} did not converge in {_MOST_STEPS} steps: "
                "sweep a narrower range of its bias"
            )
        slope = KINDS[kind] == "conductance"
        advance(sign, _next_shift(spectra[sign], earlier[sign], tip, tip.biases[place], slope))


def _poles(space: Projection, count: int | None = None) -> Poles:
    values, weights = space.modes(count)
    return Poles(1j * values, -1j * weights)


def _next_shift(now: Poles, before: Poles, tip: Tip, bias: float, slope: bool) -> complex:
    """Where G has changed most, above the edges of a bias's window.

    A current is an integral of G straight up from each edge, and its slope is G at the foot.
    """
    edges = bias + np.unique([-tip.lead.gap, 0.0, tip.lead.gap])
    edges = np.append(edges, [tip.device.potential] * (tip.device.thermal and not slope))
    nearest = abs(edges[:, None] - now.places).min(axis=1)
    heights = np.maximum(np.pi * tip.temperature, nearest / 2)[:, None] * _HEIGHTS
    z = (edges[:, None] + 1j * heights).ravel()
    change = abs(np.subtract(*(1 / (z[:, None] - x.places) @ x.residues for x in (now, before))))
    weights = np.broadcast_to(1 / _HEIGHTS, heights.shape) if slope else heights
    return complex(-1j * z[(change * weights.ravel()).argmax()])


def of_moments(point: WirePoint, store: ModeStore, operator: Linear, name: str) -> dict[int, Poles]:
    """⟨ζ(t) s†⟩ moves by the M of the second moments, from G + ½ on."""
    equation, reach, u = point.equation, point.reach, operator.amplitudes
    lost = lost_vectors(equation, reach, point.modes)
    if lost.shape[1] > 1 and np.linalg.norm(u @ lost) > _HARMLESS * np.linalg.norm(u):
        raise NotUniqueError(
            f"probe {name!r} sees modes that no other lead settles, so it would disturb them "
            "however weak it is: make it an ordinary lead"
        )
    pair = np.pad(
        point.modes.sites.T @ np.c_[u.conj(), u],
        [(0, len(equation.rates) - equation.feeding), (0, 0)],
    )
    own, sources = np.split(2 * (point.moments @ pair)[:, 0], [len(point.modes.values)])
    modes, rest = (
        store.modes(equation, equation.rates[: equation.feeding]),
        slice(equation.feeding, None),
    )
    start = modes.from_sites @ (reach.reached.T @ (point.modes.sites @ own))
    start += modes.into_bands @ (point.modes.from_bands.T @ own)
    # The poles that only fill the wire decay by themselves, and each drives every mode.
    driven = modes.into_ports[:, equation.port[rest]] * equation.scale[rest] * sources
    driven /= -equation.rates[rest] - modes.values[:, None]
    reading, places = 2 * u @ modes.sites, 1j * modes.values.real.clip(max=0) - modes.values.imag
    plus = reading * (modes.from_sites @ (reach.reached.T @ u.conj()))
    lone = 2 * np.linalg.norm(u @ reach.dark) ** 2 * (reach.dark.shape[1] == 1)  # a Majorana mode
    minus = np.append(reading * (start - driven.sum(axis=1)), reading @ driven)
    return {
        1: Poles(np.append(places, 0.0), np.append(plus, lone)),
        -1: Poles(np.append(places, -1j * equation.rates[rest]), minus),
    }


def of_levels(
    hamiltonian: Any, rho: np.ndarray, operators: Sequence[Any]
) -> Iterator[dict[int, Poles]]:
    """The golden rule: each transition is a sharp line."""
    energies, states = np.linalg.eigh(hamiltonian)
    rho, places = states.conj().T @ rho @ states, energies - energies[:, None]
    for s in (states.conj().T @ x @ states for x in operators):
        added, removed = ((s * x.T).real for x in (s.conj().T @ rho, rho @ s.conj().T))
        weights = abs(added) + abs(removed)
        own = weights > _NO_WEIGHT * weights.max()
        yield {x: Poles(places[own] + 0j, (added + x * removed)[own] + 0j) for x in (1, -1)}
