"""How a model changes with one parameter, from differences of its own numbers. No solve enters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from heomss.base.errors import InputError
from heomss.model.bands.shapes import Shape, breakpoints_of
from heomss.model.model import Model, in_fock_space, refuse_drive, require_model
from heomss.model.operators import named_observables
from heomss.model.spectra import SpectralDensity, grid_of

# A model and its observables, where the parameter has moved by so much.
Nearby = Callable[[float], tuple[Model, Mapping[str, Any]]]

_FIRST_STEP = 1e-5  # of the parameter: rounding and curvature then each cost about 10⁻¹⁰
_STEP_FROM_ZERO = 1e-14  # below any usual unit's energies. It grows from there.
_ROUNDING = 1e-15  # of a part of the model, after the arithmetic that made it
# A step grows until rounding is this part of each change, or until curvature shows above it.
_RESOLVED, _MOST_GROWTHS = 1e-8, 24
_STRAIGHT = 1e-2  # the two sides' slopes agree so well, unless the slope is zero or has a kink
_ABOVE_ROUNDING = 30  # times its estimate, which is only typical, a bend is real
_STILL_BENT = 0.7  # of the bend, at half the step: a smooth model keeps 0.5, and a kink all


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
    sides = _best_sides(centre, nearby, name, _FIRST_STEP * abs(size) or _STEP_FROM_ZERO)
    offsets, parts = zip(*sides, strict=True)
    _require_smooth(centre, sides, nearby, name)
    weights = weights_of(offsets)

    def slope(read: Callable[["_Parts"], Any]) -> Any:
        return sum(w * (read(x) - read(centre)) for w, x in zip(weights, parts, strict=True))

    def slopes(read: Callable[["_Parts"], Mapping]) -> dict:
        found = {key: slope(lambda x, key=key: read(x)[key]) for key in read(centre)}  # type: ignore[misc]
        return {key: x for key, x in found.items() if x.any()}

    hamiltonian, own = slope(lambda x: x.model.hamiltonian), centre.model.leads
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
        jumps += [(turn, jump.operator), (jump.operator, turn)] * bool(turn.any())
    return Variation(
        slope(lambda x: x.biases),
        slope(lambda x: x.temperatures),
        hamiltonian if hamiltonian.any() else None,
        slopes(lambda x: x.operators),
        slopes(lambda x: x.observables),
        tuple(Sample(offset, x.model.with_bias(biases)) for offset, x in sides) * baths_move,
        slopes(lambda x: {i: bath.operator for i, bath in enumerate(x.model.bosons)}),
        tuple(jumps),
        tuple(Sample(offset, x.model) for offset, x in sides),
    )


class _Parts:
    """A model's numbers."""

    def __init__(self, given: tuple[Model, Mapping[str, Any]], name: str) -> None:
        require_model(given[0])
        refuse_drive(given[0], "a derivative")
        self.model = model = in_fock_space(given[0], f"the derivative by {name}")
        named = named_observables(dict(given[1]), model.hamiltonian)
        self.observables = {key: np.asarray(x) for key, x in named.items()}
        self.biases = np.array([lead.bias for lead in model.leads])
        self.temperatures = np.array([lead.temperature or 0.0 for lead in model.leads])
        self.operators = {
            (i, c): s for i, lead in enumerate(model.leads) for c, s in enumerate(lead.operators)
        }

    def numbers(self, like: "_Parts") -> list[tuple[np.ndarray, float]]:
        """Each part, with the size that its rounding goes by."""
        sizes = [
            (list(x.operators), *map(len, (x.model.hamiltonian, x.model.jumps, x.model.bosons)))
            for x in (self, like)
        ]
        if sizes[0] != sizes[1]:
            raise InputError(
                "it changes the number of states, leads or channels, or of jumps or baths"
            )
        pairs = zip(self.model.leads, like.model.leads, strict=True)
        bands = [band_numbers(lead.band, other.band) for lead, other in pairs]
        own = [*self.operators.values(), *bands, *self.temperatures]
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
            (np.asarray(x), float(np.abs(x).max())) for x in [*own, *self.observables.values()]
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


def _best_sides(centre: _Parts, nearby: Nearby, name: str, step: float) -> Flanks:
    """Those of the step at which rounding has died out, and curvature hasn't yet set in."""

    def central(sides: Flanks, slopes: list) -> list[np.ndarray]:
        (a, _), (b, _) = sides
        return [(b * u - a * v) / (b - a) for u, v, _ in slopes]

    slopes = centre.slopes(sides := _sides(nearby, name, step))
    for _ in range(_MOST_GROWTHS):
        # An observable may move at once, while H hasn't yet.
        of_model = slopes[: len(slopes) - len(centre.observables)]
        sizes = [(max(abs(u).max(), abs(v).max()), rounding) for u, v, rounding in of_model]
        blur = max((rounding / size for size, rounding in sizes if size), default=np.inf)
        if blur <= _RESOLVED:
            break
        step *= 100 if blur > 1e3 * _RESOLVED else 10
        try:
            wider = _sides(nearby, name, step)
        except InputError:  # the model ends on both sides
            break
        theirs = centre.slopes(wider)
        changes = zip(central(sides, slopes), central(wider, theirs), slopes, strict=True)
        if any(abs(new - old).max() > 2 * own[2] for old, new, own in changes):
            break
        sides, slopes = wider, theirs
    return sides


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
        raise InputError(f"the model has a jump or a kink in {name} here, and so no derivative")
