"""The keyword options that every solver takes."""

import dataclasses
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final, Literal, NamedTuple, TypedDict

from heomss.base.checks import one_of, positive_number, whole_number
from heomss.base.errors import InputError

EXPANSIONS = ("fit", "pade", "matsubara", "prony")
METHODS = ("auto", "krylov", "direct", "shift-invert")
ENGINES = ("petsc", "scipy")
CLOSURES = ("graded", "dressed", "hard")
STORAGES = ("auto", "sparse", "factored")
THEORIES = ("hierarchy", "rates")
WORDS = {
    "theory": THEORIES,
    "closure": CLOSURES,
    "expansion": EXPANSIONS,
    "method": METHODS,
    "storage": STORAGES,
    "engine": ENGINES,
}
NUMBERS = ("tier", "tolerance", "budget", "accuracy", "poles", "states")
ALL: Final = "all"  # the `states` of a model that isn't folded
_OF_A_HIERARCHY = ("closure", "expansion", "method", "storage", "petsc_options")
ONLY_STEADY = "rate equations give only steady states, and not {}: use the theory 'hierarchy'"
ALONE = "alone"  # the `comm` of a result that has left the ranks that computed it
# What a tier of the user's own comes with, and where a quadratic model starts.
PLAIN_ACCURACY = 1e-6


class Keywords(TypedDict, total=False):
    """The options as a caller may give them. None stands for the default."""

    theory: str | None
    tier: int | Literal["auto"] | None
    closure: str | None
    tolerance: float | Literal["auto"] | None
    budget: float | Literal["auto"] | None
    accuracy: float | Literal["auto"] | None
    expansion: str | None
    poles: int | Literal["auto"] | None
    method: str | None
    storage: str | None
    engine: str | None
    comm: Any
    petsc_options: str | Sequence[str] | Mapping[str, Any] | None


class SteadyKeywords(Keywords, total=False):
    """Those of a steady state. For a transient, `states` is another thing."""

    states: int | Literal["auto", "all"] | None


@dataclass(frozen=True)
class Options:
    """The options, checked and with their defaults. None leaves a setting to heomss."""

    tier: int | None = None
    closure: str | None = None
    tolerance: float = 1e-2
    budget: float = 1.0
    accuracy: float | None = None
    expansion: str = "fit"
    poles: int | None = None
    method: str = "auto"
    storage: str = "auto"
    engine: str | None = None
    comm: Any = None
    petsc_options: Mapping[str, str | None] = dataclasses.field(default_factory=dict)
    theory: str = "hierarchy"
    states: int | Literal["all"] | None = None
    # The rest are no keywords.
    stand_in: float = 1e-4  # the temperature in place of zero, over the model's smallest energy
    refit: bool = False  # whether given exponents give way to a fit of the band that they stand for
    rough: bool = False  # whether a given tier folds all states away that change its numbers little

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"comm": ALONE}

    @property
    def is_given_back(self) -> bool:
        """Whether the setting is given in full, as a search's result names it."""
        return bool((self.tier or 0) > 1 and self.closure and self.accuracy and not self.poles)

    def deciding(self) -> list[Any]:
        """All that the ranks of one solve must agree on."""
        return [repr(value) for name, value in vars(self).items() if name != "comm"]


class Hint(NamedTuple):
    """How the neighbours of a sweep's point were solved. Its search skips what is far coarser."""

    graded: bool = False
    accuracy: float | None = None
    serves_many: bool = False  # whether many other points will take their errors from this one


def is_auto(name: str, value: Any) -> bool:
    """Whether a value leaves a number or the closure to heomss."""
    return (name in NUMBERS or name == "closure") and str(value) == "auto"


def read_options(keywords: Mapping[str, Any]) -> Options:
    """Check a caller's keywords."""
    given = {}
    for name, value in keywords.items():
        one_of(name, SteadyKeywords.__annotations__, "option")
        if value is not None and not is_auto(name, value):
            given[name] = value
    for name in given.keys() & {"tier", "poles"}:
        given[name] = whole_number(given[name], name)
    if str(states := given.get("states", ALL)) != ALL:
        given["states"] = whole_number(states, 'states, unless it is "all",', 2)
    for name in given.keys() & {"accuracy", "tolerance"}:
        given[name] = positive_number(given[name], name)
        if given[name] >= 1:
            raise InputError(f"{name} is a relative error: give one below 1, not {given[name]:g}")
    if "budget" in given:
        given["budget"] = positive_number(given["budget"], "budget")
    for name in given.keys() & WORDS.keys():
        one_of(given[name], WORDS[name], name)
    if "petsc_options" in given:
        given["petsc_options"] = _petsc_options(given["petsc_options"])
    if given.get("theory") == "rates":  # they have one setting, as a given tier has
        idle = {*NUMBERS, *_OF_A_HIERARCHY} - {"states"}
        given = {name: x for name, x in given.items() if name not in idle}
        given["tier"] = 1
    options = Options(**given)
    as_chosen = options.is_given_back or not options.tier
    if as_chosen and options.accuracy and options.accuracy < PLAIN_ACCURACY:
        return dataclasses.replace(options, stand_in=stand_in_at(options.accuracy))
    return options


def stand_in_at(accuracy: float) -> float:
    """Results go as T², so this stand-in for zero errs a little less than the fit does."""
    return float(f"{accuracy ** (2 / 3):.1g}")


def refuse_rates(options: Options, purpose: str) -> Options:
    """The options, unless they ask for rate equations."""
    if options.theory == "rates":
        raise InputError(ONLY_STEADY.format(purpose))
    return options


def _petsc_options(given: Any) -> dict[str, str | None]:
    """A command line, its words or a mapping, as names without a dash and their values."""
    if isinstance(given, Mapping):
        return {str(k).lstrip("-"): None if v is None else str(v) for k, v in given.items()}
    if not isinstance(given, Sequence):
        raise InputError(f"petsc_options must be a string, a list or a dict, not {given!r}")
    options: dict[str, str | None] = {}
    name = None
    for word in shlex.split(given) if isinstance(given, str) else map(str, given):
        if word.startswith("-") and word.lstrip("-")[:1].isalpha():
            name = word.lstrip("-")
            options[name] = None
        elif name is None:
            raise InputError(f"petsc_options: {word!r} follows no option; write '-name value'")
        else:
            options[name], name = word, None
    return options
