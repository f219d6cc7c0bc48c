"""Print this Python and the folders from which it loads PETSc, SLEPc and mpi4py; or fail."""

import os
import subprocess
import sys
from pathlib import Path

PROBE = """
import os, petsc4py.PETSc, slepc4py.SLEPc, mpi4py.MPI
for package in (petsc4py, slepc4py, mpi4py):
    print(os.path.dirname(package.__path__[0]))
"""


def candidates():
    """Folders to add to the path: a build that the environment names, none, then Debian's."""
    named = [
        Path(os.environ[name], arch, folder)
        for name in ("PETSC_DIR", "SLEPC_DIR")
        if os.environ.get(name)
        for arch in (os.environ.get("PETSC_ARCH", ""), "")
        for folder in ("lib", "lib/python3/dist-packages")
    ]
    if named:
        yield named
    yield []
    builds = Path("/usr/lib/petscdir").glob("petsc*/*-gnu*/lib/python3/dist-packages")
    # Real scalars first, and of those the shortest name: 32-bit indices, no debugging.
    for petsc in sorted(map(str, builds), key=lambda name: ("real" not in name, len(name))):
        yield [petsc, petsc.replace("petsc", "slepc")]


def main():
    if sys.version_info < (3, 11):  # noqa: UP036 (any Python may run this)
        return 1
    for folders in candidates():
        path = os.pathsep.join(filter(None, [*map(str, folders), os.environ.get("PYTHONPATH")]))
        probe = subprocess.run(
            [sys.executable, "-c", PROBE],
            env={**os.environ, "PYTHONPATH": path},
            capture_output=True,
            text=True,
        )
        if probe.returncode == 0:
            loaded = [line for line in probe.stdout.splitlines() if os.path.isdir(line)]
            print(sys.executable, *dict.fromkeys(loaded), sep="\n")
            return 0
    return 1


if __name__ == "__main__":
    sys.exit(main())
