import numpy as np
import pytest

import heomss as hs
from devices import anderson
from heomss.api import tasks
from heomss.api.results.measure import measure
from heomss.trust.error_bars import Contribution, ErrorBars
from heomss.trust.refinement import Refinement
from heomss.trust.steady_task import SteadyTask
from wires import generic

WARM = anderson(3.0, 6.0, coupling=0.3)


class TwoTiers(Refinement):
    """Tier 3, with its distance from tier 2 as its bars."""

    def first(self):
        return self.ledger.task.lowest._replace(tier=3)

    def before(self, setting):
        return [setting._replace(tier=2)]

    def next(self, standing):
        return None

    def bars(self, setting):
        step = Contribution(((1.0, setting, setting._replace(tier=2)),))
        numbers = {x: self.ledger.trials[x].numbers for x in (setting, setting._replace(tier=2))}
        return ErrorBars(setting, step, Contribution(), 0.0, numbers)


class Short(SteadyTask):
    def refinement(self, ledger):
        return TwoTiers(ledger)


class Failing(Short):
    def readings(self, setting):
        raise hs.SolverError("it is singular")


def test_a_new_kind_of_task_is_one_row_and_one_that_fails_gives_way(monkeypatch, tmp_path):
    tiers, lacks = tasks.KINDS["tiers"], {"ado": "ADOs"}
    monkeypatch.setitem(tasks.KINDS, "failing", tiers._replace(state=Failing))
    monkeypatch.setitem(
        tasks.KINDS, "short", tiers._replace(state=Short, lacks=lacks, refusal="no {}")
    )
    monkeypatch.setattr(tasks, "kinds_for", lambda *asked: ["failing", "short"])
    hs.steady_state(WARM, tolerance=0.9).save(tmp_path / "state.npz")
    monkeypatch.setattr(tasks, "kinds_for", lambda *asked: ["tiers"])
    state = hs.load(tmp_path / "state.npz")
    setting = {"closure": "dressed", "accuracy": state.diagnostics.accuracy}
    low, high = (hs.steady_state(WARM, tier=x, **setting).current("L") for x in (2, 3))
    assert state.current("L") == pytest.approx(high, rel=1e-8)
    assert state.error.current("L") == pytest.approx(abs(high - low), rel=1e-3)
    with pytest.raises(hs.InputError, match="no ADOs"):
        state.ado(("L", 1, 0))


@pytest.mark.parametrize("options", [{}, {"tier": 4, "accuracy": 1e-2}])
@pytest.mark.parametrize("model", [WARM, generic(2)], ids=["dot", "wire"])
def test_a_function_of_the_numbers_has_the_bar_of_the_state(model, options):
    state = hs.steady_state(model, **options)
    for read, ask in [
        (lambda x: x["current"][0], lambda x: x.current("L")),
        (lambda x: x["conductance"][0, 1], lambda x: x.conductance("L", "R")),
        (lambda x: x["noise"][0, 1], lambda x: x.noise("L", "R")),
        (lambda x: x["rho"][1, 1].real, lambda x: x.rho[1, 1].real),
    ]:
        expected = ask(state), ask(state.error)
        np.testing.assert_allclose(measure(state, read), expected, rtol=1e-4, atol=1e-11)
