"""Run a command on a model file: check everything, then solve, then print and draw."""

import argparse
import contextlib
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from heomss.base.errors import InputError, blame, collected_warnings, warn
from heomss.base.options import read_options
from heomss.base.parallel import Ranks, launched
from heomss.base.root import on_root
from heomss.base.text import as_path
from heomss.cli.arguments import FLAGS_OF_LEVELS, SOLVER_FLAGS
from heomss.cli.commands import COMMANDS
from heomss.cli.report import Job, Report, save_figure
from heomss.engines import job_ranks
from heomss.modelfile.drives import PeriodicFile, with_its_drive
from heomss.modelfile.expressions import parse
from heomss.modelfile.modelfile import ModelFile, read_model_file
from heomss.modelfile.schema import is_formula, option_word
from heomss.output.keys import plain
from heomss.output.labels import Display
from heomss.output.messages import as_shown
from heomss.sweeps.storage.resultfile import check_writable, may_be_finished

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def run_job(arguments: argparse.Namespace, owns_process: bool) -> None:
    """What was finished before a fault is reported all the same."""
    with _output_to_errors(arguments.json), collected_warnings() as warnings:
        # MPI starts first, so that the ranks can agree on who reports a fault in the file.
        engine = read_options({"engine": arguments.engine and option_word(arguments.engine)})
        ranks = job_ranks(engine) if launched()[0] > 1 else Ranks()
        file = read_model_file(arguments.file, _changes(arguments.set))
        if arguments.command == "periodic":
            file = PeriodicFile(file)
        elif arguments.command in ("sweep", "converge", "inspect"):
            file = with_its_drive(file)
        if arguments.command not in ("sweep", "transient", "fit", "inspect"):
            file.warn_of_an_idle_drive(f"`heomss {arguments.command}`")
        job = Job(file, arguments, _keywords(file, arguments), ranks)
        on_root(ranks, lambda: _check_paths(arguments, file))
        report = COMMANDS[arguments.command](job)
    try:
        on_root(ranks, lambda: _present(report, warnings, arguments, file.display))
    finally:
        if arguments.json and owns_process:
            os.dup2(2, 1)  # PETSc prints -log_view as the process ends
    if report.fault:
        raise report.fault


def _changes(assignments: list[str]) -> dict[str, str]:
    changes = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not (name.strip() and equals) or "=" in value:
            raise InputError(f"--set {assignment}: write --set NAME=VALUE, once for each parameter")
        changes[name] = value
    return changes


def _keywords(file: ModelFile, arguments: argparse.Namespace) -> dict[str, Any]:
    """The solver's options: the flags over the [solver] table."""
    keywords = file.options()
    for name in SOLVER_FLAGS:
        given = getattr(arguments, name)
        if given is None:
            continue
        value = (
            parse(given, f"--{name}", ()).real({})
            if is_formula(name, given)
            else option_word(given)
        )
        with blame(f"--{name}"):
            keywords[name] = getattr(read_options({name: value}), name)
        if arguments.command == "levels" and name not in FLAGS_OF_LEVELS:
            warn(f"--{name} has no effect on `heomss levels`: --budget sets how fine they are")
    for name in ("tolerance", "budget") * (arguments.command not in ("converge", "levels")):
        if getattr(arguments, name) and keywords.get("tier"):
            warn(f"--{name} has no effect at the given tier {keywords['tier']}: add --tier auto")
    return keywords | {"petsc_options": arguments.petsc_options or None}


def _check_paths(arguments: argparse.Namespace, file: ModelFile) -> None:
    """No solve is to be lost to a path that can't be written."""
    taken = {os.path.realpath(file.path): "the model file"}
    for lead in file.description.leads:
        if lead.table:
            taken[os.path.realpath(lead.table)] = f"the band of lead {lead.name!r}"
    if isinstance(data := file.description.fit.get("data"), str) and data and "\0" not in data:
        taken[os.path.realpath(file.path.parent / os.path.expanduser(data))] = "the measured data"
    for given, what in ((arguments.output, "the results"), (arguments.plot, "the plot")):
        if given is not None:
            # A sweep checks its own file, once it knows that points are missing.
            resumes = arguments.command == "sweep" and what == "the results"
            later = resumes and may_be_finished(given, arguments.overwrite)
            path = os.path.realpath((as_path if later else check_writable)(given, what))
            if taken.setdefault(path, what) != what:
                raise InputError(f"{given}: it can't hold both {taken[path]} and {what}")
    if arguments.output and arguments.command == "fit":
        if Path(arguments.output).suffix.lower() in (".csv", *_PICTURES):
            raise InputError(f"-o {arguments.output}: a fit writes a model file, such as best.toml")
        if os.path.exists(os.path.expanduser(arguments.output)) and not arguments.overwrite:
            raise InputError(f"{arguments.output}: the file exists; replace it with --overwrite")
    if arguments.output and Path(arguments.output).suffix.lower() in _PICTURES:
        raise InputError(f"-o {arguments.output}: -o writes a CSV file; for a picture use --plot")
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {arguments.plot}: end the name in one of {', '.join(_PICTURES)}")
    for flag, what in (("quantity", "what"), ("log", "how"), ("family", "how")):
        if getattr(arguments, flag) and not arguments.plot:
            raise InputError(f"--{flag} says {what} --plot draws: add --plot FILE.png")


def _present(
    report: Report, raised: list[str], arguments: argparse.Namespace, display: Display
) -> None:
    warnings = list(dict.fromkeys([*raised, *report.warnings]))
    try:
        if arguments.json:
            data = report.data() | display.si() | {"warnings": warnings}
            print(json.dumps(plain(data), allow_nan=False))
        else:
            asked = tuple(getattr(arguments, "derivative", None) or ())
            warnings = [as_shown(message, display, asked) for message in warnings]
            print(report.text())
        sys.stdout.flush()
    finally:  # a closed pipe mustn't cost the warnings and the picture
        for message in warnings:
            print(f"heomss: warning: {message}", file=sys.stderr, flush=True)
        if arguments.plot and report.figure:
            save_figure(report.figure(), arguments.plot)


@contextlib.contextmanager
def _output_to_errors(active: bool) -> Iterator[None]:
    """Send what PETSc's monitors print from C to standard error, away from the JSON."""
    if not active:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
