"""Fitting operating models to data. This package needs the `fit` extra."""

from contextlib import AbstractContextManager

from operating_models.support.errors import InputError

try:
    import jax.experimental
except ImportError:
    raise InputError(
        'conditioning needs the fitting libraries. From the clone, run: pip install ".[fit]"'
    ) from None

# Marks a field as structure. Models that differ only in other fields share their compiled code.
STATIC = {"static": True}


def double_precision() -> AbstractContextManager[None]:
    """JAX works in 64 bits inside this, in this thread. The caller's own setting is untouched."""
    home = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(True)
