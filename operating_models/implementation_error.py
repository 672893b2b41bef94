"""Implementation error: how the catch departs from the TAC, and its report from the catch."""

from typing import Annotated

from pydantic import Field

from operating_models.support.settings_file import Positive, Settings, Share

Correlation = Annotated[float, Field(gt=-1, lt=1)]
Spread = Annotated[float, Field(ge=0, le=3)]


class Implementation(Settings):
    """Errors in taking and reporting the catch, in the years whose catch is not yet known. Errors
    are lognormal, and a bias is their mean. What is allowed is the TAC plus the balance, which is
    last year's allowance less its reported catch. A closure cancels the balance, and years with a
    real catch leave none. A balance needs a TAC that counts landed mass. Rules see the reported
    catch."""

    catch_bias: Positive | None = None
    """The mean of the catch over what is allowed. By default, 1, or in a trial the study's."""
    catch_sd: Spread | None = None
    """The log-scale error of the catch about what is allowed. By default, 0, or in a trial the
    study's."""
    catch_reporting_bias: Positive | None = None
    """The mean of the reported catch over the true one. By default, 1, or in a trial the
    study's."""
    catch_reporting_sd: Spread | None = None
    """The log-scale error of the reported catch. By default, 0, or in a trial the study's."""
    carry_over: Share | None = None
    """Up to this share of a TAC, if it was not caught, is added to the next year's allowance. By
    default, 0, or in a trial the study's."""
    pay_back: Share | None = None
    """Up to this share of a TAC, if it was exceeded, is taken from the next year's allowance. By
    default, 0, or in a trial the study's."""
