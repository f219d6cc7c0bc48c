"""The size of a steady-state solve, without solving."""

import math
from dataclasses import dataclass, field
from typing import Unpack

from heomss.api.wires.estimate import wire_size
from heomss.api.wires.route import as_solved
from heomss.base.agreement import require_same
from heomss.base.memory import memory_per_rank, readable
from heomss.base.options import ALONE, Keywords, Options, read_options
from heomss.base.parallel import Ranks
from heomss.engines import open_engine
from heomss.engines.base import Engine
from heomss.generator.needs import Size
from heomss.generator.problem import Problem, prepare
from heomss.generator.size import (
    FORMS,
    bytes_at_start,
    bytes_needed,
    count,
    obstacle,
    what_would_fit,
)
from heomss.model.model import Model, described, is_wire, require_model
from heomss.solvers.periodic import VECTORS_PER_TIME
from heomss.system.eigenbasis import diagonalise
from heomss.trust.advice import duration
from heomss.trust.budget import RESPONSE, STATE, Cost
from heomss.trust.harmonics import Harmonics
from heomss.trust.periodic_trials import DEARER, FOR_THE_HARMONICS, with_pivots
from heomss.trust.settings import Fits, Setting
from heomss.trust.steady_trials import ARNOLDI_STEPS, merging_of

_SPECTRUM_VECTORS = ARNOLDI_STEPS + 3  # a thermal average's basis, its source and one solve's


@dataclass(frozen=True, repr=False)
class Estimate:
    """The size of a steady-state solve, as `estimate` gives it.

    Attributes
    ----------
    dimension : int
        The number of many-body states.
    symmetries : str
        The abelian symmetry that was found.
    tier, exponents : int
        The tier, and the number of indices over all channels and both signs.
    unknowns, entries : int
        The rows of the matrix, and about how many entries it has.
    memory, available : int
        The bytes that are needed and that are free, over all ranks.
    storage : str
        The form of the generator that would run.
    forms : dict
        For each form, its `memory` in bytes, and roughly the `seconds` of a state with two
        conductances on one core.

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> n_up, n_dn = up.T @ up, dn.T @ dn
    >>> band = hs.Lorentzian(coupling=0.3, width=10.0)
    >>> leads = [hs.Lead(x, [up, dn], band, 2.0, bias) for x, bias in [("L", 2), ("R", -2)]]
    >>> model = hs.Model(-3 * (n_up + n_dn) + 6 * n_up @ n_dn, leads)
    >>> size = hs.estimate(model, tier=3)
    >>> size.symmetries, size.fits
    ('U(1) × U(1), in 4 sectors', True)
    """

    dimension: int
    symmetries: str
    tier: int
    exponents: int
    unknowns: int
    entries: int
    memory: int
    available: int
    _whole: bool
    _obstacle: str | None
    storage: str = "sparse"
    forms: dict[str, dict[str, float]] = field(default_factory=dict, hash=False)

    @property
    def fits(self) -> bool:
        """Whether it can be solved here."""
        return self._obstacle is None

    def __repr__(self) -> str:
        more = "" if self._whole else "more than "
        about = more or "about "
        rows = {
            "states": self.dimension
            if self.dimension < 10**6
            else f"2^{math.log2(self.dimension):g}",
            "symmetries": self.symmetries,
            "tier": self.tier,
            "exponents": self.exponents,
            "unknowns": f"{more}{self.unknowns:,}",
            "entries": f"{about}{self.entries:,}",
            "memory": f"{about}{readable(self.memory)}, of {readable(self.available)} available",
            "storage": self.storage,
        }
        for name, form in self.forms.items():
            rows[f"  {name}"] = f"{about}{readable(form['memory'])} and {duration(form['seconds'])}"
        lines = [f"{name:<12}{value}" for name, value in rows.items()]
        return "\n".join(lines if self.fits else [*lines, f"too large: {self._obstacle}"])


def estimate(model: Model, **options: Unpack[Keywords]) -> Estimate:
    """The size and the memory of a steady-state solve, without solving.

    Parameters
    ----------
    model : Model
        The device.
    **options
        The solver's options, as for `steady_state`. Without `tier`, the estimate is for tier 2
        if the model is quadratic, and else for tier 3, at the accuracy that a search starts from.
        It is for tier 2 where the memory or the budget would keep a search from tier 3.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> n_up, n_dn = up.T @ up, dn.T @ dn
    >>> band = hs.Lorentzian(coupling=0.3, width=10.0)
    >>> leads = [hs.Lead(x, [up, dn], band, 2.0, bias) for x, bias in [("L", 2), ("R", -2)]]
    >>> model = hs.Model(-3 * (n_up + n_dn) + 6 * n_up @ n_dn, leads)
    >>> hs.estimate(model, tier=3, poles=2).unknowns
    2932
    """
    settings = read_options(options)
    return steady_size(model, settings, open_engine(settings))


def ranks_per_point(model: Model, options: Options, ranks: Ranks) -> int:
    """The fewest ranks whose shares of the memory hold one solve."""
    if is_wire(as_solved(model, options)):
        return 1
    engine = open_engine(Options(engine=options.engine, comm=ranks.comm or ALONE))
    size = steady_size(model, options, engine)
    needed = size.memory - bytes_at_start(engine)
    return min(ranks.size, max(1, math.ceil(1.2 * needed * ranks.size / max(1, size.available))))


def steady_size(model: Model, options: Options, engine: Engine) -> Estimate:
    """`estimate`, for options that are checked."""
    require_model(model)
    require_same(engine.ranks, model=described(model), options=options.deciding())
    if is_wire(model := as_solved(model, options)):
        return Estimate(**wire_size(model, options, memory_per_rank(engine.ranks)))
    system = diagonalise(model)
    quadratic, chosen = system.majoranas is not None, options.tier is None
    if chosen:
        closure = options.closure or ("hard" if quadratic else "dressed")
        options = Setting(2, closure, Fits(model, options, quadratic).first).on(options)
    merges = options.closure == "dressed" and not (chosen and quadratic)
    merging = merging_of(model, system) if merges else None
    problem = prepare(merging.model, options) if merging else prepare(model, options, None, system)
    available, layout = engine.ranks.size * memory_per_rank(engine.ranks), problem.steady_layout
    vectors = 0
    if model.drive:
        harmonics = Harmonics(problem, FOR_THE_HARMONICS * options.tolerance).count
        vectors = VECTORS_PER_TIME * (2 * harmonics + 1)
    size = _count(problem, available, vectors)
    cause = obstacle(problem, size, engine, available)
    if chosen and not quadratic and not cause:
        higher = problem.at(3, options.closure)
        larger = _count(higher, available, vectors)
        if _cost(larger).budget <= options.budget and not obstacle(
            higher, larger, engine, available
        ):
            problem, size = higher, larger
    if merging and not cause:
        size = _with_spectra(problem, size, available, options.storage)
        cause = obstacle(problem, size, engine, available)
    return Estimate(
        len(system.energies),
        system.charges.describe(),
        problem.options.tier or 0,
        len(problem.indices),
        size.unknowns,
        size.entries,
        bytes_needed(size, engine),
        available,
        size.whole,
        cause and cause + what_would_fit(problem, layout, engine, available, vectors),
        size.storage,
        {form: _needs(problem, form, engine, available, bool(merging), vectors) for form in FORMS},
    )


def _count(problem: Problem, available: float, vectors: int, storage: str | None = None) -> Size:
    size = count(problem, problem.steady_layout, available, vectors, storage=storage)
    return with_pivots(size, problem, vectors // VECTORS_PER_TIME)


def _with_spectra(problem: Problem, size: Size, available: float, storage: str) -> Size:
    """With the odd hierarchy that the conductance between merged leads needs, one at a time."""
    raising = problem.system.operator(0)
    layout = problem.layout(problem.system.charges.of_elements(raising), hermitian=False)
    odd = count(
        problem, layout, available, _SPECTRUM_VECTORS, storage=storage if storage in FORMS else None
    )
    channels = sum(map(len, problem.system.channels))
    return size._replace(
        memory=size.memory + odd.memory - odd.repeated,
        blocks=size.blocks + channels * Cost.of(odd, 1, ARNOLDI_STEPS * RESPONSE).work,
    )


def _needs(
    problem: Problem, storage: str, engine: Engine, available: float, merged: bool, vectors: int
) -> dict[str, float]:
    size = _count(problem, available, vectors, storage)
    if merged and size.memory <= available:
        size = _with_spectra(problem, size, available, storage)
    return {
        "memory": bytes_needed(size, engine),
        "seconds": _cost(size).seconds * max(1, DEARER * vectors // VECTORS_PER_TIME),
    }


def _cost(size: Size) -> Cost:
    return Cost.of(size, 1, STATE + 2 * RESPONSE)
