"""A lead, as the user describes it."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from heomss.base.checks import real_number
from heomss.base.errors import InputError, blame
from heomss.model.bands import Exponents, Flat, LeadBand
from heomss.model.one_body import Bilinear, Linear, OneBody
from heomss.model.operators import (
    as_operator_on,
    numbers_of,
)
from heomss.model.superconductor import GAP_KEYS, checked_gap


@dataclass(frozen=True, eq=False)
class Lead:
    """A reservoir with one independent channel, H_SB = F†s + s†F, for each operator s.

    Parameters
    ----------
    name : str
        What results call it, such as "L".
    operators : matrix or list of matrices
        Each is odd in the fermion operators. For a `Quadratic`, each is a sum of its modes.
    band : Flat, Lorentzian, Semicircle, Gaussian, Band or Exponents
        Its hybridisation Γ(ω).
    temperature : float
        k_B T, in the unit of energy; zero or more. Only `Exponents` may go without.
    bias : float
        The chemical potential φ, in the unit of energy.
    band_follows_bias : bool
        Whether the band's origin is φ, or else 0. A flat band has no origin, and always follows.
    gap : float
        The gap Δ of a superconductor, in the unit of energy. Its `operators` then come in pairs of
        spin up and down, and `band` is that of its normal state.
    phase : float
        The θ of its pairing −Δ exp(iθ) c†↑ c†↓ + h.c., in radians.
    dynes : float
        The Dynes broadening of its density of states, in the unit of energy.
    probe : bool
        Whether it is too weak to disturb the device, as a tunnelling tip is. Its current is then
        of first order in its coupling, and comes from the device's spectra.

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> lead = hs.Lead("L", [up, dn], hs.Lorentzian(0.5, 10.0), temperature=0.1, bias=1.0)
    >>> len(lead.operators)
    2
    """

    name: str
    operators: Any = field(repr=False)
    band: LeadBand
    temperature: float | None = None
    bias: float = 0.0
    _: KW_ONLY
    band_follows_bias: bool = True
    gap: float = field(default=0.0, repr=False)
    phase: float = field(default=0.0, repr=False)
    dynes: float = field(default=0.0, repr=False)
    probe: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a lead's name must be a string such as 'L', not {self.name!r}")
        lead = f"lead {self.name!r}"
        if not isinstance(self.band, LeadBand):
            raise InputError(
                f"{lead}: the band must be one such as heomss.Lorentzian(coupling, width), "
                f"not {self.band!r}"
            )
        for switch in ("band_follows_bias", "probe"):
            if not isinstance(getattr(self, switch), bool | np.bool_):
                raise InputError(f"{lead}: {switch} must be True or False")
        if self.probe and isinstance(self.band, Exponents):
            raise InputError(f"{lead}: a probe needs its band, and not its exponents")
        if isinstance(self.band, Flat):
            object.__setattr__(self, "band_follows_bias", True)
        if self.temperature is not None or not isinstance(self.band, Exponents):
            temperature = real_number(self.temperature, f"{lead}: the temperature")
            if temperature < 0:
                raise InputError(
                    f"{lead}: the temperature must be positive or zero, not {temperature:g}"
                )
            object.__setattr__(self, "temperature", temperature)
        object.__setattr__(self, "bias", real_number(self.bias, f"{lead}: the bias"))
        object.__setattr__(self, "operators", _channels(self.operators, lead))
        with blame(lead):
            given = [getattr(self, key) for key in GAP_KEYS]
            vars(self).update(checked_gap(given, self.band, self.operators))


def gap_of(lead: Lead) -> dict[str, float]:
    """Its gap, phase and Dynes broadening by name. A normal lead has none."""
    return {key: getattr(lead, key) for key in GAP_KEYS if lead.gap}


def switches_of(lead: Lead) -> tuple[Any, ...]:
    """Its keywords, for a fingerprint. Those that stored results never knew count only if set."""
    return (bool(lead.band_follows_bias), *gap_of(lead).values(), *["probe"] * bool(lead.probe))


def _channels(given: Any, lead: str) -> tuple[Any, ...]:
    """One operator or several, as read-only matrices or as sums of a Quadratic's modes."""
    if isinstance(given, list | tuple):
        first: Any = given[0] if given else None
        several = not given or isinstance(first, OneBody)
        several = several or len(getattr(first, "shape", None) or np.shape(first)) == 2
    else:
        several = isinstance(given, np.ndarray) and given.ndim == 3
    what = f"{lead}: a coupling operator"
    operators = tuple(as_operator_on(None, s, what) for s in (given if several else [given]))
    if not operators:
        raise InputError(f"{lead} has no coupling operator: give it at least one")
    for s in operators:
        if isinstance(s, Bilinear):
            raise InputError(f"{what} is even. It must be a mode, or a sum of them: c, not c†c")
        numbers = s.amplitudes if isinstance(s, Linear) else numbers_of(s)
        numbers.flags.writeable = False
    return operators
