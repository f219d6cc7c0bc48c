"""The benchmark's section beside other codes at equal settings."""

import statistics

import peer_quick2
from benchmark_cases import PUMP_DIGITS
from measuring import TIME_LIMIT, agree, heomss, measure, megabytes, row, table

QUTIP = {"own": "QuTiP `steady_state`", "gmres": "QuTiP's matrix, GMRES + ILU"}


def peers():
    table("work", "solver", "median time", "over heomss", "peak memory")
    for title, name, case, solvers in [
        ("Majorana pair, a point", "majorana", ["majorana_curve"], QUTIP),
        ("Anderson, tier 3, 2 poles", "anderson3", ["steady", "anderson3", 21], QUTIP),
        ("phonons, tier 4, 3 poles", "phonons", ["steady", "phonons", 21], QUTIP),
        ("pump, tier 2, 8 poles", "pump", ["pump", 21], {"run": "QuTiP, period by period"}),
    ]:
        ours = measure(*case)
        row(title, "heomss", f"{1e3 * ours['seconds']:.3g} ms", 1, megabytes(ours["peak"]))
        for how, solver in solvers.items():
            if (theirs := measure("peer", name, how, 3)) is None:
                row("", solver, f"3 runs passed {TIME_LIMIT} s", "", "")
                continue
            agree(ours["current"], theirs["current"], PUMP_DIGITS if name == "pump" else 1e-8)
            ratio = f"{theirs['seconds'] / ours['seconds']:,.0f}"
            row("", solver, f"{theirs['seconds']:.3g} s", ratio, megabytes(theirs["peak"]))
    if not peer_quick2.BINARY:
        print(f"\n{peer_quick2.ABSENT}")
        return
    table("Anderson, 5 poles", "HEOM-QUICK2", "heomss, the command", "heomss, within Python")
    for tier in (3, 4):
        runs, flags = [], (f"--tier={tier}", "--expansion=pade", "--poles=5")
        for _ in range(3):  # in turn, so that all meet the same noise
            theirs, whole = peer_quick2.current(tier, 5), heomss("steady", "anderson", *flags)
            agree(whole["current"]["L"], theirs["current"])
            within = measure("steady", "anderson4", 5, True, tier=tier)["seconds"]
            runs.append((theirs["process"], whole["process"], within))
        slow, whole, within = map(statistics.median, zip(*runs, strict=True))
        cells = (f"{whole:.2g} s, {slow / whole:.2g} times as fast", f"{within:.2g} s")
        row(f"tier {tier}", f"{slow:.3g} s", *cells)
