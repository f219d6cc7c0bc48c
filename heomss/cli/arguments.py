"""The commands and their flags."""

import argparse
import difflib
from collections.abc import Sequence
from typing import Any, NoReturn

from heomss.base.checks import one_of
from heomss.base.errors import InputError
from heomss.base.options import CLOSURES, ENGINES, EXPANSIONS, METHODS, STORAGES
from heomss.base.parallel import is_root
from heomss.base.version import VERSION

_ON_A_FILE = {
    "steady": "the steady state: currents, conductances, heat and occupations",
    "periodic": "the same under the file's periodic [drive], as means over a period",
    "sweep": "steady states over the file's [sweep] grid: a curve or a map",
    "transient": "currents and occupations at the file's [transient] times, under its [drive]",
    "spectrum": "the spectral function of the file's [spectrum] operator",
    "response": "the susceptibility, admittance and noise at the file's [response] frequencies",
    "levels": "the lowest many-body energies and their parities, along the file's [sweep] too",
    "fit": "the parameters that describe the file's [fit] data best, with their errors",
    "converge": "the observables against tier and against accuracy",
    "inspect": "sizes, symmetries and memory, without solving",
}
COMMANDS = (*_ON_A_FILE, "example", "doctor")
# The flags that only some commands take.
_TAKEN_BY = {
    "--derivative": ("steady", "sweep"),
    "--thermoelectric": ("steady", "sweep"),
    "--noise": ("steady", "periodic", "sweep", "response"),
    "--heat": ("steady", "periodic", "sweep"),
    "--output": ("steady", "periodic", "sweep", "transient", "spectrum", "response", "fit"),
    "--overwrite": ("steady", "periodic", "sweep", "transient", "spectrum", "response", "fit"),
    "--plot": ("sweep", "transient", "spectrum", "response", "levels", "fit", "converge"),
    "--count": ("levels",),
    "--quantity": ("sweep", "transient", "response"),
    "--log": ("sweep", "transient", "spectrum", "response"),
    "--family": ("sweep",),
    "--spot-checks": ("sweep",),
    "--every-point": ("sweep",),
    "--jobs": ("sweep", "fit"),
    "--ranks-per-point": ("sweep",),
    "--tiers": ("converge",),
    "--accuracies": ("converge",),
}
SOLVER_FLAGS = (
    "theory",
    "tier",
    "closure",
    "tolerance",
    "budget",
    "accuracy",
    "expansion",
    "poles",
    "states",
    "method",
    "storage",
    "engine",
)
FLAGS_OF_LEVELS = ("budget", "engine")  # it solves no transport, so the others have no effect
_EPILOG = """\
to begin:
  heomss example majorana > m.toml && heomss sweep m.toml --plot g.png

exit status: 0 done, 1 the solver failed, 2 bad input"""


class _Parser(argparse.ArgumentParser):
    """Speaks on one rank only, and leaves errors to the one place that reports them."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")

    def _print_message(self, message: str, file: Any = None) -> None:
        if is_root():
            super()._print_message(message, file)


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """The command and its flags. What follows `--` is `petsc_options`."""
    end = argv.index("--") if "--" in argv else len(argv)
    if argv and not argv[0].startswith("-"):
        one_of(argv[0], COMMANDS, "command")
    parser = _parser()
    arguments, unknown = parser.parse_known_args(argv[:end])
    if unknown:
        raise InputError(_unknown(unknown[0].partition("=")[0], arguments.command))
    if arguments.command is None:
        parser.print_help()
        raise SystemExit(2)
    arguments.petsc_options = list(argv[end + 1 :])
    return arguments


def _unknown(word: str, command: str | None) -> str:
    flag = "--output" if word == "-o" else word
    if flag in _TAKEN_BY:
        return f"{word} goes with {', '.join(_TAKEN_BY[flag])}, not with `heomss {command or ''}`"
    if not word.startswith("-"):
        return f"{word!r} is one argument too many; a parameter is given as --set NAME=VALUE"
    flags = [*_TAKEN_BY, "--set", "--json", *(f"--{name}" for name in SOLVER_FLAGS)]
    close = [name for name in difflib.get_close_matches(word, flags, 1, 0.7) if name != word]
    hint = f"did you mean {close[0]}?" if close else "PETSc's options go last, after --"
    return f"unknown option {word}; {hint}" if word not in flags else f"{word} follows a model file"


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="heomss",
        description="Quantum transport by the fermionic hierarchical equations of motion.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"heomss {VERSION}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, purpose in _ON_A_FILE.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            usage="%(prog)s FILE [options] [-- PETSC OPTIONS]",
            prog=f"heomss {name}",
            allow_abbrev=False,
        )
        _add_flags(command, name)
    example = commands.add_parser("example", help="list the bundled model files, or print one")
    example.add_argument("name", nargs="?", metavar="NAME")
    commands.add_parser("doctor", help="the engine, PETSc and MPI as found, and how to mend them")
    return parser


def _add_flags(parser: argparse.ArgumentParser, command: str) -> None:
    def add(*names: str, **how: Any) -> None:
        if command in _TAKEN_BY.get(names[-1], COMMANDS):
            parser.add_argument(*names, **how)
        else:
            parser.set_defaults(**{names[-1][2:].replace("-", "_"): None})

    add("file", metavar="FILE", help="a model file")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="replace a parameter")
    add(
        "--derivative",
        action="append",
        default=[],
        metavar="NAME",
        help="add d/dNAME of each number",
    )
    add("--thermoelectric", action="store_true", help="add the thermopower and thermal conductance")
    noise = (
        "noise spectrum" if command == "response" else "zero-frequency noise and the Fano factor"
    )
    add("--noise", action="store_true", help=f"add the {noise}")
    add("--heat", action="store_true", help="make the heat currents reach the tolerance too")
    add("--json", action="store_true", help="print one JSON object in place of the table")
    if command == "fit":
        add("-o", "--output", metavar="FILE.toml", help="write the model with the fitted values")
    else:
        add(
            "-o",
            "--output",
            metavar="FILE.csv",
            help="write the results; a sweep resumes from them",
        )
    add("--overwrite", action="store_true", help="replace that file, whatever it holds")
    add("--plot", metavar="FILE.png", help="draw the results, as PNG, PDF or SVG")
    add("--quantity", metavar="NAME", help="what to draw, such as current or conductance.L.R")
    add("--log", action="append", metavar="SCALES", help="logarithmic scales: any of x,y,colour")
    add("--family", metavar="NAME", help="draw a map as a curve for each value of this parameter")
    add("--spot-checks", type=int, metavar="N", help="check rates by the hierarchy at N points")
    add("--every-point", action="store_true", help="search each point, and interpolate no error")
    add("--jobs", type=int, metavar="N", help="processes that share the points (one a core)")
    add("--ranks-per-point", type=int, metavar="N", help="MPI ranks that share one point")
    add("-k", "--count", type=int, default=6, metavar="N", help="how many levels (6)")
    add("--tiers", type=int, nargs="+", metavar="N", help="the tiers to compare")
    add("--accuracies", type=float, nargs="+", metavar="X", help="the accuracies to compare")
    solver = parser.add_argument_group("solver options, which replace those of [solver]")
    closures = " or ".join(CLOSURES)
    for name, value, purpose in (
        ("theory", "NAME", "hierarchy, or rates: fast, approximate, and with no error bars"),
        ("tier", "N", "the most indices of an ADO; auto lets heomss choose"),
        ("closure", "NAME", f"how the hierarchy is cut: {closures} (hard with a given tier)"),
        ("tolerance", "X", "the relative error that heomss aims at when it chooses (0.01)"),
        ("budget", "X", "the most that it may spend on a point; 1 is about a minute and 4 GB"),
        (
            "accuracy",
            "X",
            "the error of the leads' fit (1e-6 with a given tier), or the graded cut",
        ),
        ("expansion", "NAME", ", ".join(EXPANSIONS)),
        ("poles", "N", "the number of Fermi poles; auto goes by the accuracy"),
        ("states", "N", "the many-body states that a steady state keeps; all folds none away"),
        ("method", "NAME", ", ".join(METHODS)),
        ("storage", "NAME", f"the form of the generator: {', '.join(STORAGES)}"),
        ("engine", "NAME", ", ".join(ENGINES)),
    ):
        if command == "levels" and name == "budget":
            purpose = "the most work on a point with superconductors; 1 is a few seconds"
        idle = command == "levels" and name not in FLAGS_OF_LEVELS
        solver.add_argument(f"--{name}", metavar=value, help=argparse.SUPPRESS if idle else purpose)
