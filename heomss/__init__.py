"""heomss: fermionic hierarchical equations of motion on PETSc.

The names in `__all__` are the public interface. The modules behind them are not.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `heomss --help` answers at once.
_EXPORTS = {
    "bands": ("Band", "Exponents", "Gaussian", "Lorentzian", "Semicircle"),
    "errors": ("HeomssWarning", "InputError", "NotUniqueError", "SolverError", "TooLargeError"),
    "exact": ("scattering",),
    "model": ("Lead", "Model"),
    "modelfile": ("read_model",),
    "operators": ("fermions", "majoranas"),
    "qutip_bridge": ("from_qutip",),
    "results.expansions": ("expansions",),
    "solvers.convergence": ("converge",),
    "solvers.evolution": ("evolve",),
    "solvers.generator": ("liouvillian",),
    "solvers.size": ("estimate",),
    "solvers.steady": ("steady_state",),
    "sweeps": ("bias_sweep", "load", "sweep"),
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'heomss' has no attribute {name!r}")
    importlib.import_module("heomss.parallel").guard_job()
    return getattr(importlib.import_module(f"heomss.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
