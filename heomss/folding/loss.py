"""What a folding, or the cut of an oscillator or an island, may change in a result."""

from typing import NamedTuple

SMALL = 0.1  # of a kind's natural size: the least that a number's tolerance is relative to
_SPREAD_OVER_MEAN = 2.0  # of a typical observable, such as an occupation


class Loss(NamedTuple):
    """Parts of the bars. A result holds them as an array."""

    relative: float = 0.0  # of each flow, or of the small part of its kind's natural size
    natural: float = 0.0  # of each flow, over its kind's natural size
    # Three parts of an expectation value, each over what it names of the operator.
    state: float = 0.0  # the spread of its values among the kept states
    outside: float = 0.0  # its size
    coherence: float = 0.0  # its element towards the dropped states
    conductance: float = 0.0  # the natural size that the estimate took it to have

    @property
    def worst(self) -> float:
        """What to compare with the tolerance, before any number is known."""
        of_means = max(self.outside / SMALL, _SPREAD_OVER_MEAN * self.state) + self.coherence
        return max(self.relative + self.natural / SMALL, of_means)

    def plus(self, other: "Loss", times: float = 1.0) -> "Loss":
        parts = (a + times * b for a, b in zip(self, other, strict=True))
        return Loss(*parts)._replace(conductance=max(self.conductance, other.conductance))
