"""A problem with its leads balanced: all that the graded equation needs but its set of ADOs."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heomss.baths.expansion import Terms
from heomss.generator.problem import Problem
from heomss.graded.kernels import Channel, channels_of
from heomss.graded.maps import Maps, maps_of
from heomss.graded.modes import Demand, LeadModes, balance
from heomss.system.charges import Charge

# None of these changes what the hierarchy converges to. They were chosen for speed on dots and
# double dots, and a factor of two in any of them costs a few tens of percent.
_WIDTH = 1.5  # of a transition in the weight, over Γ + πT
_DAMPING = 0.25  # of the bias or of Γ, whichever is less
# A bias's columns are taken for a step of so many temperatures, plus a part of the damping. They
# hardly decay at T ≪ V, and a larger part would make the leading modes grow.
_BIAS, _BIAS_IF_COLD = 0.6, 0.06
_CURRENT, _LEAST_DRIVE = 1.0, 0.25  # a current's row, over tanh(V/4T) or this
_FAST = 2, 18  # a pole is fast beyond so many times the largest energy, and so many widths
_SLOPE = 0.1  # any other derivative's columns are taken for a step that moves Γ by this part


class Aim(NamedTuple):
    """What the modes must serve, beside the state and its currents."""

    biases: bool = True  # the conductances
    noise: bool = False
    slopes: Sequence[Mapping[int, Terms]] = ()  # for each further derivative, some leads' own
    apart: bool = False  # whether each lead keeps its own modes, as an oscillating bias needs
    decay: bool = (
        False  # whether the slowest motion counts, which no bias may then be taken to damp
    )


class GradedEquation:
    """`channels` and `modes` run in step. Alike channels share one `LeadModes`."""

    def __init__(self, problem: Problem, aim: Aim | None = None) -> None:
        self.problem, self.system, self.aim = problem, problem.system, aim or Aim()
        self.channels = channels_of(self.system, problem.expansions, self.aim.apart)
        self.broadening = problem.broadening
        self._biases = np.array([lead.bias for lead in problem.model.leads])
        if not self.system.charges.conserves_number:
            self._biases = np.append(self._biases, 0.0)  # the superconductor's
        self._damping = _DAMPING * min(np.ptp(self._biases), self.broadening) * (not self.aim.decay)
        self.width = problem.width
        operators = (self.system.operators[x.operator] for x in self.channels)
        pairs = zip(self.channels, operators, strict=True)
        self.couplings = [self._peaks(x).sum() * np.linalg.norm(s, 2) ** 2 for x, s in pairs]
        known: dict[tuple, LeadModes] = {}
        self.modes = []
        for channel in self.channels:
            if (key := (channel.leads, self._demand(channel))) not in known:
                known[key] = self._balance(channel, key[1])
            self.modes.append(known[key])

    def maps(self, sector: frozenset[Charge] | None = None) -> Maps:
        """Those of a sector; by default the steady state's."""
        operators = tuple(channel.operator for channel in self.channels)
        return maps_of(self.system, operators, sector or frozenset([self.system.charges.zero]))

    def _peaks(self, channel: Channel) -> np.ndarray:
        """Each of its leads' Γ."""
        leads, counts = np.unique(channel.leads, return_counts=True)
        return counts * [self.problem.expansions[lead].peak for lead in leads]

    def _demand(self, channel: Channel) -> Demand:
        s, energies = self.system.operators[channel.operator], self.system.energies
        lower, upper = s.nonzero()
        # Rounded, so that the channels of two spins are alike.
        width = _WIDTH * self.width
        transitions = width * np.unique(((energies[upper] - energies[lower]) / width).round(2))
        reach = abs(transitions[:, None] - self._biases).max() + self.width + np.ptp(self._biases)
        # A weak lead's current must be as right, for its size, as a strong one's.
        strength = float(f"{max(self.couplings) / self._peaks(channel).sum():.3g}")
        return Demand(
            tuple(transitions.tolist()),
            width,
            strength,
            self._damping,
            _FAST[0] * reach + _FAST[1] * self.width,
        )

    def _balance(self, channel: Channel, demand: Demand) -> LeadModes:
        expansions, leads = self.problem.expansions, sorted(set(channel.leads))
        warmth, kernels = self.problem.temperature + self._damping / np.pi, [channel.kernel]
        step = _BIAS * self.problem.temperature + _BIAS_IF_COLD * self._damping
        for lead in leads:
            if self.aim.biases and (slope := expansions[lead].slope):
                kernels.append(channel.slope({lead: slope}).times(step))
            if self.aim.noise:
                kernels.append(channel.counted(lead))
        peaks = self._peaks(channel)
        places = np.fromiter(itertools.chain(demand.transitions, self._biases), float)
        poles = 1 / (np.pi * warmth + 1j * places[:, None] + channel.rates)
        for kernel in map(channel.slope, self.aim.slopes):
            if size := abs(poles @ kernel.single + poles**2 @ kernel.double).max():
                kernels.append(kernel.times(_SLOPE * peaks.sum() / size))
        # What a lead carries beyond its share of the feedback is small at a small bias.
        scale = _CURRENT / max(np.tanh(np.ptp(self._biases) / (4 * warmth)), _LEAST_DRIVE)
        shares = np.c_[peaks / peaks.sum()]
        rows = (
            scale
            * ((channel.lead == np.c_[leads]) - shares)
            / np.maximum(4 * shares * (1 - shares), shares)
        )
        return balance(channel, kernels, np.vstack([np.ones(len(channel.lead)), rows]), demand)
