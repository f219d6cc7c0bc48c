"""What acts on a device beside its leads: Lindblad jumps and bosonic baths."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from heomss.base.checks import real_number
from heomss.base.errors import InputError, blame
from heomss.model.fock import require_fock_space
from heomss.model.one_body import Linear, OneBody
from heomss.model.operators import as_any_matrix, is_hermitian, numbers_of
from heomss.model.spectra import BosonExponents, SampledDensity, SpectralDensity


@dataclass(frozen=True, eq=False)
class Jump:
    """A Lindblad term r (L ρ L† − ½{L†L, ρ}), which acts on ρ and on every ADO.

    An odd L, which adds or removes a fermion, needs a sign on odd ADOs. heomss supplies it.

    Parameters
    ----------
    operator : matrix
        L, which is even or odd in the fermion operators.
    rate : float
        r, in the unit of energy; zero or more.
    odd : bool, optional
        Whether L is odd. Give it only where heomss says that it can't tell, or without leads.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> lead = hs.Lead("L", d, hs.Lorentzian(0.5, 10.0), temperature=1.0)
    >>> poisoned = hs.Model(0.3 * d.T @ d, [lead], jumps=[hs.Jump(d, rate=0.2)])
    >>> state = hs.steady_state(poisoned)
    >>> print(f"{state.current('L'):.4f} {0.2 * state.expect(d.T @ d):.4f}")  # what comes, leaves
    0.0727 0.0727
    """

    operator: Any = field(repr=False)
    rate: float
    _: KW_ONLY
    odd: bool | None = None

    def __post_init__(self) -> None:
        rate = real_number(self.rate, "a jump's rate")
        if rate < 0:
            raise InputError(f"a jump's rate must be zero or more, not {rate:g}")
        if not isinstance(self.odd, bool | np.bool_ | None):
            raise InputError("a jump's `odd` must be True, False or None")
        if isinstance(self.operator, OneBody):
            object.__setattr__(self, "odd", isinstance(self.operator, Linear))
        object.__setattr__(self, "operator", _frozen(self.operator, "a jump's operator", "a jump"))
        object.__setattr__(self, "rate", rate)


@dataclass(frozen=True, eq=False)
class BosonBath:
    """A bath of bosons that couples as Q B.

    Its correlation function is

        ⟨B(t)B(0)⟩ = (1/π) ∫₀^∞ dω J(ω) [coth(ω/2T) cos ωt − i sin ωt].

    No term is added to H to cancel the shift that the bath causes.

    Parameters
    ----------
    name : str
        What results call it, as in `heat_current(name)`.
    operator : matrix
        Q, which is Hermitian, and even in the fermion operators.
    spectrum : Drude, Underdamped, Ohmic, a function, or BosonExponents
        J(ω) for ω > 0, in the unit of energy. A function counts as zero where it fails or gives
        NaN, and J/ω must stay finite if T > 0. A line narrower than 0.05% of its frequency may be
        missed: make that a bath of its own.
    temperature : float
        k_B T, in the unit of energy; zero or more. Only `BosonExponents` may go without.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.1, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> phonons = hs.BosonBath("phonons", d.T @ d, hs.Drude(0.1, 2.0), temperature=1.0)
    >>> state = hs.steady_state(hs.Model(0.3 * d.T @ d, leads, bosons=[phonons]))
    >>> state.heat_current("phonons") < 0  # the current heats the bath
    True
    """

    name: str
    operator: Any = field(repr=False)
    spectrum: Any
    temperature: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a bath's name must be a string such as 'phonons', not {self.name!r}")
        with blame(f"bath {self.name!r}"):
            if isinstance(self.operator, Linear):
                raise InputError(ODD_BATH)
            operator = _frozen(self.operator, "its operator", "a bosonic bath")
            if not is_hermitian(operator):
                raise InputError("its operator is not Hermitian: use Q + Q†")
            object.__setattr__(self, "operator", operator)
            if not isinstance(self.spectrum, SpectralDensity | BosonExponents):
                if not callable(self.spectrum) or hasattr(self.spectrum, "_breakpoints"):
                    raise InputError(
                        "the spectrum must be one such as heomss.Drude(coupling, width), or a "
                        f"function J(ω), not {self.spectrum!r}"
                    )
                object.__setattr__(self, "spectrum", SampledDensity.of(self.spectrum))
            if self.temperature is not None or isinstance(self.spectrum, SpectralDensity):
                temperature = real_number(self.temperature, "the temperature")
                if temperature < 0:
                    raise InputError(f"the temperature must be zero or more, not {temperature:g}")
                object.__setattr__(self, "temperature", temperature)


ODD_BATH = (
    "its operator is odd, or has an odd part. Bosons can't change the fermion parity: use an even "
    "one, such as f†f, or else a lead or a jump"
)


def is_coupled(bath: BosonBath) -> bool:
    """Whether it acts at all. A sweep of its coupling may start from zero."""
    return bool(getattr(bath.spectrum, "coupling", 1.0) and numbers_of(bath.operator).any())


def listed(given: Any, kind: type, what: str) -> tuple:
    """One of a kind or several, as a tuple."""
    several = tuple(given) if hasattr(given, "__iter__") else () if given is None else (given,)
    if not all(isinstance(x, kind) for x in several):
        raise InputError(f"{what} must be a list of heomss.{kind.__name__}")
    return several


def _frozen(operator: Any, what: str, purpose: str) -> np.ndarray:
    if isinstance(operator, OneBody):
        require_fock_space(operator.modes, purpose)
    matrix = as_any_matrix(operator, what)
    numbers_of(matrix).flags.writeable = False
    return matrix
