"""A number that tells one model from another, however either was written down."""

import contextlib
import dataclasses
import hashlib
from typing import Any

import numpy as np

# Rounding hides the last bits, in which machines and libraries differ.
_DIGITS = 11
# Rows of frequencies, wide enough for any unit of energy from joules to hertz.
_DECADES = np.geomspace(1e-30, 1e18, 16 * 96).reshape(16, -1)


def fingerprint(*parts: Any) -> int:
    """48 bits, which a float holds exactly, from numbers, arrays, text and dataclasses of them."""
    digest = hashlib.blake2b(_spell(parts), digest_size=6)
    return int.from_bytes(digest.digest(), "big")


def _spell(value: Any) -> bytes:
    if isinstance(value, float):
        return f"{value + 0.0:.{_DIGITS}e}".encode()
    if isinstance(value, list | tuple):
        return b"(" + b",".join(map(_spell, value)) + b")"
    if isinstance(value, np.ndarray):
        scale = float(abs(value).max(initial=0.0)) or 1.0
        rounded = (np.round(value / scale, _DIGITS) + 0j).astype("<c16")
        return _spell((value.shape, scale)) + hashlib.blake2b(rounded.tobytes()).digest()
    if hasattr(value, "tocsr"):  # a sparse matrix is known by its action
        return _spell(value @ np.exp(1j * np.arange(value.shape[1]) ** 2.0))
    if hasattr(value, "_described"):
        return _spell(value._described())  # noqa: SLF001 (public classes have it)
    if dataclasses.is_dataclass(value):
        fields = [getattr(value, x.name) for x in dataclasses.fields(value) if x.compare]
        if not any(callable(x) and not dataclasses.is_dataclass(x) for x in fields):
            return _spell((type(value).__name__, fields))
    if callable(value):
        return _spell([_sample(value, sign * decade) for sign in (-1, 1) for decade in _DECADES])
    return repr(value).encode()


def _sample(band: Any, frequencies: np.ndarray) -> np.ndarray | None:
    """A band that holds a user's function is known only by its values."""
    with contextlib.suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
        return np.nan_to_num(np.asarray(band(frequencies), float))
    return None
