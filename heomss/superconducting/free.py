"""Without interaction: the exact state, from the Green's function."""

from functools import cached_property
from typing import Any

import numpy as np

from heomss.exact.andreev import conductances, step_of
from heomss.exact.keldysh import Keldysh, free_particles
from heomss.model.condensate import at_rest, fed_by_the_superconductor, superconductors
from heomss.model.model import Model, is_wire
from heomss.model.one_body import Bilinear, one_body_if_it_is
from heomss.quadratic.covariance import mean, pack
from heomss.quadratic.size import WireSize
from heomss.solvers.facts import Facts
from heomss.superconducting.sharpening import Sharpening
from heomss.superconducting.task import CondensateTask, Measured, Stored
from heomss.trust.error_bars import Numbers, Trial
from heomss.trust.ledger import Ledger
from heomss.trust.settings import Setting
from heomss.trust.task import Account

_ACCURACIES = (1e-5, 1e-7, 1e-9, 1e-11)  # of the quadrature. Its error is about the square.
_ROUNDING = 1e-12  # of the coupling, in a current
_IN_A_DIFFERENCE = 0.01  # of that: most of it is the same on both sides
TWO_TEMPERATURES = (
    "the superconductors have different temperatures. States below the gap that nothing else "
    "relaxes are filled as {!r} is"
)


class FreeTask(CondensateTask):
    """Under MPI each rank repeats it."""

    def refinement(self, ledger: Ledger[Measured]) -> Sharpening:
        return Sharpening(ledger, "hard", _ACCURACIES, (1.0,))

    def measure(self, setting: Setting) -> tuple[Trial, Measured]:
        if is_wire(self.model):
            WireSize(self.model.hamiltonian.modes, 0).require_room()
        solved = Keldysh(self.rest, self._particles, accuracy := setting.fit.accuracy)
        numbers, leads = dict(self._numbers(solved)), range(len(self.model.leads))
        numbers["conductance"] = np.transpose([conductances(self.model, solved, x) for x in leads])
        if self.wanted.noise:
            numbers["noise"] = fed_by_the_superconductor(self.model, solved.noise(), True)
        current = _ROUNDING * self._coupling
        sizes = {
            "current": 1,
            "noise": 1,
            "heat_current": self.gap,
            "conductance": _IN_A_DIFFERENCE / np.prod(self.step(setting)),
        }
        numbers |= {f"rounding of {kind}": np.array(current * x) for kind, x in sizes.items()}
        states = None if is_wire(self.model) else len(self.model.hamiltonian)
        how = ("scipy", 1, "quadrature", "quadratic", solved.nodes, 0, 0.0, 2, "hard", accuracy, 0)
        first, *others = superconductors(self.model)
        uneven = any(x.temperature != first.temperature for x in others)
        account = Account(
            Facts(*how, states=states), notes=[TWO_TEMPERATURES.format(first.name)] * uneven
        )
        return Trial(numbers, {}, True, True), Measured(account, solved)

    def nearby(self, model: Model, setting: Setting, state: Keldysh) -> Numbers:
        return self._numbers(state.of(at_rest(model)))

    def step(self, setting: Setting) -> tuple[float, float]:
        return step_of(self.model, setting.fit.accuracy)

    def means(self, numbers: Numbers, operators: Any) -> list[float]:
        if "rho" in numbers:
            return super().means(numbers, operators)
        own = map(one_body_if_it_is, operators.values())
        return [
            mean(x, numbers["covariance"]).real if isinstance(x, Bilinear) else np.nan for x in own
        ]

    def spectrum(
        self, readings: Stored, operator: Any, frequencies: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        sharp = self.gapped.all() and not (
            self.model.jumps or any(x.dynes for x in self.model.leads)
        )
        lacking = (
            "the spectral function lacks the δ peaks of the states below the gap: give `dynes`"
        )
        omega = frequencies - superconductors(self.model)[0].bias
        return readings.state.spectrum(operator, omega), [lacking] * bool(sharp)

    @cached_property
    def _particles(self) -> Any:
        return free_particles(self.rest)

    def _numbers(self, solved: Keldysh) -> Numbers:
        flows = {"current": solved.currents, "heat_current": solved.heat_currents}
        if is_wire(self.model):
            nothing = np.zeros((len(solved.covariance), 0))
            return flows | {"covariance": pack(solved.covariance), "lost": nothing}
        return flows | {"rho": solved.particles.gaussian(solved.covariance)}
