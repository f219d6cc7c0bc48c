"""How the benchmark measures: each case in a process of its own, on one thread."""

import json
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

CASES = Path(__file__).with_name("benchmark_cases.py")
TIME_LIMIT = 400
ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Containers run as root, which Open MPI refuses unless told.
AS_ROOT = ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM") if not os.geteuid() else ()
ENVIRONMENT = os.environ | dict.fromkeys(ONE_THREAD + AS_ROOT, "1")


class Process(NamedTuple):
    output: str
    seconds: float  # of processor time, from its start to its end


def whole_process(command, limit=TIME_LIMIT, **how):
    """A command's run, or None if it used more processor time than the limit."""

    def within_limits():
        if limit:
            resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))

    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    command, before = [*map(str, command)], used()
    how |= {"env": ENVIRONMENT, "stdout": subprocess.PIPE, "text": True}
    run = subprocess.run(command, preexec_fn=within_limits, check=False, **how)
    if limit and run.returncode == -signal.SIGKILL:  # for its time, or for its memory
        return None
    if run.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    return Process(run.stdout, used() - before)


def measure(name, *arguments, ranks=0, limit=TIME_LIMIT, **keywords):
    """One case's figures, or None if it ran out of time, or a peer out of memory."""
    launcher = ["mpiexec", "-n", ranks] if ranks else []
    case = json.dumps([name, arguments, keywords])
    run = whole_process([*launcher, sys.executable, CASES, case], limit)
    figures = run and json.loads(run.output)
    return figures and figures | {"process": run.seconds}


def heomss(command, model, *flags, **parameters):
    """The JSON of a command on a file of models/, with the processor time of the whole command."""
    file = Path(__file__).with_name("models") / f"{model}.toml"
    flags += tuple(f"--set={name}={value}" for name, value in parameters.items())
    line = [sys.executable, "-m", "heomss", command, file, "--json", *flags]
    run = whole_process(line, None, stderr=subprocess.DEVNULL)
    return json.loads(run.output) | {"process": run.seconds}


def agree(first, second, tolerance=1e-8):
    if abs(first - second) > tolerance:
        raise SystemExit(f"the two sides disagree: {first!r} and {second!r}")


def table(*header):
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def megabytes(size):
    return f"{size / 1e6:,.0f} MB"
