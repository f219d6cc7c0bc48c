"""The file of a saved steady state. docs/api.md describes the format."""

import dataclasses
from pathlib import Path
from typing import Any

from heomss.api.results.choice import StateChoice
from heomss.api.results.derivative import DerivativeTable
from heomss.api.results.diagnostics import Diagnostics
from heomss.api.results.probe_table import ProbeTable
from heomss.api.results.state_record import StateRecord
from heomss.api.tasks import KINDS, means_from, plain_kind
from heomss.base.archive import read_archive, write_archive
from heomss.base.checks import one_of
from heomss.base.errors import InputError
from heomss.base.options import Options, read_options
from heomss.base.version import VERSION
from heomss.folding.fold import Fold
from heomss.model.model import Model, is_wire, with_twin
from heomss.model.record import model_of, model_record
from heomss.trust.error_bars import Contribution, ErrorBars
from heomss.trust.means import FockMeans
from heomss.trust.settings import Fit, Setting
from heomss.trust.task import Memo
from heomss.trust.watched import Wanted

KIND, FORMAT = "heomss steady state", 1
WIRE_KIND = "heomss steady state of a quadratic model"
_NUMBERS = {"rho": "rho", "currents": "current", "heat_currents": "heat_current"}
_AS_THEY_ARE = ("conductance", "noise", "guess")
# The rest belong to the machine. PETSc's options could even name files to write.
_OPTIONS = (
    "tier",
    "closure",
    "tolerance",
    "budget",
    "accuracy",
    "expansion",
    "poles",
    "method",
    "states",
)


def write_state(path: Path, record: StateRecord) -> None:
    """Store all that the record holds."""
    choice, means = record.choice, record.means
    contents: dict[str, Any] = {
        "kind": KIND if isinstance(means, FockMeans) else WIRE_KIND,
        "format": FORMAT,
        "version": VERSION,
        "task": choice.kind,
        "model": model_record(choice.model),
        "diagnostics": dataclasses.asdict(record.diagnostics),
        "warnings": record.warnings,
        "chosen": _choice_record(choice),
        "with_noise": record.noisy and _choice_record(record.noisy),
    }
    if isinstance(means, FockMeans):
        contents |= {
            "options": _options_record(choice.used),
            "chosen": None
            if choice.options.tier and choice.kind != "rates"
            else contents["chosen"],
            "derivatives": record.derivatives and list(record.derivatives),
            "merged": choice.memo.merged,
            "exact_only_for": means.exact_only_for,
        }
        contents |= {name: choice.numbers[kind] for name, kind in _NUMBERS.items()}
        contents |= {name: getattr(record, name) for name in _AS_THEY_ARE}
        if record.fold:  # the model and ρ above are those of the kept states
            contents["fold"] = {
                "whole": model_record(record.model),
                "maps": record.fold.maps,
                "exact": record.fold.exact,
            }
    elif not is_wire(record.model):
        contents["matrices"] = model_record(record.model)
    if record.probes:
        numbers = [(list(key), x) for key, x in record.probes.numbers.items()]
        contents["probes"] = {"model": model_record(record.probes.model), "numbers": numbers}
    write_archive(path, contents)


def read_state(path: Path, comm: Any) -> StateRecord:
    """The stored record. Whatever is solved from it is solved on `comm`."""
    contents = read_archive(path)
    if not isinstance(contents, dict) or contents.get("kind") not in (KIND, WIRE_KIND):
        raise InputError("it holds no saved steady state")
    if contents.get("format") != FORMAT:
        raise InputError(
            f"it has format {contents.get('format')} from heomss {contents.get('version')}, and "
            f"this release reads format {FORMAT}: upgrade heomss"
        )
    try:
        return _record_of(contents, comm)
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"the saved state is incomplete or damaged ({error})") from None


def _record_of(contents: dict[str, Any], comm: Any) -> StateRecord:
    model, in_fock_space = model_of(contents["model"]), contents["kind"] == KIND
    kind = one_of(contents.get("task") or plain_kind(model), KINDS, "kind of task")
    merged, rest = bool(in_fock_space and contents["merged"]), {}
    choice, noisy = (
        contents[name] and _choice_of(contents[name], kind, model, merged, comm)
        for name in ("chosen", "with_noise")
    )
    if in_fock_space:
        rest = {name: contents[name] for name in _AS_THEY_ARE}
        rest["derivatives"] = DerivativeTable(*x) if (x := contents.get("derivatives")) else None
        if not choice:  # the tier was given
            options = _options_of(contents["options"], comm)
            numbers = {kind: contents[name] for name, kind in _NUMBERS.items()}
            bars = ErrorBars.unknown(Setting.of(options), numbers)
            choice = StateChoice.stored(kind, model, options, Memo(Wanted(), merged=merged), bars)
    if probes := contents.get("probes"):
        known = {tuple(key): x for key, x in probes["numbers"]}
        rest["probes"] = ProbeTable(model_of(probes["model"]), known)
    matrices, fold = contents.get("matrices"), contents.get("fold")
    fold = fold and Fold(model_of(fold["whole"]), fold["maps"], fold["exact"])
    shown = with_twin(model_of(matrices), model) if matrices else model
    return StateRecord.of(
        choice,
        model=fold.whole if fold else shown,
        fold=fold,
        means=means_from(
            model, choice.bars, contents["exact_only_for"] if in_fock_space else None, fold
        ),
        diagnostics=Diagnostics(**contents["diagnostics"]),
        warnings=tuple(contents["warnings"]),
        noisy=noisy,
        **rest,
    )


def _options_record(options: Options) -> dict[str, Any]:
    return {name: getattr(options, name) for name in (*_OPTIONS, "stand_in")}


def _options_of(record: dict[str, Any], comm: Any) -> Options:
    options = read_options({name: record.get(name) for name in _OPTIONS})
    return dataclasses.replace(options, stand_in=record["stand_in"], comm=comm)


def _choice_record(choice: StateChoice) -> dict[str, Any]:
    """Each witness is listed once, the chosen setting first, and is then named by its place."""
    bars, settings = choice.bars, list(choice.bars.numbers)

    def share(part: Contribution) -> dict[str, Any]:
        steps = [(x, settings.index(a), settings.index(b)) for x, a, b in part.differences]
        return {"differences": steps, "least": part.least}

    witnesses = [
        {"tier": x.tier, "closure": x.closure, "fit": x.fit._asdict(), "numbers": bars.numbers[x]}
        for x in settings
    ]
    return {
        "options": _options_record(choice.options),
        "observables": list(choice.memo.wanted.observables.items()),
        "noise": choice.memo.wanted.noise,
        "heat": choice.memo.wanted.heat,
        "zeros": sorted(choice.memo.zeros),
        "exact_tier": choice.memo.exact_tier,
        "witnesses": witnesses,
        "truncation": share(bars.truncation),
        "expansion": share(bars.expansion),
        "drift": bars.drift,
        "known": bars.known,
        "harmonics": bars.harmonics and list(bars.harmonics),
    }


def _choice_of(
    record: dict[str, Any], kind: str, model: Model, merged: bool, comm: Any
) -> StateChoice:
    numbers = {
        Setting(x["tier"], x["closure"], Fit(**x["fit"])): x["numbers"] for x in record["witnesses"]
    }
    settings = list(numbers)

    def share(part: dict[str, Any]) -> Contribution:
        steps = tuple((x, settings[a], settings[b]) for x, a, b in part["differences"])
        return Contribution(steps, part["least"])

    shares = share(record["truncation"]), share(record["expansion"])
    harmonics = tuple(record.get("harmonics") or ()) or None
    bars = ErrorBars(settings[0], *shares, record["drift"], numbers, record["known"], harmonics)
    wanted = Wanted(
        dict(record["observables"]), noise=record["noise"], heat=bool(record.get("heat"))
    )
    memo = Memo(wanted, frozenset(record["zeros"]), record["exact_tier"], merged)
    options = _options_of(record["options"], comm)
    if kind == "rates":
        options = dataclasses.replace(options, theory=kind)
    return StateChoice.stored(kind, model, options, memo, bars)
