"""Explains what has happened when a user's own file hides one of our packages."""

import sys
from importlib.util import find_spec
from pathlib import Path


def refuse_shadowed_packages() -> None:
    for name in ("procedures", "operating_models"):
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(find_spec(name), "origin", None)
        ours = Path(__file__).resolve().parents[1] / name / "__init__.py"
        if origin is None or Path(origin).resolve() != ours:
            raise ImportError(
                f"{origin or name} clashes with the package '{name}' of toothfish-mse: Python "
                f"finds yours first because it has the same name. Rename it, say to my_{name}.py."
            )
