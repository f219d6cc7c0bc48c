"""From a function of the time to one model with a `Drive`. The function is called only here."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from heomss.base.checks import positive_number, whole_number
from heomss.base.errors import InputError, collected_warnings
from heomss.model.drive import Drive
from heomss.model.model import Model, difference, in_fock_space, unchecked, with_drive
from heomss.model.timing import Time

Function = Callable[[float], Model]

_DEGREE = 20  # one piece then holds a whole period of a cosine
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_SCAN_OF_A_TRANSIENT, _SCAN_OF_A_PERIOD = 1000, 48
_IRRATIONAL = (5**0.5 - 1) / 2  # keeps a scan out of step with any period
_FITS = 1e-9  # of the drive's size
_NO_PHASE = 1e-10  # an error of the energy times its duration, which no result can show
_ROUNDING = 1e-12  # of H, and of the last time
_PERIODIC = 1e-6  # of the drive's size: a period given to seven digits passes
_MOST_SAMPLES, _MOST_TERMS = 300_000, 64


def driven(function: Function, period: float, *, harmonics: int | None = None) -> Model:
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
    edges, series = samples.pieces(np.zeros(0), _SCAN_OF_A_PERIOD)
    samples.require_periodic(edges)
    drive = Drive(*samples.reduced(edges, series), period, count)
    return _about(samples.first, drive, drive.fourier(0)[0].real)


def over_times(function: Function, times: np.ndarray) -> Model:
    """The model just after t = 0, with its drive up to the last time unless it is constant."""
    samples = _Samples(function, times.max())
    if not samples.end:
        return samples.first
    drive = Drive(*samples.reduced(*samples.pieces(times, _SCAN_OF_A_TRANSIENT)))
    start = drive.at(np.zeros(1))[0]
    still = abs(drive.series[:, 1:]).max(initial=0) + abs(drive.series[:, 0] - start).max(initial=0)
    return (
        _about(samples.first, drive, start)
        if still > _FITS * samples.size
        else samples.model(samples.end / 2, checked=True)
    )


def _about(first: Model, drive: Drive, centre: np.ndarray) -> Model:
    """The model where the drive has these components, with the drive counted from there."""
    count, series = len(drive.terms), drive.series.copy()
    series[:, 0] -= centre
    hamiltonian = first.hamiltonian + np.tensordot(centre[:count], drive.terms, 1)
    hamiltonian = (hamiltonian + hamiltonian.conj().T) / 2
    # What a mean cancels must be zero, or it would hide a symmetry.
    parts = hamiltonian.view(float)
    parts *= abs(parts) > _FITS * abs(drive.series).max(initial=0.0)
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
        self._marks: dict[float, bool] = {}
        self._known: dict[float, np.ndarray] = {}
        self.first, self.size = self.model(0.0, checked=True), 0.0
        self._basis = np.zeros((0, 2 * self.first.hamiltonian.size))

    def model(self, time: float, checked: bool = False) -> Model:
        try:
            with unchecked(not checked):
                model = self._function(Time.of(time, self._marks))
                if not isinstance(model, Model) or model.drive is not None:
                    kind = "a driven one" if isinstance(model, Model) else type(model).__name__
                    raise InputError(f"the drive must return a plain heomss.Model, not {kind}")
                return in_fock_space(model, "a drive")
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

    def pieces(self, times: np.ndarray, scan: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Edges, and between them polynomials that meet every sample."""
        end, gap = self.end, _ROUNDING * self.end
        probes = np.append(
            times[:: 1 + len(times) // scan], (np.arange(scan) + _IRRATIONAL) * end / scan
        )
        done: dict[float, np.ndarray] = {}
        with collected_warnings():  # the first model has given them
            self(probes)
            marks: list[float] = []
            while len(marks) < len(marks := sorted(x for x in self._marks if gap < x < end - gap)):
                self([x + side for x in marks for side in (-gap, gap)])
            edges = np.array([0.0, *filter(self._marks.get, marks)])
            edges = edges[(np.diff(edges, prepend=-end) > 4 * gap) & (edges < end - 4 * gap)]
            self([gap, end - gap])
            seen = np.array(sorted(self._known))
            todo = [
                (a, b, seen[(a + gap / 2 < seen) & (seen < b - gap / 2)])
                for a, b in itertools.pairwise([*edges.tolist(), end])
            ]
            while todo:
                a, b, inside = todo.pop()
                nodes = a + (b - a) * (_NODES + 1) / 2
                values = self([*nodes, *inside])
                series = _TO_SERIES @ values[: len(nodes)]
                fitted = chebyshev.chebvander(2 * (inside - a) / (b - a) - 1, _DEGREE) @ series
                misfit = abs(np.vstack([series[-2:], fitted - values[len(nodes) :]])).max(initial=0)
                if misfit <= _FITS * self.size or misfit * (b - a) <= _NO_PHASE or b - a < 8 * gap:
                    done[a] = series
                    continue
                inside = np.sort([*nodes, *inside])
                before, after = self._jump_among(inside) or ((a + b) / 2,) * 2
                # A sample at a cut shows what a piece's own nodes might miss there.
                todo += [
                    (after, b, np.append(inside[inside > after], after)),
                    (a, after, np.append(inside[inside < before], before)),
                ]
        return np.array([*sorted(done), end]), [done[a] for a in sorted(done)]

    def require_periodic(self, edges: np.ndarray) -> None:
        """Compare some times with those of later periods: the same features must be there."""
        within = edges[:-1] + _IRRATIONAL * np.diff(edges)
        times = np.append(
            within[:: 1 + len(within) // 16], self.end * (_IRRATIONAL * np.arange(1, 6) % 1)
        )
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
            _, sizes, turn = np.linalg.svd(np.vstack(series[:, :, leads:]), full_matrices=False)
            directions = turn[sizes > _FITS * self.size]
        terms = (directions @ self._basis).view(complex).reshape(-1, size, size)
        joined = np.concatenate([series[:, :, leads:] @ directions.T, series[:, :, :leads]], axis=2)
        return (terms + terms.conj().swapaxes(1, 2)) / 2, edges, joined

    def _jump_among(self, times: np.ndarray) -> tuple[float, float] | None:
        """Both sides of a jump, if the steepest step between these samples is one."""
        steps = abs(np.diff(self(times), axis=0)).max(axis=1)
        a, b = times[steps.argmax() : steps.argmax() + 2]
        while b - a > _ROUNDING * self.end:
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
            np.linalg.norm(model.hamiltonian), self.size
        ):
            rest -= (self._basis @ rest) @ self._basis
            self._basis, shares = np.vstack([self._basis, rest / length]), np.append(shares, length)
            if len(shares) > _MOST_TERMS:
                raise InputError(f"the drive moves H in more than {_MOST_TERMS} independent ways")
        return np.append(biases, shares)
