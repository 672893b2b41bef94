"""What comes between the TAC and the stock, and between the stock and its assessment."""

from typing import Annotated

from pydantic import Field

from operating_models.inputs.settings_file import Positive, Settings, Share

Correlation = Annotated[float, Field(gt=-1, lt=1)]
Spread = Annotated[float, Field(ge=0, le=3)]


class Implementation(Settings):
    """Errors are lognormal, and a bias is their mean."""

    catch_bias: Positive | None = None  # the catch over what is allowed
    catch_sd: Spread | None = None
    catch_reporting_bias: Positive | None = None  # the reported catch over the true one
    catch_reporting_sd: Spread | None = None
    carry_over: Share | None = None  # the most of a TAC that can be taken a year late
    pay_back: Share | None = None  # the most of a TAC that an excess takes from the next


class Estimation(Settings):
    """A stand-in for an assessment: the true spawning biomass, with a lognormal error."""

    bias: Positive = 1.0
    sd: Spread
    autocorrelation: Correlation = 0.0
    k_bias: Positive = 1.0  # of the estimate of unfished biomass
