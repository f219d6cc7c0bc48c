"""What the probes of one model see of its device, at any setting of a task."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from heomss.base.errors import InputError
from heomss.graded.readings import GradedReadings
from heomss.model.bands.shapes import Shape, breakpoints_of
from heomss.model.lead import Lead
from heomss.model.merging import in_equilibrium
from heomss.model.model import Model, is_wire
from heomss.model.probes import probes_of
from heomss.observables.readings import Readings
from heomss.probes import KINDS, gapped, spectra
from heomss.probes.spectra import Seen
from heomss.probes.tip import Surroundings, Tip
from heomss.quadratic.equation import conserves_number
from heomss.quadratic.steady_task import WireSteadyTask
from heomss.superconducting.free import FreeTask
from heomss.superconducting.open import OpenTask
from heomss.superconducting.task import CondensateTask
from heomss.system.eigenbasis import System
from heomss.system.quadratic import free_majoranas
from heomss.trust.fock_task import FockTask
from heomss.trust.settings import Setting
from heomss.trust.task import StateTask
from heomss.trust.watched import Wanted

# A curve's tolerance over the setting's accuracy, and its range. A graded cut errs by far more.
_OF_A_CURVE, _FINEST, _COARSEST = {"graded": 30.0}, 1e-8, 5e-4


class Glimpse(NamedTuple):
    """Some channels of a probe. The first was solved, and a symmetry gives the others."""

    probe: int
    alike: list[int]
    seen: Seen


def tolerance_at(setting: Setting) -> float:
    """That of a curve's solves."""
    wanted = _OF_A_CURVE.get(setting.closure, 1.0) * setting.fit.accuracy
    return min(max(wanted, _FINEST), _COARSEST)


class Sight:
    """The `task` solves the device of a `model`, whose idle probes have the operators."""

    def __init__(self, task: StateTask, model: Model, wanted: Wanted) -> None:
        assert wanted.probing
        self.task, self.model, self._probing = task, model, wanted.probing
        self._noise, self.steering = (
            wanted.noise,
            np.array([True, True, wanted.heat, False, wanted.noise]),
        )
        # Beside superconductors, a hierarchy solves another model in the device's place.
        self._solver, self.probes = task, probes_of(model)
        if isinstance(task, OpenTask):
            self._solver, self.probes = task.inner, gapped.on_the_stand_in(task, self.probes)
        self.has_solves = isinstance(self._solver, FockTask)
        self.device = self._surroundings()

    def _surroundings(self) -> Surroundings:
        task, device = self._solver, self._solver.model
        if isinstance(task, CondensateTask):
            device, conserves = task.rest, False
        elif is_wire(device):
            conserves = conserves_number(device)
        else:
            conserves = self._system.charges.conserves_number
        leads = device.leads
        biases = [x.bias for x in leads] + [0.0] * (not conserves)
        potential, warmest = np.mean(biases) * conserves, max(x.temperature or 0.0 for x in leads)
        width = max(map(_coupling, leads)) + np.pi * warmest
        thermal = in_equilibrium(device, conserves) and (not potential or self._take_electrons())
        found = Surroundings(potential, (min(biases), max(biases)), warmest, width, thermal)
        if not isinstance(self.task, CondensateTask):
            return found
        uneven = any(x.temperature != warmest for x in self._probing.leads)
        if not self.has_solves and (not thermal or (self._noise and uneven)):
            raise InputError(
                f"probe {self.probes[0].name!r} needs this device with superconducting leads in "
                "equilibrium, and for its noise at its own temperature: make it an ordinary lead"
            )
        continuum = gapped.continuum_of(self.task, isinstance(task, FreeTask))
        return found._replace(frame=gapped.frame_of(self.model), continuum=continuum)

    def lacking(self, found: Sequence[Glimpse]) -> np.ndarray | float:
        """What a superconductor's quasiparticles may add to the flows, where they are left out."""
        if np.isinf(self.device.continuum):
            return 0.0
        coupling = sum(map(_coupling, self._solver.model.leads)) * self.has_solves
        return self.summed(found, lambda tip, _: tip.lacking(coupling))

    def tips(self, leads: Sequence[Lead] = ()) -> list[Tip]:
        """Those of the true probes, or of some that are like them."""
        pairs = zip(leads or self._probing.leads, self._probing.biases.T, strict=True)
        return [Tip(lead, biases, self.device) for lead, biases in pairs]

    def look(
        self, setting: Setting, state: Any = None, like: Sequence[Glimpse] = ()
    ) -> list[Glimpse]:
        """The device's `state` may be known: its readings, or without those its ρ."""
        task, tips, found = self._solver, self.tips(), list[Glimpse]()
        if not isinstance(task, FockTask):
            return [
                Glimpse(i, [c], spectra.seen_as(x, tips[i], self._noise))
                for i, own in enumerate(self._without_solves(setting, state))
                for c, x in enumerate(own)
            ]
        state = state if isinstance(state, Readings) else task.readings(setting)
        tolerance = tolerance_at(setting)
        for i, lead in enumerate(self.probes):
            for alike in self.distinct[i]:
                before = next((x.seen for x in like if x.probe == i and alike[0] in x.alike), None)
                asked = (tips[i], self.steering, tolerance, before)
                seen = spectra.of_a_hierarchy(state, lead.operators[alike[0]], *asked)
                found.append(Glimpse(i, alike, seen))
        if isinstance(state, GradedReadings) and not task.options.tier:
            state.release()  # the best result so far is held while the next is solved
        return found

    def seen_by(self, found: Sequence[Glimpse], leads: Sequence[Lead]) -> np.ndarray:
        """The flows of other probes in the same spectra, but for the noise."""
        return self.summed(
            found, lambda tip, x: spectra.seen_as(x.spectra, tip, False).flows, leads
        )

    def summed(
        self,
        found: Sequence[Glimpse],
        read: Callable[[Tip, Seen], Any] = lambda tip, seen: seen.flows,
        leads: Sequence[Lead] = (),
    ) -> np.ndarray:
        """Over each probe's channels, as (kind, probe, point)."""
        tips, total = self.tips(leads), np.zeros((len(KINDS), *self._probing.biases.T.shape))
        for probe, alike, seen in found:
            total[:, probe] += len(alike) * read(tips[probe], seen)
        return total

    @cached_property
    def distinct(self) -> list[list[list[int]]]:
        """For each probe, its channels in sets of the same spectra."""
        return [spectra.alike_sets(self._system, x.operators) for x in self.probes]

    def lacks_tiers(self, probe: Lead) -> bool:
        """Whether the device is quadratic, while the probe's operators are no sums of its modes."""
        if not self.has_solves or (system := self._system).majoranas is None:
            return False
        every = [*system.operators, *map(system.to_eigenbasis, probe.operators)]
        return free_majoranas(system.energies, every) is None

    @cached_property
    def _system(self) -> System:
        task = self._solver
        return (
            task.system
            if isinstance(task, FockTask)
            else task.workspace.system(task.model, Wanted())
        )

    def _take_electrons(self) -> bool:
        """Whether each operator lowers the number of particles by one, as a lead's does."""
        operators = [s for lead in self.probes for s in lead.operators]
        if is_wire(self.model):
            return not any(s.ladder()[1].any() for s in operators)
        number = self._system.charges.number
        elements = (self._system.to_eigenbasis(s).nonzero() for s in operators)
        return all((number[columns] - number[rows] == 1).all() for rows, columns in elements)

    def _without_solves(self, setting: Setting, rho: np.ndarray | None) -> list[list[dict]]:
        task, probes, accuracy = self.task, self.probes, setting.fit.accuracy
        if isinstance(task, FreeTask):
            solved, tips = task.readings(setting).state, self.tips()
            reach = max(abs(x.biases).max() + x.lead.gap + np.pi * x.temperature for x in tips)
            return [
                [gapped.of_a_free_device(solved, s, reach, accuracy) for s in x.operators]
                for x in probes
            ]
        if isinstance(task, CondensateTask):
            return gapped.of_bound_states(task.rest, accuracy, probes)
        if isinstance(task, WireSteadyTask):
            return task.store.solve(
                task.equation(setting.fit),
                lambda point: [
                    [spectra.of_moments(point, task.store, s, x.name) for s in x.operators]
                    for x in probes
                ],
            )
        rho = task.solve(setting)[0].numbers["rho"] if rho is None else rho
        return [[*spectra.of_levels(task.model.hamiltonian, rho, x.operators)] for x in probes]


def _coupling(lead: Lead) -> float:
    band: Any = lead.band
    if isinstance(band, Shape):
        return float(band(breakpoints_of(band)).max())
    return float(np.sqrt(abs(np.add(band.eta_plus, np.conj(band.eta_minus))).sum()))
