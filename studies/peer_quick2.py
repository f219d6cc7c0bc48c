"""HEOM-QUICK2 on the benchmark's Anderson dot. The variable HEOMQUICK2 names its binary."""

import os
import re
import tempfile
from pathlib import Path

from measuring import whole_process

BINARY = os.environ.get("HEOMQUICK2")
ABSENT = "HEOM-QUICK2 is left out: name its binary in the variable HEOMQUICK2 to include it."
_PICOAMPERES = 1.602177e5 / 0.658211928  # in e·meV/ħ, by its own constants
_PRONY_TABLE = 32  # its stored fit for W/T = 10⁴, of 15 terms


def current(tier, poles, limit=None, **dot):
    """The current and its time, or None past the limit. Without `poles`, by its Prony fit."""
    with tempfile.TemporaryDirectory() as folder:
        (deck := Path(folder) / "input").write_text(_deck(tier, poles, **dot))
        with deck.open() as given:  # it reads its input many times over
            run = whole_process([Path(BINARY).resolve()], limit, stdin=given, cwd=folder)
    if run is None:
        return None
    output = run.output
    printed = re.findall(r"jleft\s*=\s*(\S+)", output)
    if not printed or "TFQMR converged" not in output:
        raise SystemExit(f"HEOM-QUICK2 did not converge. Its last words:\n{output[-1000:]}")
    return {"process": run.seconds, "current": float(printed[0]) / _PICOAMPERES}


def _deck(tier, poles, T=0.5, V=2.0, level=-5.0, coupling=1.0):
    """It counts ρ as tier 1, and its coupling is twice heomss's."""
    expansion = "psdjob=T" if poles else f"psfjob=T, itype_psf={_PRONY_TABLE}"
    left, right = V / 2, -V / 2
    return f"""2
{tier + 1}
{poles or 1}
1
2
2
10 10
{2 * coupling} {2 * coupling}
{T} {T}
{left} {left} {right} {right}
1
0.01
&para1 eup={level}, edown={level}, uu=10 /
&field fieldtype=0 /
{" ".join(["1e-20"] * 4)}
&jobinfo {expansion}, lsparse=T /
&specfunc skipcorr=T /
&method methodss=2 /
&converge crit=1e-6, maxit0=20000 /
"""
