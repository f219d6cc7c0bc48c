"""What a solve costs. Work is counted and not timed, so no result depends on a machine's load.

Its unit is one pass over an entry of the matrix, which takes about 2 ns.
"""

from typing import NamedTuple

from heomss.generator.needs import Size

WORK_PER_BUDGET = 3e10  # about a minute
BYTES_PER_BUDGET = 3.2e9  # for one solve, so that a whole run stays near 4 GB
DEAR = WORK_PER_BUDGET / 30  # a tier 2 that costs more is worth solving as seldom as can be
# A search starts from its neighbours' setting only up to this. That may be finer than it needs.
SLIGHT = WORK_PER_BUDGET / 500
_WORK_PER_SECOND = 5e8
# Products with the matrix, as measured at low temperature.
STATE, RESPONSE = 20, 12
_WORK_OF_ANY_SOLVE = 5e6  # Python's own


class Cost(NamedTuple):
    """The work and the bytes of some solves, one after another."""

    work: float = 0.0
    memory: float = 0.0
    allowance: float = BYTES_PER_BUDGET  # the bytes that a budget of 1 pays for

    @staticmethod
    def of(size: Size, assemblies: float, products: float) -> "Cost":
        """So many assemblies of a hierarchy, and products with it."""
        work = assemblies * size.assembly + size.blocks + products * size.product
        return Cost(_WORK_OF_ANY_SOLVE + work, size.memory)

    def then(self, other: "Cost") -> "Cost":
        return Cost(
            self.work + other.work,
            max(self.memory, other.memory),
            min(self.allowance, other.allowance),
        )

    @property
    def budget(self) -> float:
        """The least `budget` that pays for it."""
        return max(self.work / WORK_PER_BUDGET, self.memory / self.allowance)

    @property
    def seconds(self) -> float:
        """Roughly, on one core."""
        return self.work / _WORK_PER_SECOND
