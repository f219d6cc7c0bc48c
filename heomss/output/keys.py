"""The keys that name a result's numbers, and the JSON that they make."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

# A number's place in the JSON output, such as ("conductance", "L", "R").
Key = tuple[str, ...]


def nest(entries: Iterable[tuple[Key, Any]]) -> dict[str, Any]:
    """Values under their keys, as dicts within dicts."""
    tree: dict[str, Any] = {}
    for key, value in entries:
        branch = tree
        for part in key[:-1]:
            branch = branch.setdefault(part, {})
        branch[key[-1]] = value
    return tree


def plain(value: Any) -> Any:
    """The same data in the types of strict JSON, with None for what isn't finite."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":  # a map has many
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
