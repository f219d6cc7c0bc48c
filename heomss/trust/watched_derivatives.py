"""The derivatives that a steady state is asked for, and what their tolerance is relative to."""

import numpy as np

from heomss.model.model import Model, reservoirs
from heomss.model.operators import operator_size
from heomss.model.variation import Variation, band_numbers, spectrum_numbers
from heomss.observables.readings import Readings
from heomss.observables.thermoelectric import Thermoelectric, coefficients
from heomss.system.eigenbasis import System
from heomss.system.varied import fit_for
from heomss.trust.error_bars import Numbers, Watched
from heomss.trust.watched import SMALL, Wanted, along, natural_sizes


def system_for(system: System, wanted: Wanted, merged: bool = False) -> System:
    """The system in which the wanted derivatives can be had."""
    in_full = wanted.variations.keys() - wanted.only_current and wanted.thermoelectric is None
    solved = [x for x in wanted.variations.values() if not (merged and x.moves_leads)]
    return fit_for(system, solved, wanted.observables.values() if in_full else ())


def allows_merging(wanted: Wanted) -> bool:
    """Whether merged leads give them. In equilibrium only a bias or heat drives a current."""
    return all(
        not x.moves_leads or (name in wanted.only_current and not x.temperatures.any())
        for name, x in wanted.variations.items()
    )


def count_flows(model: Model) -> int:
    """How many currents and heat currents it has."""
    return len(model.leads) + len(reservoirs(model))


def read_derivatives(readings: Readings, wanted: Wanted) -> np.ndarray:
    """As (variation, output): each lead's current, each reservoir's heat, each observable."""
    leads, flows = readings.model.leads, count_flows(readings.model)
    solved = {
        name: x
        for name, x in wanted.variations.items()
        if not (x.moves_leads if readings.merging else name in wanted.only_current)
    }
    found = readings.derivatives(solved, wanted.observables) if solved else ()
    by_name = dict(zip(solved, found, strict=True))
    values = np.full((len(wanted.variations), flows + len(wanted.observables)), np.nan)
    for row, (name, variation) in zip(values, wanted.variations.items(), strict=True):
        if name in solved:
            row[:] = by_name[name]
        elif readings.merging:
            row[: len(leads)] = along(readings.conductance_matrix, variation.biases)
        else:
            row[: len(leads)] = readings.current_derivatives(name, variation)
    values[:, len(leads) + np.flatnonzero(np.isnan(readings.heat_currents))] = np.nan
    return values


def watch_derivatives(
    readings: Readings, numbers: Numbers, wanted: Wanted, zeros: set[str]
) -> dict[str, Watched]:
    """A derivative's natural size is that of its number, times how fast the model changes."""
    values, model, count = numbers["derivative"].copy(), readings.model, len(readings.model.leads)
    natural, energy = natural_sizes(readings, numbers, zeros)
    if wanted.thermoelectric is not None:
        own = coefficients(values, model, wanted.thermoelectric)[:4]
        # One k_B/e, and Wiedemann and Franz's κ, within a factor of three.
        least = SMALL * np.array([own[0], 1.0, own[0] * energy, energy])
        return {"thermoelectric": Watched(own, np.fmax(abs(own), abs(least)) + 1e-150)}
    sizes = np.array([operator_size(x) for x in wanted.observables.values()])
    least, energy = np.empty(values.shape), max(energy, readings.problem.rate)
    for row, floor, (name, variation) in zip(values, least, wanted.variations.items(), strict=True):
        if name in wanted.only_current:
            row[count:] = np.nan
        drive, shift = (
            sum(abs(x).max(initial=0) for x in (variation.biases, variation.temperatures)),
            0.0,
        )
        if variation.hamiltonian is not None:
            shift = operator_size(variation.hamiltonian)
        shift += sum(operator_size(a) * operator_size(b) for a, b in variation.jumps)
        speed = (drive + shift) / energy + _speed_of_the_leads(readings, variation)
        # In equilibrium a current's derivative may be zero by law, and then it only shows errors.
        drive = speed * energy if "current" in zeros else drive
        current = max(natural["current"] * speed, natural["conductance"] * drive)
        heat = max(natural["heat_current"] * speed, current * energy)
        floor[:] = [*[current] * count, *[heat] * len(reservoirs(model)), *speed * sizes]
        for part in (slice(count), slice(count, count_flows(model))):
            floor[part] = np.fmax(floor[part], abs(row[part]).max(initial=0.0))
    scales = np.fmax(abs(values), SMALL * least) + 1e-150
    return {"derivative": Watched(values.ravel(), scales.ravel())}


def name_of_derivative(kind: str, place: int, model: Model, wanted: Wanted) -> str:
    """A watched number, as tables call it."""
    if kind == "thermoelectric":
        return f"the thermoelectric {Thermoelectric._fields[place].replace('_', ' ')}"
    outputs = [f"I_{x.name}" for x in model.leads] + [f"Q_{x.name}" for x in reservoirs(model)]
    outputs += wanted.observables
    variation, output = divmod(place, len(outputs))
    return f"d{outputs[output]}/d{list(wanted.variations)[variation]}"


def _speed_of_the_leads(readings: Readings, variation: Variation) -> float:
    """The relative change of the couplings, for a unit of the parameter."""
    leads, speeds = readings.model.leads, [0.0]
    for (lead, channel), slope in variation.operators.items():
        speeds.append(2 * abs(slope).max() / abs(leads[lead].operators[channel]).max())
    for offset, model in variation.samples[:1]:
        for own, other in zip(leads, model.leads, strict=True):
            here, there = (band_numbers(lead.band, own.band) for lead in (own, other))
            speeds.append(abs(there - here).max() / abs(here).max() / abs(offset))
        for own_bath, bath in zip(readings.model.bosons, model.bosons, strict=True):
            here, there = (
                spectrum_numbers(x.spectrum, own_bath.spectrum) for x in (own_bath, bath)
            )
            warmer = ((bath.temperature or 0.0) - (own_bath.temperature or 0.0)) / (
                own_bath.temperature or 1.0
            )
            speeds.append(
                max(abs(there - here).max() / (abs(here).max() or 1.0), abs(warmer)) / abs(offset)
            )
    for i, slope in variation.baths.items():
        speeds.append(2 * abs(slope).max() / abs(readings.model.bosons[i].operator).max())
    return max(speeds)
