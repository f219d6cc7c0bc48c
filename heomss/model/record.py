"""A model as lists, dictionaries and arrays, and back. Stored files hold these names."""

import dataclasses
from typing import Any

import numpy as np

from heomss.base.errors import InputError, collected_warnings
from heomss.model.bands.exponents import Exponents, Provenance, Series, provenance_of
from heomss.model.bands.given import Band, Table
from heomss.model.bands.sampled import Sampled, sample
from heomss.model.bands.shapes import Flat, Gaussian, LeadBand, Lorentzian, Lorentzians, Semicircle
from heomss.model.drive import Drive
from heomss.model.environment import BosonBath, Jump
from heomss.model.lead import Lead, gap_of
from heomss.model.model import Model, is_sparse, is_wire
from heomss.model.one_body import Bilinear, Linear
from heomss.model.spectra import BosonExponents, Drude, Ohmic, SampledDensity, Underdamped

_PROFILES = {"flat": Flat, "lorentzian": Lorentzian, "semicircle": Semicircle, "gaussian": Gaussian}
_SPECTRA: dict[str, Any] = {
    "drude": Drude,
    "underdamped": Underdamped,
    "ohmic": Ohmic,
    "function": SampledDensity,
    "exponents": BosonExponents,
}
_TERMS = ("modes", "first", "second", "values")
_EXPONENTS = ("eta_plus", "gamma_plus", "eta_minus", "gamma_minus")


def model_record(model: Model) -> dict[str, Any]:
    """All that makes a model. A band's function is kept as its values."""
    leads = [
        {
            "name": lead.name,
            "operators": list(lead.operators)
            if is_sparse(model)
            else np.array([getattr(s, "amplitudes", s) for s in lead.operators]),
            "band": _band_record(lead.band),
            "temperature": lead.temperature,
            "bias": lead.bias,
            "band_follows_bias": bool(lead.band_follows_bias),
            **gap_of(lead),
            **({"probe": True} if lead.probe else {}),
        }
        for lead in model.leads
    ]
    if not is_wire(model):
        return {"hamiltonian": model.hamiltonian, "leads": leads, **_surroundings_record(model)}
    terms = {name: getattr(model.hamiltonian, name) for name in _TERMS}
    return {"quadratic": terms | {"constant": model.hamiltonian.constant.real}, "leads": leads}


def model_of(record: dict[str, Any]) -> Model:
    """The model of a `model_record`, checked as a new one is."""
    leads = [lead | {"band": _band_of(lead["band"])} for lead in record["leads"]]
    if terms := record.get("quadratic"):
        hamiltonian = Bilinear(**terms)
        for lead in leads:
            lead["operators"] = [Linear(hamiltonian.modes, s) for s in lead["operators"]]
    else:
        hamiltonian = record["hamiltonian"]
    jumps = [Jump(**jump) for jump in record.get("jumps", ())]
    bosons = [
        BosonBath(**x | {"spectrum": _spectrum_of(x["spectrum"])}) for x in record.get("bosons", ())
    ]
    names = tuple(lead["name"] for lead in leads)
    drive = Drive(**record["drive"], leads=names) if "drive" in record else None
    with collected_warnings():  # they were given when it was first made
        made = [Lead(**lead) for lead in leads]
        return Model(hamiltonian, made, jumps=jumps, bosons=bosons, drive=drive)


def _surroundings_record(model: Model) -> dict[str, Any]:
    """Only the keys that the model needs."""

    def fields(x: Any) -> dict[str, Any]:
        return {field.name: getattr(x, field.name) for field in dataclasses.fields(x)}

    def spectrum(x: Any) -> dict[str, Any]:
        own = {k: np.array(v) if isinstance(v, tuple) else v for k, v in fields(x).items()}
        return {"kind": next(name for name, kind in _SPECTRA.items() if type(x) is kind), **own}

    record = {
        "jumps": [fields(jump) for jump in model.jumps],
        "bosons": [fields(x) | {"spectrum": spectrum(x.spectrum)} for x in model.bosons],
        "drive": model.drive and {k: x for k, x in fields(model.drive).items() if k != "leads"},
    }
    return {key: value for key, value in record.items() if value}


def _spectrum_of(record: dict[str, Any]) -> Any:
    parts = {k: tuple(v.tolist()) if isinstance(v, np.ndarray) else v for k, v in record.items()}
    return _SPECTRA[str(parts.pop("kind"))](**parts)


def _band_record(band: LeadBand) -> dict[str, Any]:
    for kind, profile in _PROFILES.items():
        if type(band) is profile:
            return {"kind": kind, **dataclasses.asdict(band)}  # type: ignore[call-overload]
    if isinstance(band, Lorentzians):
        return {"kind": "lorentzians", "parts": [_band_record(part) for part in band.parts]}
    if isinstance(band, Table):
        return {"kind": "table", "omega": np.array(band.omega), "gamma": np.array(band.gamma)}
    if isinstance(band, Band):
        return {"kind": "function", **dataclasses.asdict(sample(band))}
    if isinstance(band, Exponents):
        record = {"kind": "exponents", **{x: np.array(getattr(band, x)) for x in _EXPONENTS}}
        if (provenance := provenance_of(band)) is None:
            return record
        series = provenance.series
        return record | {
            "series": series and series._asdict() | {"band": _band_record(series.band)}
        }
    raise InputError(f"a band of the class {type(band).__name__} can't be stored")


def _band_of(record: dict[str, Any]) -> Any:
    parts = dict(record)
    kind = parts.pop("kind")
    if kind == "lorentzians":
        return Lorentzians(tuple(map(_band_of, parts["parts"])))
    if kind == "table":
        return Band.from_table(**parts)
    if kind == "function":
        return Band(Sampled(**parts))
    if kind != "exponents":
        return _PROFILES[kind](**parts)
    band = Exponents(*(parts[name] for name in _EXPONENTS))
    if "series" in parts:
        series = parts["series"] and Series(
            **parts["series"] | {"band": _band_of(parts["series"]["band"])}
        )
        object.__setattr__(band, "_provenance", Provenance(series))
    return band
