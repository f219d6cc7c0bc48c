"""Lists, dictionaries and arrays in one .npz file, with no pickle in it.

The member `contents` is JSON, in which {"$array": name} stands for another member, and
{"$sparse": [values, columns, row starts]} for a square sparse matrix.
"""

import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from heomss.base.errors import InputError

_ARRAY, _SPARSE = "$array", "$sparse"


def is_archive(path: Path) -> bool:
    """Whether an ordinary file begins as a zip file does."""
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as stream:
            return stream.read(4) == b"PK\x03\x04"
    except OSError:
        return False


def write_archive(path: Path, contents: dict[str, Any]) -> None:
    """Replace the file in one step, so that a failure leaves the old one."""
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if sparse.issparse(value):
            return {_SPARSE: [value.data, value.indices, value.indptr]}
        arrays[name := f"array{len(arrays)}"] = np.asarray(value, value.dtype)
        return {_ARRAY: name}

    text = np.frombuffer(json.dumps(contents, default=set_aside).encode(), np.uint8)
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: can't write there: it is not an ordinary file")
    # Several ranks may write the same file at once.
    draft = target.with_name(f".{target.name[:180]}.{uuid.uuid4().hex}")
    try:
        try:
            with draft.open("xb") as stream:
                np.savez(stream, contents=text, **arrays)
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: can't write there: {error.strerror or error}") from None


def read_archive(path: Path) -> Any:
    """What `write_archive` was given, with lists for its tuples."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as members:
            if "contents" not in members:
                raise InputError("it is a zip file, but heomss didn't write it")

            def filled(part: dict[str, Any]) -> Any:
                if list(part) == [_SPARSE]:
                    size = len(part[_SPARSE][-1]) - 1
                    matrix = sparse.csr_array(tuple(part[_SPARSE]), shape=(size, size))
                    matrix.check_format(full_check=True)
                    return matrix
                return members[part[_ARRAY]] if list(part) == [_ARRAY] else part

            return json.loads(members["contents"].tobytes(), object_hook=filled)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise InputError("the file is damaged, or was cut short") from None
