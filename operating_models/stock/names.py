"""What OMs, procedures and fleets may be called."""

from typing import Annotated

from pydantic import AfterValidator

from operating_models.support.errors import InputError

MAX_NAME_LENGTH = 80
POOLED = "pooled"
EACH = "each"


def check_name(name: str) -> str:
    if not name.strip() or len(name) > MAX_NAME_LENGTH or not name.isprintable():
        raise InputError(f"a name needs 1 to {MAX_NAME_LENGTH} printable characters: {name!r}")
    return name


def check_om_name(name: str) -> str:
    if name in (POOLED, EACH):
        raise InputError(f"'{name}' is reserved and cannot name an operating model")
    return check_name(name)


Name = Annotated[str, AfterValidator(check_name)]
OmName = Annotated[str, AfterValidator(check_om_name)]
