"""The levels that a stock is judged against: a stated target and limit, and the kinds of B_MSY."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located
from operating_models.support.settings_file import Positive, Settings

MsyKind = Literal["model", "assessment", "proxy", "ours", "landings", "dead_catch", "mixed"]
SMALLEST_SHARE = 0.001  # of K. A level below it was surely given in another unit.


@dataclass(frozen=True)
class Units:
    """They are the stock's, so an OM that is in no stock has none."""

    mass: str = ""
    spawning: str = ""
    spawning_name: str = "Spawning biomass"

    def __str__(self) -> str:
        return f"catch in {self.mass} and {self.spawning_name.lower()} in {self.spawning}"


class MsyWords(NamedTuple):
    template: str  # of a label, around "B_MSY" or the like
    meaning: str


MSY_WORDS: dict[MsyKind, MsyWords] = {
    "model": MsyWords("{}", "maximum sustainable yield"),
    "assessment": MsyWords("{} (assessment's)", "the assessment's own maximum sustainable yield"),
    "proxy": MsyWords(
        "{} proxy (assessment's)", "the assessment's proxy for maximum sustainable yield"
    ),
    "ours": MsyWords(
        "{} (ours)", "maximum sustainable yield by our reckoning, not the assessment's"
    ),
    "landings": MsyWords(
        "{} (ours, of landings)",
        "the largest sustainable landings by our reckoning, not the assessment's",
    ),
    "dead_catch": MsyWords(
        "{} (ours, of dead catch)",
        "the largest sustainable catch with dead discards, by our reckoning, not the assessment's",
    ),
    "mixed": MsyWords(
        "{} (kind varies by OM)",
        "maximum sustainable yield, which the OMs define in different ways",
    ),
}


def msy_label(symbol: str, kind: MsyKind | None) -> str:
    return MSY_WORDS[kind or "model"].template.format(symbol)


class ReferencePoint(Settings):
    """A level of the spawning stock. Give one of `share_of_k`, `biomass` and `spawning_output`."""

    share_of_k: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The level as a depletion, so that each OM and draw has its own."""
    biomass: Positive | None = None
    """The level as spawning biomass, in the stock's unit of mass, which is usually tonnes."""
    spawning_output: Positive | None = None
    """The level in the stock's own unit of spawning output, where that is not a mass."""
    name: Annotated[str, Field(max_length=30)] | None = None
    """What labels call it, such as "B_lim". By default, they give its value."""

    @model_validator(mode="before")
    @classmethod
    def _with_a_unit(cls, given: Any) -> Any:
        if isinstance(given, int | float):
            raise ValueError(
                "say what kind of level it is, as in { share_of_k = 0.4 } or { biomass = 50000 }"
            )
        return given

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if [self.share_of_k, self.biomass, self.spawning_output].count(None) != 2:
            raise ValueError("give one of share_of_k, biomass and spawning_output")
        return self

    @property
    def series(self) -> str:
        """The series that `value` is a level of."""
        return "depletion" if self.share_of_k else "spawning_biomass"

    @property
    def value(self) -> float:
        return self.share_of_k or self.biomass or self.spawning_output or np.nan

    def as_depletion(self, k_sp: Floats) -> Floats:
        return np.full(np.shape(k_sp), self.value) if self.share_of_k else self.value / k_sp

    def amount(self, unit: str) -> str:
        return f"{self.value:g} K" if self.share_of_k else f"{self.value:,.7g} {unit}"

    @property
    def distinct_name(self) -> str | None:
        """A stated B_MSY stands in the same tables as the OM's own."""
        return f"stated {self.name}" if self.name and "MSY" in self.name.upper() else self.name

    def symbol(self, unit: str) -> str:
        return self.distinct_name or self.amount(unit)

    def label(self, role: str, unit: str) -> str:
        """Such as "Limit B_lim, 107,000 t"."""
        return f"{role} {self.name or ''}".strip() + f", {self.amount(unit)}"

    def require_fitting(self, units: Units, k_sp: Floats) -> None:
        is_mass = units.spawning == units.mass
        if self.biomass and not is_mass:
            raise InputError(
                f"biomass: this stock's spawning output is in {units.spawning}, not in "
                f"{units.mass}. Give spawning_output in that unit, or share_of_k."
            )
        shares = self.as_depletion(k_sp)
        if not self.share_of_k and not ((shares >= SMALLEST_SHARE) & (shares < 1)).any():
            raise InputError(
                f"{self.amount(units.spawning)} is {np.median(shares):.3g} times K, which is "
                f"{np.median(k_sp):,.6g} {units.spawning}. Check its unit, or give share_of_k."
            )


class ReferencePoints(Settings):
    """The target and the limit of those who manage the stock."""

    target: ReferencePoint | None = None
    """It takes the place of B_MSY in the headline statistics, the stand-in objective and the plots,
    and adds statistics such as `final_over_target`. By default, the stock's, or else none."""
    limit: ReferencePoint | None = None
    """The level that statistics such as `p_ever_below_limit` refer to, and that plots mark. By
    default, the stock's, or else 0.2 K."""

    @property
    def stated(self) -> Mapping[str, ReferencePoint]:
        return {role: point for role, point in self if point is not None}

    def require_fitting(self, units: Units, k_sp: Floats) -> None:
        """`k_sp` is that of each OM."""
        for role, point in self.stated.items():
            with located(role):
                point.require_fitting(units, k_sp)
        if self.target and self.limit:
            target, limit = self.target.as_depletion(k_sp), self.limit.as_depletion(k_sp)
            if (limit >= target).all():
                raise InputError("the limit must be below the target")
