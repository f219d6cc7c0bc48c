"""A state's thermoelectric coefficients: by a search of their own."""

import time
from typing import NamedTuple

from heomss.api.results.conclusion import conclude
from heomss.api.tasks import by_the_first_that_serves
from heomss.base.errors import InputError
from heomss.base.options import Options
from heomss.folding.exits import particle_number
from heomss.folding.spectrum import sectors_of
from heomss.model.merging import in_equilibrium
from heomss.model.model import Model, in_fock_space, is_sparse
from heomss.observables.thermoelectric import (
    NOT_IN_EQUILIBRIUM,
    Thermoelectric,
    coefficients,
    variations_of,
)
from heomss.trust.search import Search
from heomss.trust.task import StateTask
from heomss.trust.watched import Wanted
from heomss.trust.workspace import Workspace


class Coefficients(NamedTuple):
    """The values, their bars, and what their search has to say."""

    values: Thermoelectric
    bars: Thermoelectric
    warnings: tuple[str, ...]


def thermoelectric_of(model: Model, lead: int, other: int, options: Options) -> Coefficients:
    """Those of a lead, under the options that the user gave."""
    if lead == other:
        raise InputError("thermoelectric coefficients need two different leads")
    model, workspace = in_fock_space(model, "the thermoelectric response"), Workspace(options)
    if is_sparse(model):
        conserves = particle_number(model, sectors_of(model.hamiltonian)) is not None
    else:
        conserves = workspace.system(model, Wanted()).charges.conserves_number
    if not in_equilibrium(model, conserves):
        raise InputError(NOT_IN_EQUILIBRIUM)

    def solve(kind: str, task: StateTask) -> Coefficients:
        found = Search(task).run()
        values = coefficients(found.bars.numbers[found.setting]["derivative"], model, lead)
        bars = found.bars.of(lambda numbers: coefficients(numbers["derivative"], model, lead))
        alarms = conclude(task, found, time.perf_counter()).alarms
        return Coefficients(
            Thermoelectric(*values.tolist()), Thermoelectric(*bars.tolist()), alarms
        )

    wanted = Wanted(variations=variations_of(model, lead), thermoelectric=lead)
    return by_the_first_that_serves(model, wanted, workspace, solve)
