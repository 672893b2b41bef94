"""Management strategy evaluation: test catch rules in closed loop against operating models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mse._clash import refuse_shadowed_packages

refuse_shadowed_packages()

if TYPE_CHECKING:
    from mse.evaluation import ProcedureFailed, evaluate
    from mse.performance.table import statistics
    from mse.results import open_results
    from mse.study import load_study
    from operating_models.errors import InputError
    from operating_models.storage import load_stock
    from procedures import Procedure

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Procedure",
    "ProcedureFailed",
    "evaluate",
    "load_stock",
    "load_study",
    "open_results",
    "statistics",
]

# Names are imported on first use, so that `mse --help` need not wait for NumPy.
_HOMES = {
    "InputError": "operating_models.errors",
    "Procedure": "procedures",
    "ProcedureFailed": "mse.evaluation",
    "evaluate": "mse.evaluation",
    "load_stock": "operating_models.storage",
    "load_study": "mse.study",
    "open_results": "mse.results",
    "statistics": "mse.performance.table",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("mse.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'mse' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "plots", "__version__"]
