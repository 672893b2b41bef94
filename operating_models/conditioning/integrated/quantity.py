"""A setting that is either fixed or estimated."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from operating_models.inputs.settings_file import NonNegative, Positive, Settings


class Parameter(Settings):
    """A plain number is fixed. A table with a `start` is estimated."""

    start: float
    estimate: bool = True
    lower: float | None = None
    upper: float | None = None
    prior: Literal["flat", "normal", "lognormal", "beta"] = "flat"
    centre: float | None = None
    sd: Positive | None = None
    anchor_sd: NonNegative | None = None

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
