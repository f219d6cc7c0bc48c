"""Which models the graded hierarchy serves, and where it is cheaper than the tiers."""

from collections.abc import Callable

import numpy as np

from heomss.base.errors import InputError
from heomss.base.options import Options
from heomss.generator.problem import broadening_of
from heomss.graded.size import MOST_STATES
from heomss.model.bands.shapes import Shape, breakpoints_of
from heomss.model.model import Model, acting_operators
from heomss.system.eigenbasis import System

_MOST_BY_DEFAULT = 16  # states. Beyond, the tiers' factored form is smaller than any matrix.
# Below this Γ/πT tier 2 settles, and for so few states it costs less than four graded solves.
_SEQUENTIAL, _FEW_STATES = 0.035, 4
# Modes grow in number with V/T, and a tier doesn't. From here on tier 3 is the cheaper, if Γ < πT.
_LARGE_BIAS = 50

ON_TIERS = 'the graded hierarchy takes no {}: leave `closure` out, or choose "dressed" or "hard"'


def require_graded(model: Model, options: Options) -> None:
    """Refuse what it doesn't serve."""
    if cause := _obstacle(model, options):
        raise InputError(ON_TIERS.format(cause))


def _obstacle(model: Model, options: Options) -> str:
    causes = {
        "drive": model.drive,
        "bosonic bath": model.bosons,
        f"system of more than {MOST_STATES} states": len(model.hamiltonian) > MOST_STATES,
        f"method {options.method!r}": options.method not in ("auto", "krylov"),
        "lead of coupling 0": not all(np.any(s) for x in model.leads for s in acting_operators(x)),
        "factored storage": options.storage == "factored",
    }
    return next((name for name, holds in causes.items() if holds), "")


def may_be_graded(model: Model, options: Options, system: Callable[[], System]) -> bool:
    """Whether a search may take it. Any option that speaks of tiers or fits asks for those."""
    given = options.tier or options.closure or options.accuracy or options.poles
    if given or options.expansion != "fit" or options.petsc_options or _obstacle(model, options):
        return False
    if not model.leads or not all(isinstance(lead.band, Shape) for lead in model.leads):
        return False
    return len(model.hamiltonian) <= _MOST_BY_DEFAULT and system().majoranas is None


def is_graded_cheaper(model: Model, options: Options, system: Callable[[], System]) -> bool:
    """Whether a search should take it."""
    if not may_be_graded(model, options, system):
        return False
    states = len(model.hamiltonian)
    bands = [lead.band for lead in model.leads if isinstance(lead.band, Shape)]
    peaks = [band(breakpoints_of(band)).max() for band in bands]
    broadening = broadening_of(peaks, system().operators, system().channels)
    coldest = min(lead.temperature or 0.0 for lead in model.leads)
    span = np.ptp([lead.bias for lead in model.leads])
    weakest = 1.0 if span > _LARGE_BIAS * coldest else _SEQUENTIAL
    return states > _FEW_STATES or broadening > weakest * np.pi * coldest
