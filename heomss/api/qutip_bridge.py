"""Models from QuTiP's Hamiltonians and baths. QuTiP itself is never imported."""

import dataclasses
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from heomss.api.qutip_liouvillian import jumps_of, read_dynamics, same_dissipation, with_their_signs
from heomss.base.errors import InputError, blame
from heomss.baths.expansion import Terms
from heomss.baths.series import recognise_series
from heomss.model.bands.exponents import Exponents, Provenance, Series
from heomss.model.environment import BosonBath
from heomss.model.lead import Lead
from heomss.model.model import Model
from heomss.model.spectra import BosonExponents, Drude

# What QuTiP adds to an environment's tag each time that it expands or fits it.
_TAG_SUFFIX = re.compile(r"(Pade|Matsubara) Truncation|[A-Z0-9-]+ Fit")
_DIVERGENT = 1e9  # a weight over those of all other rates: no bath has that, unless two poles meet


class _Bath(NamedTuple):
    """What one of QuTiP's baths tells."""

    tag: Any
    lead: Lead  # with QuTiP's own rates, which hold at its bias
    series: Series | None

    def is_centred_on(self, energy: float) -> bool:
        band = self.series.band if self.series else None
        return band is None or abs(band.centre - energy) <= 1e-12 * (band.width + abs(energy))


def from_qutip(hamiltonian: Any, baths: Any) -> Any:
    """The model of QuTiP's `HEOMSolver(hamiltonian, baths, ...)`, with the same exponents.

    Parameters
    ----------
    hamiltonian : qutip.Qobj
        Or a QobjEvo, a list of terms [H, c], or a Liouvillian, whose dissipation becomes jumps.
    baths : bath, pair (environment, Q), or a list of these
        A bath's tag names it, and an untagged one is named by its place in the list. Fermionic
        baths of one tag become the channels of one lead. A tag that is not text is named by its
        `str`. If two leads would get the same name, one of them gets a trailing `_`.

    Returns
    -------
    Model, or a function from the time to one
        The function, for `evolve` and `periodic_state`, where H depends on time. Where the
        exponents are a Lorentzian's Padé or Matsubara series, results count their error. For any
        others that error is unknown, and the error bars are NaN. A bosonic environment that isn't
        expanded yet is fitted here, and has its error counted.

    Examples
    --------
    >>> import heomss as hs
    >>> import qutip
    >>> from qutip.solver.heom import LorentzianPadeBath
    >>> d = qutip.destroy(2)
    >>> bath = LorentzianPadeBath(d, gamma=0.2, w=10, mu=1.0, T=2.0, Nk=3, tag="L")
    >>> hs.from_qutip(d.dag() * d, [bath]).lead("L").bias
    1.0
    """
    dynamics = read_dynamics(hamiltonian)
    if not isinstance(baths, list | tuple) or _is_pair(baths):
        baths = [baths]
    tags: list[Any] = []
    leads: list[Lead] = []
    every = [_read(bath, place) for place, bath in enumerate(baths)]
    read, bosons = (
        [x for x in every if isinstance(x, _Bath)],
        [x for x in every if isinstance(x, BosonBath)],
    )
    # A band that isn't centred on its bias was given a centre, and stays there. So does one that
    # shares this centre, and only happens to have its bias there.
    centres = [x.series.band.centre for x in read if x.series and not x.is_centred_on(x.lead.bias)]
    for bath in read:
        fixed = bath.series is not None and any(map(bath.is_centred_on, centres))
        tag, lead = bath.tag, _lead(bath, follows=not fixed)
        same = next((i for i, x in enumerate(tags) if tag is not None and x == tag), None)
        if same is None:
            tags.append(tag)
            leads.append(lead)
        elif (leads[same].band, leads[same].bias) == (lead.band, lead.bias):
            operators = [*leads[same].operators, *lead.operators]
            leads[same] = dataclasses.replace(lead, operators=operators)
        else:
            raise InputError(
                f"two baths have the tag {tag!r} but other exponents: a lead's channels share "
                "them, so give each bath a tag of its own"
            )
    leads, first = _named_apart(leads, tags), dynamics(0.0) if callable(dynamics) else dynamics
    taken = [lead.name for lead in leads]
    for i, boson in enumerate(bosons):
        bosons[i] = dataclasses.replace(boson, name=_free_name(boson.name, taken))
        taken.append(bosons[i].name)
    model = with_their_signs(Model(first.hamiltonian, leads, jumps=jumps_of(first), bosons=bosons))

    def at(time: float) -> Model:
        assert callable(dynamics)
        if not same_dissipation(then := dynamics(time), first):
            raise InputError("the Liouvillian's dissipation depends on time, and only its H may")
        return dataclasses.replace(model, hamiltonian=then.hamiltonian)

    return at if callable(dynamics) else model


def _constant(operator: Any, what: str) -> Any:
    """A QobjEvo as its one value, and anything else as it is."""
    if type(operator).__name__ != "QobjEvo":
        return operator
    if not operator.isconstant:
        raise InputError(f"{what} must be constant in time")
    return operator(0.0)


def _is_pair(bath: Any) -> bool:
    """(environment, Q), perhaps with the further arguments that QuTiP allows."""
    return isinstance(bath, tuple | list) and len(bath) > 1 and hasattr(bath[1], "dims")


def _read(bath: Any, place: int) -> _Bath | BosonBath:
    environment, operator = bath[:2] if _is_pair(bath) else (bath, None)
    terms = getattr(environment, "exponents", None)
    if not terms and operator is not None and hasattr(environment, "power_spectrum"):
        return _fitted_here(environment, operator, place)
    if not terms:
        raise InputError(
            f"bath {place} has no exponents: give a bath, or a pair (environment, Q) "
            "whose environment is expanded, as by approx_by_pade"
        )
    if len(fermionic := {term.type.name in "+-" for term in terms}) > 1:
        raise InputError(f"bath {place} has both fermionic and bosonic exponents: part them")
    if operator is None:
        operator = getattr(terms[0], "Q", None)
        if operator is None or any(operator != term.Q for term in terms):
            raise InputError(f"bath {place} needs one coupling operator: give (environment, Q)")
    tag = next(
        (x.tag for x in (environment, terms[0]) if getattr(x, "tag", None) is not None), None
    )
    tag = _users_own(tag)
    name = str("" if tag is None else tag) or str(place)
    _refuse_meeting_poles(terms, name)
    if not fermionic.pop():
        # QuTiP lists those of Re C and of Im C.
        weights = [
            {"R": x.ck, "I": 1j * x.ck}.get(x.type.name) or x.ck + 1j * (x.ck2 or 0) for x in terms
        ]
        with blame(f"bath {name!r}"):
            spectrum = BosonExponents(weights, [x.vk for x in terms], _exact=False)
        return BosonBath(name, _constant(operator, f"bath {name!r}: Q"), spectrum)
    plus, minus = ([term for term in terms if term.type.name == sign] for sign in "+-")
    with blame(f"bath {name!r}"):
        given = Exponents(
            *([getattr(x, y) for x in side] for side in (plus, minus) for y in ("ck", "vk"))
        )
    rates, bias = np.array(given.gamma_plus), getattr(environment, "mu", None)
    if bias is None:  # QuTiP's baths forget it, but the Fermi poles lie at γ⁺ = ν − iμ
        bias = -rates[-1].imag
    series = recognise_series(
        Terms(rates, np.array(given.eta_plus), np.array(given.eta_minus)), bias
    )
    operator = _constant(operator, f"bath {name!r}: Q")
    temperature = getattr(environment, "T", None) or None
    return _Bath(tag, Lead(name, operator, given, temperature, bias), series)


def _users_own(tag: Any) -> Any:
    while isinstance(tag, tuple) and len(tag) == 2 and _TAG_SUFFIX.fullmatch(str(tag[1])):
        tag = tag[0]
    return tag


def _refuse_meeting_poles(terms: Any, name: str) -> None:
    weights, rates = np.abs([x.ck for x in terms]), np.array([complex(x.vk).real for x in terms])
    others = weights[~np.isclose(rates, rates[weights.argmax()], rtol=1e-6, atol=0)]
    if 0 < _DIVERGENT * others.max(initial=0.0) < weights.max():
        raise InputError(
            f"bath {name!r}: the pole of its spectrum meets a pole of its series, at the rate "
            f"{rates[weights.argmax()]:.4g}, and their weights diverge: move the width or the "
            "temperature by a few percent, or give heomss the band or the spectrum itself"
        )


def _fitted_here(environment: Any, operator: Any, place: int) -> BosonBath:
    name = str(place if environment.tag is None else _users_own(environment.tag))
    if environment.T is None:
        raise InputError(f"bath {name!r}: its environment needs a temperature")
    kind, end = type(environment).__name__, getattr(environment, "wMax", None) or np.inf

    def density(omega: np.ndarray) -> np.ndarray:
        """A table's spline may dip below zero, and goes anywhere beyond its end."""
        return np.maximum(environment.spectral_density(np.minimum(omega, end)), 0.0) * (omega < end)

    if kind.endswith(("fromCF", "fromPS")):  # their J is an integral, far too slow to scan
        raise InputError(f"bath {name!r}: expand its environment first, or give its J(ω)")
    drude = kind == "DrudeLorentzEnvironment"
    spectrum = Drude(environment.lam, environment.gamma) if drude else density
    return BosonBath(name, _constant(operator, f"bath {name!r}: Q"), spectrum, environment.T)


def _free_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _lead(bath: _Bath, follows: bool) -> Lead:
    """The bath's lead, with its band counted from the bias if it `follows` that."""
    given, series = bath.lead.band, bath.series
    assert isinstance(given, Exponents)
    rates = np.array(given.gamma_plus) + 1j * bath.lead.bias * follows
    if series and follows:
        series = series._replace(band=dataclasses.replace(series.band, centre=0.0))
    band = Exponents(given.eta_plus, rates, given.eta_minus, rates.conj())
    object.__setattr__(band, "_provenance", Provenance(series))
    return dataclasses.replace(bath.lead, band=band, band_follows_bias=follows)


def _named_apart(leads: list[Lead], tags: list[Any]) -> list[Lead]:
    """Where a tag reads as another does, or as an untagged bath's place, text keeps the name."""
    order = sorted(range(len(leads)), key=lambda i: (tags[i] is None, not isinstance(tags[i], str)))
    names: dict[int, str] = {}
    for i in order:
        names[i] = _free_name(leads[i].name, names.values())
    return [dataclasses.replace(lead, name=names[i]) for i, lead in enumerate(leads)]
