"""What one solve says of itself."""

from typing import Any, NamedTuple

from heomss.generator.problem import Problem
from heomss.model.bands.shapes import Shape
from heomss.model.model import Model
from heomss.model.spectra import SpectralDensity


class Facts(NamedTuple):
    """The fields of `Diagnostics` that need no other solve."""

    engine: str
    ranks: int
    method: str
    storage: str
    unknowns: int
    iterations: int
    residual: float
    tier: int
    closure: str
    accuracy: float | None
    exponents: int
    harmonics: int | None = None
    theory: str = "hierarchy"
    states: int | None = None

    @staticmethod
    def of(problem: Problem, **of_the_solve: Any) -> "Facts":
        """With the setting that a problem's options give."""
        options, fitted = problem.options, is_fitted(problem.model, problem.options.poles)
        setting: dict[str, Any] = {
            "tier": options.tier or 0,
            "closure": options.closure or "hard",
            "accuracy": problem.accuracy if fitted else None,
            "exponents": len(problem.indices),
            "states": len(problem.system.energies),
        }
        return Facts(**setting | of_the_solve)


def is_fitted(model: Model, poles: int | None) -> bool:
    """Whether `accuracy` decides any of a model's exponents."""
    shapes = [*(x.band for x in model.leads), *(x.spectrum for x in model.bosons)]
    return not poles and any(isinstance(x, Shape | SpectralDensity) for x in shapes)
