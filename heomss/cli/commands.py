"""What each command computes from a model file."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import heomss as hs
from heomss.base.errors import InputError, SolverError, TooLargeError, blame, blame_point, warn
from heomss.base.root import on_root
from heomss.cli.arguments import FLAGS_OF_LEVELS
from heomss.cli.report import Job, Output, Report, save_figure, steady_text
from heomss.cli.response import list_responses, summary
from heomss.modelfile.drives import model_in_time
from heomss.modelfile.forms import Form
from heomss.output import plots, tables
from heomss.output.keys import Key, nest
from heomss.output.labels import heading
from heomss.output.quantities import Asked, Reader
from heomss.sweeps.columns import list_columns, read_off

_MODES_LISTED = 12


def steady(job: Job) -> Report:
    arguments, names = job.arguments, _parameters(job)
    model, observables = _as_solved(job, None if names else job.form())
    asked = Asked(model, observables, arguments.noise, (), names, bool(arguments.thermoelectric))
    columns = list_columns(asked)
    derivatives = {name: job.file.variation({}, name) for name in names}
    with Output(job, columns) as output:
        named = {heading(key): operator for key, operator in observables.items()}
        keywords = job.keywords | {
            "observables": named,
            "noise": arguments.noise,
            "heat": arguments.heat,
            "derivatives": derivatives,
        }
        state, interrupt = _best("state", lambda: hs.steady_state(model, **keywords))
        values = dict(zip(columns, read_off(state, columns, asked), strict=True))
        output.write(list(values.values()), state)
    values = {key: value for key, value in values.items() if key[0] != "diagnostics"}
    return Report(
        lambda: _with_observables(_data(values, state)),
        lambda: steady_text(values, state.diagnostics, job.file.display.of_model(model)),
        warnings=state.warnings,
        fault=interrupt or output.fault,
    )


def periodic(job: Job) -> Report:
    return steady(job)  # its file gives the driven model


def sweep(job: Job) -> Report:
    file, arguments, grid = job.file, job.arguments, job.file.grid()
    first = {name: float(axis[0]) for name, axis in grid.items()}
    with blame_point(first):
        model, observables = _as_solved(job, job.form(first), first)
    names, swept = _parameters(job), tuple(grid)
    more = (file.bias_only(swept) or file.moving_biases(swept), names, arguments.thermoelectric)
    _drawn(job, list_columns(Asked(model, observables, arguments.noise, *more)))
    plots.check_style(grid, arguments.log, arguments.family)
    style = {"log": arguments.log, "family": arguments.family}
    own = {
        name: getattr(arguments, name)
        for name in ("noise", "heat", "output", "overwrite", "ranks_per_point", "thermoelectric")
    }

    def figure(curve: hs.Curve) -> Any:
        return curve.plot(arguments.quantity, ax=plots.unmanaged_axes(), **style).figure

    def redraw(curve: hs.Curve) -> None:
        with contextlib.suppress(InputError):  # the last drawing reports it, when nothing is lost
            save_figure(figure(curve), arguments.plot)

    own |= {"jobs": "auto" if arguments.jobs is None else arguments.jobs, "derivatives": names}
    own |= {"spot_checks": arguments.spot_checks or 0, "every_point": bool(arguments.every_point)}
    fault, display = None, file.display.of_model(model)
    try:
        curve = hs.sweep(file, grid, progress=arguments.plot and redraw, **own, **job.keywords)
    except (InputError, SolverError, MemoryError, KeyboardInterrupt) as error:
        if not hasattr(error, "curve"):
            raise
        curve, fault = error.curve, error
        if arguments.output:
            error.add_note(f"The same command computes what {arguments.output} still lacks")
    return Report(
        curve.as_dict,
        lambda: f"{curve.table(job.rows)}\n{tables.footer(curve.diagnostics, display)}",
        lambda: figure(curve),
        curve.warnings,
        fault,
    )


def transient(job: Job) -> Report:
    initial, times = job.file.transient(form := job.form())
    model, observables = _as_solved(job, form)
    keys = [*(("current", lead.name) for lead in model.leads), *observables]
    moving = model_in_time(job.file, form, times) or model
    keywords = dict(job.keywords)
    if keywords.pop("states", None) not in (None, "all"):
        warn("a transient keeps all states, so `states` has no effect", job.ranks.rank == 0)

    def start() -> Any:
        own = job.file.transient()[0]
        return own if moving is model else [own, moving]

    def solve() -> tuple[Any, KeyboardInterrupt | None]:
        first: Any = hs.steady_state(model, **job.keywords) if initial is None else initial
        return _best("motion", lambda: hs.evolve(moving, first, times, **keywords))

    report = _series(job, "time", times, keys, Asked(model, observables), start, solve)
    return dataclasses.replace(report, data=lambda: _with_observables(report.data()))


def spectrum(job: Job) -> Report:
    operator, omega = job.file.spectrum(form := job.form(spectrum=True))
    asked = Asked(job.file.model(form=form), operators=[operator], frequencies=omega)
    keys = [("spectral_function",)]
    return _series(job, "frequency", omega, keys, asked, lambda: job.file.spectrum()[0])


def response(job: Job) -> Report:
    operators, omega = job.file.response(form := job.form(response=True))
    asked = Asked(job.file.model(form=form), operators=operators, frequencies=omega)
    if not (operators or asked.leads):
        raise InputError(f"{job.file.path}: response: without leads it needs an `operator`")
    keys = list_responses(asked.model, operators, job.arguments.noise)
    return _series(job, "frequency", omega, keys, asked, lambda: job.file.response()[0])


def levels(job: Job) -> Report:
    options = {name: job.keywords.get(name) for name in FLAGS_OF_LEVELS}
    found = hs.levels(job.file, job.arguments.count, **options)
    return Report(
        found.as_dict,
        lambda: found.table(job.rows),
        lambda: found.plot(plots.unmanaged_axes()).figure,
    )


def fit(job: Job) -> Report:
    arguments = job.arguments
    jobs: Any = "auto" if arguments.jobs is None else arguments.jobs
    found, interrupt = _best("fit", lambda: hs.fit(job.file, jobs=jobs, **job.keywords))
    fault: BaseException | None = interrupt
    if arguments.output:
        try:
            on_root(job.ranks, lambda: found.save(arguments.output))
        except InputError as error:  # the results are still printed
            fault = fault or error

    def figure() -> Any:
        return found.plot(plots.unmanaged_axes().figure)[0].figure

    return Report(found.as_dict, found.table, figure, found.warnings, fault)


def converge(job: Job) -> Report:
    named = job.file.observables()
    study = hs.converge(
        job.file.model(),
        observables={heading(key): operator for key, operator in named.items()},
        tiers=job.arguments.tiers,
        accuracies=job.arguments.accuracies,
        **job.keywords,
    )
    study = dataclasses.replace(study, units=job.file.display.units)
    return Report(study.as_dict, lambda: str(study), lambda: np.ravel(study.plot())[0].figure)


def inspect(job: Job) -> Report:
    file, warnings = job.file, []
    size = hs.estimate(file.model(form=job.form()), **job.keywords)
    modes = [*file.description.modes, *(x.name for x in file.description.ladders)]
    data = {name: value for name, value in vars(size).items() if not name.startswith("_")}
    lines = [
        f"{'modes':<12}{_listed(modes)}",
        str(size),
    ]
    try:
        grid = file.grid() if file.swept else None
    except TooLargeError as error:
        warnings.append(str(error))
    else:
        if grid:
            data["points"] = points = math.prod(map(len, grid.values()))
            lines.append(f"{'sweep':<12}{points:,} points of {' and '.join(grid)}")
    data["fits"] = size.fits and not warnings
    return Report(lambda: data, lambda: "\n".join(lines), warnings=warnings)


COMMANDS = {
    f.__name__: f
    for f in (
        *(steady, periodic, sweep, transient, spectrum, response),
        *(levels, fit, converge, inspect),
    )
}


def _as_solved(
    job: Job, form: Form | None, point: Mapping[str, float] | None = None
) -> tuple[hs.Model, Mapping[Key, Any]]:
    return job.file.model(point, form), job.file.observables(point, form)


def _parameters(job: Job) -> list[str]:
    """Those of --derivative."""
    with blame("--derivative"):
        return list(dict.fromkeys(map(job.file.parameter, job.arguments.derivative or ())))


def _listed(modes: Sequence[str]) -> str:
    if len(modes) <= _MODES_LISTED:
        return ", ".join(modes)
    return f"{len(modes):,}: {modes[0]}, {modes[1]}, ..., {modes[-1]}"


def _drawn(job: Job, columns: Sequence[Key]) -> list[Key]:
    with blame("--quantity"):
        return plots.select(columns, job.arguments.quantity)


def _best(name: str, solve: Callable[[], Any]) -> tuple[Any, KeyboardInterrupt | None]:
    """The result; or after Ctrl-C the best one until then, and the interrupt."""
    try:
        return solve(), None
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, name):
            raise
        return getattr(interrupt, name), interrupt


def _with_observables(data: dict[str, Any]) -> dict[str, Any]:
    """The key is there even where a file lists none."""
    for tree in (data, data["error"]):
        tree.setdefault("observables", {})
    return data


def _data(values: Mapping[Key, Any], result: Any) -> dict[str, Any]:
    return nest(values.items()) | {"diagnostics": dataclasses.asdict(result.diagnostics)}


def _series(
    job: Job,
    name: str,
    axis: np.ndarray,
    keys: Sequence[Key],
    asked: Asked,
    operator: Callable[[], Any],
    solve: Callable[[], tuple[Any, KeyboardInterrupt | None]] | None = None,
) -> Report:
    """Curves over time or frequency, from one solve: by default that of the steady state."""
    plots.check_style({name: axis}, job.arguments.log, None)
    drawn, bars = _drawn(job, keys), [("error", *key) for key in keys]
    with Output(job, [*keys, *bars], {name: axis}, operator) as output:
        result, fault = solve() if solve else (hs.steady_state(asked.model, **job.keywords), None)
        arrays = [Reader(result, asked, of_bars)(key) for of_bars in (False, True) for key in keys]
        result = summary(result) if job.arguments.command == "response" else result
        output.write(np.column_stack([axis, *arrays]), result)
    values = dict(zip([*keys, *bars], arrays, strict=True))
    display = job.file.display.along(name, job.file.description.unit_of(job.arguments.command))
    display = display.of_model(asked.model)
    columns, footer = {(name,): axis, **values}, tables.footer(result.diagnostics, display)

    def figure() -> Any:
        curves, errors = ({key: values[*x, *key] for key in drawn} for x in ((), ("error",)))
        ax = plots.draw(
            {name: axis},
            curves,
            ax=plots.unmanaged_axes(),
            errors=errors,
            display=display,
            log=job.arguments.log,
        )
        if not result.diagnostics.physical:
            ax.set_title(f"unphysical at tier {result.diagnostics.tier}", color="firebrick")
        return ax.figure

    return Report(
        lambda: {name: axis} | _data(values, result),
        lambda: f"{tables.cells(columns, job.rows, display=display).text()}\n{footer}",
        figure,
        result.warnings,
        fault or output.fault,
    )
