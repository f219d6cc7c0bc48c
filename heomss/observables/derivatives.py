"""The derivative of currents, heat and expectation values by any parameter p of the model.

L ∂x = −(∂L/∂p) x gives ∂x, and each output is a row times x. With more parameters than outputs,
each output's row is solved for instead, with Lᵀ.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heomss.ados.readout import write_rho
from heomss.base.errors import InputError
from heomss.baths.boson_slopes import boson_slopes
from heomss.baths.expansion import Expansion, Terms
from heomss.baths.slopes import ExpansionSlope, expansion_slopes
from heomss.generator.problem import broadening_of
from heomss.generator.protocol import Change, SystemChange
from heomss.generator.system_change import with_slopes
from heomss.model.model import Model
from heomss.model.variation import Variation
from heomss.observables.conductance import bias_response, currents_from, has_one_row
from heomss.observables.current import current_rows, operator_terms, weighted_rows
from heomss.observables.heat import (
    energies_of,
    flat_part,
    flat_part_of_bosons,
    flat_parts,
    pole_energies,
)
from heomss.observables.readings import Readings
from heomss.solvers.steady import SteadyPoint
from heomss.system.eigenbasis import System

_VECTORS = 4  # whole ones: the state, a source, a solution and its product
_SAME_PULL = 1e-9  # relative: what differences leave in the slopes of equal levels
_STEP = 1e-5  # relative, in the couplings that make the broadening


class _Slopes(NamedTuple):
    """A variation as the generator sees it, but for its biases."""

    leads: Mapping[int, ExpansionSlope]  # by reservoir
    change: Change | None
    system: SystemChange | None


def derivatives(
    point: SteadyPoint,
    readings: Readings,
    by_name: Mapping[str, Variation],
    observables: Mapping[str, np.ndarray],
) -> np.ndarray:
    """As (variation, output): each lead's current, each reservoir's heat, each observable.

    Where leads are merged, only H may vary.
    """
    ranks = point.hierarchy.ranks
    names, variations = list(by_name), list(by_name.values())
    rows, count = _rows(point, observables), len(point.model.leads)
    flows = count + point.hierarchy.indices.reservoirs
    slopes = [_slopes_of(point, variation) for variation in variations]
    values = np.zeros((len(variations), len(rows)))
    sourced = [i for i, own in enumerate(slopes) if own.change or own.system]
    x = point.whole(_VECTORS) if sourced else point.solution.x
    if len(sourced) > len(rows):
        adjoints = [point.respond_transposed(row) for row in rows]
        for i in sourced:
            b = _source(point, slopes[i], x)
            values[i] = ranks.sum(np.array([y @ b for y in adjoints]))
    else:
        for i in sourced:
            response = point.respond(_source(point, slopes[i], x), names[i])
            values[i] = ranks.sum(rows @ response[: rows.shape[1]])
    for own, variation, slope in zip(values, variations, slopes, strict=True):
        for lead in np.flatnonzero(variation.biases):
            response = _bias_response(point, readings, lead)[: rows.shape[1]]
            own += variation.biases[lead] * ranks.sum(rows @ response)
        own[:flows] += _explicit(point, variation, slope)
        for place, name in enumerate(observables, flows):
            if name in variation.observables:
                own[place] += np.vdot(point.rho, variation.observables[name]).real
    if merging := readings.merging:
        shared = (values[:, first + merging.into] * merging.share for first in (0, count))
        return np.hstack([*shared, values[:, 2 * count :]])
    return values


def current_derivatives(
    point: SteadyPoint, readings: Readings, name: str, variation: Variation
) -> np.ndarray:
    """Those of the currents alone, which mostly need no solve beyond the conductances'."""
    count = len(readings.model.leads)
    if (pull := _pull_on_the_levels(point, variation)) is not None:
        biases, total = variation.biases - pull, np.zeros(count)
    elif has_one_row(point):
        slopes, biases = _slopes_of(point, variation), variation.biases
        total = currents_from(point, _source(point, slopes, point.solution.x))
        total += _explicit(point, variation, slopes)[:count]
    else:
        return derivatives(point, readings, {name: variation}, {})[0, :count]
    for lead in np.flatnonzero(biases).tolist():
        require_slope(readings.model, readings.expansions, lead)
        total += biases[lead] * readings.conductances(lead)
    return total


def _pull_on_the_levels(point: SteadyPoint, variation: Variation) -> float | None:
    """The a of ∂H = a N, if nothing else changes but biases. That is to lower each bias by a."""
    system, model = point.problem.system, point.model
    if variation.hamiltonian is None or variation.changes_surroundings:
        return None
    if not all(x.band_follows_bias for x in model.leads) or not system.operators:
        return None
    slope = system.to_eigenbasis(variation.hamiltonian)
    if np.triu(slope, 1).any():
        return None
    steps = slope.diagonal().real - slope.diagonal().real[:, None]
    lowered = np.concatenate([steps[s != 0] for s in system.operators])
    kept = [steps[x != 0] for x in (*system.baths, *system.jumps)]
    pull = float(lowered.mean())
    misses = np.concatenate([lowered - pull, *kept])
    return pull if abs(misses).max() <= _SAME_PULL * abs(steps).max() else None


def _rows(point: SteadyPoint, observables: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each output over this rank's part of tiers 0 and 1."""
    hierarchy, leads = point.hierarchy, point.model.leads

    def of_rho(operator: np.ndarray) -> np.ndarray:
        return write_rho(hierarchy, hierarchy.system.to_eigenbasis(operator))

    flats = [*map(of_rho, flat_parts(point))]
    means = np.reshape([*map(of_rho, observables.values())], (len(observables), hierarchy.sizes[0]))
    return np.block(
        [
            [np.zeros((len(leads), hierarchy.sizes[0])), current_rows(hierarchy)],
            [np.array(flats), weighted_rows(hierarchy, pole_energies(point))],
            [means, np.zeros((len(means), hierarchy.sizes[1]))],
        ]
    )


def _bias_response(point: SteadyPoint, readings: Readings, lead: int) -> np.ndarray:
    if lead not in point.solved:
        require_slope(readings.model, readings.expansions, lead)
        bias_response(point, lead)
    return point.solved[lead]


def require_slope(model: Model, expansions: Sequence[Expansion], lead: int) -> Terms:
    """The derivative of a lead's terms by its bias."""
    if (slope := expansions[lead].slope) is None:
        raise InputError(
            f"lead {model.leads[lead].name!r}: its exponents don't tell how they change "
            "with the bias, so there is no derivative. Let its band follow the bias"
        )
    return slope


def _slopes_of(point: SteadyPoint, variation: Variation) -> _Slopes:
    problem, indices, system = point.problem, point.hierarchy.indices, point.problem.system
    leads, change = {}, None
    if variation.samples:
        leads = expansion_slopes(point.model, point.expansions, variation.samples, problem.options)
        leads |= boson_slopes(point.model, problem.bosons, variation.samples, problem.options)
        rates, eta = np.sum([indices.spread(x.terms, i) for i, x in leads.items()], axis=0)
        change = Change(rates, indices.down_with(eta), regroups=True)
    hamiltonian = operators = None
    if variation.hamiltonian is not None:
        hamiltonian = of_charge(system, variation.hamiltonian, np.eye(len(system.energies)))
    slopes = [np.zeros_like(s) for s in system.operators]
    for (lead, channel), slope in variation.operators.items():
        which = system.channels[lead][channel]
        slopes[which] = of_charge(system, slope, system.operators[which])
        operators = tuple(slopes)
    baths = tuple(
        of_charge(system, variation.baths[i], q) if i in variation.baths and q.any() else 0 * q
        for i, q in enumerate(system.baths)
    )
    jumps = tuple((system.to_eigenbasis(a), system.to_eigenbasis(b)) for a, b in variation.jumps)
    peaks = np.array([x.peak for x in point.expansions])
    growth = np.array([leads[i].peak if i in leads else 0.0 for i in range(len(peaks))])
    pairs = list(zip(system.operators, slopes, strict=True))
    size = max([0.0, *abs(growth) / peaks, *(abs(x).max() / abs(s).max() for s, x in pairs)])
    broadening = 0.0
    for step in [sign * _STEP / size for sign in (1, -1)] if size else []:
        moved = [s + step * slope for s, slope in pairs]
        broadening += broadening_of(peaks + step * growth, moved, system.channels) / (2 * step)
    if hamiltonian is None and not (operators or broadening or variation.baths or jumps):
        return _Slopes(leads, change, None)
    more = (baths if variation.baths else None, jumps)
    return _Slopes(leads, change, SystemChange(hamiltonian, operators, broadening, *more))


def of_charge(system: System, slope: np.ndarray, like: np.ndarray) -> np.ndarray:
    """In the eigenbasis, without the parts that break a symmetry: no output feels those."""
    own, kept = system.to_eigenbasis(slope), np.zeros(slope.shape, bool)
    kept[system.charges.elements(system.charges.of_elements(like))] = True
    return own * kept


def _source(point: SteadyPoint, slopes: _Slopes, x: np.ndarray) -> np.ndarray:
    b = np.zeros(len(x))
    if slopes.change:
        b -= point.generator.derivative(slopes.change, x)
    if slopes.system:
        b -= point.generator.system_derivative(slopes.system, x)
    return b


def _explicit(point: SteadyPoint, variation: Variation, slopes: _Slopes) -> np.ndarray:
    """What the currents and the heat owe to the change of their own rows."""
    hierarchy, indices = point.hierarchy, point.hierarchy.indices
    first, count = point.solution.x[hierarchy.slices[1]], len(point.model.leads)
    flows, rates = np.zeros(count + indices.reservoirs), np.zeros(len(indices), complex)
    if slopes.system and (slopes.system.operators or slopes.system.baths):
        terms = operator_terms(hierarchy, with_slopes(hierarchy.system, slopes.system))
        flows[:count] = current_rows(hierarchy, terms) @ first
        flows[count:] = weighted_rows(hierarchy, pole_energies(point), terms) @ first
    flat = np.zeros(indices.reservoirs)
    for i, (bath, own) in enumerate(zip(point.model.bosons, point.problem.bosons, strict=True)):
        q, operator = bath.operator, np.zeros(point.rho.shape, complex)
        if (moved := slopes.leads.get(count + i)) is not None:
            rates += indices.spread(moved.terms, count + i)[0]
            # Which rates are pairs is told by the rates themselves, and not by their slopes.
            operator += flat_part_of_bosons(
                dataclasses.replace(moved.terms, rates=own.terms.rates), q, q
            )
        if i in variation.baths:
            operator += 2 * flat_part_of_bosons(own.terms, variation.baths[i], q)
        flat[count + i] = np.vdot(point.rho, operator).real
    for i, (lead, expansion) in enumerate(zip(point.model.leads, point.expansions, strict=True)):
        parts = [(1.0, slopes.leads[i].terms)] if i in slopes.leads else []
        parts += [(variation.biases[i], expansion.slope)] if expansion.slope else []
        operator = np.zeros(point.rho.shape, complex)
        for weight, terms_slope in parts:
            if not weight:
                continue
            rates += weight * indices.spread(terms_slope, i)[0]
            operator += weight * flat_part(terms_slope, lead.operators, lead.operators)
        for (number, channel), slope in variation.operators.items():
            if number == i:
                half = flat_part(expansion.terms, [slope], [lead.operators[channel]])
                operator += half + half.conj().T
        flat[i] = np.vdot(point.rho, operator).real
    biases = variation.biases[:count]  # where leads are merged, none moves
    flows[count:] += weighted_rows(hierarchy, energies_of(indices, rates, biases)) @ first
    return hierarchy.ranks.sum(flows) + np.append(np.zeros(count), flat)
