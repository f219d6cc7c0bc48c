"""The size of a steady-state solve, without solving."""

import math
from dataclasses import dataclass, field
from typing import Unpack

from heomss.api.tasks import KINDS, plain_kind
from heomss.base.agreement import require_same
from heomss.base.memory import readable
from heomss.base.options import ALONE, Options, SteadyKeywords, read_options
from heomss.base.parallel import Ranks
from heomss.folding.plan import foldings
from heomss.generator.size import bytes_at_start
from heomss.model.condensate import superconductors
from heomss.model.model import (
    Model,
    described,
    is_sparse,
    is_wire,
    require_model,
    with_dense_matrices,
)
from heomss.model.probes import without_probes
from heomss.model.route import as_solved
from heomss.trust.advice import duration
from heomss.trust.graded_choice import require_graded
from heomss.trust.workspace import Workspace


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
        For each form, its `memory` in bytes, and roughly the `seconds` of a state with its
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


def estimate(model: Model, **options: Unpack[SteadyKeywords]) -> Estimate:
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
    return steady_size(model, Workspace(read_options(options)))


def ranks_per_point(model: Model, options: Options, ranks: Ranks) -> int:
    """The fewest ranks whose shares of the memory hold one solve."""
    if is_wire(as_solved(model, options)):
        return 1
    workspace = Workspace(Options(engine=options.engine, comm=ranks.comm or ALONE))
    size = steady_size(model, workspace, options)
    needed = size.memory - bytes_at_start(workspace.engine)
    return min(ranks.size, max(1, math.ceil(1.2 * needed * ranks.size / max(1, size.available))))


def steady_size(model: Model, workspace: Workspace, options: Options | None = None) -> Estimate:
    """`estimate`, for options that are checked: by default those of the workspace."""
    require_model(model)
    options = options or workspace.options
    require_same(workspace.engine.ranks, model=described(model), options=options.deciding())
    model = whole = without_probes(as_solved(model, options))
    if superconductors(model) and options.theory != "rates":
        return Estimate(**KINDS[plain_kind(model)].size(model, options, workspace))
    if options.states or is_sparse(model) or options.closure == "graded":
        folding = next(foldings(model, options), None)
        model = folding.model if folding else with_dense_matrices(model, "a solve without folding")
    if options.theory == "rates":
        return Estimate(**KINDS["rates"].size(model, options, workspace))
    if graded := options.closure == "graded":
        require_graded(model, options)
    size = KINDS["graded" if graded else plain_kind(model)].size(model, options, workspace)
    return Estimate(**size | ({} if model is whole else {"dimension": whole.hamiltonian.shape[0]}))
