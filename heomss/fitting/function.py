"""Fit a model's parameters to a measured curve or map."""

import contextlib
import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Unpack

from heomss.base.checks import real_number
from heomss.base.errors import InputError, blame, collected_warnings, warn
from heomss.base.options import SteadyKeywords, read_options
from heomss.base.units import Units
from heomss.engines import job_ranks
from heomss.fitting.device import FittedDevice
from heomss.fitting.request import read_request
from heomss.fitting.result import FitResult
from heomss.fitting.run import run_fit
from heomss.model.model import Model
from heomss.modelfile.drives import with_its_drive
from heomss.modelfile.modelfile import ModelFile, read_model_file
from heomss.output.progress import Status
from heomss.sweeps.run import Plan


def fit(
    model: Callable[..., Model] | str | os.PathLike[str] | ModelFile,
    data: Any = None,
    *,
    axes: Mapping[str, Any] | None = None,
    measured: Mapping[str, Any] | None = None,
    vary: Sequence[str] | None = None,
    parameters: Mapping[str, float] | None = None,
    bounds: Mapping[str, Sequence[Any]] | None = None,
    sigma: Any = None,
    units: Mapping[Any, str] | None = None,
    window: Mapping[str, Sequence[Any]] | None = None,
    scale: bool | None = None,
    background: int | None = None,
    lock_in: float | str | None = None,
    energy: Units | str | None = None,
    observables: Mapping[str, Any] | Sequence[Any] = (),
    progress: bool | None = None,
    jobs: int | Literal["auto"] = 1,
    **options: Unpack[SteadyKeywords],
) -> FitResult:
    """The parameters at which a model's steady states describe a measured curve or map best.

    It finds the least squares that are nearest to the start. Keywords replace the keys of a model
    file's [fit] table.

    Parameters
    ----------
    model : callable or path
        A model file, or a function that takes the parameters by keyword and gives a `Model`.
    data : path, dict or array, optional
        A text file as a laboratory saves it, or its columns.
    axes : dict
        For one parameter, or two for a map: a column's name, its number from 1, or an array.
    measured : dict
        The same for one quantity, such as "current.L". A map's array may be a matrix.
    vary : list of str
        The parameters to fit.
    parameters : dict, optional
        Their start, and the values of others. A file's [parameters] are the default.
    bounds : dict, optional
        The least and the greatest value of some varied parameters.
    sigma : str, int, array or float, optional
        The data's standard deviations: a column, or one float for all. By default their scatter.
    units : dict, optional
        A column's unit, such as "mV" or "pA", in place of its header's. Without either, numbers
        are in the model's own units.
    window : dict, optional
        The range of an axis that is fitted.
    scale : bool, optional
        Whether an overall factor is free.
    background : int, optional
        The degree of a polynomial in the first axis that is added.
    lock_in : float or str, optional
        The rms amplitude of the bias modulation.
    energy : Units or str, optional
        For a function: the unit of energy that its models are written in.
    observables : dict or list of matrices, optional
        For a function: operators that may be measured, as "observables.NAME".
    progress : bool, optional
        Whether to show each step. By default on a terminal only.
    jobs : int or "auto", default 1
        The most processes that share the points, with no MPI.
    **options
        The solver's options, as for `steady_state`.

    Returns
    -------
    FitResult
        Ctrl-C's error holds the best one until then, as its attribute `fit`.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> def level(V, eps):
    ...     leads = [hs.Lead("L", d, hs.Flat(0.01), 0.5, V), hs.Lead("R", d, hs.Flat(0.01), 0.5)]
    ...     return hs.Model(eps * d.T @ d, leads)
    >>> V, current = [0, 1, 2, 3, 4], [0.0, 0.0010, 0.0048, 0.0086, 0.0097]
    >>> found = hs.fit(
    ...     level, axes={"V": V}, measured={"current.L": current}, vary=["eps"],
    ...     parameters={"eps": 1.5}, theory="rates",
    ... )
    >>> round(found.parameters["eps"], 1)
    2.0
    """
    begun, plan = time.perf_counter(), Plan(progress=progress and None, jobs=jobs)
    keys = {"data": data, "axes": axes, "measured": measured, "vary": vary, "bounds": bounds}
    keys |= {"sigma": sigma, "units": units, "window": window, "scale": scale}
    keys |= {"background": background, "lock_in": lock_in}
    keywords: dict[str, Any] = dict(options)
    with collected_warnings() as notes:
        if isinstance(model, str | os.PathLike):
            model = read_model_file(model, parameters or {})
        if file := model if isinstance(model, ModelFile) else None:
            if energy or observables:
                raise InputError("a model file has its own [units] and [observables]")
            with_its_drive(file).warn_of_an_idle_drive("a fit")
            device, keywords = FittedDevice(file, plan=plan), file.options() | keywords
            with blame(f"{file.path}: fit"):
                request = read_request(device, keys, file.display.units)
        elif callable(model):
            fixed = {k: real_number(x, f"parameters[{k!r}]") for k, x in (parameters or {}).items()}
            device = FittedDevice(model, fixed, observables, plan)
            request = read_request(
                device, keys, Units(energy) if isinstance(energy, str) else energy
            )
        else:
            raise InputError("the first argument must be a model file, or a function of parameters")
    with contextlib.closing(Status(progress)) as status:
        result = run_fit(device, request, keywords, notes, status, begun)
    for message in result.warnings:
        warn(message, job_ranks(read_options(keywords)).rank == 0)
    return result
