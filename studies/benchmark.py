"""heomss beside its peers and one MatMult, by size and on two ranks: `make bench`.

Give section names to run only those. `maps` and `largest` are long, and run only when named.
"""

import statistics
import sys

import numpy as np

from benchmark_peers import peers
from benchmark_race import race
from figure import panels, save
from measuring import TIME_LIMIT, agree, measure, megabytes, row, table

FORMS = ("sparse", "factored")


def products():
    result = measure("in_products")
    table("work", "median time", "in MatMults")
    for title, key in (
        ("Anderson dot, tier 4, 5 poles: from model to current, the first of its shape", "first"),
        ("the same, once the shape is known", "solve"),
        ("the same: a point of 101 biases, with dI/dV", "point"),
        ("the same: a point of 101 gates", "gate"),
        ("default settings: currents and conductances to 1%", "biased"),
        ("the same at T = 0.05Γ and V = 0.2Γ", "kondo"),
        ("the same at T = 0.001Γ and V = 0", "cold"),
        ("a dot between semicircular bands, at T = 0", "semicircle"),
        ("three-site Kitaev chain, 8 states", "kitaev"),
        ("spinful chain, 64 states: a point of 21 gates", "folded"),
        ("`heomss example kondo`, all 25 biases", "sweep"),
    ):
        row(title, f"{1e3 * result[key][1]:,.0f} ms", f"{result[key][0]:,.0f}")


def sizes():
    """The Kondo model at tier 5 with more and more poles."""
    table(
        "poles",
        "unknowns",
        "iterations",
        "median time",
        "by unknown",
        "peak memory",
        "by unknown",
        "estimate",
    )
    start, runs = measure("steady", "kondo5", 1, tier=1)["peak"], []
    for poles in (2, 3, 4, 5, 6, 7):
        # A process for each run, since memory that Python has freed isn't always given back.
        repeats = [measure("steady", "kondo5", 1, poles=poles) for _ in range(3)]
        run = repeats[0] | {"seconds": statistics.median(x["seconds"] for x in repeats)}
        n, seconds, peak = run["unknowns"], run["seconds"], run["peak"]
        runs.append((n, seconds, peak - start))
        times = (f"{seconds:.2g} s", f"{1e6 * seconds / n:.2f} µs")
        memory = (megabytes(peak), f"{(peak - start) / n:.0f} B", megabytes(run["estimate"]))
        row(poles, f"{n:,}", run["iterations"], *times, *memory)
    print(f"\nMemory by unknown leaves out the {megabytes(start)} of an idle process.")
    unknowns, seconds, memory = np.array(runs).T
    figure, axes = panels(1, 2, sharex=True)
    labels = ("time from model to current (s)", "peak memory above idle (GB)")
    for ax, values, label in zip(axes, (seconds, memory / 1e9), labels, strict=True):
        ax.loglog(unknowns, values, "o", label="measured")
        ax.loglog(unknowns, values[-1] * unknowns / unknowns[-1], "k:", label="in proportion")
        ax.set(xlabel="unknowns", ylabel=label)
    axes[0].legend(title="Kondo model, tier 5")
    save(figure, "scaling")


def large():
    table("model", "time", "peak memory", "tier", "bar of the current")
    for title, points, case in [
        ("spinful chain, 64 states", 1, ["from_file", "spinful-chain"]),
        ("the same, a point of 21", 21, ["file_sweep", "spinful-chain", 5, 15, 21]),
        ("spinful chain, 10 modes", 1, ["from_file", "spinful-long"]),
        ("spinful chain, 14 modes", 1, ["from_file", "spinful-long", {"N": 4}]),
        ("interacting Kitaev chain, 256 states", 1, ["from_file", "chain"]),
        ("Hubbard chain, 1,024 states", 1, ["from_file", "hubbard"]),
        ("Kitaev wire of 200 sites, all 201 biases", 1, ["file_sweep", "wire", -0.8, 0.8, 201]),
    ]:
        if (run := measure(*case)) is None:
            row(title, f"over {TIME_LIMIT} s", "", "", "")
            continue
        cells = (megabytes(run["peak"]), run["tier"], f"{100 * abs(run['bar']):.1g}%")
        row(title, f"{run['seconds'] / points:.3g} s", *cells)
    table("Kondo, tier 5", "median time", "peak memory")
    pairs = [[measure("steady", "kondo5", 1, storage=x) for x in FORMS] for _ in range(3)]
    agree(*(run["current"] for run in pairs[0]))
    for name, runs in zip(FORMS, zip(*pairs, strict=True), strict=True):
        seconds = statistics.median(run["seconds"] for run in runs)
        row(name, f"{seconds:.2g} s", megabytes(runs[0]["peak"]))


def lever():
    table("dI/dV of a dot", "a point without a lever arm", "with one, over that")
    for title, repulsion, options in [
        ("U = 0, default settings", 0.0, {}),
        ("U = 10, default settings", 10.0, {}),
        ("U = 10, tier 4", 10.0, {"tier": 4, "accuracy": 1e-3}),
    ]:
        run = measure("lever_arm", repulsion, **options)
        row(title, f"{1e3 * run['without']:.0f} ms", f"{run['ratio']:.2f}")


def growth():
    table(
        "sites", "unknowns", "iterations", "time", "in block products", "peak memory", "by unknown"
    )
    start = measure("chain_of", 2)["peak"]
    for sites in range(4, 10):
        run = measure("chain_of", sites)
        n, seconds, peak = run["unknowns"], run["seconds"], run["peak"]
        times = (f"{seconds:.2g} s", f"{seconds / run['product']:,.0f}")
        row(
            sites,
            f"{n:,}",
            run["iterations"],
            *times,
            megabytes(peak),
            f"{(peak - start) / n:.0f} B",
        )


def ranks():
    table("work", "1 rank", "2 ranks", "speed-up", "its range", "peak memory of a rank, 2 over 1")
    for title, key, case, repeats in [
        ("Kondo, tier 5, one solve", "current", ["steady", "kondo5", 1], 7),
        ("256 states, default settings", "current", ["from_file", "chain"], 3),
        ("Anderson, tier 4, 401 points", "total", ["long_sweep"], 3),
    ]:
        # In turn, so that both sides meet the same noise.
        pairs = [[measure(*case, ranks=n) for n in (1, 2)] for _ in range(repeats)]
        one, two = pairs[0]
        agree(one[key], two[key], 1e-7)
        times = [
            f"{statistics.median(x['seconds'] for x in side):.3g} s"
            for side in zip(*pairs, strict=True)
        ]
        gains = [a["seconds"] / b["seconds"] for a, b in pairs]
        speed_up = (f"{statistics.median(gains):.2f}", f"{min(gains):.2f} to {max(gains):.2f}")
        row(title, *times, *speed_up, f"{two['peak'] / one['peak']:.2f}")


def maps():
    table("101 × 101 points", "time", "processor time", "searched", "converged")
    for name in ("cotunnelling", "spinful-chain"):
        run = measure("whole_map", name, 101, limit=None)
        times = (f"{run[key] / 60:.1f} min" for key in ("seconds", "process"))
        row(name, *times, *(f"{run[key]:.1%}" for key in ("searched", "converged")))


def rates():
    table("101 × 101 points, with dI/dV", "time", "most unknowns", "peak memory")
    for title, name in [
        ("three-site Kitaev chain, 8 states", "kitaev-three"),
        ("spinful chain, 64 states", "spinful-chain"),
    ]:
        run = measure("rate_map", name, 101)
        row(title, f"{run['seconds']:.2g} s", run["unknowns"], megabytes(run["peak"]))


def largest():
    """The Kondo model at tier 6: with one pole more it would pass 20 GB."""
    table("poles", "unknowns", "iterations", "time", "by unknown", "peak memory", "by unknown")
    for poles in (6, 9):
        options = {"tier": 6, "poles": poles, "storage": "factored"}
        run = measure("steady", "kondo5", 1, ranks=2, limit=None, **options)
        n, seconds, memory = run["unknowns"], run["seconds"], run["all_peaks"]
        times = (f"{seconds:.0f} s", f"{1e6 * seconds / n:.2f} µs")
        row(poles, f"{n:,}", run["iterations"], *times, megabytes(memory), f"{memory / n:.0f} B")


if __name__ == "__main__":
    usual = (race, peers, products, sizes, lever, rates, large, growth, ranks)
    sections = {section.__name__: section for section in (*usual, maps, largest)}
    for name in sys.argv[1:] or [section.__name__ for section in usual]:
        sections[name]()
