"""What the user describes: a Hamiltonian, its leads, and what else acts on it."""

import contextlib
import copy
import dataclasses
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from heomss.base.checks import one_of
from heomss.base.errors import InputError, TooLargeError
from heomss.model.bands.shapes import is_empty
from heomss.model.cuts import Cut
from heomss.model.drive import Drive
from heomss.model.environment import BosonBath, Jump, listed
from heomss.model.fock import require_fock_space
from heomss.model.grading import find_grading
from heomss.model.lead import Lead, switches_of
from heomss.model.one_body import Bilinear, Linear
from heomss.model.operators import (
    as_any_matrix,
    as_matrix,
    as_operator_on,
    is_hermitian,
    is_same_operator,
    nonzero,
    numbers_of,
)
from heomss.model.parity import changes, find_parity, fock_parity
from heomss.model.quadratic import Quadratic, as_hamiltonian
from heomss.model.strings import warn_of_missing_strings

_NOT_HERMITIAN = (
    "the Hamiltonian is not Hermitian: add the Hermitian conjugate of each hopping and pairing term"
    ". With arrays, mind that `n - 0.5` changes every element: write `n - 0.5 * np.eye(len(n))`"
)
NOT_CONSTANT = "{} needs a model that is constant in time, and this one is driven"
_MOST_UNFOLDED = 4096  # states: the dense matrices of more take many gigabytes
_UNCHECKED = ContextVar("whether new models skip their dearer checks", default=False)


@dataclass(frozen=True, eq=False)
class Model:
    """A device: a Hamiltonian, and the leads and baths coupled to it. It never changes.

    All energies are in one unit of your choice, and ħ = e = k_B = 1.

    Parameters
    ----------
    hamiltonian : NumPy array, SciPy sparse matrix, qutip.Qobj or Quadratic
        Hermitian, and even in the fermion operators.
    leads : list of Lead
        With distinct names. There may be none, if there are bosons.
    jumps : list of Jump, optional
        Lindblad terms.
    bosons : list of BosonBath, optional
        Their names differ from each other and from the leads'.
    drive : optional
        What H and the biases do in time, beside their values here. It is None unless `driven`
        made the model. `dataclasses.replace` keeps it, and `drive=None` there takes it away.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> model.with_bias({"L": 5.0}).lead("L").bias, model.lead("L").bias
    (5.0, 2.0)
    """

    hamiltonian: Any = field(repr=False)
    leads: Sequence[Lead] = ()
    _: KW_ONLY
    jumps: Sequence[Jump] = ()
    bosons: Sequence[BosonBath] = ()
    drive: Drive | None = field(default=None, repr=False)
    _cuts: tuple[Cut, ...] = field(default=(), init=False, repr=False)
    _twin: "Model | None" = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "jumps", listed(self.jumps, Jump, "jumps"))
        object.__setattr__(self, "bosons", listed(self.bosons, BosonBath, "bosons"))
        object.__setattr__(self, "leads", _distinct_leads(self.leads, self.bosons))
        if isinstance(self.hamiltonian, Bilinear):
            self._check_quadratic()
            if not (self.jumps or self.bosons or self.drive):
                return
            purpose = "a drive" if self.drive else "a jump or a bosonic bath"
            object.__setattr__(self, "leads", _with_matrices(self, purpose))
        hamiltonian = as_any_matrix(self.hamiltonian, "the Hamiltonian")
        if not is_hermitian(hamiltonian):
            raise InputError(_NOT_HERMITIAN)
        hamiltonian = (hamiltonian + hamiltonian.conj().T) / 2
        numbers_of(hamiltonian).flags.writeable = False
        size = hamiltonian.shape[0]
        for name, s in self._couplings():
            if isinstance(s, Linear):
                raise InputError(
                    f"lead {name!r} couples to a mode of a heomss.Quadratic, but the Hamiltonian "
                    "is a matrix. Give the Quadratic itself, or take both from its `lowest(k)`"
                )
            as_any_matrix(s, f"lead {name!r}: a coupling operator", size)
        for place, jump in enumerate(self.jumps):
            as_any_matrix(jump.operator, f"jump {place}: its operator", size)
        for bath in self.bosons:
            as_any_matrix(bath.operator, f"bath {bath.name!r}: its operator", size)
        object.__setattr__(self, "hamiltonian", hamiltonian)
        if self.drive is not None:
            object.__setattr__(self, "drive", _fitting_drive(self.drive, self))
        if not _UNCHECKED.get():
            parity_of(self)
            if self.leads:
                warn_of_missing_strings(self._couplings())

    @cached_property
    def _parity(self) -> tuple[np.ndarray, np.ndarray | None]:
        if not (self.jumps or self.bosons or self.drive):
            return find_parity(self.hamiltonian, self._couplings())
        terms = list(self.drive.terms) if self.drive else []
        return find_grading(self.hamiltonian, self._couplings(), self.bosons, self.jumps, terms)

    def _couplings(self) -> list[tuple[str, Any]]:
        return [(lead.name, s) for lead in self.leads for s in lead.operators]

    def _check_quadratic(self) -> None:
        if not self.hamiltonian.hermitian:
            raise InputError(_NOT_HERMITIAN)
        object.__setattr__(self, "hamiltonian", as_hamiltonian(self.hamiltonian))
        for lead in self.leads:
            for s in lead.operators:
                what = f"lead {lead.name!r}: a coupling operator"
                if not isinstance(s, Linear):
                    raise InputError(
                        f"{what} is a matrix, but the Hamiltonian is a heomss.Quadratic: use its "
                        "modes, such as wire.mode(0)"
                    )
                as_operator_on(self.hamiltonian, s, what)

    def _described(self) -> list[Any]:
        return described(self)

    def lead(self, name: str) -> Lead:
        """The lead of that name. A tag from QuTiP that is no text names its lead too."""
        leads = {lead.name: lead for lead in self.leads}
        return leads[one_of(str(name), leads, "lead")]

    def with_bias(self, biases: Mapping[str, float]) -> "Model":
        """The same model with new biases on the named leads."""
        moved = {str(n): dataclasses.replace(self.lead(n), bias=x) for n, x in biases.items()}
        model = copy.copy(self)
        object.__setattr__(model, "leads", tuple(moved.get(x.name, x) for x in self.leads))
        return model


def parity_of(model: Model) -> tuple[np.ndarray, np.ndarray | None]:
    """Each state's fermion parity, and the rotation to those states if one is needed."""
    return model._parity  # noqa: SLF001


def fermion_parity(model: Model) -> np.ndarray:
    """Each basis state's, by counting if they are those of `fermions` and then a file's ladders.

    The leads alone can't tell it of a mode that they don't reach.
    """
    others = math.prod(cut.length for cut in cuts_of(model))
    signs = np.repeat(fock_parity(model.hamiltonian.shape[0] // others), others)
    odd = all(changes(signs, nonzero(s)).all() for lead in model.leads for s in lead.operators)
    fits = odd and not changes(signs, nonzero(model.hamiltonian)).any()
    return signs if fits else parity_of(model)[0]


def cuts_of(model: Model) -> tuple[Cut, ...]:
    """Where a model file has cut a ladder."""
    return model._cuts  # noqa: SLF001


def twin_of(model: Model) -> Model | None:
    """The same model as a `Quadratic`, where a model file has told that it is one."""
    twin = model._twin  # noqa: SLF001
    return twin and twin.with_bias({lead.name: lead.bias for lead in model.leads})


def with_twin(model: Model, twin: Model | None) -> Model:
    """A model with matrices that knows this as its `twin_of`."""
    object.__setattr__(model := copy.copy(model), "_twin", twin)
    return model


def with_leads(model: Model, leads: Sequence[Lead]) -> Model:
    """A checked model with other bands, temperatures or biases in its leads."""
    vars(model := copy.copy(model)).update(leads=tuple(leads))
    return model


def with_drive(model: Model, hamiltonian: np.ndarray, drive: Drive) -> Model:
    """A checked model with another H of its own kind, and a drive about that."""
    model = copy.copy(model)
    vars(model).update(hamiltonian=hamiltonian, drive=drive, _twin=None)
    vars(model).pop("_parity", None)
    parity_of(model)
    return model


def _fitting_drive(drive: Any, model: Model) -> Drive:
    """The drive of another model, unless this one contradicts it."""
    if not isinstance(drive, Drive):
        raise InputError("drive must be that of a model which heomss.driven has made, or None")
    anew = "Make the model anew with heomss.driven, or give drive=None"
    if drive.terms.shape[1:] != model.hamiltonian.shape:
        raise InputError(f"the drive acts on {drive.terms.shape[1]} states, but H doesn't. {anew}")
    movable = [lead.name for lead in model.leads if lead.band_follows_bias]
    for name in (name for name in drive.leads if drive.moves(name) and name not in movable):
        raise InputError(
            f"the drive moves the bias of lead {name!r}, but the model has no such lead whose band "
            f"follows its bias. {anew}"
        )
    return drive.on(tuple(lead.name for lead in model.leads))


def is_wire(model: Model) -> bool:
    """Whether its Hamiltonian is a `Quadratic`, and not a matrix."""
    return isinstance(model.hamiltonian, Quadratic)


def is_sparse(model: Model) -> bool:
    """Whether it has too many states for dense matrices, and so is made to be folded."""
    return sparse.issparse(model.hamiltonian)


def with_dense_matrices(model: Model, purpose: str) -> Model:
    """The model itself; or a sparse one on all its states, if the memory holds that."""
    if not is_sparse(model):
        return model

    def dense(part: Any, name: str) -> Any:
        own = getattr(part, name)
        new = tuple(as_matrix(x, "H") for x in own) if type(own) is tuple else as_matrix(own, "H")
        vars(part := copy.copy(part))[name] = new
        return part

    if (size := model.hamiltonian.shape[0]) > _MOST_UNFOLDED:
        raise TooLargeError(
            f"{purpose} needs all states of the model, and {size:,} are too many for the memory. "
            "Only a steady state can fold them away: leave its `tier` out, or give `states`"
        )
    model = dense(model, "hamiltonian")
    vars(model).update(
        leads=tuple(dense(x, "operators") for x in model.leads),
        jumps=tuple(dense(x, "operator") for x in model.jumps),
        bosons=tuple(dense(x, "operator") for x in model.bosons),
    )
    return model


def in_fock_space(model: Model, purpose: str) -> Model:
    """The model with matrices, in the basis of `fermions`, for a purpose that needs them."""
    require_model(model)
    if not is_wire(model):
        return with_twin(model, None) if twin_of(model) else model
    leads = _with_matrices(model, purpose)
    return Model(model.hamiltonian.toarray(), leads)


def _with_matrices(model: Model, purpose: str) -> tuple[Lead, ...]:
    """A quadratic model's leads, in Fock space."""
    require_fock_space(model.hamiltonian.modes, purpose)
    return tuple(
        dataclasses.replace(x, operators=[s.toarray() for s in x.operators]) for x in model.leads
    )


@contextlib.contextmanager
def unchecked(active: bool) -> Iterator[None]:
    """For the many samples of a drive, whose result is checked once."""
    token = _UNCHECKED.set(active)
    try:
        yield
    finally:
        _UNCHECKED.reset(token)


def acting_operators(lead: Lead) -> tuple[Any, ...]:
    """A lead's operators, which count as zero under an empty band."""
    return tuple(0 * s for s in lead.operators) if is_empty(lead.band) else lead.operators


def reservoirs(model: Model) -> tuple[Lead | BosonBath, ...]:
    """All that has a heat current: the leads, and then the bosonic baths."""
    return (*model.leads, *model.bosons)


def lead_number(model: Model, name: str) -> int:
    """A lead's place among the model's."""
    return model.leads.index(model.lead(name))


def reservoir_number(model: Model, name: str) -> int:
    """The place of a lead or a bosonic bath among those that have a heat current."""
    names = [x.name for x in reservoirs(model)]
    return names.index(one_of(str(name), names, "lead or bath" if model.bosons else "lead"))


def refuse_drive(model: Model, purpose: str) -> None:
    """Refuse what only a model that is constant in time has."""
    if model.drive is not None:
        raise InputError(NOT_CONSTANT.format(purpose))


def difference(a: Model, b: Model, jumps: bool = True) -> str:
    """The first thing but H, biases and drives that differs between two models, in words."""
    if len({x.hamiltonian.modes if is_wire(x) else x.hamiltonian.shape for x in (a, b)}) > 1:
        return "the number of states"
    kinds: list[tuple[str, Any, Any]] = [("lead", a.leads, b.leads), ("bath", a.bosons, b.bosons)]
    for kind, own, theirs in kinds + [("jump", a.jumps, b.jumps)] * jumps:
        if len(own) != len(theirs):
            return f"the number of {kind}s"
        for place, (x, y) in enumerate(zip(own, theirs, strict=True)):
            for name, value in vars(x).items() if x is not y else ():
                other = getattr(y, name)
                if name == "bias" or value is other:
                    continue
                if not (_same(value, other) if "operator" in name else value == other):
                    return f"the {name} of {kind} {getattr(x, 'name', place)!r}"
    return ""


def _same(a: Any, b: Any) -> bool:
    """Whether two operators are, or two leads' lists of them."""
    if isinstance(a, tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return is_same_operator(a, b) if sparse.issparse(a) else np.array_equal(a, b)


def require_movable_biases(model: Model, earlier: Model) -> None:
    """Refuse the quench of a bias whose band stays put."""
    for lead, before in zip(model.leads, earlier.leads, strict=True):
        if lead.bias != before.bias and not lead.band_follows_bias:
            raise InputError(
                f"lead {lead.name!r}: its bias can't be quenched, because its band stays put and "
                "its occupations would have to jump. Set band_follows_bias"
            )


def described(model: Model) -> list[Any]:
    """All that makes a model, for a fingerprint."""
    leads = [
        (x.name, x.operators, x.band, x.temperature, x.bias, *switches_of(x)) for x in model.leads
    ]
    return [model.hamiltonian, leads, *surroundings(model)]


def surroundings(model: Model) -> list[Any]:
    """Its jumps, bosons and drive, for a fingerprint. A model without them has none."""
    jumps = [(x.operator, x.rate) for x in model.jumps]
    return [jumps, model.bosons, model.drive] if jumps or model.bosons or model.drive else []


def require_model(model: object) -> None:
    """Refuse anything but a model."""
    if not isinstance(model, Model):
        hint = ": heomss.read_model reads a file" * isinstance(model, str | os.PathLike)
        raise InputError(f"the model must be a heomss.Model, not {type(model).__name__}{hint}")


def _distinct_leads(given: Any, bosons: Sequence[BosonBath]) -> tuple[Lead, ...]:
    leads = tuple(given) if hasattr(given, "__iter__") else (given,)
    if not all(isinstance(lead, Lead) for lead in leads) or not (leads or bosons):
        raise InputError("leads must be a list of one or more heomss.Lead")
    names = [x.name for x in (*leads, *bosons)]
    for name in names:
        if names.count(name) > 1:
            both = "two leads" if all(x.name != name for x in bosons) else "two leads or baths"
            raise InputError(f"{both} have the name {name!r}: give each its own")
    return leads
