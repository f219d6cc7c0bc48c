"""What the solves of one model leave for the next model, where only biases and energies differ."""

from collections.abc import Hashable

from heomss.ados.layout import Layout
from heomss.base.options import Options
from heomss.baths.expansion import Expansion
from heomss.generator.needs import Size
from heomss.generator.problem import Biased, Problem, prepare
from heomss.generator.size import count
from heomss.model.model import Model
from heomss.solvers.steady import SteadyPoint
from heomss.system.eigenbasis import System
from heomss.trust.settings import Setting


class Kept:
    """Problems, their sizes, and as many of their latest points as `room` bytes hold.

    It saves time, and changes no decision.
    """

    def __init__(self, room: float) -> None:
        self._room = room
        self.last: SteadyPoint | None = None  # at a given tier, where nothing else is kept
        self._problems: dict[Hashable, Problem] = {}
        self._sizes: dict[tuple[Layout, int | None, str | None, int], Size] = {}
        self._points: dict[tuple[Layout, Setting], tuple[SteadyPoint, float]] = {}

    def problem(
        self,
        key: Hashable,
        model: Model,
        options: Options,
        expansions: tuple[Expansion, ...] | None,
        system: System,
    ) -> tuple[Problem, Biased]:
        """The last problem under that key if it serves, or else a new one."""
        assert expansions is not None
        if (old := self._problems.get(key)) is not None:
            if biased := (gated := old.gated(model, system)).moved_to(model, expansions):
                self._problems[key] = gated
                return gated, biased
            self._sizes = {k: x for k, x in self._sizes.items() if k[0] is not old.steady_layout}
            self._points = {k: x for k, x in self._points.items() if k[0] is not old.steady_layout}
        new = self._problems[key] = prepare(model, options, expansions, system)
        return new, new.unmoved

    def size(self, problem: Problem, limit: float, vectors: int, solutions: int) -> Size:
        key = (problem.steady_layout, problem.options.tier, problem.options.closure, vectors)
        if key not in self._sizes:
            self._sizes[key] = count(problem, problem.steady_layout, limit, vectors, solutions)
        return self._sizes[key]

    def point(self, problem: Problem, setting: Setting) -> SteadyPoint | None:
        return self._points.get((problem.steady_layout, setting), (None,))[0]

    def keep(self, setting: Setting, point: SteadyPoint, memory: float) -> None:
        self._points[point.problem.steady_layout, setting] = point, memory

    def make_room(self, memory: float, but: SteadyPoint | None = None) -> None:
        """Let go of the largest points until so many bytes are free."""
        others = {key: size for key, (point, size) in self._points.items() if point is not but}
        while others and memory + sum(x for _, x in self._points.values()) > self._room:
            del self._points[largest := max(others, key=others.__getitem__)], others[largest]
