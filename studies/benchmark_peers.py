"""The benchmark's sections beside other codes: at equal settings, and in a race to 1%."""

import statistics

import numpy as np

import peer_quick2
from benchmark_cases import COLD, PUMP_DIGITS, SMALL_BIAS
from figure import panels, save
from measuring import TIME_LIMIT, agree, measure, megabytes, row, table

QUTIP = {"own": "QuTiP `steady_state`", "gmres": "QuTiP's matrix, GMRES + ILU"}
# The current at tier 6, where both closures agree to 10⁻⁴; and NRG's conductance, in e²/h.
TRUTH = {"biased": 0.2825, "cold": 2.000}
GOAL, FLOOR = 0.01, 3e-4  # the second is how well the truths are known
RACE_LIMIT = 200  # seconds for one setting
RACE_FIT = 3e-3  # the coarsest that leaves both answers well within the goal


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
    table("Anderson, 5 poles", "HEOM-QUICK2", "heomss, first of its shape", "once that is known")
    for tier in (3, 4):
        ours, theirs = [[], []], []
        for _ in range(3):  # in turn, so that both sides meet the same noise
            theirs.append(peer_quick2.current(tier, 5))
            for runs, first in zip(ours, (True, False), strict=True):
                runs.append(measure("steady", "anderson4", 21, first, tier=tier))
                agree(runs[-1]["current"], theirs[-1]["current"])
        slow, *fast = (statistics.median(x["seconds"] for x in runs) for runs in (theirs, *ours))
        cells = (f"{1e3 * x:.3g} ms, {slow / x:.0f} times faster" for x in fast)
        row(f"tier {tier}", f"{slow:.3g} s", *cells)


def race():
    """Each code climbs its own best ladder of settings, until time or memory runs out."""
    if not peer_quick2.BINARY:
        print(f"\n{peer_quick2.ABSENT}")
    figure, axes = panels(1, 2, sharex=True, sharey=True)
    titles = ("current at T = 0.5Γ, V = 2Γ", "Kondo conductance at T = 0.001Γ")
    table("dot", "code", "time to 1%", "at", "least error")
    for ax, name, title in zip(axes, TRUTH, titles, strict=True):
        for (code, ladder), style in zip(
            _ladders(name), ("C0o-", "C0*", "C1s-", "C2^-"), strict=False
        ):
            steps = []
            for setting, run in ladder:
                if run is None:
                    break
                steps.append((setting, run["seconds"], abs(run["value"] / TRUTH[name] - 1)))
            settings, seconds, errors = zip(*steps, strict=True)
            # One that is within the goal by luck is followed by one that isn't.
            first = max((i + 1 for i, x in enumerate(errors) if x > GOAL), default=0)
            reached = ("not reached", f"stopped after {settings[-1]}")
            if first < len(steps):
                reached = (f"{seconds[first]:.3g} s", settings[first])
            least = f"{min(errors):.2%}" if min(errors) > FLOOR else f"below {FLOOR:.2%}"
            row(name, code, *reached, least)
            size = 13 if "*" in style else 5
            ax.loglog(seconds, 100 * np.maximum(errors, FLOOR), style, ms=size, label=code)
        ax.axhline(100 * GOAL, color="k", linestyle=":")
        ax.set(title=title, xlabel="time on one core (s)")
    axes[0].set(ylabel="error (%)")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize="small"
    )
    save(figure, "race")


def _ladders(name):
    """Each code's name, and its settings with their runs, which are made as they are asked for."""
    given = ({"tier": n, "closure": "dressed", "accuracy": RACE_FIT} for n in range(2, 6))
    yield "heomss, tier given", ((f"tier {x['tier']}", _ours(name, x)) for x in given)
    yield "heomss, defaults with error bars", [("", _ours(name, {}))]
    yield (
        "QuTiP's matrix, GMRES + ILU",
        (
            (
                f"tier {n}",
                _read(
                    name,
                    measure("peer", name, "gmres", 1, limit=RACE_LIMIT, tier=n, accuracy=RACE_FIT),
                ),
            )
            for n in range(2, 6)
        ),
    )
    if peer_quick2.BINARY and name == "biased":  # fewer Padé poles than 4 miss by 2% at any tier
        runs = ((n, peer_quick2.current(n, 4, limit=RACE_LIMIT)) for n in range(2, 6))
    elif peer_quick2.BINARY:
        runs = (
            (n, peer_quick2.current(n, None, COLD, SMALL_BIAS, RACE_LIMIT)) for n in range(2, 6)
        )
    else:
        return
    yield "HEOM-QUICK2", ((f"tier {n}", _read(name, run)) for n, run in runs)


def _ours(name, options):
    runs = [measure("raced", name, **options) for _ in range(3)]
    return runs[0] | {"seconds": statistics.median(run["seconds"] for run in runs)}


def _read(name, run):
    """A peer's current, or the conductance that it gives."""
    return run and run | {
        "value": run["current"] * (1 if name == "biased" else 2 * np.pi / SMALL_BIAS)
    }
