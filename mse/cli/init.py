"""`mse init`."""

from pathlib import Path

import mse
from mse.cli.console import say
from operating_models.support.errors import InputError
from operating_models.support.files import atomic

STARTER = Path(mse.__file__).parent / "starter"


def init(folder: Path) -> None:
    if folder.is_file():
        raise InputError(f"{folder}: this is a file, not a folder")
    files = [p for p in sorted(STARTER.rglob("*")) if p.is_file() and p.suffix != ".pyc"]
    for source in files:
        target = folder / source.relative_to(STARTER)
        if target.exists():
            say(f"kept     {target} (it was already there)")
            continue
        with atomic(target) as scratch:
            scratch.write_bytes(source.read_bytes())
        say(f"created  {target}")
    say(f"\nNext: mse run {folder / 'reference_set.toml'}")
