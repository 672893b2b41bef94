"""Fitting operating models to data. This package needs the `fit` extra."""

from operating_models.errors import InputError

try:
    import jax
except ImportError:
    raise InputError(
        'conditioning needs the fitting libraries. From the clone, run: pip install ".[fit]"'
    ) from None

jax.config.update("jax_enable_x64", True)
