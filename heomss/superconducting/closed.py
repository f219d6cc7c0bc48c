"""Superconductors alone: the Gibbs state, or with jumps the state that those leave."""

from collections.abc import Collection, Sequence
from typing import Any, NoReturn

import numpy as np

from heomss.base.errors import InputError, NotUniqueError, TooLargeError
from heomss.folding.loss import Loss
from heomss.model.condensate import at_rest, jump_rate, superconductors
from heomss.model.environment import Jump
from heomss.model.model import Model, reservoirs
from heomss.solvers.facts import Facts
from heomss.superconducting.balance import balanced
from heomss.superconducting.dressed import ACCURACIES, WEIGHTS, Dressed, work_of
from heomss.superconducting.escapes import bound_jumps
from heomss.superconducting.sharpening import Sharpening
from heomss.superconducting.task import CondensateTask, Doubt, Measured
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Numbers, Trial
from heomss.trust.ledger import Ledger
from heomss.trust.settings import Setting
from heomss.trust.task import Account

_COLDEST = 1e-7  # of the gap, in place of zero: closer levels can't be told apart
_SHARPEST = 1e-3  # of the gap: at lower temperatures rounding would spoil a derivative's step
_STEP = 0.02  # of the temperature, at the accuracy 1e-4. Finer settings take shorter ones.
_ROUNDING = 1e-8  # of the coupling: what the eigenstates' residual leaves in a current
_UNDECIDED = 1e-7  # of the fastest jump: a motion that decays more slowly isn't damped at all
_MOST_BOUND = 48  # states: Lindblad's equation of more takes minutes
_FEWER, _TILT = 0.1, 1.1  # of the escapes' rates, and of their amplitudes
_POISONED = (
    "the jumps make quasiparticles, and it is known only roughly in which state those leave the "
    "device. That matters the more, the larger the coupling, the rates and the temperature are"
)


class ClosedTask(CondensateTask):
    """Under MPI each rank repeats it."""

    def refinement(self, ledger: Ledger[Measured]) -> Sharpening:
        return Sharpening(ledger, "graded", ACCURACIES, WEIGHTS)

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        try:
            size = self._dressed(self.rest, setting).size
        except TooLargeError:
            return Cost(0.0)  # the solve says so at once
        return Cost(work_of(size) * (1 + 2 * len(self.wanted.variations)))

    def measure(self, setting: Setting) -> tuple[Trial, Measured]:
        dressed = self._dressed(self.rest, setting)
        numbers, size, doubt = self._state(self.rest, dressed)
        unknown = np.where(self.gapped[:, None] | self.gapped, np.nan, 0.0)
        numbers |= {"conductance": unknown, "noise": unknown}
        numbers["rounding of current"] = np.array(_ROUNDING * self._coupling)
        solve = ("scipy", 1, "diagonalisation", "sparse", dressed.size, 0, 0.0)
        tier, levels = max(2, dressed.plan.filled.sum(axis=1).max()), len(dressed.orbitals.energies)
        facts = Facts(*solve, int(tier), "graded", setting.fit.accuracy, levels)
        account = Account(facts._replace(states=len(dressed.bound.energies)))
        return Trial(numbers, {}, True, False), Measured(account, dressed.plan, doubt, size)

    def nearby(self, model: Model, setting: Setting, state: Any) -> Numbers:
        return self._state(rest := at_rest(model), self._dressed(rest, setting, state))[0]

    def step(self, setting: Setting) -> tuple[float, float]:
        scale = self.gap if self._jumps(self.model) else min(self.energies[1], self.gap)
        return _STEP * (setting.fit.accuracy / 1e-4) ** 0.2, max(scale, _SHARPEST * self.gap)

    def spectrum(self, readings: Any, operator: Any, frequencies: np.ndarray) -> NoReturn:
        raise InputError(
            "between superconductors alone, an interacting device's spectrum below the gap is a "
            "few δ peaks: `levels` gives them. For a width, add a normal lead"
        )

    @staticmethod
    def _jumps(model: Model) -> list[Jump]:
        return [jump for jump in model.jumps if jump.rate]

    def _dressed(self, model: Model, setting: Setting, plan: Any = None) -> Dressed:
        if self._jumps(model):
            return Dressed(model, setting.fit.accuracy, plan=plan)
        first, *others = superconductors(model)
        if any(lead.temperature != first.temperature for lead in others):
            raise InputError(
                "superconductors alone need one temperature, to give an interacting device their "
                "Gibbs state"
            )
        warmth = max(first.temperature or 0.0, _COLDEST * self.gap)
        return Dressed(model, setting.fit.accuracy, warmth, plan)

    def _state(self, model: Model, dressed: Dressed) -> tuple[dict[str, Any], float, Doubt]:
        """The numbers, the natural size of the supercurrent, and the doubt."""
        energies, states = dressed.bound[:2]
        flows = np.array([states.conj().T @ (x @ states) for x in dressed.currents])

        def read(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            currents, own = np.zeros(len(model.leads)), dressed.reduced(states @ rho, states)
            currents[self.gapped] = np.einsum("lab,ba->l", flows, rho).real
            return *balanced(model, currents, own), (own + own.conj().T) / 2 + 0j

        heat, doubt = np.zeros(len(reservoirs(model))), Doubt()
        if jumps := self._jumps(model):
            direct, escapes = bound_jumps(dressed, jumps)
            rho, slowest = _lindblad(energies, direct + escapes)
            heat[self.gapped.nonzero()] = np.nan
        else:
            weights = np.exp((energies[0] - energies) / dressed.warmth)
            rho = np.diag(weights / weights.sum())
        currents, unshared, own = read(rho)
        if jumps:
            others = [read(_lindblad(energies, direct + x)[0]) for x in _doubted(energies, escapes)]
            moved = np.max([abs(x[0] - currents) for x in others], axis=0)
            apart = max(np.linalg.norm(x[2] - own, "nuc") for x in others)
            warm = dressed.thermal_rate / slowest
            fast = jump_rate(model) / self.gap
            share = min(warm + fast, 1.0)
            loss = Loss(share, outside=share + apart)
            spread = share * abs(flows).max() * self.gapped
            doubt = Doubt(loss, unshared + moved + spread, cause=_POISONED)
        size = float((abs(flows.diagonal(axis1=1, axis2=2)) @ rho.diagonal().real).max())
        return {"current": currents, "heat_current": heat, "rho": own}, size, doubt


def _doubted(energies: np.ndarray, escapes: list[Jump]) -> list[list[Jump]]:
    """Other escapes that can't be ruled out: far fewer, or with more of those that go up."""
    tilt = _TILT ** np.sign(np.round((energies[:, None] - energies) / np.ptp([*energies, 0]), 9))
    return [
        [Jump(x.operator, _FEWER * x.rate, odd=x.odd) for x in escapes],
        [Jump(tilt * x.operator, x.rate, odd=x.odd) for x in escapes],
    ]


def _lindblad(energies: np.ndarray, jumps: Sequence[Jump]) -> tuple[np.ndarray, float]:
    """The steady ρ, and the rate at which it is reached."""
    if (count := len(energies)) > _MOST_BOUND:
        raise TooLargeError(
            f"the device has {count} states below the gap, and jumps can take {_MOST_BOUND}"
        )
    one = np.eye(count)
    motion = np.diag(-1j * (energies[:, None] - energies).ravel())
    for jump in jumps:
        loss = jump.rate * jump.operator.conj().T @ jump.operator / 2
        motion += jump.rate * np.kron(jump.operator, jump.operator.conj())
        motion -= np.kron(loss, one) + np.kron(one, loss.T)
    _, rates, vectors = np.linalg.svd(motion)
    slowest = rates[-2] if count > 1 else np.inf
    if slowest <= _UNDECIDED * max((x.rate for x in jumps), default=np.inf):
        raise NotUniqueError(
            "the steady state is not unique: the jumps don't link all states below the gap. Add "
            "one that changes the parity, or a normal lead"
        )
    rho = vectors[-1].conj().reshape(count, count)
    return rho / rho.trace(), float(slowest)
