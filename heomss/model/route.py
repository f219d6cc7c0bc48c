"""Whether a quadratic model is solved on its second moments, or in Fock space."""

from heomss.base.options import Options
from heomss.model.model import Model, in_fock_space, is_wire, twin_of

# One mode has as many states as Majorana operators, so its moments save nothing.
_FEWEST_MODES = 2
# A derivative is taken in Fock space. Beyond so many modes that is too slow to be done unasked.
_MOST_MODES_UNASKED = 5
# From so many modes on, Fock space takes many seconds even for one state.
_SLOW_IN_FOCK_SPACE = 8


def leaves_fock_space(modes: int, options: Options) -> bool:
    """Whether a model that has both forms is solved on its second moments."""
    given = options.tier or options.closure or options.petsc_options or options.engine == "petsc"
    left_open = not given and options.method == "auto" and options.storage == "auto"
    return left_open and modes >= _FEWEST_MODES


def as_solved(model: Model, options: Options) -> Model:
    """The model in the form that its steady state is solved in."""
    twin = twin_of(model)
    if twin and leaves_fock_space(twin.hamiltonian.modes, options):
        return twin
    return as_asked_for(model, options)


def as_asked_for(model: Model, options: Options) -> Model:
    """The model itself, or its matrices if the options ask for what only Fock space has."""
    if not is_wire(model):
        return model
    if options.theory == "rates":
        return in_fock_space(model, "the theory 'rates'")
    if options.storage != "auto":
        return in_fock_space(model, f"storage = {options.storage!r}")
    if options.closure == "graded":
        return in_fock_space(model, "the graded hierarchy")
    return in_fock_space(model, "tier 1") if options.tier == 1 else model


def keeps_its_matrices(model: Model) -> bool:
    """Whether its results name it in that form, and its transients stay in Fock space."""
    twin = twin_of(model)
    return not is_wire(model) and not (twin and twin.hamiltonian.modes >= _SLOW_IN_FOCK_SPACE)


def has_cheap_derivatives(model: Model) -> bool:
    """Whether a derivative costs about as much as its steady state."""
    quadratic = twin_of(model) or model
    return not is_wire(quadratic) or quadratic.hamiltonian.modes <= _MOST_MODES_UNASKED


def idle_options(options: Options) -> list[str]:
    """A warning for the options that steer only the solvers of Fock space."""
    given = {
        "method": options.method not in ("auto", "direct"),
        "engine": options.engine == "petsc",
        "petsc_options": bool(options.petsc_options),
    }
    names = " and ".join(f"`{name}`" for name, is_given in given.items() if is_given)
    says = f"a quadratic model is solved directly, by LAPACK, so {names} can have no effect"
    return [says] * bool(names)
