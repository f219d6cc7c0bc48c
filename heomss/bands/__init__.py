"""What a lead's hybridisation Γ(ω) can be."""

from heomss.bands.exponents import Exponents
from heomss.bands.given import Band
from heomss.bands.shapes import Gaussian, LeadBand, Lorentzian, Semicircle

__all__ = ["Band", "Exponents", "Gaussian", "LeadBand", "Lorentzian", "Semicircle"]
