"""heomss: fermionic hierarchical equations of motion on PETSc.

The names in `__all__` are the public interface. The modules behind them are not.
"""

import importlib
from typing import TYPE_CHECKING

from heomss.base.address_space import spare_address_space
from heomss.base.version import VERSION

if TYPE_CHECKING:
    from heomss.api.convergence import converge
    from heomss.api.estimates import Estimate, estimate
    from heomss.api.evolution import evolve
    from heomss.api.exponents import BathExpansion, LeadExpansion, expansions
    from heomss.api.matrix import Liouvillian, liouvillian
    from heomss.api.periodic import periodic_state
    from heomss.api.qutip_bridge import from_qutip
    from heomss.api.results.convergence import Convergence, ConvergenceRow
    from heomss.api.results.derivative import Derivative
    from heomss.api.results.diagnostics import Diagnostics
    from heomss.api.results.motion import Motion, MotionErrors
    from heomss.api.results.periodic import PeriodicState
    from heomss.api.results.state import SteadyState
    from heomss.api.results.state_errors import SteadyStateErrors
    from heomss.api.steady import steady_state
    from heomss.base.errors import (
        HeomssWarning,
        InputError,
        NotUniqueError,
        SolverError,
        TooLargeError,
    )
    from heomss.base.units import Units
    from heomss.exact import ExactState, scattering
    from heomss.fitting.function import fit
    from heomss.fitting.result import FitResult
    from heomss.model.bands import Band, Exponents, Flat, Gaussian, Lorentzian, Semicircle
    from heomss.model.driven import driven
    from heomss.model.environment import BosonBath, Jump
    from heomss.model.lead import Lead
    from heomss.model.model import Model
    from heomss.model.operators import fermions, majoranas
    from heomss.model.quadratic import Quadratic
    from heomss.model.spectra import BosonExponents, Drude, Ohmic, Underdamped
    from heomss.modelfile import read_model
    from heomss.observables.relaxation import Modes
    from heomss.observables.thermoelectric import Thermoelectric
    from heomss.sweeps.curve import Curve, CurveErrors
    from heomss.sweeps.diagnostics import CurveDiagnostics
    from heomss.sweeps.functions import bias_sweep, load, sweep
    from heomss.sweeps.levels import Levels, levels

spare_address_space()

__version__ = VERSION
__all__ = [
    "Band",
    "BathExpansion",
    "BosonBath",
    "BosonExponents",
    "Convergence",
    "ConvergenceRow",
    "Curve",
    "CurveDiagnostics",
    "CurveErrors",
    "Derivative",
    "Diagnostics",
    "Drude",
    "Estimate",
    "ExactState",
    "Exponents",
    "FitResult",
    "Flat",
    "Gaussian",
    "HeomssWarning",
    "InputError",
    "Jump",
    "Lead",
    "LeadExpansion",
    "Levels",
    "Liouvillian",
    "Lorentzian",
    "Model",
    "Modes",
    "Motion",
    "MotionErrors",
    "NotUniqueError",
    "Ohmic",
    "PeriodicState",
    "Quadratic",
    "Semicircle",
    "SolverError",
    "SteadyState",
    "SteadyStateErrors",
    "Thermoelectric",
    "TooLargeError",
    "Underdamped",
    "Units",
    "bias_sweep",
    "converge",
    "driven",
    "estimate",
    "evolve",
    "expansions",
    "fermions",
    "fit",
    "from_qutip",
    "levels",
    "liouvillian",
    "load",
    "majoranas",
    "periodic_state",
    "read_model",
    "scattering",
    "steady_state",
    "sweep",
]

# The same names again: at run time each loads on first use, so `heomss --help` answers at once.
_MODULES = {
    "api.convergence": ("converge",),
    "api.estimates": ("Estimate", "estimate"),
    "api.evolution": ("evolve",),
    "api.exponents": ("BathExpansion", "LeadExpansion", "expansions"),
    "api.matrix": ("Liouvillian", "liouvillian"),
    "api.periodic": ("periodic_state",),
    "api.results.periodic": ("PeriodicState",),
    "api.results.convergence": ("Convergence", "ConvergenceRow"),
    "api.results.derivative": ("Derivative",),
    "api.results.diagnostics": ("Diagnostics",),
    "api.results.motion": ("Motion", "MotionErrors"),
    "api.results.state": ("SteadyState",),
    "api.results.state_errors": ("SteadyStateErrors",),
    "api.steady": ("steady_state",),
    "base.errors": (
        "HeomssWarning",
        "InputError",
        "NotUniqueError",
        "SolverError",
        "TooLargeError",
    ),
    "base.units": ("Units",),
    "exact": ("ExactState", "scattering"),
    "fitting.function": ("fit",),
    "fitting.result": ("FitResult",),
    "model.bands": ("Band", "Exponents", "Flat", "Gaussian", "Lorentzian", "Semicircle"),
    "model.driven": ("driven",),
    "model.environment": ("BosonBath", "Jump"),
    "model.spectra": ("BosonExponents", "Drude", "Ohmic", "Underdamped"),
    "model.lead": ("Lead",),
    "model.model": ("Model",),
    "model.operators": ("fermions", "majoranas"),
    "model.quadratic": ("Quadratic",),
    "api.qutip_bridge": ("from_qutip",),
    "modelfile": ("read_model",),
    "observables.relaxation": ("Modes",),
    "observables.thermoelectric": ("Thermoelectric",),
    "sweeps.curve": ("Curve", "CurveErrors"),
    "sweeps.diagnostics": ("CurveDiagnostics",),
    "sweeps.levels": ("Levels", "levels"),
    "sweeps.functions": ("bias_sweep", "load", "sweep"),
}

if not TYPE_CHECKING:  # or a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                importlib.import_module("heomss.base.parallel").guard_job()
                return getattr(importlib.import_module(f"heomss.{module}"), name)
        raise AttributeError(f"module 'heomss' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
