"""The expansion of each lead and bath, for the user to look at."""

from typing import Any, Unpack

import numpy as np

from heomss.base.errors import InputError, warn
from heomss.base.options import Keywords, read_options, refuse_rates
from heomss.baths import expand
from heomss.baths.bosons import expand_bosons
from heomss.baths.expansion import Expansion
from heomss.baths.fermi import fermi
from heomss.engines import one_thread
from heomss.model.bands.sampling import halved, spanning
from heomss.model.bands.shapes import Shape, breakpoints_of
from heomss.model.lead import Lead
from heomss.model.model import Model, require_model, with_dense_matrices
from heomss.output.fit_plot import Compared, draw_fit


class LeadExpansion:
    """C^±(t) = Σ η^± exp(−γ^± t) of each of a lead's channels, as `expansions` gives it.

    Attributes
    ----------
    eta_plus, eta_minus : array of complex
        The weights, in energy squared.
    gamma_plus, gamma_minus : array of complex
        The rates at the lead's bias, in energy.
    error : float
        The largest error of Γf and Γ(1 − f) that was found, over Γ's peak.
    temperature : float or None
        The one that was used, which for 0 is a stand-in.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> len(hs.expansions(model, expansion="pade", poles=3)["L"])  # with the band's own pole
    4
    """

    def __init__(self, lead: Lead, expansion: Expansion) -> None:
        self._lead, self._expansion = lead, expansion
        terms = expansion.terms
        self.eta_plus, self.gamma_plus = terms.plus.copy(), terms.rates.copy()
        self.eta_minus, self.gamma_minus = terms.minus.copy(), terms.rates.conj()
        self.error, self.temperature = expansion.error, expansion.temperature

    def __len__(self) -> int:
        return len(self.gamma_plus)

    def __repr__(self) -> str:
        rows = zip(self.gamma_plus, self.eta_plus, self.eta_minus, strict=True)
        head = f"lead {self._lead.name!r}: {len(self)} exponents, error {self.error:.2g}"
        names = "".join(f"{name:>26}" for name in ("γ⁺", "η⁺", "η⁻"))
        return "\n".join([head, names, *("".join(f"{x + 0:26.5g}" for x in row) for row in rows)])

    def plot(self) -> Any:
        """Draw Γf and C⁺(t) against the fit, with the errors below, and give the Axes."""
        band = self._expansion.stand_in or self._lead.band
        if not isinstance(band, Shape):
            raise InputError(f"lead {self._lead.name!r} is its exponents: there is no fit to draw")
        omega, filled = self._filled(band)
        fit = self._expansion.terms.spectra(omega)[0]
        marks = breakpoints_of(band)
        span, middle = np.ptp(marks), marks.mean() + self._lead.bias * self._lead.band_follows_bias
        shown = (omega > min(middle, self._lead.bias) - span) & (
            omega < max(middle, self._lead.bias) + span
        )
        times = np.linspace(0, 30 / span, 300)
        exact = _fourier(omega, filled, times)
        summed = np.exp(-np.outer(times, self.gamma_plus)) @ self.eta_plus
        spectrum = Compared(omega[shown], filled[shown], fit[shown])
        title = repr(self).split("\n")[0]
        return draw_fit(title, spectrum, Compared(times, exact, summed), self._expansion.peak)

    def _filled(self, band: Shape) -> tuple[np.ndarray, np.ndarray]:
        """Γf on a grid that resolves the band and the Fermi edge."""
        lead, marks = self._lead, breakpoints_of(band)
        assert self.temperature
        origin, grid = lead.bias * lead.band_follows_bias, spanning(marks)
        while len(grid) < 10_000:
            grid = halved(grid)
        edge = np.geomspace(1e-2 * self.temperature, self.temperature + np.ptp(marks), 600)
        omega = np.unique(np.r_[grid + origin, lead.bias - edge, lead.bias + edge])
        return omega, band(omega - origin) * fermi((omega - lead.bias) / self.temperature)


class BathExpansion:
    """⟨B(t)B(0)⟩ = Σ η exp(−γt) of a bosonic bath, as `expansions` gives it.

    Attributes
    ----------
    eta, gamma : array of complex
        The weights, in energy squared, and the rates. The conjugates of complex ones come last.
    error : float
        The largest error of the noise spectrum that was found, over its peak.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> bath = hs.BosonBath("phonons", d.T @ d, hs.Drude(0.3, 2.0), temperature=1.0)
    >>> len(hs.expansions(hs.Model(d.T @ d, bosons=[bath]), accuracy=1e-3)["phonons"])
    3
    """

    def __init__(self, name: str, expansion: Expansion) -> None:
        terms, paired = expansion.terms, expansion.terms.rates.imag != 0
        self.eta = np.append(terms.plus, terms.minus[paired])
        self.gamma = np.append(terms.rates, terms.rates[paired].conj())
        self._name, self.error = name, expansion.error

    def __len__(self) -> int:
        return len(self.gamma)

    def __repr__(self) -> str:
        head = f"bath {self._name!r}: {len(self)} exponents, error {self.error:.2g}"
        rows = (f"{x + 0:26.5g}{y + 0:26.5g}" for x, y in zip(self.gamma, self.eta, strict=True))
        return "\n".join([head, f"{'γ':>26}{'η':>26}", *rows])


def _fourier(omega: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(1/π) ∫dω exp(iωt) of the straight lines through the values, exactly."""
    widths, middles = np.diff(omega), (omega[1:] + omega[:-1]) / 2
    result = []
    for t in times:
        if t == 0:
            result.append(widths @ (values[1:] + values[:-1]) / 2)
        else:  # by parts; the values vanish at both ends
            slopes = np.diff(values) * np.sinc(widths * t / (2 * np.pi))
            result.append(1j / t * slopes @ np.exp(1j * middles * t))
    return np.array(result) / np.pi


@one_thread
def expansions(model: Model, **options: Unpack[Keywords]) -> dict[str, Any]:
    """The exponents of each lead, C^±(t) = Σ η^± exp(−γ^± t), and of each bosonic bath.

    Parameters
    ----------
    model : Model
        The device.
    **options
        The solver's options, as for `steady_state`. The accuracy is 1e-6 unless you give one.
        For the exponents of a result, give its `diagnostics.accuracy`.

    Returns
    -------
    dict of LeadExpansion and BathExpansion
        By the name of the lead or the bath.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> hs.expansions(model, accuracy=1e-4)["L"].error < 1e-4
    True
    """
    require_model(model)
    model = with_dense_matrices(model, "a list of exponents")
    settings = refuse_rates(read_options(options), "exponents")
    found, bosons = (x(model, settings) for x in (expand, expand_bosons))
    for note in dict.fromkeys(note for expansion in found + bosons for note in expansion.warnings):
        warn(note)
    baths = {x.name: BathExpansion(x.name, e) for x, e in zip(model.bosons, bosons, strict=True)}
    return {x.name: LeadExpansion(x, e) for x, e in zip(model.leads, found, strict=True)} | baths
