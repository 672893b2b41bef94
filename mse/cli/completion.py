"""The names that a shell offers after Tab. A study is only read here, and its code never runs."""

from pathlib import Path
from typing import Any

import typer

from operating_models.support.errors import InputError


def _study(context: typer.Context) -> dict[str, Any]:
    from operating_models.support.settings_file import read_toml

    # While an option still lacks its value, the parser has not yet placed the argument.
    given = context.params.get("study") or next(iter(context.args), "")
    try:
        return read_toml(Path(given))
    except InputError:
        return {}


def procedures(context: typer.Context) -> list[str]:
    tables = _study(context).get("procedures")
    return list(tables) if isinstance(tables, dict) else []


def stocks() -> list[str]:
    from operating_models.storage.folder import bundled_stocks

    return list(bundled_stocks())


def kinds_of_trial() -> list[str]:
    from mse.decisions.stress_axes import KINDS

    return list(KINDS)
