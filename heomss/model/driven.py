"""From a function of the time to one model with a `Drive`. The function is called only here."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from heomss.base.checks import positive_number, real_values, whole_number
from heomss.base.errors import InputError, collected_warnings
from heomss.model.drive import UNSEEN, Drive
from heomss.model.model import (
    Model,
    difference,
    in_fock_space,
    unchecked,
    with_dense_matrices,
    with_drive,
)
from heomss.model.timing import GAP, GOLDEN, Features, apart, features_of

Function = Callable[[float], Model]

_DEGREE = 20  # one piece then holds a whole period of a cosine
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_SCAN, _BLIND_SCAN = 48, 1000  # evenly spaced samples, where the features are known and where not
# A breakpoint may mark one end of a pulse of any length, so there are samples at all distances
# from it. More breakpoints than these are a table's, whose features lie between them.
_DISTANCES, _FEW_BREAKPOINTS = np.geomspace(1e-11, 1e-3, 17), 100
_FITS = 1e-9  # of the drive's size
_NO_PHASE = 1e-10  # an error of the energy times its duration, which no result can show
_LITTLE_PHASE = 1e-7  # so much may pass because the drive is far larger at another time
_ROUNDING = 1e-12  # of H
_PERIODIC = 1e-6  # of the drive's size: a period given to seven digits passes
_BESIDE_A_CORNER = 1e-5  # of such a period: so near, a time may lie on either side
_MOST_SAMPLES, _MOST_TERMS = 300_000, 64


def driven(
    function: Function, period: float, *, harmonics: int | None = None, breakpoints: Any = None
) -> Model:
    """A periodically driven device, as a model that sweeps and solvers take.

    Its steady state is the periodic one, and its numbers are averages over a period.

    Parameters
    ----------
    function : callable
        From the time to a `Model`. Only its Hamiltonian and its biases may change.
    period : float
        In ħ over the unit of energy.
    harmonics : int, optional
        How many multiples of the frequency the state has. By default heomss chooses.
    breakpoints : list of float, optional
        The times at which the drive jumps or has a short feature; [] if it has none. They are
        needed only where a warning asks for them.

    Returns
    -------
    Model
        Its `hamiltonian` and its biases are the means over a period.

    Examples
    --------
    >>> import numpy as np
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> leads = [hs.Lead(name, d, hs.Lorentzian(0.1, 10.0), 0.2) for name in "LR"]
    >>> shaken = hs.driven(lambda t: hs.Model((2 + np.cos(2 * t)) * d.T @ d, leads), np.pi)
    >>> curve = hs.bias_sweep(shaken, [0.0, 1.0], split={"L": 0.5, "R": -0.5})
    >>> print(f"{curve.conductance('L', 'L')[0]:.3f}")  # through the first sideband
    0.006
    """
    period = positive_number(period, "the period")
    count = None if harmonics is None else whole_number(harmonics, "harmonics")
    samples = _Samples(function, period)
    features = samples.features(3 * period)
    edges, series = samples.pieces(features, np.zeros(0), _read(breakpoints) % period)
    samples.require_periodic(edges, features)
    blind = breakpoints is None and not features.complete
    drive = Drive(*samples.reduced(edges, series), period, count, blind=blind)
    return _about(samples.first, drive, drive.fourier(0)[0].real)


def over_times(
    function: Function, times: np.ndarray, breakpoints: Any = None
) -> tuple[Model, list[str]]:
    """The model just after t = 0, with its drive up to the last time unless it is constant.

    A drive carries its own warning. That of a function which only seems constant is given here.
    """
    samples, given = _Samples(function, times.max()), _read(breakpoints)
    if not samples.end:
        return samples.first, []
    features = samples.features(samples.end)
    blind = breakpoints is None and not features.complete
    drive = Drive(*samples.reduced(*samples.pieces(features, times, given)), blind=blind)
    start = drive.at(np.zeros(1))[0]
    still = abs(drive.series[:, 1:]).max(initial=0) + abs(drive.series[:, 0] - start).max(initial=0)
    if still > _FITS * samples.size:
        return _about(samples.first, drive, start), []
    return samples.model(samples.end / 2, checked=True), [UNSEEN] * blind


def _read(breakpoints: Any) -> np.ndarray:
    if breakpoints is None or (hasattr(breakpoints, "__len__") and not np.size(breakpoints)):
        return np.zeros(0)
    return real_values(breakpoints, "the breakpoints")


def _typical_size(edges: np.ndarray, series: np.ndarray) -> float:
    """A drive's size as a mean over time, which no short pulse dominates."""
    return float(np.diff(edges) @ abs(series).max(axis=(1, 2), initial=0.0) / edges[-1])


def _about(first: Model, drive: Drive, centre: np.ndarray) -> Model:
    """The model where the drive has these components, with the drive counted from there."""
    count, series = len(drive.terms), drive.series.copy()
    series[:, 0] -= centre
    hamiltonian = first.hamiltonian + np.tensordot(centre[:count], drive.terms, 1)
    hamiltonian = (hamiltonian + hamiltonian.conj().T) / 2
    # What a mean cancels must be zero, or it would hide a symmetry.
    parts = hamiltonian.view(float)
    parts *= abs(parts) > _FITS * _typical_size(drive.edges, drive.series)
    hamiltonian.flags.writeable = False
    shifts = zip(first.leads, centre[count:], strict=True)
    model = first.with_bias({lead.name: lead.bias + shift for lead, shift in shifts})
    names = tuple(lead.name for lead in first.leads)
    return with_drive(model, hamiltonian, dataclasses.replace(drive, series=series, leads=names))


class _Samples:
    """A function's models as vectors: the biases, and H in a basis that grows as it must."""

    def __init__(self, function: Any, end: float) -> None:
        if not callable(function):
            raise InputError(
                f"a drive is a function from the time to a Model, not {type(function).__name__}"
            )
        self._function, self.end = function, float(end)
        self._known: dict[float, np.ndarray] = {}
        self.first, self.size = self.model(0.0, checked=True), 0.0
        self._basis = np.zeros((0, 2 * self.first.hamiltonian.size))

    def features(self, end: float) -> Features:
        with unchecked(True):
            return features_of(self._function, end)

    def model(self, time: float, checked: bool = False) -> Model:
        try:
            with unchecked(not checked):
                model = self._function(time)
                if not isinstance(model, Model) or model.drive is not None:
                    kind = "a driven one" if isinstance(model, Model) else type(model).__name__
                    raise InputError(f"the drive must return a plain heomss.Model, not {kind}")
                return with_dense_matrices(in_fock_space(model, "a drive"), "a drive")
        except InputError as error:
            error.args = (f"{error} (at the time {time:.6g})",)
            raise

    def __call__(self, times: Any) -> np.ndarray:
        """As (time, component). Components that are found later are zero at these times."""
        for time in (x for x in map(float, times) if x not in self._known):
            self._known[time] = vector = self._vector(self.model(time), time)
            self.size = max(self.size, abs(vector).max(initial=0.0))
        if len(self._known) > _MOST_SAMPLES:
            raise InputError(
                f"the drive is not resolved by {_MOST_SAMPLES:,} samples: it is noisy, or has too "
                "many features. For a periodic one, give heomss.driven(function, period)"
            )
        values = np.zeros((len(times), len(self.first.leads) + len(self._basis)))
        for row, time in zip(values, times, strict=True):
            row[: len(self._known[time])] = self._known[time]
        return values

    def pieces(
        self, features: Features, times: np.ndarray, breakpoints: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Edges, and between them polynomials that meet every sample."""
        end, gap = self.end, GAP * self.end
        corners = apart(np.append(features.corners, breakpoints), end)
        scan, ends = _SCAN if features.complete else _BLIND_SCAN, np.r_[0.0, corners, end]
        probes = [
            (np.arange(scan) + GOLDEN) * end / scan,
            ends[:-1] + GOLDEN * np.diff(ends),
            [4 * gap, end - 4 * gap, *features.probes],
        ]
        if not features.complete:
            probes += [times[:: 1 + 3 * len(times) // _MOST_SAMPLES], breakpoints]
            if len(breakpoints) <= _FEW_BREAKPOINTS:
                probes.append(np.add.outer(breakpoints, end * np.r_[_DISTANCES, -_DISTANCES]) % end)
        seen = np.unique(np.concatenate(probes, axis=None))
        done: dict[float, np.ndarray] = {}
        todo = [(0.0, end, seen[(seen > 0) & (seen < end)])]
        with collected_warnings():  # the first model has given them
            self(todo[0][2])
            while todo:
                a, b, inside = todo.pop()
                nodes = a + (b - a) * (_NODES + 1) / 2
                values = self([*nodes, *inside])
                series = _TO_SERIES @ values[: len(nodes)]
                fitted = chebyshev.chebvander(2 * (inside - a) / (b - a) - 1, _DEGREE) @ series
                misfit = abs(np.vstack([series[-2:], fitted - values[len(nodes) :]])).max(initial=0)
                allowed = max(
                    _FITS * abs(values).max(initial=0.0),
                    min(_FITS * self.size, _LITTLE_PHASE / (b - a)),
                    _NO_PHASE / (b - a),
                )
                if misfit <= allowed or b - a < 16 * gap:
                    done[a] = series
                    continue
                inside = np.sort([*nodes, *inside])
                if len(within := corners[(a + 4 * gap < corners) & (corners < b - 4 * gap)]):
                    cut = float(within[len(within) // 2])
                    before, after = cut - 2 * gap, cut + 2 * gap
                else:
                    before, after = self._jump_among(inside) or ((a + b) / 2,) * 2
                    cut = after
                # A sample at a cut shows what a piece's own nodes might miss there.
                todo += [
                    (cut, b, np.append(inside[inside > after], after)),
                    (a, cut, np.append(inside[inside < before], before)),
                ]
        return np.array([*sorted(done), end]), [done[a] for a in sorted(done)]

    def require_periodic(self, edges: np.ndarray, features: Features) -> None:
        """Compare each feature of the first three periods with its place in the others."""
        ends = np.union1d(edges, features.corners % self.end)
        widths, margin = np.diff(ends), _BESIDE_A_CORNER * self.end
        probes = np.append(features.probes / self.end, GOLDEN * np.arange(1, 6)) % 1 * self.end
        place = ends.searchsorted(probes).clip(1, len(widths))
        clear = np.minimum(probes - ends[place - 1], ends[place] - probes) > margin
        times = np.append((ends[:-1] + GOLDEN * widths)[widths > margin], probes[clear])
        with collected_warnings():
            for turns in (1, 2):
                now, later = np.split(self([*times, *(times + turns * self.end)]), 2)
                misses = abs(later - now).max(axis=1, initial=0.0)
                if misses.max() > _PERIODIC * turns * max(self.size, 1e-300):
                    time = times[misses.argmax()]
                    raise InputError(
                        f"the drive is not periodic in {self.end:.8g}: the models at the times "
                        f"{time:.6g} and {time + turns * self.end:.6g} differ by {misses.max():.2g}"
                    )

    def reduced(
        self, edges: np.ndarray, pieces: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A `Drive`'s terms, edges and series, without the directions that only rounding found."""
        leads, size = len(self.first.leads), len(self.first.hamiltonian)
        series = np.zeros((len(pieces), _DEGREE + 1, leads + len(self._basis)))
        for row, piece in zip(series, pieces, strict=True):
            row[:, : piece.shape[1]] = piece
        directions = np.zeros((0, len(self._basis)))
        if len(self._basis):
            own = np.maximum(abs(series).max(axis=(1, 2)), _typical_size(edges, series)) + 1e-300
            scaled = np.vstack(series[:, :, leads:] / own[:, None, None])
            _, sizes, turn = np.linalg.svd(scaled, full_matrices=False)
            directions = turn[sizes > _FITS]
        terms = (directions @ self._basis).view(complex).reshape(-1, size, size)
        joined = np.concatenate([series[:, :, leads:] @ directions.T, series[:, :, :leads]], axis=2)
        return (terms + terms.conj().swapaxes(1, 2)) / 2, edges, joined

    def _jump_among(self, times: np.ndarray) -> tuple[float, float] | None:
        """Both sides of a jump, if the steepest step between these samples is one."""
        steps = abs(np.diff(self(times), axis=0)).max(axis=1)
        a, b = times[steps.argmax() : steps.argmax() + 2]
        while b - a > GAP * self.end:
            halves = abs(np.diff(self([a, (a + b) / 2, b]), axis=0)).max(axis=1)
            if halves.max() < steps.max() / 4:
                return None
            a, b = (a, (a + b) / 2) if halves[0] >= halves[1] else ((a + b) / 2, b)
        return a, b

    def _vector(self, model: Model, time: float) -> np.ndarray:
        first, at = self.first, f"at the time {time:.6g}"
        if changed := difference(first, model):
            raise InputError(
                f"the drive changes {changed} ({at}). Only the Hamiltonian and the biases may "
                "depend on time: the hierarchy holds the memory of everything else"
            )
        biases = [x.bias - y.bias for x, y in zip(model.leads, first.leads, strict=True)]
        for lead, bias in zip(first.leads, biases, strict=True):
            if bias and not lead.band_follows_bias:
                raise InputError(
                    f"lead {lead.name!r}: its bias can't be driven, because its band stays put and "
                    "its occupations would have to jump. Set band_follows_bias"
                )
        rest = (model.hamiltonian - first.hamiltonian).ravel().view(float)
        shares = self._basis @ rest
        rest = rest - shares @ self._basis
        if (length := np.linalg.norm(rest)) > _ROUNDING * max(
            np.linalg.norm(x.hamiltonian) for x in (model, first)
        ):
            rest -= (self._basis @ rest) @ self._basis
            self._basis, shares = np.vstack([self._basis, rest / length]), np.append(shares, length)
            if len(shares) > _MOST_TERMS:
                raise InputError(f"the drive moves H in more than {_MOST_TERMS} independent ways")
        return np.append(biases, shares)
