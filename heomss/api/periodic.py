"""One periodic state."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack, cast

from heomss.api.results.periodic import PeriodicState
from heomss.api.steady import steady_state
from heomss.base.options import Keywords
from heomss.model.driven import driven
from heomss.model.model import Model


def periodic_state(
    function: Callable[[float], Model],
    period: float,
    *,
    harmonics: int | None = None,
    breakpoints: Any = None,
    observables: Mapping[str, Any] | Sequence[Any] = (),
    noise: bool = False,
    heat: bool = False,
    progress: bool | None = None,
    **options: Unpack[Keywords],
) -> PeriodicState:
    """The state that a periodic drive leads to: the solution of (L(t) − d/dt) x = 0 with tr ρ = 1.

    It is found as one null vector over all harmonics, with no time stepping.

    Parameters
    ----------
    function : callable
        From the time to a `Model`. Only its Hamiltonian and its biases may change.
    period : float
        In ħ over the unit of energy.
    harmonics : int, optional
        How many multiples of the frequency the state has. By default heomss chooses, and counts
        their error in the bars.
    breakpoints : list of float, optional
        The times at which the drive jumps or has a short feature; [] if it has none. They are
        needed only where a warning asks for them.
    observables : dict or list of matrices, optional
        Hermitian operators whose means must reach the tolerance too.
    noise : bool
        Whether the zero-frequency noise must.
    heat : bool
        Whether the heat currents must.
    progress : bool, optional
        Whether to show what is being solved. By default on a terminal only.
    **options
        The solver's options, as for `steady_state`.

    Returns
    -------
    PeriodicState
        Its numbers are means over a period, and `at(times)` gives the motion.

    Examples
    --------
    >>> import numpy as np
    >>> import heomss as hs
    >>> a, b = hs.fermions(2)
    >>> band = hs.Lorentzian(coupling=0.4, width=10.0)
    >>> leads = [hs.Lead("L", a, band, 0.5), hs.Lead("R", b, band, 0.5)]
    >>> def pump(t):  # two gates, a quarter of a period apart
    ...     gates = (0.5 + np.cos(t)) * a.T @ a + (0.5 + np.sin(t)) * b.T @ b
    ...     return hs.Model(gates + 0.6 * (a.T @ b + b.T @ a), leads)
    >>> print(f"{hs.periodic_state(pump, 2 * np.pi).current('L'):.3f}")  # with no bias
    0.007
    """
    model = driven(function, period, harmonics=harmonics, breakpoints=breakpoints)
    state = steady_state(
        model, observables=observables, noise=noise, heat=heat, progress=progress, **options
    )
    return cast(PeriodicState, state)
