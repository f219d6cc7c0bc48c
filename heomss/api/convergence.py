"""The observables against the tier and against the accuracy of the expansion."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

from heomss.api.continuation import Continuation
from heomss.api.estimates import steady_size
from heomss.api.results.convergence import Convergence, ConvergenceRow
from heomss.api.results.result import record_of
from heomss.base.agreement import require_same, require_shared
from heomss.base.checks import real_values
from heomss.base.errors import InputError, NotUniqueError, SolverError, TooLargeError, warn
from heomss.base.options import PLAIN_ACCURACY, Options, SteadyKeywords, read_options, refuse_rates
from heomss.engines import job_ranks
from heomss.model.condensate import refuse_gap
from heomss.model.model import Model, described, in_fock_space, require_model
from heomss.model.operators import expectation, named_observables
from heomss.system.eigenbasis import diagonalise
from heomss.trust.error_bars import Trial
from heomss.trust.settings import Setting
from heomss.trust.standing import tiers_have_settled
from heomss.trust.watched import Wanted, known_zeros, read_numbers, watch
from heomss.trust.workspace import Workspace

_HIGHEST_TIER = 8
_ACCURACIES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
# A series that nobody spelled out ends before a solve of about a minute.
_MOST_UNKNOWNS = 8_000_000
_FOR_A_REFEREE = 0.1  # of the tolerance: a table should go on beyond the tier that would serve


def converge(
    model: Model,
    *,
    observables: Mapping[str, Any] | Sequence[Any] | None = None,
    tiers: Sequence[int] | None = None,
    accuracies: Sequence[float] | None = None,
    **options: Unpack[SteadyKeywords],
) -> Convergence:
    """A table of the results against the tier and against the accuracy, as a referee wants it.

    It lists the currents, each lead's own conductance and the observables.

    Parameters
    ----------
    model : Model
        The device.
    observables : dict or list of matrices, optional
        Hermitian operators to list too.
    tiers : list of int, optional
        By default from 2 until the results settle, or to 8 million unknowns; at least to `tier`.
    accuracies : list of float, optional
        By default from 0.01 to `accuracy`, at `tier` or else at the highest physical tier. With
        `poles` given, that number is varied instead.
    **options
        The solver's options, as for `steady_state`. Each row is solved at a given tier, so the
        closure is hard unless you say otherwise.

    Returns
    -------
    Convergence

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> n_up, n_dn = up.T @ up, dn.T @ dn
    >>> band = hs.Lorentzian(coupling=0.3, width=10.0)
    >>> leads = [hs.Lead(x, [up, dn], band, 2.0, bias) for x, bias in [("L", 2), ("R", -2)]]
    >>> model = hs.Model(-3 * (n_up + n_dn) + 6 * n_up @ n_dn, leads)
    >>> table = hs.converge(model, tiers=[2, 3], accuracy=1e-3)
    >>> [row.diagnostics.tier for row in table.by_tier]
    [2, 3]
    """
    model = in_fock_space(model, "a comparison of tiers")
    require_model(model)
    refuse_gap(model, "a study of the tiers")
    settings = refuse_rates(read_options(options), "a comparison of tiers")
    settings = dataclasses.replace(settings, accuracy=settings.accuracy or PLAIN_ACCURACY)
    operators = _named(observables, model.hamiltonian)
    by_tier = [_with(settings, tier=x) for x in _listed(tiers, "tiers")]
    by_accuracy = [_with(settings, accuracy=x) for x in _listed(accuracies, "accuracies")]
    if by_accuracy and settings.poles:
        raise InputError("`poles` fixes the expansion, so `accuracies` can't vary it: drop one")
    ranks = job_ranks(settings)
    agreed = [step.deciding() for step in (settings, *by_tier, *by_accuracy)]
    require_same(ranks, model=described(model), options=agreed, observables=list(operators.items()))
    study = _Study(model, operators)

    asked = settings.tier or 2
    tier_rows = study.series(
        by_tier or [_with(settings, tier=x) for x in range(2, max(asked, _HIGHEST_TIER) + 1)],
        optional=lambda step: not by_tier and (step.tier or 0) > asked,
        enough=lambda rows: study.has_settled(rows, _FOR_A_REFEREE * settings.tolerance),
    )
    if not tier_rows:
        raise study.errors[0]

    accuracy_rows: list[ConvergenceRow] = []
    if any(map(callable, [*(x.band for x in model.leads), *(x.spectrum for x in model.bosons)])):
        physical = [row for row in tier_rows if row.diagnostics.physical] or tier_rows
        tier = settings.tier or max(row.diagnostics.tier for row in physical)
        steps = [_with(step, tier=tier) for step in by_accuracy or _expansions(settings)]
        accuracy_rows = study.series(steps, optional=lambda step: False, enough=lambda rows: False)
    for message in study.warnings:
        warn(message, ranks.rank == 0)
    return Convergence(tuple(tier_rows), tuple(accuracy_rows), (*study.notes, *study.warnings))


class _Study:
    """Solves each setting once, and remembers why any was left out."""

    def __init__(self, model: Model, operators: Mapping[str, Any]) -> None:
        self.model, self.operators = model, operators
        self.rows: dict[tuple, ConvergenceRow] = {}
        self.trials: dict[Setting, Trial] = {}
        self.errors: list[Exception] = []
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def series(
        self,
        steps: Sequence[Options],
        optional: Callable[[Options], bool],
        enough: Callable[[Sequence[ConvergenceRow]], bool],
    ) -> list[ConvergenceRow]:
        """A row for each step that can be solved. An optional step may end the series."""
        rows: list[ConvergenceRow] = []
        for step in steps:
            if optional(step) and (enough(rows) or self._too_long(step)):
                break
            key = (step.tier, step.accuracy, step.poles)
            try:
                self.rows[key] = self.rows.get(key) or self._solve(step)
                rows.append(self.rows[key])
            except NotUniqueError:
                raise
            except (InputError, SolverError) as error:
                require_shared(job_ranks(step), error)
                expansion = f"{step.poles} poles" if step.poles else f"accuracy {step.accuracy:g}"
                self.errors.append(error)
                self.warnings.append(f"tier {step.tier} at {expansion} is left out: {error}")
                if isinstance(error, TooLargeError) and optional(step):
                    break
        return rows

    def has_settled(self, rows: Sequence[ConvergenceRow], tolerance: float) -> bool:
        """Whether the tiers so far would end a search. One step is no proof, so it takes three."""
        if (
            rows
            and rows[-1].diagnostics.tier >= rows[-1].diagnostics.exponents
            and not self.model.bosons
        ):
            return True
        return len(rows) >= 3 and tiers_have_settled(self.trials, tolerance)

    def _too_long(self, step: Options) -> bool:
        unknowns = steady_size(self.model, Workspace(step)).unknowns
        if unknowns > _MOST_UNKNOWNS:
            self.notes.append(
                f"tier {step.tier} has {unknowns:,} unknowns or more, and was not tried: list it "
                "in `tiers`, or raise `accuracy` to make it smaller"
            )
        return unknowns > _MOST_UNKNOWNS

    def _solve(self, step: Options) -> ConvergenceRow:
        solver = Continuation(step)
        try:
            state = solver.solve(self.model)
            record = record_of(state)
            readings, rho, solved = (
                record.readings(),
                record.choice.numbers["rho"],
                record.choice.model,
            )
            fold = record.fold
            operators = {k: fold.reduce(x) if fold else x for k, x in self.operators.items()}
            numbers = read_numbers(readings, rho, noise=False)
            zeros = known_zeros(solved, diagonalise(solved))
            watched = watch(readings, numbers, Wanted(operators), zeros)
            self.trials[Setting.of(step)] = Trial(
                numbers, watched, state.diagnostics.physical, False
            )
            leads = [lead.name for lead in self.model.leads]
            banded = [lead.name for lead in self.model.leads if callable(lead.band)]
            return ConvergenceRow(
                accuracy=None if step.poles else step.accuracy,
                poles=step.poles,
                current={name: state.current(name) for name in leads},
                conductance={name: state.conductance(name, name) for name in banded},
                observables={
                    name: float(expectation(operator, rho).real)
                    for name, operator in operators.items()
                },
                diagnostics=state.diagnostics,
                warnings=state.warnings,
            )
        finally:
            solver.close()


def _expansions(settings: Options) -> list[Options]:
    """Coarser expansions, and then the one of the options."""
    if settings.poles:
        counts = sorted({max(1, round(settings.poles * k / 5)) for k in range(1, 6)})
        return [_with(settings, poles=count) for count in counts]
    accuracy = settings.accuracy or PLAIN_ACCURACY
    coarser = [x for x in _ACCURACIES if x > 2 * accuracy] or [accuracy**0.5]
    return [*(_with(settings, accuracy=x) for x in coarser), settings]


def _with(settings: Options, **changes: Any) -> Options:
    checked = read_options(changes)
    return dataclasses.replace(settings, **{name: getattr(checked, name) for name in changes})


def _listed(values: Any, name: str) -> list[float]:
    """In the order of growing cost."""
    if values is None:
        return []
    return sorted(set(real_values(values, f"`{name}`").tolist()), reverse=name == "accuracies")


def _named(observables: Any, hamiltonian: Any) -> dict[str, Any]:
    if not isinstance(observables, Mapping):
        several = observables if isinstance(observables, list | tuple) else [observables]
        observables = {f"O{i}": x for i, x in enumerate(several, 1) if x is not None}
    return named_observables({str(name): x for name, x in observables.items()}, hamiltonian)
