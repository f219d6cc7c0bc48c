"""How a result was computed, and how far it can be trusted."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Diagnostics:
    """How a result was computed, and how far it can be trusted. The JSON has the same names.

    Attributes
    ----------
    engine, method, storage : str
        What ran, and how the generator was stored.
    ranks : int
        The MPI ranks that shared the solve.
    tier, closure, accuracy
        The setting, as the options of those names take it. `accuracy` is None where `poles` or
        `Exponents` took its place.
    exponents, unknowns : int
        The indices over all channels and both signs, and the rows of all tiers after symmetry.
    iterations, residual
        Of the linear solve that gave the state; for a motion, their sum and their largest.
    seconds : float
        The time of the whole call.
    physical : bool
        Whether it obeys the laws that were checked.
    converged : bool or None
        Whether every number reached the tolerance; None where the tier was given.
    error_estimate : float or None
        The largest error bar of a current; None where the tier was given.
    harmonics : int or None
        Those of a periodic state.
    theory : str
        "hierarchy", or "rates" for the approximation of first order in the couplings.
    states : int or None
        The many-body states that were kept; None without Fock space.
    interpolated : bool
        Whether a point of a large sweep took the error of its one rough solve from its neighbours.
        Its setting is then that of a neighbour.

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> n_up, n_dn = up.T @ up, dn.T @ dn
    >>> band = hs.Lorentzian(coupling=0.3, width=10.0)
    >>> leads = [hs.Lead(x, [up, dn], band, 2.0, bias) for x, bias in [("L", 2), ("R", -2)]]
    >>> model = hs.Model(-3 * (n_up + n_dn) + 6 * n_up @ n_dn, leads)
    >>> state = hs.steady_state(model)
    >>> state.diagnostics.physical, state.diagnostics.converged
    (True, True)
    """

    engine: str
    ranks: int
    method: str
    tier: int
    exponents: int
    unknowns: int
    iterations: int
    residual: float
    seconds: float
    physical: bool
    error_estimate: float | None = None
    closure: str = "hard"
    accuracy: float | None = None
    converged: bool | None = None
    storage: str = "sparse"
    harmonics: int | None = None
    theory: str = "hierarchy"
    states: int | None = None
    interpolated: bool = False

    def __str__(self) -> str:
        if self.theory == "rates":
            return of_rates(self.unknowns, self.seconds)
        error = "" if self.error_estimate is None else f", currents ± {self.error_estimate:.2g}"
        closure = "" if self.closure == "hard" else f" ({self.closure})"
        form = " (factored)" if self.storage == "factored" else ""
        closure += f", {self.harmonics} harmonics" if self.harmonics else ""
        return (
            f"tier {self.tier}{closure}, {self.exponents} exponents, {self.unknowns:,} unknowns, "
            f"{self.method}{form} on {self.engine}, {self.seconds:.2g} s{error}"
            f"{', NOT CONVERGED' if self.converged is False else ''}"
            f"{'' if self.physical else ', UNPHYSICAL'}"
        )


def of_rates(unknowns: int, seconds: float) -> str:
    """What a result of rate equations says of itself."""
    return f"APPROXIMATE: rate equations, no error bars, {unknowns:,} unknowns, {seconds:.2g} s"
