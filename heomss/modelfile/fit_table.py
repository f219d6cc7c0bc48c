"""The [fit] table's keys, and a model file's text with other values in it."""

import copy
import json
import re
from collections.abc import Mapping
from typing import Any

from heomss.base.errors import InputError
from heomss.modelfile import schema
from heomss.modelfile.syntax import read_tables
from heomss.modelfile.tokens import plain_name

FIT_KEYS = (
    *("data", "axes", "measured", "sigma", "units", "window"),
    *("vary", "bounds", "scale", "background", "lock_in"),
)
_VALUE = re.compile(
    r"""=[^\S\n]*(\"\"\"(?s:.)*?\"\"\"|'''(?s:.)*?'''|["“„][^"“”\n]*["“”]|['‘][^'’\n]*['’]|"""
    r"""[^\s,#{}\[\]]+)"""
)


def read_fit(given: Any) -> dict[str, Any]:
    """Its values are checked when they are used, together with those given in Python."""
    return schema.table(given, "fit", FIT_KEYS)


def with_values(text: str, values: Mapping[tuple[str, ...], float | str]) -> str:
    """Each value in the place of its key's, such as ("parameters", "U"). Comments stay."""
    for key, value in values.items():
        wanted, written = copy.deepcopy(read_tables(text)), json.dumps(value, ensure_ascii=False)
        branch = wanted
        for part in key[:-1]:
            branch = branch[_spelling(branch, part)]
        branch[_spelling(branch, key[-1])] = value
        # The parser says which of the places that look like the key's is the one.
        places = sorted(_VALUE.finditer(text), key=lambda x: not _follows(x, key[-1]))
        trials = (text[: x.start(1)] + written + text[x.end(1) :] for x in places)
        if (found := next((x for x in trials if _tables_or_none(x) == wanted), None)) is None:
            raise InputError(f"can't find where {'.'.join(key)} is written")
        text = found
    return text


def _follows(place: re.Match[str], name: str) -> bool:
    return place.string[: place.start()].rstrip(" \t\"'").endswith(name)


def _spelling(table: Mapping[str, Any], name: str) -> str:
    alike = (x for x in table if name in (plain_name(x), x.lower()))
    return name if name in table else next(alike)


def _tables_or_none(text: str) -> dict[str, Any] | None:
    try:
        return read_tables(text)
    except InputError:
        return None
