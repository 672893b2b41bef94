"""Rules that failed in a simulation, or had to fall back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import xarray as xr


class RuleFailure(Exception):
    """A rule raised an error or gave unusable advice."""

    def __init__(self, year: int, cause: str) -> None:
        super().__init__(year, cause)
        self.year, self.cause = year, cause


class Failure(NamedTuple):
    procedure: str
    om: str
    year: int
    cause: str

    def __str__(self) -> str:
        return f"procedure {self.procedure} failed under {self.om} in {self.year}: {self.cause}"


class Fallback(NamedTuple):
    procedure: str
    om: str
    decisions: int


class Controlled(NamedTuple):
    """A procedure that turned out to set something other than one TAC."""

    procedure: str
    control: str


@dataclass
class Incidents:
    failures: list[Failure] = field(default_factory=list)
    fallbacks: list[Fallback] = field(default_factory=list)
    controls: list[Controlled] = field(default_factory=list)

    def __add__(self, other: "Incidents") -> "Incidents":
        controls = sorted({*self.controls, *other.controls})
        return Incidents(self.failures + other.failures, self.fallbacks + other.fallbacks, controls)


class ProcedureFailed(RuntimeError):
    """A rule raised an error or gave unusable advice. Its arguments are kept as attributes.

    Args:
        failures: The `procedure`, `om`, `year` and `cause` of each failure.
        results: All the other results, with NaN for each procedure and OM that failed. It is None
            after a tuning or a search.
    """

    def __init__(self, failures: Sequence[Failure], results: "xr.Dataset | None" = None) -> None:
        super().__init__(describe_failures(failures))
        self.failures, self.results = failures, results

    def __reduce__(self) -> tuple[type, tuple[Sequence[Failure]]]:
        """A worker sends back the failures alone."""
        return type(self), (self.failures,)


def describe_failures(failures: Sequence[Failure]) -> str:
    """One line for each procedure that failed."""
    lines = []
    for procedure in dict.fromkeys(failure.procedure for failure in failures):
        first, *others = [failure for failure in failures if failure.procedure == procedure]
        also = ", ".join(f"{failure.om} ({failure.year})" for failure in others)
        lines.append(f"{first}" + (also and f"\n  It also failed under {also}."))
    return "\n".join(lines)
