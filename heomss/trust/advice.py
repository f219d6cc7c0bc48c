"""The one line that says that a result hasn't converged, and what would help."""

import math
from typing import NamedTuple

from heomss.base.memory import readable
from heomss.trust.budget import Cost
from heomss.trust.settings import Setting

BEYOND_THE_MEMORY = "more than a point has here"
NOT_CONVERGED = "not converged: "
BY_A_FACTOR = " by a factor of "
SLOW_STATE = (
    "a state relaxes more slowly than the expansion of the leads resolves. If it is far outside "
    "the band, as at a huge U, bring it closer; a bound state has no steady occupation"
)


class Shortfall(NamedTuple):
    """The number that is furthest from the tolerance."""

    relative: float
    name: str
    value: float
    bar: float

    def __str__(self) -> str:
        return f"{self.name} = {self.value:.4g} ± {self.bar:.2g}"


class Remedy(NamedTuple):
    """The setting that would help and its cost, or else some `words`."""

    setting: str = ""
    cost: Cost = Cost()
    room: float = math.inf  # the bytes that the machine has for it
    leave_out: str = ""  # the user's own option that stands in its way
    words: str = ""
    slow_state: bool = False

    def __str__(self) -> str:
        seconds, memory = self.cost.seconds, readable(self.cost.memory)
        price = f"about {duration(seconds)} and {memory}" if seconds > 1 else "under a second"
        if self.leave_out:
            text = f"Leave {self.leave_out} out: a finer fit, such as {self.setting}, takes {price}"
        elif self.cost.memory > self.room:
            text = (
                f"{self.setting.capitalize()} needs {memory}, which is {BEYOND_THE_MEMORY}: give "
                "it more memory, or more ranks"
            )
        elif self.setting:
            budget = _rounded_up(self.cost.budget)
            text = f"A budget of {budget:g} pays for {self.setting}: {price}"
        else:
            text = self.words
        return f"{text}. The cause: {SLOW_STATE}" if self.slow_state else text


INTERRUPTED = Remedy(words="The search was interrupted")


def not_converged(worst: Shortfall, setting: Setting, tolerance: float, remedy: Remedy) -> str:
    """The warning."""
    factor = worst.relative / tolerance
    fault = (
        "is unphysical"
        if worst.relative <= tolerance
        else f"misses the relative tolerance {tolerance:g}{BY_A_FACTOR}{factor:.3g}"
    )
    return f"{NOT_CONVERGED}{worst} at {setting} {fault}. {remedy}".rstrip(". ")


def duration(seconds: float) -> str:
    """A rough time, for people."""
    for unit, length in (("h", 3600), ("min", 60)):
        if seconds > 1.5 * length:
            return f"{_rounded_up(seconds / length):g} {unit}"
    return f"{_rounded_up(seconds):g} s"


def _rounded_up(value: float) -> float:
    """To one digit, or two where the first is 1."""
    if value <= 0:
        return 0.0
    step = 10.0 ** math.floor(math.log10(value / 2))
    return float(f"{step * math.ceil(value / step):.2g}")
