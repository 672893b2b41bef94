"""The import file: where an assessment is, and the choices that its own files do not settle."""

import json
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from operating_models.stock.future import HarvestLimit
from operating_models.stock.management import IndexSchedule, Year
from operating_models.support.errors import InputError
from operating_models.support.settings_file import NonNegative, Positive, Settings, Share, Span
from operating_models.support.tables import DecimalMark
from operating_models.trials import Correlation, Spread

MAX_DRAWS = 10_000
T = TypeVar("T")


class Tac(Settings):
    split: dict[str, Share] | None = None
    """Each fleet's share of the TAC; the shares sum to 1. A fleet keeps its recent seasons. By
    default, the shares of the landed mass in the last three years with any."""
    limits: Literal["landed_mass", "dead_mass"] | None = None
    """Whether the TAC counts only landings, or also the discards that die. By default,
    `landed_mass`."""
    outside: dict[str, NonNegative] = {}
    """Those of the assessment's fleets, such as an illegal one, that take a fixed yearly catch
    whatever the TAC, as in `{ IUU = 50 }`. Their catch is not counted as landings."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.split is not None and abs(sum(self.split.values()) - 1) > 0.005:
            raise ValueError("the shares in split must sum to 1")
        return self


class ImportedFuture(Settings):
    selectivity_years: Span | None = None
    """Future selectivity and retention are their means over these years. By default, Stock
    Synthesis has its forecast's, Casal2 its last year's, and tables the mean of their last three
    years."""
    biology_years: Span | None = None
    """Future masses, maturity, M, movement and shares of recruits are their means over these years.
    By default, as for `selectivity_years`."""
    uncertain_ages: Span | tuple[()] | None = None
    """The ages, as the first projected year starts, whose numbers each replicate draws afresh with
    `recruitment.sigma`. `[]` is none. By default, the last year classes that were not estimated, up
    to the age that is half selected."""
    f_limit: Annotated[float, Field(gt=0, le=20)] | None = None
    """Under continuous fishing, the highest F of any one fleet. By default, 4."""
    harvest_limit: HarvestLimit | None = None
    """Under pulses of fishing, the most that is taken of any age. By default, Casal2's `u_max`, or
    else 0.9."""
    reference_points: Literal["assessment", "projection"] | None = None
    """For Stock Synthesis: whether MSY and B_MSY are the `assessment`'s own, proxy or not, or those
    of the OM's own `projection`. Other sources have none of their own. By default, `assessment`."""
    mean_length_sd: Spread | None = None
    """With this log-scale error, rules see the mean length of future landings. It needs lengths in
    the assessment. By default, mean length is not observed."""
    tag_releases: NonNegative | None = None
    """For Casal2: the yearly releases of tags that survive. By default, the mean of the last five
    years with any."""
    tag_loss: NonNegative | None = None
    """For Casal2: the yearly rate at which tags are lost. By default, the latest
    `tag_loss_rate`."""
    tag_reporting: Share | None = None
    """For Casal2: the share of recaptured tags that is reported. By default, the latest
    `detection`."""


class FutureRecruitment(Settings):
    """Future recruitment, whose mean is on the curve. Stock Synthesis gives the sigma and
    autocorrelation of its report. Casal2 gives those of its estimated year classes, or 0.6 and 0 if
    there are fewer than five. Tables give those of the deviations from the curve. An
    autocorrelation that is worked out is kept from 0 to 0.9."""

    sigma: Spread | tuple[Spread, ...] | None = None
    """The log-scale spread of future deviations, or a list with one for each stock. By default, the
    source's."""
    autocorrelation: Correlation | tuple[Correlation, ...] | None = None
    """The correlation of the deviations from one year to the next, or a list with one for each
    stock. By default, the source's."""
    correlation: Correlation | tuple[Correlation, ...] | None = None
    """With several stocks, the correlation of each later stock's deviations with the first stock's.
    By default, that of the estimated year classes."""
    multiplier: Positive | None = None
    """Multiplies all future recruitment. By default, 1."""
    bias_correction: bool = True
    """If false, deviations do without their −σ²/2, so that the curve gives the median recruitment
    and not the mean. Reference points stay those of the curve."""


class IndexChoices(IndexSchedule):
    use: bool = True
    """`false` leaves the index out."""
    sd: Spread | None = None
    """The index's log-scale error in future. By default, the assessment's over the last five
    values, with any process error, or else the scatter of the data."""
    needs_fishing: bool | None = None
    """Whether a closed fishery goes without the index. By default, true for a fishery's own
    index."""
    later: dict[Year, Positive] = {}
    """Real values since the assessment, as in `{ 2026 = 1.31 }`."""


class Draws(Settings):
    keep: Annotated[int, Field(ge=1, le=MAX_DRAWS)] | None = None
    """How many draws to keep, evenly spaced. By default, up to 1,000."""
    burn_in: Annotated[int, Field(ge=0)] | None = None
    """The rows of the samples to drop. By default, the start, and `burn_in` / `keep` of `@mcmc`."""


class ImportSettings(Settings):
    """What every kind of import has, for one OM."""

    accept_mismatch: bool = False
    """Go on even if the replay misses its tolerance, as `--accept-mismatch` does. Every result from
    the OM then carries a caveat."""
    decimal: DecimalMark | None = None
    """The decimal mark of the data files, if they leave it unclear. By default, it is found from
    each file."""
    main_index: str | None = None
    """The index that rules see as `data.cpue`; they see the others in `data.indices`.
    `assumed_cpue` asks for a stand-in that follows the biomass that the largest fleet can catch,
    and a stock with no usable index gets it too. By default, the running index with most values in
    the last ten years."""
    later_catch: dict[Year, NonNegative] = {}
    """The real landings in each year since the assessment. They are shared like the TAC, and a
    caveat says if the stock cannot yield them."""
    tac: Tac = Tac()
    """How the TAC is shared, and what counts towards it."""
    projection: ImportedFuture = ImportedFuture()
    """The future's selectivity, biology, limits and data."""
    recruitment: FutureRecruitment = FutureRecruitment()
    """Future recruitment."""
    indices: dict[str, IndexChoices] = {}
    """Choices for the indices, by name."""


class FitSettings(ImportSettings):
    """These further settings go with the files of Casal2 or Stock Synthesis."""

    assessment: str | tuple[str, ...] = ()
    """The path or paths of the assessment, as on the command line. By default, the paths on the
    command line."""
    as_draws: bool = False
    """Take several fits as the draws of one OM, as `--as-draws` does. They must share their years
    and structure."""
    draws: Draws = Draws()
    """Which of Casal2's MCMC samples become draws."""


class Choice(NamedTuple):
    setting: str
    value: str  # as TOML, or empty where the default is not a value
    reason: str

    def __str__(self) -> str:
        if not self.value:
            return f"# {self.setting}: {self.reason}"
        return f"{self.setting} = {self.value}  # {self.reason}"


class Choices(dict[str, Choice]):
    """Each choice that an import made, in words that can be pasted into its file."""

    def pick(self, setting: str, given: T | None, default: T, reason: str) -> T:
        """What the user gave, or else the default, for which `reason` is the reason."""
        value = default if given is None else given
        self[setting] = Choice(setting, as_toml(value), reason if given is None else "as you set")
        return value


def refuse_idle(setting: str, given: object, cause: str) -> None:
    if given is not None:
        raise InputError(f"{setting}: this would have no effect, as {cause}")


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def as_toml(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, np.ndarray):  # by draw
        return as_toml(value.flat[0].item()) if np.ptp(value) == 0 else ""
    if isinstance(value, Mapping):
        pairs = (f"{key(str(name))} = {as_toml(each)}" for name, each in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.5g}"
    return json.dumps(value, ensure_ascii=False)
