"""Where a function of the time may change suddenly, found by following its arithmetic.

No grid finds every short pulse. So the function is called with a `Traced` time, which notes each
operation. Only some operations can make a slow input fast: a comparison, an exponential, a
quotient. Each of those is examined where its input has a zero or an extremum. The function is
called again between any two corners, since it may take another branch there.
"""

import contextlib
import itertools
import sys
import warnings
from collections.abc import Callable
from numbers import Number, Real
from typing import Any, NamedTuple

import numpy as np

GAP = 1e-12  # of the last time: closer times count as one
GOLDEN = (5**0.5 - 1) / 2  # a point there is out of step with any period or symmetry
_FIRST_GRID, _PARTS = 512, 16  # an interval that may hide something is cut into so many parts
_STEEP = 1 / 8  # of a step's range, between neighbouring times
_ROUNDING = 1e-9  # of a value: a smaller change has no direction
# Beyond these, following a function costs more than a transient does.
_MOST_STEPS, _MOST_EXAMINED, _MOST_CALLS, _MOST_TIMES = 50_000, 2_000, 10_000, 1_000_000
# These only put a number into a model. Anyone else who takes its value may do anything with it.
_BUILDERS = ("heomss.model.", "heomss.base.checks.", "qutip.core.qobj.")

_GENTLE = {np.add, np.subtract, np.multiply, np.negative, np.positive, np.conjugate, np.square}
_GENTLE |= {np.sin, np.cos, np.real, np.imag, np.deg2rad, np.radians}
_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
# For an operation with corners: what decides its branch, and the branch's number from that.
_BRANCHES: dict[Any, tuple[Callable, Callable]] = {
    **dict.fromkeys(
        [*_COMPARISONS, np.maximum, np.minimum, np.fmax, np.fmin], (np.subtract, np.sign)
    ),
    **dict.fromkeys([np.absolute, np.fabs, np.sign, np.heaviside], (lambda x, *_: x, np.sign)),
    **dict.fromkeys([np.remainder, np.fmod, np.floor_divide], (np.divide, np.floor)),
    **{x: (np.positive, x) for x in (np.floor, np.ceil, np.trunc, np.rint)},
}


class Features(NamedTuple):
    """The times at which a function must be looked at."""

    corners: np.ndarray  # it may jump or have a kink there
    probes: np.ndarray  # on the peaks and flanks of what is smooth
    complete: bool  # or else the time went where it can't be followed


def features_of(function: Callable[[Any], Any], end: float) -> Features:
    """Those from 0 to the end."""
    trace, called = _Trace(end), np.zeros(0)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            while True:
                edges = np.concatenate([[0.0], trace.all_corners(), [end]])
                if not (new := np.diff(np.sort(called).searchsorted(edges)) == 0).any():
                    break
                times = (edges[:-1] + GOLDEN * np.diff(edges))[new]
                if len(called := np.append(called, times)) > _MOST_CALLS:
                    raise _TooMuch
                for time in times.tolist():
                    trace.follow(function, time)
        except _TooMuch:
            trace.complete = False
    return Features(trace.all_corners(), np.unique(np.concatenate(trace.probes)), trace.complete)


def apart(times: np.ndarray, end: float) -> np.ndarray:
    """Those within the range, sorted, with one for each cluster."""
    times = np.sort(times[(times > 4 * GAP * end) & (times < (1 - 4 * GAP) * end)])
    return times[np.diff(times, prepend=0.0) > 4 * GAP * end]


class _TooMuch(Exception):
    """The function has more features than can be followed."""


class _Interpolation(NamedTuple):
    """`np.interp` of one table, as an operation."""

    knots: bytes
    values: bytes
    ends: tuple[float | None, float | None]

    def __call__(self, x: Any) -> Any:
        return np.interp(x, np.frombuffer(self.knots), np.frombuffer(self.values), *self.ends)

    def branch(self, x: np.ndarray) -> np.ndarray:
        knots, values = np.frombuffer(self.knots), np.frombuffer(self.values)
        bends = np.diff(np.diff(values) / np.diff(knots), prepend=np.nan, append=np.nan) != 0
        return knots[bends].searchsorted(x)


class _Trace:
    """The steps that a function has taken from the time, which is step 0.

    A step is an operation and its operands: numbers, and (k,) for the result of step k.
    """

    def __init__(self, end: float) -> None:
        self.end, self.complete = end, True
        self.probes, self._corners = [np.zeros(0)], [np.zeros(0)]
        self._steps: list[tuple] = [()]
        self._numbers: dict[tuple, int] = {}
        self._grids: dict[int, np.ndarray] = {}  # that resolve the steps which were examined
        scatter = np.random.default_rng(0).random(_FIRST_GRID)  # no period can hide from it
        self._grids[0] = end * np.r_[0.0, (np.arange(_FIRST_GRID) + scatter) / _FIRST_GRID, 1.0]

    def all_corners(self) -> np.ndarray:
        return apart(np.concatenate(self._corners), self.end)

    def number(self, step: tuple) -> int:
        """That of a step, which is noted if it is new."""
        if self._numbers.setdefault(step, len(self._steps)) == len(self._steps):
            self._steps.append(step)
        if len(self._steps) > _MOST_STEPS:
            raise _TooMuch
        return self._numbers[step]

    def follow(self, function: Callable[[Any], Any], time: float) -> None:
        """Call the function, and examine the steps that are new."""
        known, followed = len(self._steps), False
        with contextlib.suppress(Exception):  # it wants a true float; a real fault shows later
            function(Traced(time, 0, self))
            followed = True
        self.complete &= followed
        for number in range(known, len(self._steps)):
            operation, *operands = self._steps[number]
            scales = operation is np.divide and not isinstance(operands[1], tuple)
            if not (operation in _GENTLE or scales):
                self._examine(number)

    def _examine(self, number: int) -> None:
        if len(self._grids) > _MOST_EXAMINED:
            raise _TooMuch
        (operation, *operands), needed = self._steps[number], self._behind(number)
        grid = np.unique(np.concatenate([self._grids[k] for k in needed if k in self._grids]))

        def inputs(times: np.ndarray) -> list[Any]:
            values = {0: times}
            for k in needed[1:-1]:
                values[k] = self._steps[k][0](*_filled(self._steps[k][1:], values))
            return _filled(operands, values)

        def result(times: np.ndarray) -> np.ndarray:
            values = operation(*inputs(times))
            return abs(values) if np.iscomplexobj(values) else values

        if isinstance(operation, _Interpolation) or operation in _BRANCHES:
            deciding, branch = _BRANCHES.get(operation) or (np.positive, operation.branch)
            grid, _ = self._resolved(lambda t: deciding(*inputs(t)), grid, _may_hide)
            grid, values = self._resolved(lambda t: branch(deciding(*inputs(t)).real), grid, _jumps)
            self._corners.append(grid[1:][_jumps(values)])
        else:
            for i in (i for i, x in enumerate(operands) if isinstance(x, tuple)):
                grid, _ = self._resolved(lambda t, i=i: inputs(t)[i], grid, _may_hide)  # type: ignore[misc]
            grid, values = self._resolved(result, grid, _may_hide)
            if np.ptp(values) > _ROUNDING * abs(values).max():
                flanks = _jumps(np.rint(2 * (values - values.min()) / np.ptp(values)))
                self.probes.append(grid[1:][flanks | np.append(_turns(values), False)])
        self._grids[number] = grid

    def _behind(self, number: int) -> list[int]:
        """A step and all that it comes from, in their order."""
        found, todo = {0}, [number]
        while todo:
            if (k := todo.pop()) not in found:
                found.add(k)
                todo += [x[0] for x in self._steps[k][1:] if isinstance(x, tuple)]
        return sorted(found)

    def _resolved(
        self, function: Callable, grid: np.ndarray, doubtful: Callable
    ) -> tuple[np.ndarray, np.ndarray]:
        """Times and values, with every doubtful interval cut until it is no more than a gap."""
        while len(grid) <= _MOST_TIMES:
            values = np.nan_to_num(np.real(function(grid)) + 0.0).clip(-1e150, 1e150)
            widths = np.diff(grid)
            if not (cut := doubtful(values) & (widths > GAP * self.end / 2)).any():
                return grid, values
            inside = grid[:-1][cut, None] + np.outer(widths[cut], np.arange(1, _PARTS) / _PARTS)
            grid = np.union1d(grid, inside)
        raise _TooMuch


def _filled(operands: Any, values: dict[int, np.ndarray]) -> list[Any]:
    return [values[x[0]] if isinstance(x, tuple) else x for x in operands]


def _jumps(values: np.ndarray) -> np.ndarray:
    return np.diff(values) != 0


def _turns(values: np.ndarray) -> np.ndarray:
    """Whether each value but the first and the last is an extremum."""
    changes = np.diff(values)
    slopes = np.sign(changes) * (abs(changes) > _ROUNDING * abs(values[1:]))
    return slopes[1:] * slopes[:-1] < 0


def _may_hide(values: np.ndarray) -> np.ndarray:
    """Whether each interval holds a zero, lies beside an extremum, or is steep."""
    turns = np.concatenate([[True], _turns(values), [True]])
    steep = abs(np.diff(values)) > max(_STEEP * np.ptp(values), _ROUNDING * abs(values).max())
    return (values[1:] * values[:-1] < 0) | turns[1:] | turns[:-1] | steep


def _operator(operation: Callable, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Traced", *other: Any) -> Any:
        if not all(isinstance(x, Number | np.ndarray | np.generic) for x in other):
            return self.value * other[0] if operation is np.multiply else NotImplemented
        return self.apply(operation, *((*other, self) if reflected else (self, *other)))

    return method


@Real.register
class Traced:
    """A number that comes from the time. It is no float, so nobody can read it unnoticed."""

    __hash__ = None  # type: ignore[assignment]

    def __init__(self, value: Any, step: int, trace: _Trace) -> None:
        self.value, self.step, self.trace = value, step, trace

    def apply(self, operation: Any, *given: Any) -> Any:
        """The result of an operation on this and others. That of a comparison is a plain bool."""
        if arrays := [x for x in given if isinstance(x, np.ndarray)]:
            square = arrays[0].shape == arrays[0].shape[:1] * 2 != () and arrays[0].dtype != object
            if square and operation is np.multiply:
                return self.value * arrays[0]  # a term of H
            each = np.frompyfunc(lambda *x: self.apply(operation, *x), len(given), 1)
            results = each(*(np.array(x, object) for x in given))
            return np.array(results, bool) if operation in _COMPARISONS else results
        value = operation(*(x.value if isinstance(x, Traced) else x for x in given))
        if not any(isinstance(x, Traced) for x in given):  # an element of an array of objects
            return value
        operands = [(x.step,) if isinstance(x, Traced) else x + 0.0 for x in given]
        if operation is np.multiply and 0 in operands:
            return value
        step = self.trace.number((operation, *operands))
        return bool(value) if operation in _COMPARISONS else Traced(value, step, self.trace)

    def __array_ufunc__(self, operation: Any, method: str, *given: Any, **keywords: Any) -> Any:
        return NotImplemented if method != "__call__" or keywords else self.apply(operation, *given)

    def __array_function__(self, function: Any, types: Any, given: Any, keywords: Any) -> Any:
        if function is np.interp:
            return _interpolated(*given, **keywords)
        # NumPy's own code then works on an array of objects, through the methods here.
        return np.zeros(0).__array_function__(function, (np.ndarray,), given, keywords)

    def __getattr__(self, name: str) -> Any:
        if name in ("real", "imag"):
            return self.apply(getattr(np, name), self)
        if isinstance(operation := vars(np).get(name), np.ufunc):
            return lambda *others: self.apply(operation, self, *others)
        raise AttributeError(name)

    def _taken(self) -> Any:
        taker = sys._getframe(2).f_globals.get("__name__")  # noqa: SLF001 (documented)
        self.trace.complete &= f"{taker}.".startswith(_BUILDERS)
        return self.value

    def __float__(self) -> float:
        return float(self._taken())

    def __complex__(self) -> complex:
        return complex(self._taken())

    def __bool__(self) -> bool:
        return self.apply(np.not_equal, self, 0.0)

    def __int__(self) -> int:
        return int(self.apply(np.trunc, self).value)

    def __floor__(self) -> int:
        return int(self.apply(np.floor, self).value)

    def __ceil__(self) -> int:
        return int(self.apply(np.ceil, self).value)

    def __round__(self, digits: int | None = None) -> Any:
        scale = 10.0 ** (digits or 0)
        whole = self.apply(np.rint, self * scale)
        return int(whole.value) if digits is None else whole / scale

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    __trunc__ = __int__
    __neg__, __pos__, __abs__ = map(_operator, (np.negative, np.positive, np.absolute))
    __lt__, __le__, __gt__ = map(_operator, (np.less, np.less_equal, np.greater))
    __ge__, __eq__, __ne__ = map(_operator, (np.greater_equal, np.equal, np.not_equal))  # type: ignore[assignment]
    __add__, __radd__ = map(_operator, itertools.repeat(np.add), (False, True))
    __sub__, __rsub__ = map(_operator, itertools.repeat(np.subtract), (False, True))
    __mul__, __rmul__ = map(_operator, itertools.repeat(np.multiply), (False, True))
    __truediv__, __rtruediv__ = map(_operator, itertools.repeat(np.divide), (False, True))
    __floordiv__, __rfloordiv__ = map(_operator, itertools.repeat(np.floor_divide), (False, True))
    __mod__, __rmod__ = map(_operator, itertools.repeat(np.remainder), (False, True))
    __pow__, __rpow__ = map(_operator, itertools.repeat(np.power), (False, True))


def _interpolated(x: Traced, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = (np.asarray(column, float).tobytes() for column in (xp, fp))
    return x.apply(_Interpolation(knots, values, (left, right)), x)
