"""A study solves thousands of points in one process."""

import gc
import tracemalloc

import numpy as np
import pytest

import heomss as hs
from heomss.ados.hierarchy import Hierarchy
from heomss.base import recall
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
        recall.forget_all()  # what is kept on purpose has the next test
        gc.collect()
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 0.05 * peak


def test_what_a_shape_keeps_is_counted_and_stops_growing(engine):
    WORK["steady"](anderson(), engine=engine, **OPTIONS)
    recall.forget_all()
    kept = []
    tracemalloc.start()
    try:
        for _ in range(12):
            WORK["steady"](anderson(), engine=engine, **OPTIONS)
            gc.collect()
            kept.append(tracemalloc.get_traced_memory()[0])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert kept[-1] < recall._KEPT.total
    assert kept[-1] - kept[5] < 0.05 * peak  # six solves leave less than one may


def test_a_search_lets_go_without_waiting_for_the_collector(engine):
    """Python looks for cycles by the count of objects, so gigabytes can lie in one for long."""

    def alive():
        return sum(type(x) is Hierarchy for x in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = alive()
        hs.bias_sweep(anderson(), [1.0, 2.0], split={"L": 1}, engine=engine, tolerance=0.1)
        recall.forget_all()
        assert alive() <= before
    finally:
        gc.enable()


def test_a_hierarchy_that_grows_is_named_before_it_overflows(engine):
    heating = hs.BosonBath("b", np.diag([1.0, -1.0]), hs.BosonExponents([-0.1], [1.0]))
    model = hs.Model(np.zeros((2, 2)), bosons=[heating])
    with pytest.raises(hs.SolverError, match="grows without bound"):
        hs.evolve(model, np.ones((2, 2)) / 2, [1e5], tier=1, engine=engine)
