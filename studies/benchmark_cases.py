"""One measurement for studies/benchmark.py, in a process of its own. Prints it as JSON."""

import json
import os
import resource
import statistics
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import heomss as hs
from heomss.base.recall import forget_all
from known_dots import KNOWN

BAND = hs.Lorentzian(1.0, 10.0)


def anderson(temperature=0.5, voltage=2.0, level=-5.0, coupling=1.0):
    up, down = hs.fermions(2)
    n_up, n_down = up.T @ up, down.T @ down
    band = hs.Lorentzian(coupling, 10.0)
    leads = [
        hs.Lead("L", [up, down], band, temperature, voltage / 2),
        hs.Lead("R", [up, down], band, temperature, -voltage / 2),
    ]
    return hs.Model(level * (n_up + n_down) + 10 * n_up @ n_down, leads)


def kondo():
    return anderson(temperature=0.05, voltage=0.2)


def majorana():
    left, right = hs.majoranas(hs.fermions(1)[0])
    leads = [hs.Lead("L", left, BAND, 1e-3, 5.0), hs.Lead("R", right, BAND, 1e-3)]
    return hs.Model(2.5j * left @ right, leads)


PROBLEMS = {
    "majorana": (majorana, {"tier": 2}),
    "anderson3": (anderson, {"tier": 3, "expansion": "pade", "poles": 2}),
    "anderson4": (anderson, {"tier": 4, "expansion": "pade", "poles": 5}),
    "kondo5": (kondo, {"tier": 5, "accuracy": 1e-4}),
    "phonons": (
        lambda: hs.read_model(model_file("phonons")),
        {"tier": 4, "expansion": "pade", "poles": 3},
    ),
}
# These settle the pump's mean current to so much, which is six digits of it.
PUMP, PUMP_DIGITS = {"tier": 2, "expansion": "pade", "poles": 8, "harmonics": 4}, 1e-7


def timed(work):
    """In processor time, which other jobs disturb less; under MPI, by the clock."""
    clock = (
        time.perf_counter
        if os.environ.keys() & {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE"}
        else time.process_time
    )
    start = clock()
    result = work()
    return clock() - start, result


def median_time(work, repeats):
    runs = [timed(work) for _ in range(repeats)]
    return statistics.median(seconds for seconds, _ in runs), runs[-1][1]


def bias_curve(model, options, points):
    voltages = np.linspace(-10, 10, points)
    curve = hs.bias_sweep(model, voltages, split={"L": 0.5, "R": -0.5}, progress=False, **options)
    return float(abs(curve.conductance("L", "L")).sum())


def gate_curve(options, points):
    gates = {"level": np.linspace(-15, 5, points)}
    return hs.sweep(lambda level: anderson(level=level), gates, progress=False, **options)


def steady(name, repeats, first=False, **changes):
    """From the model to the current; if `first`, with nothing known of its shape."""
    build, options = PROBLEMS[name]
    options = options | changes
    memory = hs.estimate(build(), **options).memory

    def solve():
        if first:
            forget_all()
        state = hs.steady_state(build(), **options)
        return {"current": state.current("L"), **vars(state.diagnostics)}

    seconds, result = median_time(solve, repeats)
    return result | {"seconds": seconds, "estimate": memory}


def majorana_curve():
    """Fig. 3's curve with its conductance, by point."""
    voltages = np.linspace(-20, 20, 201)

    def solve():
        return hs.bias_sweep(majorana(), voltages, split={"L": 1.0}, tier=2, progress=False)

    seconds, curve = median_time(solve, 7)
    return {"seconds": seconds / len(voltages), "current": curve.current("L")[125]}


def at_defaults(model):
    """From the model to every number with its error bar, within 1%."""
    if not hs.steady_state(model).diagnostics.converged:
        raise SystemExit("the default run did not converge")


def in_products():
    """A solve, and a curve by point, over one MatMult timed just before and after."""
    build, options = PROBLEMS["anderson4"]
    mat = hs.liouvillian(build(), **options).to_petsc()
    x, y = mat.createVecs()
    x.setRandom()

    def ratio(work, first=False):
        if first:
            forget_all()
        before = median_time(lambda: mat.mult(x, y), 30)[0]
        seconds = timed(work)[0]
        product = (before + median_time(lambda: mat.mult(x, y), 30)[0]) / 2
        return seconds / product, seconds

    def solve():
        return hs.steady_state(build(), **options).current("L")

    runs = {
        "first": [ratio(solve, True) for _ in range(15)],
        "solve": [ratio(solve) for _ in range(21)],
        "point": [ratio(lambda: bias_curve(build(), options, 101), True) for _ in range(3)],
        "gate": [ratio(lambda: gate_curve(options, 101), True) for _ in range(3)],
        "sweep": [ratio(lambda: hs.sweep(model_file("kondo")), True) for _ in range(3)],
    }
    for name, model in {
        "biased": anderson(),
        "kondo": kondo(),
        "cold": KNOWN["cold"].model,
        "semicircle": KNOWN["semicircle"].model,
        "kitaev": hs.read_model(model_file("kitaev-three")),
    }.items():
        runs[name] = [ratio(lambda model=model: at_defaults(model), True) for _ in range(5)]
    chain = (model_file("spinful-chain"), {"outer": np.linspace(-25, -5, 21)})
    runs["folded"] = [ratio(lambda: hs.sweep(*chain, progress=False), True)]
    points = {"point": 101, "gate": 101, "folded": 21}
    return {name: list(np.median(x, axis=0) / points.get(name, 1)) for name, x in runs.items()}


def long_sweep():
    build, options = PROBLEMS["anderson4"]
    seconds, total = timed(lambda: bias_curve(build(), options, 401))
    return {"seconds": seconds, "total": total}


def lever_arm(U, **options):
    """dI/dV along 21 biases, without a lever arm and with one, in turn."""

    def sweep(**level):
        file, grid, given = model_file("lever"), {"V": np.linspace(1, 5, 21)}, {"U": U, **level}
        return timed(lambda: hs.sweep(file, grid, parameters=given, **options))[0]

    pairs = np.array([(sweep(eps=-3.0), sweep()) for _ in range(3)])
    return {"without": np.median(pairs[:, 0]) / 21, "ratio": np.median(pairs[:, 1] / pairs[:, 0])}


def from_file(name, parameters=None, **options):
    """From a model file to currents and conductances; with their bars unless a tier is given."""

    def solve():
        state = hs.steady_state(hs.read_model(model_file(name), **(parameters or {})), **options)
        state.conductance("L", "L")
        return state

    seconds, state = timed(solve)
    bar = state.error.current("L") / state.current("L")
    return vars(state.diagnostics) | {"seconds": seconds, "current": state.current("L"), "bar": bar}


def file_sweep(name, first, last, points):
    """The same along a curve."""
    voltages = np.linspace(first, last, points)
    seconds, curve = timed(
        lambda: hs.bias_sweep(hs.read_model(model_file(name)), voltages, split={"L": 1.0})
    )
    bar = np.max(curve.error.current("L")) / np.max(abs(curve.current("L")))
    return {"seconds": seconds, "bar": bar, "tier": int(np.max(curve.diagnostics.tier))}


def chain_of(sites):
    """An interacting chain at tier 2, and one product of two of its charge blocks."""
    model = hs.read_model(model_file("chain"), N=sites)
    hs.steady_state(anderson(), tier=2)  # starts the engine
    block = np.ones((2 ** (sites - 1),) * 2)
    options = {"tier": 2, "accuracy": 1e-3, "storage": "factored"}
    seconds, state = timed(lambda: hs.steady_state(model, **options))
    product = median_time(lambda: block @ block, 21)[0]
    return vars(state.diagnostics) | {"seconds": seconds, "product": product}


def model_file(name):
    own = Path(__file__).with_name("models") / f"{name}.toml"
    return own if own.exists() else Path(hs.__file__).with_name("examples") / f"{name}.toml"


def pumped():
    """The pump of models/pump.toml: its still part, its two gates, and its period."""
    a, b = (f.T @ f for f in hs.fermions(2))
    gates = [(a, lambda t: np.cos(1.5 * t)), (b, lambda t: np.cos(1.5 * t + 1.2))]
    return hs.read_model(model_file("pump")), gates, 2 * np.pi / 1.5


def pump(repeats):
    """From the model to its mean current."""
    still, gates, period = pumped()

    def device(t):
        return hs.Model(still.hamiltonian + sum(f(t) * h for h, f in gates), still.leads)

    seconds, state = median_time(lambda: hs.periodic_state(device, period, **PUMP), repeats)
    return {"seconds": seconds, "current": state.current("L")}


def peer(name, how, repeats):
    """QuTiP on the same exponents."""
    import peer_qutip

    if name == "pump":
        options = {key: x for key, x in PUMP.items() if key != "harmonics"}
        work = peer_qutip.mean_current(*pumped(), options, PUMP_DIGITS)
    else:
        build, options = PROBLEMS[name]
        work = peer_qutip.steady_current(build(), options, how)
    seconds, current = median_time(work, repeats)
    return {"seconds": seconds, "current": current}


def raced_by_qutip(tier, accuracy, T=0.5, V=2.0, level=-5.0, coupling=1.0):
    """Its best solver on the Anderson dot; None if it runs out of memory."""
    import peer_qutip

    options = {"tier": tier, "accuracy": accuracy}
    work = peer_qutip.steady_current(anderson(T, V, level, coupling), options, "gmres")
    try:
        seconds, current = timed(work)
    except MemoryError:  # SuperLU's factors have outgrown what it can hold
        return None
    return {"seconds": seconds, "current": current}


# The gate and the largest bias of each map by the hierarchy.
MAPS = {"cotunnelling": ("gate", -3000, 1000, 2500), "spinful-chain": ("outer", -40, 10, 25)}


def whole_map(name, points):
    """At default settings and on all cores, by the clock."""
    gate, first, last, bias = MAPS[name]
    grid = {gate: np.linspace(first, last, points), "V": np.linspace(-bias, bias, points)}
    start = time.perf_counter()
    how = hs.sweep(model_file(name), grid, jobs="auto", progress=False).diagnostics
    shares = {"converged": how.converged.mean(), "searched": 1 - how.interpolated.mean()}
    return {"seconds": time.perf_counter() - start} | shares


# The two axes of each map: a gate, and the bias.
RATE_MAPS = {"kitaev-three": ("mu", -30, 30, 40), "spinful-chain": ("outer", -60, 30, 60)}


def rate_map(name, points):
    """By rate equations, with dI/dV, in processor time."""
    gate, first, last, bias = RATE_MAPS[name]
    grid = {gate: np.linspace(first, last, points), "V": np.linspace(-bias, bias, points)}
    start = time.process_time()
    curve = hs.sweep(model_file(name), grid, theory="rates", progress=False)
    return {
        "seconds": time.process_time() - start,
        "unknowns": int(curve.diagnostics.unknowns.max()),
    }


def main():
    warnings.simplefilter("ignore", hs.HeomssWarning)
    name, arguments, keywords = json.loads(sys.argv[1])
    result = globals()[name](*arguments, **keywords)
    if result is None:
        print("null")
        return
    result["peak"] = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if "mpi4py.MPI" in sys.modules:
        results = sys.modules["mpi4py.MPI"].COMM_WORLD.gather(result)
        if not results:
            return
        result |= {key: max(each[key] for each in results) for key in ("seconds", "peak")}
        result["all_peaks"] = sum(each["peak"] for each in results)
    print(json.dumps(result))


if __name__ == "__main__":
    main()
