"""The shapes that a lead's hybridisation Γ(ω) can take."""

from dataclasses import dataclass

from heomss.checks import positive_number


class LeadBand:
    """What a `Lead` takes as its band."""


@dataclass(frozen=True)
class Lorentzian(LeadBand):
    """Γ(ω) = Δ W² / (ω² + W²), with Δ = `coupling` and W = `width`."""

    coupling: float
    width: float

    def __post_init__(self) -> None:
        for name in ("coupling", "width"):
            number = positive_number(getattr(self, name), f"the band's {name}")
            object.__setattr__(self, name, number)


class Exponents(LeadBand):
    """A lead given by its correlation functions."""
