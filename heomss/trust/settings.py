"""The settings that heomss chooses among: a tier, a closure, and a fit of the leads."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heomss.base.errors import InputError
from heomss.base.options import PLAIN_ACCURACY, Options, stand_in_at
from heomss.baths import expand
from heomss.baths.bosons import expand_bosons
from heomss.baths.expansion import Expansion
from heomss.baths.leads import NEARLY
from heomss.model.bands.exponents import has_unknown_error, true_shape
from heomss.model.bands.shapes import Flat, Lorentzian, Lorentzians, Shape
from heomss.model.environment import is_coupled
from heomss.model.model import Model
from heomss.model.spectra import SpectralDensity

# Each step costs about one pole. Below the last, rounding ends the fits' gains.
ACCURACIES = (1e-2, *(float(f"{digit}e-{power}") for power in range(3, 12) for digit in (3, 1)))
_STEP = 0.3  # from one of those to the next
# The search starts from a fit of this part of the tolerance, which serves most devices.
FIRST_FIT = 0.1
# A fit can check another if it misses by less than this part of what the other does.
_MUCH_FINER = 0.2
_CHECK_OVER_FIT = 0.1  # in the accuracy that is asked for, which a fit often beats
# A Padé or Matsubara series is far better near the bias than its largest error says.
_COARSEST_CHECK_OF_A_SERIES = 1e-5


class Fit(NamedTuple):
    """The options that decide the leads' exponents."""

    accuracy: float
    expansion: str
    poles: int | None
    stand_in: float
    refit: bool = False

    def __str__(self) -> str:
        poles = f"{self.poles} pole{'s' * (self.poles != 1)}"
        return poles if self.poles else f"accuracy {self.accuracy:g}"


class Setting(NamedTuple):
    """All that one solve's truncations depend on."""

    tier: int
    closure: str
    fit: Fit

    def __str__(self) -> str:
        return f"tier {self.tier} ({self.closure}) at {self.fit}"

    @staticmethod
    def of(options: Options) -> "Setting":
        """That of options that give the tier."""
        fit = Fit(
            options.accuracy or PLAIN_ACCURACY, options.expansion, options.poles, options.stand_in
        )
        return Setting(options.tier or 0, options.closure or "hard", fit)

    def on(self, options: Options) -> Options:
        """The options, with nothing left to choose."""
        chosen = {"tier": self.tier, "closure": self.closure, **self.fit._asdict()}
        return dataclasses.replace(options, **chosen)


class Fits:
    """The fits of one model's leads that the user's options leave open."""

    def __init__(self, model: Model, options: Options, quadratic: bool) -> None:
        self._model, self._options = model, options
        self._expansions: dict[Fit, tuple[Expansion, ...] | None] = {}
        self._checks: dict[Fit, Fit | None] = {}
        spectra = [bath.spectrum for bath in model.bosons if is_coupled(bath)]
        self._own = [isinstance(lead.band, Shape) for lead in model.leads]
        self._own += [
            isinstance(x.spectrum, SpectralDensity) and is_coupled(x) for x in model.bosons
        ]
        fitted: list = [band for lead in model.leads if (band := true_shape(lead.band))]
        fitted += [x for x in spectra if isinstance(x, SpectralDensity)]
        self.needed, self.has_series = bool(fitted), len(fitted) > sum(self._own)
        self.cold = any(lead.temperature == 0 for lead in model.leads)
        self.known = not any(has_unknown_error(lead.band) for lead in model.leads)
        self.known &= all(getattr(x, "_exact", True) for x in spectra)
        self._rational = all(isinstance(band, Flat | Lorentzian | Lorentzians) for band in fitted)
        # Where poles are cheap, the check can be so fine that its own error doesn't count.
        self._check_over_fit = _CHECK_OVER_FIT ** (2 if quadratic and self._rational else 1)
        self.free = any(self._own) and options.accuracy is None and options.poles is None
        if not self.free:
            self.first = Setting.of(options).fit
        else:
            # Poles cost little at tier 2, which is all that a quadratic model needs.
            wanted = min(FIRST_FIT * options.tolerance, PLAIN_ACCURACY if quadratic else 1.0)
            self.first = self._fit(next((x for x in ACCURACIES if x <= 1.01 * wanted), 1e-11))
        self._expansions[self.first] = self._expanded(self.first)

    def expansions(self, fit: Fit) -> tuple[Expansion, ...] | None:
        """The leads' exponents; None if the bands or the bosonic baths can't be fitted so."""
        every = self._of_reservoirs(fit)
        return every and every[: len(self._model.leads)]

    def _expanded(self, fit: Fit) -> tuple[Expansion, ...]:
        return expand(self._model, self._on(fit)) + expand_bosons(self._model, self._on(fit))

    def _of_reservoirs(self, fit: Fit) -> tuple[Expansion, ...] | None:
        if fit not in self._expansions:
            try:
                self._expansions[fit] = self._expanded(fit)
            except InputError:
                self._expansions[fit] = None
        return self._expansions[fit]

    def finer(self, fit: Fit, gain: float = 1.0) -> Fit | None:
        """A finer fit that heomss may choose: the last that gains no more than so much."""
        found = None
        for other in (self._fit(x) for x in ACCURACIES if self.free and x < fit.accuracy):
            if found and other.accuracy * gain < fit.accuracy:
                break
            if not self._reaches(other):
                break
            if self._differs(other, fit):
                found = other
        return found

    def coarser(self, fit: Fit) -> Iterator[Fit]:
        """The fits with fewer exponents that heomss may choose, the finest first."""
        for other in (self._fit(x) for x in reversed(ACCURACIES) if self.free and x > fit.accuracy):
            if self._of_reservoirs(other) and self._differs(other, fit):
                yield (fit := other)

    def check(self, fit: Fit) -> Fit | None:
        """A fit whose results show this one's error: a much finer one, or else a coarser one."""
        if fit not in self._checks:
            self._checks[fit] = self._find_check(fit) if self.needed else None
        return self._checks[fit]

    def _find_check(self, fit: Fit) -> Fit | None:
        error = max(self._errors(fit))
        start = error if fit.poles or not any(self._own) else min(fit.accuracy, error / _STEP)
        if fit.expansion in ("pade", "matsubara") or self.has_series:
            start = min(start, _COARSEST_CHECK_OF_A_SERIES / _CHECK_OVER_FIT)
        colder = None if self.free else fit.stand_in * _CHECK_OVER_FIT
        for accuracy in (x for x in ACCURACIES if x <= 1.01 * self._check_over_fit * start):
            other = self._fit(accuracy)._replace(expansion="fit", refit=self.has_series)
            other = other._replace(stand_in=colder or other.stand_in)
            if self._of_reservoirs(other) and self._is_much_finer(other, fit):
                return other
            if not self._reaches(other):
                break
        # Where T is far above the band's width, one pole fits to rounding and yet misses f outside
        # the band. There Padé's series is as good as any.
        poles = max(len(x.terms.rates) for x in self._of_reservoirs(fit) or ()) + 1
        other = fit._replace(expansion="pade", poles=poles, refit=self.has_series)
        if self._rational and max(self._errors(other), default=1.0) <= ACCURACIES[-1]:
            return other
        # No fit is much better, so this one is as good as the bands or rounding allow.
        coarser = min(max(error, ACCURACIES[-1]) / _CHECK_OVER_FIT, _STEP)
        other = Fit(coarser, "fit", None, fit.stand_in / _CHECK_OVER_FIT, self.has_series)
        return other if self._of_reservoirs(other) else None

    def _is_much_finer(self, other: Fit, fit: Fit) -> bool:
        pairs = zip(self._errors(other), self._errors(fit), strict=True)
        worst = max(self._errors(fit))
        return all(new <= _MUCH_FINER * max(old, _MUCH_FINER * worst) for new, old in pairs)

    def is_finer(self, other: Fit, fit: Fit) -> bool:
        """Whether another fit misses by less than this one."""
        return max(self._errors(other)) < max(self._errors(fit))

    def _fit(self, accuracy: float) -> Fit:
        stand_in = stand_in_at(accuracy) if self.cold else self._options.stand_in
        return Fit(accuracy, self._options.expansion, None, stand_in)

    def _on(self, fit: Fit) -> Options:
        return dataclasses.replace(self._options, **fit._asdict())

    def _errors(self, fit: Fit) -> list[float]:
        return [expansion.error for expansion in self._of_reservoirs(fit) or ()]

    def _reaches(self, fit: Fit) -> bool:
        errors = (
            x for x, own in zip(self._errors(fit), self._own, strict=False) if own or fit.refit
        )
        return max(errors, default=1.0) <= NEARLY * fit.accuracy

    def _differs(self, a: Fit, b: Fit) -> bool:
        def counts(fit: Fit) -> list[tuple[int, int]]:
            every = enumerate(self._of_reservoirs(fit) or ())
            leads = len(self._model.leads)
            return [
                (len(x.terms.rates), (i >= leads) * np.count_nonzero(x.terms.rates.imag))
                for i, x in every
            ]

        first, second = counts(a), counts(b)
        return first != second
