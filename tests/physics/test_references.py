"""Values from exact solutions and from other codes."""

from contextlib import nullcontext

import numpy as np
import pytest

import heomss as hs
from oracles import references
from oracles.references import CASES

# Tier 4 at low temperature, and 20 poles at tier 3, take seconds: one engine runs them.
LARGE = ("kondo-tier4", "anderson-cold")
# Other codes ran these with too few poles, and heomss says so.
COARSE = ("narrow-level-matsubara", "anderson-tier3-poles2")


@pytest.mark.parametrize("name", [name for name in CASES if name not in LARGE])
def test_reference_values(name, engine):
    case = CASES[name]

    def solve(model):
        if "times" in case:
            empty = np.diag([1.0, 0.0])
            return hs.evolve(model, empty, case["times"], engine=engine, **case["options"])
        return hs.steady_state(model, engine=engine, **case["options"])

    with pytest.warns(hs.HeomssWarning, match="poles") if name in COARSE else nullcontext():
        references.check(name, solve)


@pytest.mark.parametrize("name", LARGE)
def test_large_reference_values(name):
    references.check(name, lambda model: hs.steady_state(model, **CASES[name]["options"]))


def test_the_anderson_model_stays_small_and_quick_to_converge(engine):
    state = hs.steady_state(references.anderson(), tier=4, expansion="pade", poles=5, engine=engine)
    assert state.current("L") == pytest.approx(0.27683096, abs=1e-8)
    assert state.diagnostics.unknowns <= 215_812
    assert state.diagnostics.iterations <= 15
