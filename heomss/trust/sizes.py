"""What a hierarchy that is cut at a tier will need, before any solve."""

from typing import Any

from heomss.generator.needs import Size
from heomss.generator.size import FORMS, bytes_needed, count, obstacle, what_would_fit
from heomss.trust.settings import Setting
from heomss.trust.steady_task import ARNOLDI_STEPS, SteadyTask

_SPECTRUM_VECTORS = ARNOLDI_STEPS + 3  # a thermal average's basis, its source and one solve's


def tiered_size(task: SteadyTask) -> dict[str, Any]:
    """The fields of its `Estimate`: at the given tier, or where a search would first judge."""
    options, engine, room = task.options, task.engine, task.room
    setting = Setting.of(options) if options.tier else task.lowest
    size = task.counted(setting)
    cause = obstacle(task.at(setting), size, engine, room)
    if not (options.tier or task.exact_tier or cause):
        larger = task.counted(higher := setting._replace(tier=3))
        paid = task.cost_of(larger, higher)._replace(memory=larger.memory).budget <= options.budget
        if paid and not obstacle(task.at(higher), larger, engine, room):
            setting, size = higher, larger
    problem = task.at(setting)
    if not cause:
        size = _with_spectra(task, setting, size, options.storage)
        cause = obstacle(problem, size, engine, room)
    lower = (problem, problem.steady_layout, engine, room, task.vectors)
    return {
        "dimension": len(task.own_system.energies),
        "symmetries": task.own_system.charges.describe(),
        "tier": setting.tier,
        "exponents": len(problem.indices),
        "unknowns": size.unknowns,
        "entries": size.entries,
        "memory": bytes_needed(size, engine),
        "available": room,
        "storage": size.storage,
        "forms": {form: _in_form(task, setting, form) for form in FORMS},
        "_whole": size.whole,
        "_obstacle": cause and cause + what_would_fit(*lower),
    }


def _with_spectra(task: SteadyTask, setting: Setting, size: Size, storage: str) -> Size:
    """With the odd hierarchy that the conductance between merged leads needs, one at a time."""
    if not task.merging or size.memory > task.room:
        return size
    problem, form = task.at(setting), storage if storage in FORMS else None
    sector = problem.system.charges.of_elements(problem.system.operator(0))
    layout = problem.layout(sector, hermitian=False)
    odd = count(problem, layout, task.room, _SPECTRUM_VECTORS, storage=form)
    return size._replace(memory=size.memory + odd.memory - odd.repeated)


def _in_form(task: SteadyTask, setting: Setting, storage: str) -> dict[str, float]:
    size = task.counted(setting, storage)
    memory = bytes_needed(_with_spectra(task, setting, size, storage), task.engine)
    return {"memory": memory, "seconds": task.cost_of(size, setting).seconds}
