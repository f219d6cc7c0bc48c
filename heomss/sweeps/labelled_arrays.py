"""A curve as an xarray Dataset. Users need not have xarray."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from heomss.base.version import VERSION
from heomss.output.keys import Key
from heomss.output.labels import Display, heading
from heomss.output.quantities import is_quantity


def dataset(
    axes: Mapping[str, np.ndarray],
    columns: Mapping[Key, np.ndarray],
    marks: np.ndarray,
    display: Display,
    theory: str,
    warnings: Sequence[str],
) -> Any:
    """`columns` are flat. `marks` says over the grid what is wrong with each point, if anything."""
    try:
        import xarray
    except ImportError as error:
        raise ImportError("to_xarray needs xarray: pip install xarray") from error

    def variable(dimensions: Any, key: Key, values: np.ndarray, name: str) -> tuple[Any, ...]:
        unit, factor = display.of(key)
        return dimensions, factor * values, {"long_name": name} | ({"units": unit} if unit else {})

    variables: dict[str, Any] = {}
    for key, values in columns.items():
        own = key[key[0] == "error" :]
        if is_quantity(own):
            name = heading(own) if own == key else f"error of {heading(own)}"
            variables[".".join(key)] = variable(list(axes), key, values.reshape(marks.shape), name)
    variables["diagnostics.mark"] = list(axes), marks
    coordinates = {name: variable(name, ("", name), x, name) for name, x in axes.items()}
    notes = {"source": f"heomss {VERSION}", "theory": theory, "warnings": "\n".join(warnings)}
    return xarray.Dataset(variables, coordinates, notes)
