"""How a model changes with one parameter, from differences of its own numbers. No solve enters.

The difference is central, or one-sided where the model exists on one side only. Its step shrinks or
grows until two steps agree, and what is left counts in the error bar.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from heomss.base.errors import InputError
from heomss.model.bands.shapes import Shape, breakpoints_of, is_empty
from heomss.model.model import Model, in_fock_space, refuse_drive, require_model
from heomss.model.operators import named_observables, numbers_of
from heomss.model.spectra import SpectralDensity, grid_of
from heomss.model.superconductor import GAP_KEYS

# A model and its observables, where the parameter has moved by so much.
Nearby = Callable[[float], tuple[Model, Mapping[str, Any]]]

_FIRST_STEP = 1e-5  # of the parameter: rounding and curvature then each cost about 10⁻¹⁰
_STEP_FROM_ZERO = 1e-14  # below any usual unit's energies
_ROUNDING = 1e-15  # of a part of the model, after the arithmetic that made it
# Steps lie on a ladder. Its ratio is irrational, so that no period fits two of them.
_RATIO, _MOST_RUNGS = np.e**2, 56
# A slope's relative errors: no step is sought beyond the first, none that is far better lies
# beyond a step with the second, and the third makes it no slope at all.
_RESOLVED, _SETTLED, _USELESS = 1e-7, 1e-3, 0.1
_JUMP = 1e-6  # of a part: no rounding moves it so far
_COARSEST_ROUNDING = (
    1e-2  # of a parameter of unknown size. A model that is still over more is flat.
)
_STRAIGHT = 1e-2  # the two sides' slopes agree so well, unless the slope is zero or has a kink
_ABOVE_ROUNDING = 30  # times its estimate, which is only typical, a bend is real
_STILL_BENT = 0.7  # of the bend, at half the step: a smooth model keeps 0.5, and a kink all
_NOT_SMOOTH = "the model has a jump or a kink in {} here, and so no derivative"


class Sample(NamedTuple):
    """The model at a small offset of the parameter."""

    offset: float
    model: Model


@dataclass(frozen=True, eq=False)
class Variation:
    """The derivative of each part of a model. None stands for zero.

    Bands and temperatures have theirs in `samples`: the model at its own biases, at some offsets.
    """

    biases: np.ndarray  # (lead,)
    temperatures: np.ndarray  # (lead,)
    hamiltonian: np.ndarray | None = None
    operators: Mapping[tuple[int, int], np.ndarray] = field(default_factory=dict)  # (lead, channel)
    observables: Mapping[str, np.ndarray] = field(default_factory=dict)
    samples: tuple[Sample, ...] = ()  # only if a band, a spectrum or a temperature changes
    baths: Mapping[int, np.ndarray] = field(default_factory=dict)  # of each Q
    jumps: tuple[tuple[np.ndarray, np.ndarray], ...] = ()  # (A, B) of Σ A O B† − ½{B†A, O}
    sides: tuple[Sample, ...] = ()  # the whole models that it was taken from
    error: float = 0.0  # relative: what the step leaves of rounding and of curvature

    @property
    def moves_leads(self) -> bool:
        """Whether it changes any lead, bath or jump."""
        return bool(self.biases.any() or self.changes_surroundings)

    @property
    def moves_only_biases(self) -> bool:
        return self.hamiltonian is None and not self.changes_surroundings

    @property
    def changes_surroundings(self) -> bool:
        """Whether it changes more of the leads, baths and jumps than a bias."""
        return bool(self.operators or self.samples or self.baths or self.jumps)


def weights_of(offsets: Sequence[float]) -> np.ndarray:
    """Those of f(offset) − f(0) in f′(0), for two offsets."""
    a, b = offsets
    return np.array([b / a, -a / b]) / (b - a)


def variation_of(nearby: Nearby, name: str, size: float = 0.0) -> Variation:
    """That of a parameter of about this size."""
    centre = _Parts(nearby(0.0), name)
    ladder = _Ladder(centre, nearby, name, size)
    rung, errors = ladder.best(), [0.0]
    sides, parts = ladder.sides(rung), [x for _, x in ladder.sides(rung)]

    def slope(read: Callable[["_Parts"], Any]) -> Any:
        own, finer = (
            sum(
                weight * (read(x) - read(centre))
                for weight, (_, x) in zip(weights_of([a for a, _ in pair]), pair, strict=True)
            )
            for pair in (sides, ladder.sides(rung - 1))
        )
        largest, error = (np.abs(numbers_of(x)).max(initial=0.0) for x in (own, own - finer))
        if largest <= 2 * error:  # it can't be told from zero, as at an extremum
            return 0.0 * own
        errors.append(error / largest)
        return own

    def slopes(read: Callable[["_Parts"], Mapping]) -> dict:
        found = {key: slope(lambda x, key=key: read(x)[key]) for key in read(centre)}  # type: ignore[misc]
        return {key: x for key, x in found.items() if numbers_of(x).any()}

    hamiltonian, own = slope(lambda x: x.model.hamiltonian), centre.model.leads
    for lead, other in zip(own, parts[0].model.leads, strict=True):
        if is_empty(lead.band) and not is_empty(other.band):
            raise InputError(
                f"lead {lead.name!r} has the coupling 0 here, and so no fit to take the derivative "
                f"by {name} of: start from a small coupling"
            )
    baths_move = any(
        (lead.band, lead.temperature) != (other.band, other.temperature)
        for lead, other in zip(own, parts[0].model.leads, strict=True)
    )
    baths_move |= any(
        (bath.spectrum, bath.temperature) != (other.spectrum, other.temperature)
        for bath, other in zip(centre.model.bosons, parts[0].model.bosons, strict=True)
    )
    biases, jumps = {lead.name: lead.bias for lead in own}, []
    for place, jump in enumerate(centre.model.jumps):
        rate = slope(lambda x, i=place: x.model.jumps[i].rate)  # type: ignore[misc]
        turn = jump.rate * slope(lambda x, i=place: x.model.jumps[i].operator)  # type: ignore[misc]
        jumps += [(rate * jump.operator, jump.operator)] * bool(rate)
        jumps += [(turn, jump.operator), (jump.operator, turn)] * bool(numbers_of(turn).any())
    return Variation(
        slope(lambda x: x.biases),
        slope(lambda x: x.temperatures),
        hamiltonian if numbers_of(hamiltonian).any() else None,
        slopes(lambda x: x.operators),
        slopes(lambda x: x.observables),
        tuple(Sample(offset, x.model.with_bias(biases)) for offset, x in sides) * baths_move,
        slopes(lambda x: {i: bath.operator for i, bath in enumerate(x.model.bosons)}),
        tuple(jumps),
        tuple(Sample(offset, x.model) for offset, x in sides),
        float(max(*errors, ladder.error(rung) * baths_move)),
    )


class _Parts:
    """A model's numbers."""

    def __init__(self, given: tuple[Model, Mapping[str, Any]], name: str) -> None:
        require_model(given[0])
        refuse_drive(given[0], "a derivative")
        self.model = model = in_fock_space(given[0], f"the derivative by {name}")
        named = named_observables(dict(given[1]), model.hamiltonian)
        self.observables = named
        self.biases = np.array([lead.bias for lead in model.leads])
        self.temperatures = np.array([lead.temperature or 0.0 for lead in model.leads])
        self.operators = {
            (i, c): s for i, lead in enumerate(model.leads) for c, s in enumerate(lead.operators)
        }

    def numbers(self, like: "_Parts") -> list[tuple[np.ndarray, float]]:
        """Each part, with the size that its rounding goes by."""
        sizes = [
            (list(x.operators), x.model.hamiltonian.shape, len(x.model.jumps), len(x.model.bosons))
            for x in (self, like)
        ]
        if sizes[0] != sizes[1]:
            raise InputError(
                "it changes the number of states, leads or channels, or of jumps or baths"
            )
        pairs = zip(self.model.leads, like.model.leads, strict=True)
        bands = [band_numbers(lead.band, other.band) for lead, other in pairs]
        own = [*self.operators.values(), *bands, *self.temperatures]
        own += [getattr(lead, key) for lead in self.model.leads for key in GAP_KEYS]
        own += [x for jump in self.model.jumps for x in (jump.operator, jump.rate)]
        for bath, other in zip(self.model.bosons, like.model.bosons, strict=True):
            own += [
                bath.operator,
                bath.temperature or 0.0,
                spectrum_numbers(bath.spectrum, other.spectrum),
            ]
        energy = max(abs(x).max(initial=0.0) for x in [self.temperatures, self.biases, *bands])
        energies = [self.model.hamiltonian, np.append(self.biases, 0.0)]
        return [(x, max(abs(x).max(), energy)) for x in energies] + [
            (x if sparse.issparse(x) else np.asarray(x), float(np.abs(x).max()))
            for x in [*own, *self.observables.values()]
        ]

    def slopes(self, sides: "Flanks") -> list[tuple[np.ndarray, np.ndarray, float]]:
        """For each part, its slope towards each side, and what rounding leaves of those."""
        (a, first), (b, second) = sides
        parts = zip(*(x.numbers(self) for x in (self, first, second)), strict=True)
        return [
            ((y - x) / a, (z - x) / b, _ROUNDING * max(sizes) / abs(a))
            for (x, y, z), sizes in (zip(*part, strict=True) for part in parts)
        ]


Flanks = list[tuple[float, _Parts]]


def band_numbers(band: Any, like: Any) -> np.ndarray:
    """Γ where a like band has its marks, or else the exponents that were given."""
    if isinstance(like, Shape):
        return band(breakpoints_of(like))
    return np.concatenate([band.eta_plus, band.eta_minus, band.gamma_plus])


def spectrum_numbers(spectrum: Any, like: Any) -> np.ndarray:
    """The same for a bosonic bath's spectrum."""
    if isinstance(like, SpectralDensity):
        return spectrum(grid_of(like))
    return np.array([spectrum.eta, spectrum.gamma])


class _Ladder:
    """Ever larger steps. A rung's error is how far its slopes lie from those of the one below."""

    def __init__(self, centre: _Parts, nearby: Nearby, name: str, size: float) -> None:
        self._centre, self._nearby, self._name, self._size = centre, nearby, name, abs(size)
        self._sides: dict[int, Flanks] = {}
        self._slopes: dict[int, list] = {}

    def step(self, rung: int) -> float:
        step = (_FIRST_STEP * self._size or _STEP_FROM_ZERO) * _RATIO**rung
        return (self._size + step) - self._size or step  # one that the parameter can take exactly

    def sides(self, rung: int) -> Flanks:
        if rung not in self._sides:
            self._sides[rung] = _sides(self._nearby, self._name, self.step(rung))
        return self._sides[rung]

    def best(self) -> int:
        """The lowest rung at which rounding has died out. Only there can no feature be skipped."""
        rung = 0
        if self.error(rung) > _RESOLVED:
            rung = self._climbed(self._lowest())
        _require_smooth(self._centre, self.sides(rung), self._nearby, self._name)
        return rung

    def error(self, rung: int) -> float:
        """That of the worst part; infinite while the model hasn't moved."""
        if not (moved := self._moved(rung)).any():
            return np.inf
        (sizes, _, rounding), below = self._measured(rung), self._measured(rung - 1)[0]
        own, finer = (self._central(x) for x in (rung, rung - 1))
        changes = np.array([abs(a - b).max() for a, b in zip(own, finer, strict=True)])
        # Slopes that shrink with the step belong to an extremum, where the derivative is zero.
        flat = self._moved(rung - 1) & (below < 2 * sizes / _RATIO)
        return float((np.maximum(changes * ~flat, rounding)[moved] / sizes[moved]).max())

    def _lowest(self) -> int:
        """A rung that is too short for anything but rounding."""
        rung, shortest = 0, _RATIO**2 * _ROUNDING * self._size
        while self._moved(rung).any() and rung > -_MOST_RUNGS / 2 and self.step(rung) > shortest:
            rung -= 1
        sizes, _, rounding = self._measured(rung)
        if (sizes * _ROUNDING > _JUMP * rounding).any() and self.error(rung) > _USELESS:
            raise InputError(_NOT_SMOOTH.format(self._name))
        return rung

    def _climbed(self, lowest: int) -> int:
        best, least, sudden = lowest, np.inf, False
        for rung in range(lowest + 1, _MOST_RUNGS):
            try:
                error = self.error(rung)
            except InputError:  # the model ends on both sides
                break
            if np.isinf(least) and np.isfinite(error):
                sudden = (self._measured(rung)[0] > _RATIO**3 * self._measured(rung - 1)[2]).any()
                if sudden and self.step(rung) > (_FIRST_STEP * self._size or _COARSEST_ROUNDING):
                    return lowest
            if error < least:
                best, least = rung, error
            if least <= _RESOLVED or (least <= _SETTLED and rung > best + 1):
                break
        sizes, bends, _ = self._measured(best)
        if sudden and least <= _USELESS and (bends > sizes / 2).any() and not self._is_even(best):
            return lowest  # it is flat here, and has a kink further on
        if _USELESS < least < np.inf:
            raise InputError(
                f"no step in {self._name} gives a settled derivative: the model is too noisy in "
                "it, or has a jump or a kink here"
            )
        return best if np.isfinite(least) else 0

    def _is_even(self, rung: int) -> bool:
        pairs = zip(self._central(rung), self._measured(rung)[0], strict=True)
        return all(abs(x).max() <= _STRAIGHT * size for x, size in pairs)

    def _of_model(self, rung: int) -> list[tuple[np.ndarray, np.ndarray, float]]:
        """Without the observables: one may move at once, while H hasn't yet."""
        if rung not in self._slopes:
            self._slopes[rung] = self._centre.slopes(self.sides(rung))
        return self._slopes[rung][: -len(self._centre.observables) or None]

    def _central(self, rung: int) -> list[np.ndarray]:
        (a, _), (b, _) = self.sides(rung)
        return [(b * u - a * v) / (b - a) for u, v, _ in self._of_model(rung)]

    def _measured(self, rung: int) -> np.ndarray:
        """Each part's steeper slope, how far its two differ, and their rounding."""
        parts = self._of_model(rung)
        return np.transpose(
            [(max(abs(u).max(), abs(v).max()), abs(u - v).max(), r) for u, v, r in parts]
        )

    def _moved(self, rung: int) -> np.ndarray:
        sizes, _, rounding = self._measured(rung)
        return sizes > rounding


def _sides(nearby: Nearby, name: str, step: float) -> Flanks:
    """The model on both sides, or twice on the one side where it exists."""
    fault: Exception | None = None
    for offsets in ((step, -step), (step, 2 * step), (-step, -2 * step)):
        try:
            return [(offset, _Parts(nearby(offset), name)) for offset in offsets]
        except Exception as error:  # a user's function may end anywhere, and in any way
            fault = fault or error
    raise InputError(f"the derivative by {name} needs the model at nearby values, but: {fault}")


def _require_smooth(centre: _Parts, sides: Flanks, nearby: Nearby, name: str) -> None:
    """Refuse a jump or a kink. Halving the step halves the bend of anything smooth."""

    def bends(sides: Flanks) -> np.ndarray:
        return np.array([(abs(u - v).max(), abs(u).max(), r) for u, v, r in centre.slopes(sides)]).T

    bend, slope, rounding = bends(sides)
    if not (bent := bend > np.maximum(_STRAIGHT * slope, _ABOVE_ROUNDING * rounding)).any():
        return
    if (bends(_sides(nearby, name, abs(sides[0][0]) / 2))[0] > _STILL_BENT * bend)[bent].any():
        raise InputError(_NOT_SMOOTH.format(name))
