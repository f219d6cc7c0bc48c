"""A steady state with probes: the device's own, and what its probes see of it."""

import dataclasses
import time
from typing import Any

import numpy as np

from heomss.api.results.conclusion import conclude
from heomss.api.results.derivative import Derivative
from heomss.api.results.probe_table import ProbeTable
from heomss.api.results.result import record_of
from heomss.api.results.state import SteadyState
from heomss.api.results.state_errors import SteadyStateErrors
from heomss.api.results.state_record import StateRecord
from heomss.api.tasks import by_the_first_that_serves
from heomss.base.agreement import require_same
from heomss.base.errors import InputError
from heomss.engines import one_thread
from heomss.model.model import Model, in_fock_space, is_wire, reservoirs, twin_of
from heomss.model.probes import NO_PROBES, without_probes
from heomss.output import summary
from heomss.output.keys import Key
from heomss.probes.apart import with_probing
from heomss.trust.search import Search
from heomss.trust.task import StateTask
from heomss.trust.watched import Wanted
from heomss.trust.workspace import Workspace


def with_probes_apart(record: StateRecord, wanted: Wanted) -> StateRecord:
    """A new record as that of its device, with the probes' numbers beside it."""
    if wanted.probing:
        record.probes = ProbeTable.of(record.model, wanted, record.choice.bars)
        record.model = without_probes(record.model)
    return record


class _Probed:
    """The methods that name a lead. Those that name no probe are the device's."""

    _record: StateRecord
    _of_bars: bool

    def current(self, lead: str) -> float:
        return self._read("current", lead)

    def heat_current(self, lead: str) -> float:
        return self._read("heat_current", lead)

    def fano(self, lead: str) -> float:
        self.noise(lead, lead)
        return self._read("fano", lead)

    def conductance(self, lead: str, biased: str) -> float:
        lead, biased = (self._table.model.lead(x).name for x in (lead, biased))
        if self._is_unknown(key := ("conductance", lead, biased)):
            slopes = np.array([x.name == biased for x in self._table.model.leads], float)
            again = self._solved_again(Wanted(slopes={"bias": slopes}))
            self._learn({key: again["differential_conductance", lead, "bias"]})
        return self._read(*key)

    def noise(self, lead: str, other: str, frequencies: Any = None) -> Any:
        lead, other = (self._table.model.lead(x).name for x in (lead, other))
        if frequencies is not None:
            self._refuse("the noise at given frequencies", lead, other)
            return self._device.noise(lead, other, frequencies)
        if self._is_unknown(key := ("noise", lead, other)):
            self._refuse("the noise between two leads", *{lead, other} if lead != other else ())
            again = self._solved_again(Wanted(noise=True))
            self._learn({x: again[x] for x in (key, ("fano", lead))})
        return self._read(*key)

    def admittance(self, lead: str, biased: str, frequencies: Any) -> np.ndarray:
        self._refuse("an admittance", lead, biased)
        return self._device.admittance(lead, biased, frequencies)

    def thermoelectric(self, lead: str, other: str) -> Any:
        self._refuse("the thermoelectric response", lead, other)
        return self._device.thermoelectric(lead, other)

    def derivative(self, parameter: str) -> Derivative:
        (model, numbers), table = self._table, self._record.derivatives
        if table is not None:
            flows = [("current", x.name) for x in model.leads]
            flows += [("heat_current", x.name) for x in reservoirs(model)]
            own = np.array([key in numbers for key in flows] + [False] * len(table.observables))
            both = np.empty((2, len(table.parameters), len(own)))
            both[..., ~own] = table.values, table.bars
            for row, name in enumerate(table.parameters):
                keys = [("derivative", name, *key) for key in flows if key in numbers]
                both[:, row, own] = np.hstack([numbers[key] for key in keys])
            table = table._replace(values=both[0], bars=both[1])
        return Derivative(model, table, parameter, self._of_bars)

    @property
    def _table(self) -> ProbeTable:
        assert self._record.probes
        return self._record.probes

    @property
    def _device(self) -> Any:
        return (SteadyStateErrors if self._of_bars else SteadyState)(self._record)

    def _read(self, kind: str, *leads: str) -> float:
        if (found := self._table.numbers.get((kind, *map(str, leads)))) is not None:
            return float(found[int(self._of_bars), 0])
        if kind != "heat_current":
            self._table.model.lead(leads[0])  # a misspelt name may be a probe's
        return getattr(self._device, kind)(*leads)

    def _is_unknown(self, key: Key) -> bool:
        return key in self._table.numbers and bool(np.isnan(self._table.numbers[key][0, 0]))

    def _learn(self, numbers: dict[Key, np.ndarray]) -> None:
        self._record.probes = self._table._replace(numbers=self._table.numbers | numbers)

    def _refuse(self, purpose: str, *leads: str) -> None:
        for lead in map(self._table.model.lead, leads):
            if lead.probe:
                raise InputError(NO_PROBES.format(lead.name, purpose))

    @one_thread
    def _solved_again(self, wanted: Wanted) -> dict[Key, np.ndarray]:
        choice, model = self._record.choice, self._table.model
        form = (twin_of(model) or model) if is_wire(choice.model) else in_fock_space(model, "this")
        require_same(self._record.ranks, request=[wanted.noise, *wanted.slopes.values()])
        form, wanted = with_probing(form, wanted)

        def solve(kind: str, task: StateTask) -> ProbeTable:
            found = Search(task).run()
            self._record.warn(*conclude(task, found, time.perf_counter()).alarms)
            return ProbeTable.of(model, wanted, found.bars)

        return by_the_first_that_serves(form, wanted, Workspace(choice.options), solve).numbers


class _ProbedErrors(_Probed, SteadyStateErrors):
    _of_bars = True


class ProbedState(_Probed, SteadyState):
    """A `SteadyState` of a model with probes."""

    _of_bars = False

    @property
    def model(self) -> Model:
        """What was solved."""
        return self._table.model

    @property
    def error(self) -> SteadyStateErrors:
        """The same methods, giving absolute error bars."""
        return _ProbedErrors(self._record)

    def _summary(self) -> summary.ResultSummary:
        own, kinds = self._device._summary(), ("current", "conductance", "heat_current")  # noqa: SLF001
        entries = [*own.entries] + [
            summary.Entry(key, *x[:, 0])
            for key, x in self._table.numbers.items()
            if key[0] in kinds and key[1] == key[-1]
        ]
        return dataclasses.replace(
            own, entries=sorted(entries, key=lambda x: kinds.index(x.key[0]))
        )


def probe_table(state: SteadyState) -> ProbeTable:
    """That of a state with probes."""
    table = record_of(state).probes
    assert table
    return table
