"""Management strategy evaluation: test catch rules in closed loop against operating models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mse._clash import refuse_shadowed_packages

refuse_shadowed_packages()

from mse.version import __version__ as __version__  # noqa: E402

if TYPE_CHECKING:
    from mse.cube.evaluation import evaluate
    from mse.cube.joining import join
    from mse.cube.results import open_results
    from mse.decisions.advice import advise
    from mse.decisions.ccamlr import ccamlr_limit
    from mse.decisions.optimising import search
    from mse.decisions.stressing import stress
    from mse.decisions.tuning import Unreachable, tune
    from mse.engine.failures import ProcedureFailed
    from mse.performance.statistic import Statistic
    from mse.performance.table import statistics
    from mse.studies.loading import load_study
    from mse.studies.outputs import run_study
    from mse.studies.products import export, report
    from operating_models.conditioning.build import condition
    from operating_models.importing.build import import_stock
    from operating_models.standardisation.index import standardise
    from operating_models.storage.folder import load_stock, save_stock
    from operating_models.support.errors import InputError, Notice
    from procedures import Control, Procedure

__all__ = [
    "Control",
    "InputError",
    "Notice",
    "Procedure",
    "ProcedureFailed",
    "Statistic",
    "Unreachable",
    "advise",
    "ccamlr_limit",
    "condition",
    "evaluate",
    "export",
    "import_stock",
    "join",
    "load_stock",
    "load_study",
    "open_results",
    "report",
    "run_study",
    "save_stock",
    "search",
    "standardise",
    "statistics",
    "stress",
    "tune",
]

# Names are imported on first use, so that `mse --help` need not wait for NumPy.
_HOMES = {
    "standardise": "operating_models.standardisation.index",
    "condition": "operating_models.conditioning.build",
    "import_stock": "operating_models.importing.build",
    "save_stock": "operating_models.storage.folder",
    "advise": "mse.decisions.advice",
    "ccamlr_limit": "mse.decisions.ccamlr",
    "search": "mse.decisions.optimising",
    "stress": "mse.decisions.stressing",
    "tune": "mse.decisions.tuning",
    "Unreachable": "mse.decisions.tuning",
    "Statistic": "mse.performance.statistic",
    "run_study": "mse.studies.outputs",
    "report": "mse.studies.products",
    "export": "mse.studies.products",
    "InputError": "operating_models.support.errors",
    "Notice": "operating_models.support.errors",
    "Control": "procedures",
    "Procedure": "procedures",
    "ProcedureFailed": "mse.engine.failures",
    "evaluate": "mse.cube.evaluation",
    "join": "mse.cube.joining",
    "load_stock": "operating_models.storage.folder",
    "load_study": "mse.studies.loading",
    "open_results": "mse.cube.results",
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
