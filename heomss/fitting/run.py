"""One fit, from its request to its result."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from heomss.base.errors import describe_point
from heomss.engines import one_thread
from heomss.fitting.descent import Descent, Iterate
from heomss.fitting.device import FittedDevice
from heomss.fitting.prediction import Prediction
from heomss.fitting.request import FitRequest
from heomss.fitting.result import FitDetails, FitResult
from heomss.fitting.uncertainty import scatter_of, uncertainty_of
from heomss.modelfile.modelfile import ModelFile
from heomss.output.progress import Status

_UNSETTLED = "the fit did not converge, so these are not the best values: start it from nearer ones"
_STOPPED = "the fit was interrupted: these are the best values until then, and may be far off"
_AT_A_BOUND = 1e-4  # of its distance at the start: a value that came so near was running into it


@one_thread
def run_fit(
    device: FittedDevice,
    request: FitRequest,
    keywords: Mapping[str, Any],
    notes: Sequence[str],
    status: Status,
    begun: float,
) -> FitResult:
    """`notes` are the warnings so far. Ctrl-C's error gets the best result as `.fit`."""
    runs: list[_Fitting] = []
    try:
        if request.start and (lines := request.few_lines()):
            runs.append(pilot := _Fitting(device, lines, keywords, notes, status, begun))
            near = pilot.trusted(pilot.descent.approach(pilot.start))
            request = dataclasses.replace(
                request, start=dict(zip(request.start, near, strict=True))
            )
        runs.append(run := _Fitting(device, request, keywords, notes, status, begun))
        run.descent.steps = runs[0].descent.steps
        return run.result(None if run.descent.run(run.start) else _UNSETTLED)
    except KeyboardInterrupt as interrupt:
        for run in [x for x in runs if x.descent.best][-1:]:
            interrupt.fit = run.result(_STOPPED)  # type: ignore[attr-defined]
        raise


class _Fitting:
    """A descent, and what is reported of it."""

    def __init__(
        self,
        device: FittedDevice,
        request: FitRequest,
        keywords: Mapping[str, Any],
        notes: Sequence[str],
        status: Status,
        begun: float,
    ) -> None:
        self._device, self._request, self._notes = device, request, notes
        self._status, self._begun = status, begun
        self.start = start = np.array(list(request.start.values()), float)
        self._prediction = prediction = Prediction(
            device, request.key, request.points, request.start, request.modulation, keywords
        )
        self._bounds = request.bounds.copy()
        for j, mirrored in enumerate(start - 2 * np.diag(start)):
            if start[j] > 0 and not prediction.is_valid(mirrored):  # as a coupling or a temperature
                self._bounds[0, j] = max(self._bounds[0, j], 0.0)
        # Powers of the axis itself would be too alike to be told apart.
        x = next(iter(request.data.axes.values())).values
        domain = (x.min(), x.max()) if np.ptp(x) else (-1, 1)
        self._terms = [Legendre.basis(n, domain) for n in range(request.degree + 1)]
        basis = np.reshape([term(x) for term in self._terms], (-1, len(x))).T
        self.descent = Descent(
            prediction, request.data, self._bounds, request.scaled, basis, self._tell
        )

    def result(self, fault: str | None) -> FitResult:
        request, best, searched = self._request, self.descent.best, self.descent.searched
        assert best is not None and best.bound is not None
        data, names, first = request.data, list(request.start), len(request.start) + request.scaled
        report = np.eye(best.jacobian.shape[1])
        for n, term in enumerate(self._terms):
            report[first : first + n + 1, first + n] = term.convert(kind=Polynomial).coef
        scatter = scatter_of(best, data)
        called = [*names, *["the scale"] * request.scaled, *["the background"] * len(self._terms)]
        known = uncertainty_of(best, scatter.variance, self._prediction.resolution, called, report)
        if names and np.isinf(known.errors[: len(names)]).all() and scatter.warnings:
            fault = fault or _UNSETTLED  # it never found the data
        values, sides = (best.values, 0 * best.values) if fault else self._at_the_bounds(best)
        at_bound = {
            x: "lower" if y < 0 else "upper" for x, y in zip(names, sides, strict=True) if y
        }
        linear = (report @ np.concatenate([values, best.linear]))[len(names) :]
        labels = ["scale"] * request.scaled + [f"background[{n}]" for n in range(len(self._terms))]
        warnings = [*self._notes, *filter(None, [fault]), *scatter.warnings, *known.warnings]
        warnings += [
            f"{name} is at its {side} bound. The data would take it further, so its error and "
            "those of the others are only a guide"
            for name, side in at_bound.items()
        ]
        options = self._prediction.options

        def by_name(array: Any) -> dict[str, Any]:
            return dict(zip(names, array, strict=False))

        details = FitDetails(
            data,
            request.display,
            self._device.source if isinstance(self._device.source, ModelFile) else None,
            dict(zip(labels, zip(linear, known.errors[len(names) :], strict=True), strict=True)),
            by_name(known.of_the_solver.tolist()),
            at_bound,
            scatter.chi_squared,
            {
                "theory": options.theory,
                "tier": options.tier,
                "steps": self.descent.steps,
                "solved": searched.solved if searched else None,
                "seconds": time.perf_counter() - self._begun,
            },
        )
        return FitResult(
            by_name(values.tolist()),
            by_name(known.errors.tolist()),
            by_name(map(by_name, known.correlation.tolist())),
            float(linear[0]) if request.scaled else 1.0,
            linear[request.scaled :],
            scatter.rms,
            scatter.noise,
            {name: x.values for name, x in data.axes.items()},
            data.values,
            best.fitted,
            fault is None,
            (*warnings, *(searched.warnings if searched else ())),
            details,
        )

    def trusted(self, near: Iterate) -> list[float]:
        """Its values; or the start, if its part of the data leaves any of them open."""
        count, resolution = near.jacobian.shape[1], self._prediction.resolution
        known = uncertainty_of(near, 1.0, resolution, [""] * count, np.eye(count))
        is_open = np.isinf(known.errors[: len(self.start)])
        return (self.start if is_open.any() else near.values).tolist()

    def _at_the_bounds(self, best: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """SciPy stays within them. So the values are put on them, where the curve can't tell."""
        near = abs(self._bounds - best.values) < _AT_A_BOUND * abs(self._bounds - self.start)
        sides = np.select([near[0], near[1]], [-1, 1], best.bound)
        bounds = np.where(sides < 0, *self._bounds)
        slopes = np.linalg.norm(best.jacobian[:, : len(sides)], axis=0)
        harmless = np.where(sides, abs(bounds - best.values), 0.0) * slopes < self.descent.noise(
            best
        )
        values = np.where(harmless & (sides != 0), bounds, best.values)
        return values if self._prediction.is_valid(values) else best.values, sides

    def _tell(self, stage: str, at: Iterate | None) -> None:
        if at is not None:
            rms = np.sqrt(np.mean((self._request.data.values - at.fitted) ** 2))
            rounded = (float(f"{x:.5g}") for x in at.values)
            point = dict(zip(self._request.start, rounded, strict=True))
            stage += f": residual {rms:.4g} at {describe_point(point)}"
        self._status(f"fit, {stage}", time.perf_counter() - self._begun)
