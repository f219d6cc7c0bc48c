"""The benchmark's race: from the command to a point, a curve and a map that are right to 1%.

heomss runs at its defaults. Each peer is given the cheapest setting that happens to be right, and
the runs that it took to find that setting are not counted.
"""

import statistics
from typing import NamedTuple

import numpy as np

import peer_quick2
from figure import panels, save
from known_dots import KNOWN
from measuring import heomss, measure, row, table

GOAL, FLOOR = 0.01, 1e-3  # the second is how well the truths are known
LIMIT = 150  # seconds for one run of a peer
DEARER = 5  # a tier costs a peer more than so many times the last, so a hopeless run is spared
TIERS = range(2, 6)
# The peers take this dot's conductance from a bias that is far below its Kondo temperature.
COLD = {"T": 0.001, "V": 0.002}
# A peer's curve or map would take hours. Its time is the mean of these points, times their number.
ON_THE_CURVE = [{"V": x} for x in (2.0, 5.0, 8.0)]
ON_THE_MAP = [
    {"coupling": 0.05, "level": level, "V": bias}
    for level, bias in ((-13.0, 9.0), (-9.0, 3.0), (-5.0, 4.5), (-3.0, 12.0), (1.0, 1.5))
]


class Step(NamedTuple):
    setting: str
    process: float  # the seconds of a whole run
    further: float  # those of each further point
    error: float


def by_qutip(dot, truth):
    """It gets heomss's exponents, which are fewer than its own Padé series needs."""
    fits = (3e-3, 1e-4) if "coupling" in dot else (3e-3,)
    for tier, fit in ((tier, fit) for tier in TIERS for fit in fits):
        if (run := measure("raced_by_qutip", tier, fit, limit=LIMIT, **dot)) is None:
            return
        yield Step(f"tier {tier}", run["process"], run["seconds"], abs(run["current"] / truth - 1))


def by_quick2(dot, truth):
    """Fewer Padé poles than 4 miss by 2% at any tier. For the cold dot it has a Prony fit."""
    counts = (None,) if dot == COLD else (3, 4, 6) if "coupling" in dot else (4,)
    for tier, poles in ((tier, poles) for tier in TIERS for poles in counts):
        if (run := peer_quick2.current(tier, poles, LIMIT, **dot)) is None:
            return
        yield Step(f"tier {tier}", run["process"], run["process"], abs(run["current"] / truth - 1))


def true_current(dot):
    """By the NRG for the cold dot, and else by heomss itself at a fifth of the goal."""
    if dot == COLD:
        return KNOWN["cold"].values["conductance"] * COLD["V"]
    return heomss("steady", "anderson", f"--tolerance={GOAL / 5}", **dot)["current"]["L"]


def climbed(peer, dot, truth):
    """A peer's steps, up to the first that is within the goal."""
    steps = []
    for step in peer(dot, truth):
        steps.append(step)
        print(f"{peer.__name__} {dot}: {step}", flush=True)
        if step.error <= GOAL or DEARER * step.further > LIMIT:
            break
    return steps


def duration(seconds):
    size, unit = next(x for x in ((3600, "h"), (60, "min"), (1, "s")) if seconds > 2 * x[0] - 2)
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def of_one_point(steps):
    if steps and steps[-1].error <= GOAL:
        return f"{duration(steps[-1].process)}, at {steps[-1].setting}"
    return f"over {LIMIT} s; {min(x.error for x in steps):.1%} off at best" if steps else "none"


def of_a_sweep(ladders, points):
    """A point that no run has got right counts at the limit."""
    right = [x[-1].further for x in ladders if x and x[-1].error <= GOAL]
    mean = statistics.mean(right + [LIMIT] * (len(ladders) - len(right)))
    return f"{'about' if len(right) == len(ladders) else 'over'} {duration(points * mean)}"


def race():
    peers = {"QuTiP's matrix, GMRES + ILU": by_qutip, "HEOM-QUICK2": by_quick2}
    if not peer_quick2.BINARY:
        print(f"\n{peer_quick2.ABSENT}")
        del peers["HEOM-QUICK2"]
    dots = [COLD, *ON_THE_CURVE, *ON_THE_MAP]
    truths = [*map(true_current, dots)]
    ladders = {
        name: [climbed(peer, *pair) for pair in zip(dots, truths, strict=True)]
        for name, peer in peers.items()
    }
    biased, cold = (
        sorted((heomss("steady", "anderson", **dot) for _ in range(3)), key=lambda x: x["process"])[
            1
        ]
        for dot in ({}, COLD | {"V": 0.0})
    )
    errors = [
        abs(biased["current"]["L"] / truths[1] - 1),
        abs(cold["conductance"]["L"]["L"] * COLD["V"] / truths[0] - 1),
    ]
    draw((biased, cold), errors, ladders)
    table("from the command to 1%", "heomss", *peers)
    for title, ours, place in (("a point under bias", biased, 1), ("a cold point", cold, 0)):
        row(title, duration(ours["process"]), *(of_one_point(x[place]) for x in ladders.values()))
    for title, model, own in (
        ("a curve", "anderson", slice(1, 4)),
        ("a map", "anderson-map", slice(4, None)),
    ):
        ours = heomss("sweep", model, "--jobs=1")
        converged = np.ravel(ours["diagnostics"]["converged"])
        theirs = (of_a_sweep(x[own], len(converged)) for x in ladders.values())
        row(title, f"{duration(ours['process'])}, {converged.mean():.0%} converged", *theirs)


def draw(ours, errors, ladders):
    figure, axes = panels(1, 2, sharex=True, sharey=True)
    titles = ("current at T = 0.5Γ, V = 2Γ", "Kondo conductance at T = 0.001Γ")
    for ax, title, run, error, place in zip(axes, titles, ours, errors, (1, 0), strict=True):
        ax.loglog(
            run["process"], 100 * max(error, FLOOR), "C0*", ms=13, label="heomss, at defaults"
        )
        for (name, own), style in zip(ladders.items(), ("C1s-", "C2^-"), strict=False):
            seconds, misses = np.transpose([(x.process, max(x.error, FLOOR)) for x in own[place]])
            ax.loglog(seconds, 100 * misses, style, ms=5, label=name)
        ax.axhline(100 * GOAL, color="k", linestyle=":")
        ax.set(title=title, xlabel="processor time of the whole command (s)")
    axes[0].set(ylabel="error (%)")
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3, fontsize="small")
    save(figure, "race")
