"""A setting that is either fixed or estimated."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from operating_models.support.settings_file import NonNegative, Positive, Settings


class Parameter(Settings):
    """A plain number is fixed. A table with a `start` is estimated, as in
    `{ start = 0.13, lower = 0.05, upper = 0.3 }`."""

    start: float
    """The value from which the fit starts."""
    estimate: bool = True
    """With `false`, the parameter is fixed at `start`."""
    lower: float | None = None
    """The lower bound. By default, the lowest value that the model allows."""
    upper: float | None = None
    """The upper bound. By default, the highest value that the model allows."""
    prior: Literal["flat", "normal", "lognormal", "beta"] = "flat"
    """`flat` is flat in the log for sizes, rates and spreads that must be positive. The others need
    `centre` and `sd`. A `beta` prior lies between `lower` and `upper`, which unless given are 0.2
    and 1 for steepness, and 0 and 1 for a reporting rate or a depletion."""
    centre: float | None = None
    """The mean of a normal or a beta prior, or the median of a lognormal one."""
    sd: Positive | None = None
    """The prior's standard deviation, which for a lognormal prior is on the log scale."""
    anchor_sd: NonNegative | None = None
    """While `[anchors]` is enabled, a normal prior with this sd holds the parameter near its
    `start`, in place of any other prior. With 0, it is held at its `start`."""

    @model_validator(mode="after")
    def _complete_prior(self) -> Self:
        if (self.prior == "flat") != (self.sd is None) or (self.sd is None) != (
            self.centre is None
        ):
            raise ValueError('`centre` and `sd` go together with a prior that is not "flat"')
        if self.prior == "lognormal" and min(self.centre or 0, self.start) <= 0:
            raise ValueError("a lognormal prior needs a positive `centre` and `start`")
        return self


def _fixed(given: Any) -> Any:
    if isinstance(given, str | list):
        raise ValueError("give a number, or a table such as { start = 1.0 } to estimate it")
    return {"start": given, "estimate": False} if isinstance(given, int | float) else given


Quantity = Annotated[Parameter, BeforeValidator(_fixed)]
ZERO, ONE = Parameter(start=0, estimate=False), Parameter(start=1, estimate=False)
