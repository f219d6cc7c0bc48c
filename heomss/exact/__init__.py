"""The exact solution of quadratic models. It shares no numerics with the hierarchy, to check it."""

from heomss.base.errors import InputError
from heomss.exact.andreev import AndreevState
from heomss.exact.landauer import ExactState
from heomss.model.condensate import superconductors
from heomss.model.model import Model, refuse_drive, require_model, with_dense_matrices
from heomss.model.probes import refuse_probes


def scattering(model: Model) -> ExactState:
    """The exact steady state of a quadratic model, from its Nambu scattering matrix.

    It integrates Landauer's and Büttiker's formulas, such as I = ∫dω T(ω) (f_L − f_R) / 2π
    without pairing, and uses no hierarchy.

    Parameters
    ----------
    model : Model
        A device without interaction. Any other is refused.

    Returns
    -------
    ExactState

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> abs(hs.scattering(model).current("L") - hs.steady_state(model).current("L")) < 1e-6
    True
    """
    require_model(model)
    model = with_dense_matrices(model, "scattering theory from matrices")
    refuse_probes(model, "scattering theory")
    refuse_drive(model, "scattering theory")
    if model.jumps or model.bosons:
        raise InputError("scattering theory takes no jumps and no bosonic baths: use steady_state")
    return (AndreevState if superconductors(model) else ExactState)(model)
