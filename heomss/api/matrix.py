"""The whole Liouvillian as one matrix, for users' own linear algebra."""

import dataclasses
from typing import Any, Unpack

import numpy as np
from scipy.sparse import csr_array, vstack

from heomss.base.agreement import require_same
from heomss.base.checks import one_of
from heomss.base.errors import InputError, warn
from heomss.base.options import Keywords, read_options, refuse_rates
from heomss.engines import engine_name, one_thread, open_engine
from heomss.generator.assembly import assemble
from heomss.generator.problem import prepare
from heomss.generator.size import require_room
from heomss.generator.whole_matrix import Written, written
from heomss.graded.written import written_graded
from heomss.model.model import Model, described, in_fock_space, refuse_drive, with_dense_matrices
from heomss.trust.graded_choice import require_graded
from heomss.trust.graded_task import GradedTask
from heomss.trust.watched import Wanted
from heomss.trust.workspace import Workspace


class Liouvillian:
    """The real matrix L of dx/dt = L x, as `liouvillian` gives it. Its entries are energies.

    It spans the elements that symmetry allows. Their order may change between releases.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> from scipy.linalg import null_space
    >>> generator = hs.liouvillian(model, accuracy=1e-3)
    >>> (x,) = null_space(generator.to_scipy().toarray()).T
    >>> rho = generator.rho(x).real
    >>> print(f"{rho[1, 1] / rho.trace():.2f}")
    0.47
    """

    def __init__(self, written: Written) -> None:
        self._written = written

    def __repr__(self) -> str:
        return f"<Liouvillian of {self.shape[0]:,} unknowns, tier {self._written.tier}>"

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return (self._written.unknowns,) * 2

    def to_petsc(self) -> Any:
        """A new `PETSc.Mat`, spread over the ranks."""
        engine_name("petsc")
        from heomss.engines.petsc_objects import communicator, square_matrix

        return square_matrix(self._written.rows(), communicator(self._written.ranks))

    def to_scipy(self) -> csr_array:
        """A new SciPy matrix, whole on every rank."""
        return vstack(self._written.ranks.each(self._written.rows()), format="csr")

    def rho(self, vector: Any) -> np.ndarray:
        """The ρ that a whole vector of unknowns holds."""
        x = np.asarray(vector)
        if x.shape != self.shape[:1]:
            raise InputError(f"the vector must have shape {self.shape[:1]}, not {x.shape}")
        return self._written.rho(x)


@one_thread
def liouvillian(model: Model, *, parity: str = "even", **options: Unpack[Keywords]) -> Liouvillian:
    """The generator L of dx/dt = L x as one real matrix, for your own linear algebra.

    Parameters
    ----------
    model : Model
        The device.
    parity : {"even", "odd"}
        The sector of states, or that of the odd operators that the leads couple to.
    **options
        The solver's options, as for `steady_state`. An interacting model needs a `tier`, or the
        closure "graded".

    Returns
    -------
    Liouvillian

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> n_up, n_dn = up.T @ up, dn.T @ dn
    >>> band = hs.Lorentzian(coupling=0.3, width=10.0)
    >>> leads = [hs.Lead(x, [up, dn], band, 2.0, bias) for x, bias in [("L", 2), ("R", -2)]]
    >>> model = hs.Model(-3 * (n_up + n_dn) + 6 * n_up @ n_dn, leads)
    >>> hs.liouvillian(model, tier=3, poles=2).shape
    (2932, 2932)
    """
    model = with_dense_matrices(in_fock_space(model, "the Liouvillian"), "the Liouvillian")
    refuse_drive(model, "the Liouvillian")
    settings = refuse_rates(read_options(options), "the Liouvillian")
    settings = dataclasses.replace(settings, method="krylov", storage="sparse")
    odd = one_of(parity, ("even", "odd"), "parity") == "odd"
    engine = open_engine(settings)
    problem = prepare(model, settings).at(settings.tier or 2, settings.closure)
    require_same(engine.ranks, model=described(model), options=[settings.deciding(), odd])
    if graded := settings.closure == "graded":
        require_graded(model, settings)
    else:
        require_room(problem, problem.steady_layout, engine)
    if settings.tier is None and problem.system.majoranas is None and not graded:
        raise InputError("give a `tier`: for an interacting model only a solve can choose it")
    for note in dict.fromkeys(problem.notes):
        warn(note, engine.ranks.rank == 0)
    if odd and not model.leads:
        raise InputError(
            "the odd sector is that of the leads' operators, and the model has no lead"
        )
    coupled = np.any(problem.system.operators, axis=0)
    sector = problem.system.charges.of_elements(coupled | coupled.T) if odd else None
    if graded:
        state = GradedTask(
            model, settings, Wanted(), Workspace(settings), merge=False
        ).given_state()
        return Liouvillian(written_graded(state, sector))
    return Liouvillian(written(assemble(problem, problem.layout(sector), engine)))
