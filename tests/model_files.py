"""Small model files, and the command line run in this process."""

import json
from dataclasses import dataclass

from heomss.cli import main

LEVEL = """\
# One level, warm enough for two poles.
[parameters]
eps = -1.5
V = 0.5
T = 2.0

[system]
modes = ["d"]
hamiltonian = "eps * n(d)"

[leads.L]
operators = ["d"]
coupling = 0.5
width = 10.0
temperature = "T"
bias = "V/2"

[leads.R]
operators = ["d"]
coupling = 0.25
width = 10.0
temperature = "T"
bias = "-V/2"

[observables]
empty = "1 - n(d)"

[solver]
tier = 2
expansion = "pade"
poles = 2

[sweep]
V = [-2.0, 0.0, 1.0, 3.0]

[transient]
times = [0.0, 0.5, 40.0]
initial = { d = 0.25 }

[spectrum]
operator = "d"
frequencies = { start = -4, stop = 4, points = 5 }
"""
GRID = "V = [-2.0, 0.0, 1.0, 3.0]"


def write(folder, *changes, text=LEVEL, name="m.toml"):
    """The file, with the first occurrence of each old text replaced by the new one after it."""
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def run(capture, *arguments):
    try:
        status = main([str(argument) for argument in arguments])
    except SystemExit as end:
        status = end.code
    return Run(status, *capture.readouterr())
