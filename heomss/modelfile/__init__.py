"""Model files: TOML in, models out."""

import os

from heomss.model.model import Model
from heomss.modelfile.modelfile import read_model_file


def read_model(path: str | os.PathLike[str], /, **parameters: float) -> Model:
    """The model of a TOML file. Its [drive] is not applied, nor are its other tables.

    Parameters
    ----------
    path : path
        The model file. `heomss example` prints some to start from.
    **parameters : float
        Values in place of some of its [parameters].

    Returns
    -------
    Model
        Its modes are those of `fermions(n)`, in the file's order. With more than 10 and no
        interaction, its Hamiltonian is a `Quadratic`, and they are those of its `mode(i)`.
        Oscillators and then islands follow as further factors of a Kronecker product.

    Examples
    --------
    >>> import heomss as hs
    >>> from importlib.resources import files
    >>> hs.read_model(files("heomss") / "examples/kondo.toml", V=3.0).lead("L").bias
    1.5
    """
    return read_model_file(path, parameters).model_in_both_forms()
