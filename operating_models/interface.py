"""What the closed loop asks of an operating model, whatever its kind."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    Protocol,
    Self,
    get_args,
)

import numpy as np
from pydantic import model_validator

from operating_models.overview import NOTABLE as NOTABLE
from operating_models.overview import QUANTITIES, History, Overview, mark_of
from operating_models.sample_design import SampleDesign
from operating_models.support.arrays import Floats, Integers
from operating_models.support.checksum import checksum_of
from operating_models.support.display import Card, counted
from operating_models.support.errors import InputError, require_known, spans
from operating_models.support.parts import POSITIVE, of_draws, require_within
from operating_models.support.settings_file import Settings, Share, Span, as_whole
from operating_models.targets import MsyKind, Units, msy_label
from operating_models.trials import CPUE_SETTINGS, Implementation, Trial
from operating_models.variables import INDEX_PREFIX as INDEX_PREFIX
from operating_models.variables import OBSERVED
from operating_models.variables import RECAPTURES_PREFIX as RECAPTURES_PREFIX
from operating_models.variables import index_variable as index_variable
from operating_models.variables import recaptures_variable as recaptures_variable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Role = Literal["reference", "robustness", "extra"]
ByDraw = Annotated[Floats, ("draw",)]  # the annotation names the dimensions in stored files

# Given the number of years since the start and that year's legal catch (replicate,), run the year
# and return each variable (replicate,). It is called for each year in turn.
# Only an age-structured OM is ever given a `Fishing` in place of the catch.
Advance = Callable[[int, Any], Mapping[str, Floats]]
_TRIAL_NEEDS = {
    "tag_release_multiplier": "tag_recaptures",
    "tag_loss": "tag_recaptures",
    "tag_reporting_rate": "tag_recaptures",
    "mean_length_sd": "mean_length",
}
IMPLAUSIBLE_DEPLETION = 1.5  # at the end of the fit; twice this at any time
USUAL_MSY_LEVELS = 0.1, 0.9  # B_MSY over K


class Fishing(NamedTuple):
    """What the fleets set out to do under any control but one TAC."""

    control: str  # the name of its series
    value: Floats  # (replicate,), or (replicate, legal fleet)


@dataclass(frozen=True)
class Undoable:
    """An `Advance` that can also try a year and leave no trace, which speeds reference rules."""

    advance: Advance
    tried: Advance

    def __call__(self, step: int, catch: Floats | Fishing) -> Mapping[str, Floats]:
        return self.advance(step, catch)


class TacSettings(Settings):
    """How the TAC is shared, and what counts towards it."""

    split: dict[str, Share] | None = None
    """Each fleet's share of the TAC, by name; the shares sum to 1. By default, the OM's own
    shares."""
    seasons: tuple[Share, ...] | None = None
    """Each season's share of the TAC, in order; the shares sum to 1. By default, the OM's own
    shares."""
    limits: Literal["landed_mass", "dead_mass"] | None = None
    """Whether the TAC counts only landings, or also the discards that die. By default, what it
    counts in the OM."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        split = None if self.split is None else tuple(self.split.values())
        for name, shares in (("split", split), ("seasons", self.seasons)):
            if shares is not None and abs(sum(shares) - 1) > 1e-6:
                raise ValueError(f"the shares in {name} must sum to 1")
        return self


class Noise(Protocol):
    """Random numbers that all procedures and operating models share."""

    @property
    def replicates(self) -> int: ...

    @property
    def first(self) -> int:
        """The number of its first replicate."""

    @property
    def deterministic(self) -> bool: ...

    def normal(self, stream: str, count: int) -> Floats:
        """(count, replicate) standard normal values, or zeros when deterministic."""

    def uniform(self, stream: str, count: int) -> Floats:
        """The same numbers as `normal`, as probabilities."""

    def points(self, stream: str, count: int) -> Iterator[tuple[int, Floats]]:
        """Many uniform numbers (replicate, count) in pieces, each with its start."""


def lognormal(bias: Floats | float, sd: Floats | float, normal: Floats, noise: Noise) -> Floats:
    """A factor whose mean is `bias`, and whose logarithm has the standard deviation `sd`."""
    return bias * np.exp(sd * normal - (not noise.deterministic) * sd**2 / 2)


@dataclass(frozen=True)
class Setup:
    """The projection that is asked for. Variables that are not listed may be left out."""

    years: Integers
    variables: frozenset[str]
    noise: Noise
    fbar_ages: Span | None = None
    samples: Mapping[str, SampleDesign] = field(default_factory=dict)
    process_error: Trial | None = None  # the study's
    first_projected: int | None = None  # where `years` are fitted ones


@dataclass(frozen=True, kw_only=True, eq=False)
class OperatingModel(Overview, ABC):
    """One plausible truth: a point estimate (one draw) or a sample of draws.

    To make a kind of your own, subclass it as a dataclass and write `start`.

    Args:
        name: Its name in studies and results.
        k_sp: The unfished spawning biomass, K, by draw.
        b_msy: The spawning biomass at MSY, by draw.
        harvest_rate_msy: Removals over exploitable biomass at MSY, by draw. Only Kobe plots and
            reference rules need it.
        history: The fitted past, up to the year before projections start.
        description: What sets it apart from the stock's other OMs.
        role: "reference" if it is pooled, "robustness" if it is reported apart, or "extra" if it
            is run only when named.
        weight: Its weight in the pool.
        converged: Whether its fit converged. A study refuses one that did not, unless told.
        provenance: Where it came from. Sentences under "warnings" become caveats.
        trials: The trials that it is under, which `with_trial` sets.
        base: The name of the OM that a trial stresses.
        draws_in_turn: Whether replicates take its draws in turn, and not at random.
    """

    name: str
    k_sp: ByDraw
    b_msy: ByDraw
    harvest_rate_msy: Annotated[Floats | None, ("draw",)] = None
    history: History
    description: str = ""
    role: Role = "reference"
    weight: float = 1.0
    converged: bool = True
    provenance: Mapping[str, Any] = field(default_factory=dict)
    trials: tuple[Trial, ...] = ()
    base: str = ""
    draws_in_turn: bool = False
    _units: Units = field(default=Units(), repr=False)  # its stock's

    trial_settings: ClassVar[frozenset[str]] = frozenset()

    @property
    def variables(self) -> frozenset[str]:
        """The variables that `start` can simulate."""
        return frozenset({"spawning_biomass", "catch", "cpue"})

    def variables_on_request(self, years: Sequence[int]) -> list[str]:
        """Further variables, which cost too much to simulate unasked.

        Args:
            years: The years of the projection.

        Returns:
            The names of the variables.
        """
        return []

    @property
    def index_variables(self) -> dict[str, str]:
        """By name, the variable of each index that it simulates."""
        return {}

    @property
    def tac_counts_landings(self) -> bool:
        """Whether the TAC limits landed mass, and not all the mass that dies."""
        return True

    @property
    def msy_kind(self) -> MsyKind:
        """Whose B_MSY it has, and of which yield. Labels say so, unless it is the "model"'s own."""
        return "model"

    def needs_fishing(self, index: str) -> bool:
        """Whether an index that the stock does not know goes missing in a closed fishery.

        Args:
            index: The name of the index.

        Returns:
            True if it has no value in a year without a catch.
        """
        return False

    def with_real_landings(self, years: int) -> Self:
        """This OM, told that its first `years` catches are landed mass, whatever the TAC counts.

        Args:
            years: The number of projected years whose catch is already known.

        Returns:
            The changed OM, or this one if that makes no difference.
        """
        return self

    def with_tac(self, settings: TacSettings) -> Self:
        """This OM with its TAC shared or counted in another way, if its kind allows that.

        Args:
            settings: The shares by fleet and season, and what counts towards the TAC.

        Returns:
            A new OM, whose reference points follow the change.
        """
        raise InputError(f"{self.name} has one pool of catch, with no fleets or discards")

    @abstractmethod
    def start(self, setup: Setup) -> Advance:
        """Begin a projection from the end of the history.

        Args:
            setup: The years, the variables that are wanted, and the shared random numbers.

        Returns:
            A function `advance(step, catch)`, which is called for each year in turn. It takes the
            number of years since the start and the legal catch by replicate, and returns each
            variable by replicate.
        """

    def require_sound(self) -> None:
        """Raise an InputError if this OM could not be projected."""
        shape = len(self.k_sp), len(self.history.years)
        if self.history.spawning_biomass.shape != shape or self.b_msy.shape != shape[:1]:
            raise InputError("it needs b_msy by draw, and its history by draw and year")
        if not shape[1] or (np.diff(self.history.years) != 1).any():
            raise InputError("its history must be of consecutive years")
        if any(np.shape(values) != shape[1:] for values in self.history.series.values()):
            raise InputError("each series of its history must be by year")
        may_be_nan = not self.converged
        require_within("k_sp", self.k_sp, *POSITIVE, may_be_nan)
        require_within("b_msy", self.b_msy, 0, np.inf, may_be_nan)
        if self.converged and not self.b_msy.any():
            raise InputError("b_msy is 0, which would hide every risk of falling below it")
        require_within("spawning_biomass", self.history.spawning_biomass, 0, np.inf, may_be_nan)
        require_within("weight", self.weight, 0, np.inf, False)
        require_known(self.role, get_args(Role), "role")

    def doubts(self) -> Iterator[str]:
        """A sentence for each uncertainty that this OM leaves out, and each reason to doubt it.

        Returns:
            The sentences, which become caveats of every study that uses this OM.
        """
        if len(self.k_sp) == 1:
            yield (
                "One best estimate is used, so intervals and risks leave out the uncertainty "
                "about the stock's present size and productivity."
            )
        depletion = np.median(self.history.spawning_biomass / self.k_sp[:, None], axis=0)
        if depletion[-1] > IMPLAUSIBLE_DEPLETION or depletion.max() > 2 * IMPLAUSIBLE_DEPLETION:
            yield (
                f"Fitted depletion reaches {depletion.max():.1f} and ends at {depletion[-1]:.1f}, "
                "far above the unfished level of 1. The fit is probably wrong."
            )
        level, b_msy = np.median(self.b_msy / self.k_sp), msy_label("B_MSY", self.msy_kind)
        if level < USUAL_MSY_LEVELS[0]:
            yield (
                f"{b_msy} is only {level:.2g} K, so a stock that is above it may still have "
                "collapsed. State a target and a limit, under [reference_points] in the study."
            )
        elif level > USUAL_MSY_LEVELS[1]:
            yield (
                f"{b_msy} is {level:.2f} K, so the fleets can hardly reach the spawners, and B_MSY "
                "and F_MSY mean little. Check their selectivity and their shares of the TAC."
            )
        yield from self.provenance.get("warnings", ())

    def draws(self, noise: Noise) -> Integers:
        """Which draw each replicate follows. Without noise, the one of median final depletion.

        Args:
            noise: The shared random numbers, which are `setup.noise` in `start`.

        Returns:
            The position of a draw for each replicate.
        """
        if len(self.k_sp) == 1:
            return np.zeros(noise.replicates, dtype=np.int64)
        if self.draws_in_turn and not noise.deterministic:
            return (noise.first + np.arange(noise.replicates)) % len(self.k_sp)
        # Ranking the draws lets OMs that share random numbers share good and bad luck too.
        ranked = np.argsort(self.history.spawning_biomass[:, -1] / self.k_sp, kind="stable")
        if self.provenance.get("draws_are_matched"):  # they belong with those of the other OMs
            ranked.sort()
        position = (noise.uniform("draw", 1)[0] * len(ranked)).astype(np.int64)
        return ranked[np.minimum(position, len(ranked) - 1)]

    def usual_value(self, setting: str) -> float | None:
        """Its own value of what a trial's `setting` replaces, as a median over draws.

        Args:
            setting: The name of a trial's setting, such as "cpue_sd".

        Returns:
            The value, or None if this OM has none of its own.
        """
        own = getattr(self, "cpue_sd", None) if setting == "cpue_sd" else None
        return None if own is None or np.isnan(own).any() else float(np.median(own))

    def with_draws(self, draws: Sequence[int]) -> Self:
        """This OM with only some of its draws. Medians of the past, being of all, are left out.

        Args:
            draws: The positions of the draws to keep, counting from 0.

        Returns:
            A new OM.
        """
        total = len(self.k_sp)
        given = [as_whole(n) for n in draws]
        draws = [n for n in given if n is not None and 0 <= n < total]
        if not draws or len(draws) < len(given):
            raise InputError(f"draws: give whole numbers from 0 to {total - 1}")
        history = History(self.history.years, self.history.spawning_biomass[draws])
        note = f"Only {len(draws)} of its {total} draws are used."
        provenance = {**self.provenance, "warnings": [*self.provenance.get("warnings", ()), note]}
        return replace(of_draws(self, draws), history=history, provenance=provenance)

    def with_trial(self, name: str, trial: Trial, description: str = "") -> Self:
        """This OM under a robustness trial. `Stock.with_trial` is the usual way to get one.

        Args:
            name: The name of the new OM.
            trial: What changes in the future.
            description: What sets it apart. By default, the trial's settings.

        Returns:
            A new OM, with the role "robustness".
        """
        of_the_loop = Implementation.model_fields.keys()
        if unsupported := sorted(trial.changes.keys() - self.trial_settings - of_the_loop):
            raise InputError(f"{self.name} cannot simulate {', '.join(unsupported)}")
        for setting, variable in _TRIAL_NEEDS.items():
            if setting in trial.changes and variable not in self.variables:
                raise InputError(f"{setting}: {self.name} does not simulate {variable}")
        for index in trial.indices or ():
            require_known(index, self.index_variables, f"simulated index of {self.name}")
        of_an_index = sorted(CPUE_SETTINGS & trial.changes.keys())
        if of_an_index and not (trial.indices or "cpue" in self.variables):
            raise InputError(f"{of_an_index[0]}: {self.name} does not simulate cpue")
        if trial.missing_years and not any(each.startswith(OBSERVED) for each in self.variables):
            raise InputError(f"missing_years: {self.name} simulates no observations")
        return replace(
            self,
            name=name,
            description=description or f"{self.name} with {trial}",
            role="robustness",
            trials=(*self.trials, trial),
            base=self.name,
        )

    def maximum_yields(self) -> Floats | None:
        """MSY by draw. Override it to have the MSY of your own kind of OM shown.

        Returns:
            The dead mass each year at MSY, or None if it is not known.
        """
        return None

    def summary(self) -> "pd.DataFrame":
        """K, final depletion, B_MSY and MSY.

        They are the estimates of its fit or import, as in `estimates.csv`. If it does not carry
        those, or its draws or TAC have been changed since, they are the medians of its draws.
        A trial has those of its base.

        Returns:
            A table with the rows `k_sp`, `final_depletion`, `b_msy` and `msy`, and the columns
            `label`, `unit`, `estimate`, `lower` and `upper`. The last two are a 95% interval.
            What is not known is NaN.

        Example:
            mse.load_stock("pei")["OM01"].summary()
        """
        import pandas as pd  # slow to import

        names = pd.Index(list(self._figures), name="quantity")
        return pd.DataFrame(list(self._figures.values()), names)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the fitted past: depletion, spawning biomass and, if known, removals and recruits.

        Args:
            figure: An empty Matplotlib figure to draw on. By default, a new one.

        Returns:
            The figure.

        Example:
            mse.load_stock("pei")["OM01"].plot()
        """
        from operating_models.drawing import past_figure  # Matplotlib is slow to import

        title = ": ".join(filter(None, [self.name, self.description]))
        return past_figure([self._past], [self.name], self._units, title, figure)

    def _with_estimates(self, estimates: Mapping[str, Sequence[float]]) -> Self:
        """A fit's estimates need not be the medians of the draws that it keeps."""
        kept = {
            name: [float(x) if np.isfinite(x) else None for x in estimates[name]]
            for name in QUANTITIES
        }
        stored = {"draws": mark_of(list(self._main_draws.values())), **kept}
        return replace(self, provenance={**self.provenance, "estimates": stored})

    def _in_units(self, units: Units) -> Self:
        """A copy, because other stocks may share this OM. It keeps what has been worked out."""
        if self._units == units:
            return self
        labelled = copy.copy(self)
        object.__setattr__(labelled, "_units", units)
        return labelled

    def _headline(self) -> str:
        draws = counted(len(self.k_sp), "draw") + (", NOT CONVERGED" if not self.converged else "")
        return f"{type(self).__name__} OM {self.name}: {self.role}, {draws}"

    def _card(self) -> Card:
        facts = {
            "Description": self.description,
            "Trial": "; ".join(map(str, self.trials)),
            "Weight": f"{self.weight:g}" if self.role == "reference" else "",
            "History": spans(self.history.years),
            **{each.label: each.in_words() for each in self._figures.values()},
            "Figures": "medians of the draws" if self._shows_medians else "",
            "Simulates": ", ".join(sorted(self.variables)),
        }
        of_base = (
            [f"These figures are those of {self.base}, before the trial."] if self.trials else []
        )
        return Card(facts, notes=[*of_base, *self._departures(), *self.doubts()])

    @cached_property
    def checksum(self) -> str:
        """A checksum of all that settles its results."""
        return checksum_of(self)

    @cached_property
    def batch_key(self) -> Hashable:
        """OMs with equal keys are passed to `prepare` together."""
        return type(self), self.variables

    @classmethod
    def prepare(cls, models: Sequence[Self], setup: Setup) -> Callable[[], Advance]:
        """Return a function that starts one projection of all `models`, stacked OM by OM.

        It is called once for each procedure. Override it only to share work, for speed.

        Args:
            models: OMs of this kind, with equal values of `batch_key`.
            setup: The years, the variables that are wanted, and the shared random numbers.

        Returns:
            A function of no arguments, which gives an `advance` like that of `start`.
        """

        def start_all() -> Advance:
            projections = [model.start(setup) for model in models]

            def advance(step: int, catch: Floats) -> Mapping[str, Floats]:
                catches = np.split(catch.copy(), len(models))
                parts = [each(step, part) for each, part in zip(projections, catches, strict=True)]
                for model, part in zip(models, parts, strict=True):
                    _require_usable(model, part, setup, step)
                names = setup.variables & models[0].variables
                return {name: np.hstack([part[name] for part in parts]) for name in names}

            return advance

        return start_all


def _require_usable(
    model: OperatingModel, year: Mapping[str, Floats], setup: Setup, step: int
) -> None:
    for name in setup.variables & model.variables:
        values, observed = np.asarray(year.get(name)), name.startswith(OBSERVED)
        if name not in year or (values.shape or (1,)) != (setup.noise.replicates,):
            fault = f"must give {name} as one number for each replicate"
        elif (values < 0).any() or not (observed or np.isfinite(values).all()):
            fault = f"gave a negative or undefined {name}"
        else:
            continue
        raise InputError(f"operating model {model.name} {fault}, in {setup.years[step]}")


def by_replicate(
    models: Sequence[OperatingModel], values: Sequence[Floats], noise: Noise
) -> Floats:
    """Each model's (draw,) values as an array that broadcasts to (OM, replicate)."""
    if all(len(value) == 1 for value in values):
        return np.array(values)
    return np.array([v[model.draws(noise)] for model, v in zip(models, values, strict=True)])
