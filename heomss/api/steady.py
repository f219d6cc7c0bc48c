"""One steady state."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

from heomss.api.continuation import Continuation
from heomss.api.results.result import record_of
from heomss.api.results.state import SteadyState
from heomss.base.errors import InputError
from heomss.base.fingerprint import fingerprint
from heomss.base.options import SteadyKeywords, read_options
from heomss.model.model import Model, described, require_model
from heomss.model.operators import named_observables
from heomss.model.variation import Variation, variation_of
from heomss.output.progress import Status
from heomss.trust.watched import Wanted


def steady_state(
    model: Model,
    *,
    observables: Mapping[str, Any] | Sequence[Any] = (),
    noise: bool = False,
    heat: bool = False,
    derivatives: Mapping[str, Callable[[float], Model] | Variation] | None = None,
    progress: bool | None = None,
    **options: Unpack[SteadyKeywords],
) -> SteadyState:
    """The steady state of a model: the solution of L x = 0 with tr ρ = 1.

    L is the generator of the hierarchical equations, and x holds ρ and its auxiliary density
    operators (ADOs). Without `tier`, heomss chooses the tier, the closure and the accuracy, and
    gives every number an error bar. With `tier`, it solves once and gives none.

    Parameters
    ----------
    model : Model
        The device.
    observables : dict or list of matrices, optional
        Hermitian operators whose expectation values must reach the tolerance, as the currents and
        conductances do. All other numbers get their bars, however wide.
    noise : bool
        Whether the noise must. It can also be asked for later, at the price of a second search.
    heat : bool
        Whether the heat currents must. They do anyway where temperatures differ.
    derivatives : dict, optional
        For each parameter's name, a function from a small step in it to the model there. The
        state then has the `derivative` by each, at one more linear solve.
    progress : bool, optional
        Whether to show what is being solved. By default on a terminal only.
    **options
        The solver's options, which all solvers take. They follow here.

    Other Parameters
    ----------------
    theory : {"hierarchy", "rates"}, default "hierarchy"
        "rates" is a fast approximation of first order in the couplings, with no error bars. It
        has no use for the options that follow.
    tier : int, optional
        The most indices that an ADO has.
    closure : {"graded", "dressed", "hard"}, optional
        How the hierarchy is cut: by each ADO's weight, or at the top tier. With a given `tier` the
        default is "hard".
    tolerance : float, default 0.01
        The relative error that the choice aims at.
    budget : float, default 1
        The most that the choice may spend: 1 is about a minute and 4 GB.
    accuracy : float, optional
        The largest error of the leads' fit, over the peak of Γ. With a given `tier`, 1e-6.
        Under the closure "graded" it is the least weight of an ADO, and `tier` is only a cap.
    expansion : {"fit", "pade", "matsubara", "prony"}, default "fit"
        How the Fermi function is turned into exponents.
    poles : int, optional
        The number of Fermi poles, in place of `accuracy`.
    states : int or "all", optional
        How many many-body states are kept; the others are folded away. By default heomss chooses,
        or keeps all under a given `tier` that isn't "graded".
    method : {"auto", "krylov", "direct", "shift-invert"}, default "auto"
        How the null vector is found.
    storage : {"auto", "sparse", "factored"}, default "auto"
        The form of the generator: sparse matrices, or products of the system's own operators.
        By default the faster one that fits.
    engine : {"petsc", "scipy"}, optional
        By default PETSc, wherever it loads.
    comm : mpi4py or PETSc communicator, optional
        The ranks that share the solve. By default all.
    petsc_options : str, list or dict, optional
        Options for PETSc and SLEPc, such as "-ksp_monitor".

    Returns
    -------
    SteadyState
        Its currents, conductances, ρ and more, with their bars under `error`.

    Raises
    ------
    InputError
        For a bad model or option. `TooLargeError` and `NotUniqueError` are kinds of it.
    SolverError
        If no solve converged.
    KeyboardInterrupt
        After Ctrl-C, with the best result until then as its attribute `state`.

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> n_up, n_dn = up.T @ up, dn.T @ dn
    >>> band = hs.Lorentzian(coupling=0.3, width=10.0)
    >>> leads = [hs.Lead(x, [up, dn], band, 2.0, bias) for x, bias in [("L", 2), ("R", -2)]]
    >>> model = hs.Model(-3 * (n_up + n_dn) + 6 * n_up @ n_dn, leads)
    >>> state = hs.steady_state(model)
    >>> print(f"{state.current('L'):.1f}", state.error.current("L") < 0.01 * state.current("L"))
    0.2 True
    """
    settings = read_options(options)
    require_model(model)
    wanted = Wanted(
        named_observables(observables, model.hamiltonian), noise=bool(noise), heat=bool(heat)
    )
    if derivatives:
        wanted = dataclasses.replace(wanted, variations=_variations(model, derivatives))
    with contextlib.closing(Status(progress)) as status:
        state = Continuation(settings, status).solve(model, wanted)
    record_of(state).speak()
    return state


def _variations(model: Model, given: Any) -> dict[str, Variation]:
    kinds = given.values() if isinstance(given, Mapping) else [None]
    if not all(callable(x) or isinstance(x, Variation) for x in kinds):
        raise InputError(
            "derivatives must give each parameter's name a function from a step to the model, as "
            'in {"gate": lambda step: device(gate + step)}'
        )

    def of_function(name: str, function: Callable[[float], Model]) -> Variation:
        require_model(here := function(0.0))
        if fingerprint(described(here)) != fingerprint(described(model)):
            raise InputError(
                f"the function for the derivative by {name} takes a step in the parameter, and "
                "not its value: at 0 it must give the model itself"
            )
        return variation_of(lambda step: (function(step), {}), name)

    return {str(k): of_function(k, x) if callable(x) else x for k, x in given.items()}
