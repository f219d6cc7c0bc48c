"""Steady states over a grid of parameters, kept in a file as they finish."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Unpack

from heomss.api.results.periodic import state_of
from heomss.api.results.state_file import read_state
from heomss.base.archive import is_archive
from heomss.base.checks import whole_number
from heomss.base.errors import InputError, SolverError, blame, collected_warnings, warn
from heomss.base.options import ALONE, SteadyKeywords, read_options
from heomss.base.root import on_root
from heomss.base.text import as_path, read_text
from heomss.engines import job_ranks
from heomss.model.model import Model
from heomss.modelfile.drives import with_its_drive
from heomss.modelfile.modelfile import ModelFile, read_model_file
from heomss.sweeps.curve import Curve, points_to_check, with_checks
from heomss.sweeps.run import Plan, run_sweep
from heomss.sweeps.storage.csvformat import read_header, read_points
from heomss.sweeps.swept_models import (
    SweptModels,
    biased_models,
    models_of_file,
    models_of_function,
)


def bias_sweep(
    model: Model,
    voltages: Any,
    *,
    split: Mapping[str, float],
    observables: Mapping[str, Any] | Sequence[Any] = (),
    noise: bool = False,
    heat: bool = False,
    derivatives: Sequence[str] = (),
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | Callable[[Curve], Any] | None = None,
    spot_checks: int = 0,
    every_point: bool = False,
    jobs: int | Literal["auto"] = 1,
    ranks_per_point: int | None = None,
    **options: Unpack[SteadyKeywords],
) -> Curve:
    """Steady states over a voltage V, with φ_lead = split[lead] · V.

    Parameters
    ----------
    model : Model
        The device.
    voltages : array of float
        The values of V, in the unit of energy.
    split : dict
        Each lead's share of V, by its name. Other leads keep their bias.
    observables : dict or list of matrices, optional
        Hermitian operators whose expectation values are recorded at each point.
    noise : bool
        Whether to record the noise and the Fano factors.
    heat : bool
        Whether the heat currents must reach the tolerance, even at equal temperatures.
    derivatives : list of str
        ["V"] records the derivatives of the heat and the observables too.
    output : path, optional
        A CSV file that gets each point as it finishes. A repeated call computes only what it
        lacks, also on a finer or wider grid.
    overwrite : bool
        Whether to replace that file, whatever it holds.
    progress : bool or callable, optional
        Whether to show a bar; by default on a terminal only. A function is given the curve so far
        every few seconds, for instance to draw it.
    spot_checks : int
        With `theory="rates"`: how many telling points the hierarchy solves too. They are the
        curve's `spot_checks`.
    every_point : bool
        Whether each point of a large grid gets a search of its own. By default most of them are
        solved once, roughly, and take the error of that from their neighbours.
    jobs : int or "auto", default 1
        The most processes that share the points, with no MPI. "auto" is one for each core.
    ranks_per_point : int, optional
        The MPI ranks that share one point. By default the fewest that hold it.
    **options
        The solver's options, as for `steady_state`.

    Returns
    -------
    Curve
        If points fail, the others are still solved. The error that is then raised holds them as
        its attribute `curve`, and so does Ctrl-C's.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> curve = hs.bias_sweep(model, [0.0, 4.0], split={"L": 0.5, "R": -0.5})
    >>> curve.differential_conductance("L").round(3).tolist()
    [0.082, 0.045]
    """
    plan = Plan(noise, output, overwrite, progress, ranks_per_point, derivatives, False, jobs, heat)
    plan = dataclasses.replace(plan, every_point=every_point)
    return _checked(biased_models(model, voltages, split, observables), options, plan, spot_checks)


def sweep(
    function: Callable[..., Model] | str | os.PathLike[str] | ModelFile,
    grid: Mapping[str, Any] | None = None,
    *,
    parameters: Mapping[str, float] | None = None,
    observables: Mapping[str, Any] | Sequence[Any] = (),
    noise: bool = False,
    heat: bool = False,
    derivatives: Sequence[str] = (),
    thermoelectric: bool = False,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | Callable[[Curve], Any] | None = None,
    spot_checks: int = 0,
    every_point: bool = False,
    jobs: int | Literal["auto"] = 1,
    ranks_per_point: int | None = None,
    **options: Unpack[SteadyKeywords],
) -> Curve:
    """Steady states over the values of one parameter, or of two for a map.

    Parameters
    ----------
    function : callable or path
        It takes the parameters by keyword and gives a `Model`. Or it is a model file, whose
        observables, [solver] table and periodic [drive] then count too.
    grid : dict
        Each parameter's values, by its name. For a model file, by default its [sweep] table.
    parameters : dict, optional
        For a model file: values in place of some of its [parameters].
    observables : dict or list of matrices, optional
        Hermitian operators whose expectation values are recorded at each point.
    noise : bool
        Whether to record the noise and the Fano factors.
    heat : bool
        Whether the heat currents must reach the tolerance, even at equal temperatures.
    derivatives : list of str
        The parameters by which currents, heat and observables are differentiated: swept ones, or
        any of a model file's.
    thermoelectric : bool
        Whether to record the first lead's thermoelectric coefficients. They need equilibrium.
    output : path, optional
        A CSV file that gets each point as it finishes. A repeated call computes only what it
        lacks, also on a finer or wider grid.
    overwrite : bool
        Whether to replace that file, whatever it holds.
    progress : bool or callable, optional
        Whether to show a bar; by default on a terminal only. A function is given the curve so far
        every few seconds, for instance to draw it.
    spot_checks : int
        With `theory="rates"`: how many telling points the hierarchy solves too. They are the
        curve's `spot_checks`.
    every_point : bool
        Whether each point of a large grid gets a search of its own. By default most of them are
        solved once, roughly, and take the error of that from their neighbours.
    jobs : int or "auto", default 1
        The most processes that share the points, with no MPI. "auto" is one for each core.
    ranks_per_point : int, optional
        The MPI ranks that share one point. By default the fewest that hold it.
    **options
        The solver's options, as for `steady_state`.

    Returns
    -------
    Curve
        If points fail, the others are still solved. The error that is then raised holds them as
        its attribute `curve`, and so does Ctrl-C's.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> curve = hs.sweep(lambda gate: hs.Model(gate * d.T @ d, leads), {"gate": [-5, 0, 5]})
    >>> curve.expect(d.T @ d).round(2).tolist()
    [0.92, 0.5, 0.08]
    """
    plan = Plan(
        noise, output, overwrite, progress, ranks_per_point, derivatives, thermoelectric, jobs, heat
    )
    plan = dataclasses.replace(plan, every_point=every_point)
    if isinstance(function, str | os.PathLike):
        function = read_model_file(function, parameters or {})
    elif parameters is not None:
        raise InputError("`parameters` is for a model file: a function holds its own")
    if isinstance(function, ModelFile):
        if observables:
            raise InputError("a model file lists its own observables, under [observables]")
        keywords, function = function.options() | options, with_its_drive(function)
        function.warn_of_an_idle_drive("a sweep")
        return _checked(models_of_file(function, grid), keywords, plan, spot_checks)
    with collected_warnings():  # the sweep meets the same models again, and warns then
        models = models_of_function(function, grid, observables)
    return _checked(models, options, plan, spot_checks)


def _checked(models: SweptModels, keywords: Mapping[str, Any], plan: Plan, count: Any) -> Curve:
    """The sweep, and then so many of its points by the hierarchy, with the same options."""
    options, count = read_options(keywords), whole_number(count, "spot_checks", 0)
    if count and options.theory != "rates":
        raise InputError(
            "spot checks compare rate equations with the hierarchy: add theory='rates' "
            "(--theory rates). The hierarchy's own results have error bars"
        )
    curve = run_sweep(models, options, plan)
    if not count:
        return curve
    points = on_root(ranks := job_ranks(options), lambda: points_to_check(curve, count))
    progress = None if callable(plan.progress) else plan.progress
    plan = Plan(
        progress=progress, ranks_per_point=plan.ranks_per_point, jobs=plan.jobs, only=points
    )
    checks, remarks = None, []
    try:
        with collected_warnings():
            checks = run_sweep(models, read_options({**keywords, "theory": None}), plan)
    except (InputError, SolverError, KeyboardInterrupt) as error:
        checks, remarks = getattr(error, "curve", None), [str(error)]
        if isinstance(error, KeyboardInterrupt):
            error.curve = with_checks(curve, checks, [])  # type: ignore[attr-defined]
            raise
    checked = with_checks(curve, checks, remarks)
    for message in checked.warnings[len(curve.warnings) :]:
        warn(message, ranks.rank == 0)
    return checked


def load(path: str | os.PathLike[str], *, comm: Any = None) -> Any:
    """The curve in a sweep's result file, finished or not, or the state that was saved.

    Parameters
    ----------
    path : path
        The `output` of a sweep, or the file of `SteadyState.save`, from this or any earlier
        release.
    comm : mpi4py or PETSc communicator, optional
        The ranks that share whatever a state still has to solve. By default each is on its own.

    Returns
    -------
    Curve or SteadyState

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> curve = hs.bias_sweep(model, [1.0, 2.0], split={"L": 1}, output="level.csv")
    >>> hs.load("level.csv").as_dict() == curve.as_dict()
    True
    """
    if is_archive(file := as_path(path, "the result file")):
        with blame(path):
            state = state_of(read_state(file, ALONE if comm is None else comm))
        for message in state.warnings:
            warn(message)
        return state
    text = read_text(path, "the result file")
    try:
        header = read_header(text)
        if header.command != "sweep":
            raise InputError(
                f"it comes from `heomss {header.command}`, and only a sweep makes a curve. Read "
                "it with numpy.genfromtxt(path, delimiter=',', names=True, encoding='utf-8')"
            )
        curve = Curve(read_points(text, header), display=header.display)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for message in curve.warnings:
        warn(message)
    return curve
