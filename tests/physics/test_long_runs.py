"""A study solves thousands of points in one process."""

import gc
import tracemalloc

import pytest

import heomss as hs
from oracles.references import A, anderson

OPTIONS = {"tier": 3, "expansion": "pade", "poles": 5}
WORK = {
    "steady": lambda model, **x: hs.steady_state(model, **x).conductance("L", "L"),
    "factorised": lambda model, **x: hs.steady_state(model, method="direct", **x | {"tier": 2}),
    "spectrum": lambda model, **x: hs.steady_state(model, **x).spectral_function(A, [0.0]),
    "transient": lambda model, **x: hs.evolve(model, [1, 0, 0, 0], [0.01], **x | {"tier": 2}),
}


@pytest.mark.parametrize("name", WORK)
def test_a_finished_solve_gives_its_arrays_back(name, engine):
    WORK[name](anderson(), engine=engine, **OPTIONS)
    tracemalloc.start()
    try:
        WORK[name](anderson(), engine=engine, **OPTIONS)
        gc.collect()
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 0.05 * peak
