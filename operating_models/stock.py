"""A stock: its operating models, and the facts about its fishery that they all share."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from operating_models.imperfections import Estimation, Implementation
from operating_models.interface import INDEX_PREFIX, OperatingModel, TacSettings, index_variable
from operating_models.overview import QUANTITIES, main_figures
from operating_models.support.display import Card, Shown, counted, number
from operating_models.support.errors import (
    InputError,
    listed,
    located,
    notify,
    require_known,
    spans,
)
from operating_models.support.settings_file import NonNegative, Settings, Span, validate
from operating_models.targets import (
    MSY_WORDS,
    MsyKind,
    ReferencePoint,
    ReferencePoints,
    Units,
    msy_label,
)
from operating_models.trials import Trial

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_NAME_LENGTH = 80
MAX_COLOURED = 6  # OMs in a stock's plot, unless they are named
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


class Sampling(Settings):
    """When an index is observed in future. By default, as often as it was."""

    is_main: bool = False
    """Whether this is the main index, which rules read as `data.cpue`."""
    needs_fishing: bool = True
    """Whether the index goes missing in a year when the fishery is closed."""
    every: Annotated[int, Field(ge=1, le=100)] | None = None
    """The number of years between values. By default, the spacing of the last four if it was even,
    and otherwise 1."""
    years: tuple[int, ...] | None = None
    """The only future years that have a value; an empty list means that the index has ended. By
    default, the years follow from `every`."""


_AS_IN_THE_PAST = Sampling.model_construct()


def _is_index(series: str) -> bool:
    return series == "cpue" or series.startswith(INDEX_PREFIX)


def usual_interval(years: Iterable[int]) -> int:
    """The spacing of the last four years if it is even, and otherwise 1."""
    recent = sorted(years)[-4:]
    steps = {later - earlier for earlier, later in itertools.pairwise(recent)}
    return steps.pop() if len(steps) == 1 and len(recent) > 2 else 1


class Fishery(Shown, Settings):
    """What the manager knows, and the years that the statistics refer to."""

    first_year: int
    """The first year of the projection, which follows the last fitted year."""
    final_year: int
    """The last year of the projection, unless a study gives another."""
    observed: dict[str, dict[int, float]]
    """The real series, each by year. They replace simulated values."""
    catch_fraction: dict[int, NonNegative] = {}
    """The share of the TAC that is landed, in the years when it is not 1."""
    indices: dict[str, Sampling] = {}
    """When each index is observed in future, by name."""
    summary_from: int
    """The first year of the statistics of catch, such as mean TAC and AAV."""
    horizons: tuple[int, ...]
    """The lengths, in years, of the periods that the statistics cover."""
    recent_years: Span
    """The first and last of the years that statistics take as the recent past."""
    mean_length_base: Span
    """The first and last of the years against which relative mean length is measured."""
    focus: tuple[str, ...] = ()
    """The OMs that get figures of their own."""
    mass_unit: str = "t"
    """The unit of catches and biomass."""
    length_unit: str = "cm"
    """The unit of lengths."""
    spawning_unit: str | None = None
    """The unit of spawning output, where that is not a mass. By default it is in `mass_unit`."""
    spawners: Literal["females", "females in some OMs"] | None = None
    """Whose spawning biomass it is, where that is not both sexes'."""
    assumed: tuple[str, ...] = ()
    """The series whose past comes from a model and stands in for data."""
    implementation: Implementation | None = None
    """How the catch departs from the TAC. By default the TAC is taken exactly."""
    assessment: Estimation | None = None
    """The error of the estimate of biomass that rules may read. By default there is no such
    estimate."""
    reference_points: ReferencePoints | None = None
    """The managers' own target and limit. By default none is stated."""
    msy_kind: MsyKind | None = None
    """In a run, the kind of B_MSY that its OMs have, unless that is simply the model's own."""

    @property
    def target(self) -> ReferencePoint | None:
        return self.reference_points.target if self.reference_points else None

    @property
    def limit(self) -> ReferencePoint | None:
        return self.reference_points.limit if self.reference_points else None

    def of_msy(self, symbol: str) -> str:
        """A label such as "B_MSY", with its kind."""
        return msy_label(symbol, self.msy_kind)

    @property
    def msy_in_words(self) -> str:
        return MSY_WORDS[self.msy_kind or "model"].meaning

    def under(self, models: Iterable[OperatingModel]) -> "Fishery":
        """With the kind of B_MSY that these OMs have."""
        kind = msy_kind_of(models)
        return self if kind == "model" else self.model_copy(update={"msy_kind": kind})

    @property
    def spawning_name(self) -> str:
        if self.spawning_unit:
            return "Spawning output"
        return "Female spawning biomass" if self.spawners == "females" else "Spawning biomass"

    @property
    def spawning_in(self) -> str:
        return self.spawning_unit or self.mass_unit

    @property
    def spawning_label(self) -> str:
        return f"{self.spawning_name} ({self.spawning_in})"

    @property
    def data_from(self) -> int:
        return min(min(series) for series in self.observed.values() if series)

    def real(self, name: str) -> Mapping[int, float]:
        return self.observed.get(name, {})

    @property
    def index_series(self) -> dict[str, str]:
        """By name, the series of each index."""
        return {name: index_variable(name, each.is_main) for name, each in self.indices.items()}

    @property
    def ended(self) -> dict[str, str]:
        """By series, the names of the indices that have only a past."""
        return {s: name for name, s in self.index_series.items() if self.indices[name].years == ()}

    def sampling(self, series: str) -> Sampling:
        named = (self.indices[name] for name, own in self.index_series.items() if own == series)
        return next(named, _AS_IN_THE_PAST)

    def needs_fishing(self, series: str) -> bool:
        """Whether a closed fishery goes without it."""
        return series == "mean_length" or (
            _is_index(series) and self.sampling(series).needs_fishing
        )

    def interval(self, series: str) -> int:
        """The years between an index's values: as stated, or as of late if that was even, or 1."""
        return self.sampling(series).every or usual_interval(self.real(series))

    def is_gap(self, series: str, year: int) -> bool:
        """Whether a projected year goes without `series`: it is known to have, or none is due."""
        return bool(self.gaps(series, [year]))

    def gaps(self, series: str, years: Iterable[int]) -> set[int]:
        if not (real := self.real(series)):
            return set()
        last, listed, every = max(real), self.sampling(series).years, self.interval(series)

        def is_due(year: int) -> bool:
            if not _is_index(series):
                return year > last
            if listed is not None:
                return year in listed
            return year >= max(last, self.summary_from) and (year - last) % every == 0

        return {year for year in years if year not in real and not is_due(year)}

    def assumptions(self) -> Iterator[str]:
        """What projections assume about the manager's data, where the stock file did not say."""
        tacs, last = self.real("tac"), self.summary_from - 1
        if last == max(tacs) and tacs[last] == self.real("catch").get(last):
            yield (
                f"Rules start from a last TAC of {tacs[last]:g} {self.mass_unit}, the catch of "
                f"{last}. To change that, set management.agreed_tac."
                + " A rule that multiplies it stays at 0 without a reopen_tac."
                * (tacs[last] == 0)
            )
        if self.spawners == "females in some OMs":
            yield (
                "Spawning biomass is of females alone in some OMs and of both sexes in others, so "
                "compare them by depletion."
            )
        if self.assessment:
            yield (
                "Rules that read an estimate of biomass get the truth with a declared error. No "
                "assessment is fitted, so none can fail or be misled by a trial."
            )
        if self.assessment and (self.spawning_unit or self.spawners):
            yield (
                f"The estimate that rules read is {self.spawning_name.lower()} in "
                f"{self.spawning_in}, and not the mass of all the spawners."
            )
        for name, series in self.index_series.items():
            years, sampling = self.real(series), self.indices[name]
            recent = range(max(last - 4, min(years, default=last + 1)), last + 1)
            every, is_stated = self.interval(series), sampling.every or sampling.years is not None
            if not is_stated and (every > 1 or not set(recent) <= set(years)):
                often = f"every {every} years" if every > 1 else "yearly"
                yield (
                    f"The index {name} has gaps, and is assumed to come {often} in future. "
                    f"To change that, set indices.{name}.every."
                )

    def _headline(self) -> str:
        years = f"{self.first_year}–{self.final_year}"
        return f"Fishery with data from {self.data_from}, projected over {years}"

    def _card(self) -> Card:
        facts = {
            "Statistics of catch from": str(self.summary_from),
            "Units": ", ".join(dict.fromkeys([self.mass_unit, self.spawning_in, self.length_unit])),
            "Indices": listed(self.indices),
            "Taken from a model, not from data": listed(self.assumed),
        }
        rows = [
            (name, spans(series), number(series[max(series)]))
            for name, series in self.observed.items()
            if series
        ]
        return Card(facts, ("Series", "Years", "Latest"), rows, list(self.assumptions()))

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or "index_needs_fishing" not in given:
            return given
        main = {"is_main": True, "needs_fishing": given["index_needs_fishing"]}
        rest = {key: value for key, value in given.items() if key != "index_needs_fishing"}
        return {**rest, "indices": {"cpue": main} if "cpue" in given.get("observed", ()) else {}}

    @model_validator(mode="after")
    def _years_in_order(self) -> Self:
        if self.first_year - 1 not in self.real("tac"):
            raise ValueError("there is no TAC for the last fitted year")
        if min(self.horizons, default=1) < 1:
            raise ValueError("a horizon is shorter than a year")
        years = 0, self.data_from, self.first_year, self.summary_from, self.final_year, 9999
        if list(years) != sorted(years):
            raise ValueError("the years are out of order")
        if any(value < 0 for series in self.observed.values() for value in series.values()):
            raise ValueError("an observation is negative")
        return self


def msy_kind_of(models: Iterable[OperatingModel]) -> MsyKind:
    kinds = {model.msy_kind for model in models} or {"model"}
    return kinds.pop() if len(kinds) == 1 else "mixed"


def table_of_models(models: Sequence[OperatingModel]) -> Card:
    """Each OM with its main figures."""
    if not models:
        return Card()
    first, kind = models[0], msy_kind_of(models)
    figures = main_figures(first._figure_values, first.history.years[-1], first._units, kind)
    header = ["OM", "Role", *(each.heading for each in figures.values()), "Description"]
    rows = [
        (m.name, m.role, *(number(each.estimate) for each in m._figures.values()), m.description)
        for m in models
    ]
    notes = [note for model in models if not model.trials for note in model._departures()]
    for own in dict.fromkeys(model.msy_kind for model in models if kind == "mixed"):
        names = listed([model.name for model in models if model.msy_kind == own])
        notes.append(f"{names}: B_MSY is the level that gives {MSY_WORDS[own].meaning}.")
    if medians := [model.name for model in models if model._shows_medians]:
        notes.append(f"The figures of {listed(medians, 3)} are medians of the draws.")
    if any(model.trials for model in models):
        notes.append("A trial has the figures of its base.")
    if unconverged := [model.name for model in models if not model.converged]:
        notes.append(f"These fits did not converge: {listed(unconverged)}.")
    return Card(header=header, rows=rows, notes=notes)


class OperatingModels(Shown, dict[str, OperatingModel]):
    """A stock's OMs, by name."""

    def _headline(self) -> str:
        return f"{counted(len(self), 'operating model')}: {listed(self)}"

    def _card(self) -> Card:
        return table_of_models(list(self.values()))


@dataclass(frozen=True)
class Stock(Shown):
    """A set of operating models (OMs), and the facts about the fishery that they share.

    `mse.load_stock` gives one, and `stock["OM01"]` is one of its OMs. A stock never changes: each
    method whose name starts with `with_` returns a new one.

    Args:
        name: Its short name.
        fishery: What the manager knows, and the years that the statistics refer to.
        operating_models: Its OMs, by name.
        title: Its title in reports.
        caveats: Sentences that every report on it shows.
    """

    name: str
    fishery: Fishery
    operating_models: Mapping[str, OperatingModel]
    title: str = ""
    caveats: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        units = self._units
        models = {name: model._in_units(units) for name, model in self.operating_models.items()}
        object.__setattr__(self, "operating_models", OperatingModels(models))

    @property
    def _units(self) -> Units:
        return Units(self.fishery.mass_unit, self.fishery.spawning_in, self.fishery.spawning_name)

    def _headline(self) -> str:
        title = f" ({self.title})" if self.title else ""
        return f"Stock {self.name}{title}: {counted(len(self.operating_models), 'OM')}"

    def _card(self) -> Card:
        models, fishery = list(self.operating_models.values()), self.fishery
        facts = {
            "Projection": f"{fishery.first_year}–{fishery.final_year}",
            "Real data": listed(name for name, series in fishery.observed.items() if series),
        }
        table = table_of_models(models)
        return replace(table, facts=facts, notes=[*table.notes, *self.caveats_of(models)])

    def summary(self) -> "pd.DataFrame":
        """The main figures of each OM, which `OperatingModel.summary` gives with their intervals.

        Returns:
            A table with a row for each OM, and the columns `role`, `weight` (in the pool), `draws`,
            `k_sp`, `final_depletion`, `b_msy`, `msy`, `spawning_unit` (of `k_sp` and `b_msy`),
            `mass_unit` (of `msy`), `converged`, `description` and `msy_kind`.

        Example:
            mse.load_stock("pei").summary().sort_values("final_depletion")
        """
        import pandas as pd  # slow to import

        rows = [
            {
                "role": model.role,
                "weight": model.weight * (model.role == "reference"),
                "draws": len(model.k_sp),
                **{name: model._figures[name].estimate for name in QUANTITIES},
                "spawning_unit": self.fishery.spawning_in,
                "mass_unit": self.fishery.mass_unit,
                "converged": model.converged,
                "description": model.description,
                "msy_kind": model.msy_kind,
            }
            for model in self.operating_models.values()
        ]
        return pd.DataFrame(rows, pd.Index(list(self.operating_models), name="om"))

    def plot(
        self, operating_models: Iterable[str] | None = None, figure: "Figure | None" = None
    ) -> "Figure":
        """Draw the fitted past of the OMs together, each as the median of its draws.

        Args:
            operating_models: The OMs to draw. By default all are drawn. If there are more than
                six, the stock's focus OMs, or else the first six, are coloured and the rest grey.
            figure: An empty Matplotlib figure to draw on. By default, a new one.

        Returns:
            The figure.

        Example:
            mse.load_stock("pei").plot(["OM01", "OM17"])
        """
        from operating_models.drawing import past_figure  # Matplotlib is slow to import

        models = self.select(
            self.operating_models if operating_models is None else operating_models
        )
        if not models:
            raise InputError("operating_models: name at least one")
        named = [model.name for model in models]
        if operating_models is None and len(named) > MAX_COLOURED:
            named = [name for name in self.fishery.focus if name in named] or named[:MAX_COLOURED]
        pasts = [model._past for model in models]
        return past_figure(pasts, named, self._units, self.title or self.name, figure)

    def __getitem__(self, name: str) -> OperatingModel:
        require_known(name, self.operating_models, "operating model")
        return self.operating_models[name]

    def select(self, names: Iterable[str] | None = None) -> list[OperatingModel]:
        """The named OMs or, by default, every reference and robustness OM.

        Args:
            names: The names of the OMs.

        Returns:
            The OMs, in the order given.
        """
        if names is None:
            return [model for model in self.operating_models.values() if model.role != "extra"]
        names = [names] if isinstance(names, str) else list(names)
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"operating model '{name}' is listed twice")
        return [self[name] for name in names]

    def caveats_of(self, models: Sequence[OperatingModel]) -> list[str]:
        """What a reader must know about results from `models`.

        Args:
            models: The OMs that are used, as `select` gives them.

        Returns:
            A sentence for each caveat.
        """
        affected: dict[str, list[str]] = {}
        is_mixed = msy_kind_of(models) == "mixed"
        for model in models:
            doubts = list(model.doubts())
            if is_mixed:
                doubts.append(f"B_MSY is the level that gives {MSY_WORDS[model.msy_kind].meaning}.")
            for doubt in doubts:
                affected.setdefault(doubt, []).append(model.name)
        return [
            *self.caveats,
            *(f"The fit of {m.name} did not converge." for m in models if not m.converged),
            *(
                f"{'Every OM' if len(names) == len(models) > 1 else listed(names)}: {doubt}"
                for doubt, names in affected.items()
            ),
            *self.fishery.assumptions(),
        ]

    def with_model(self, model: OperatingModel) -> Self:
        """This stock with one more operating model.

        Args:
            model: The OM, which needs a new name and a history that ends with that of the others.

        Returns:
            A new stock.
        """
        if check_om_name(model.name) in self.operating_models:
            raise InputError(f"there is already an operating model named '{model.name}'")
        with located(model.name):
            model.require_sound()
            self._require_same_units(model)
            fishery = self._fishery_with_indices_of(model)
        if model.history.years[-1] != self.fishery.first_year - 1:
            raise InputError(
                f"the history of {model.name} must end in {self.fishery.first_year - 1}"
            )
        models = {**self.operating_models, model.name: self._with_real_landings(model)}
        return replace(self, fishery=fishery, operating_models=models)

    def _require_same_units(self, model: OperatingModel) -> None:
        own, theirs = self._units, model._units
        if theirs in (Units(), own):
            return
        if (theirs.mass, theirs.spawning) != (own.mass, own.spawning):
            raise InputError(f"it has {theirs}, but this stock has {own}")
        notify(f"{model.name} has {theirs}, but results will be labelled as {own}.")

    def _fishery_with_indices_of(self, model: OperatingModel) -> Fishery:
        fishery, new = self.fishery, {}
        for name, variable in model.index_variables.items():
            if variable == "cpue":
                continue
            if name not in fishery.indices and variable not in fishery.index_series.values():
                new[name] = Sampling(needs_fishing=model.needs_fishing(name))
            elif fishery.index_series.get(name) != variable or variable in fishery.ended:
                raise InputError(f"the stock's index '{name}' is another one. Choose a new name.")
        return fishery.model_copy(update={"indices": fishery.indices | new}) if new else fishery

    def _with_real_landings(self, model: OperatingModel) -> OperatingModel:
        last = max(self.fishery.real("catch"), default=0)
        return model.with_real_landings(max(last + 1 - self.fishery.first_year, 0))

    def with_tac(self, operating_models: Iterable[str] | None = None, **settings: Any) -> Self:
        """This stock with its TAC shared or counted in another way. Reference points follow.

        Args:
            operating_models: The OMs to keep. By default, all of them.
            **settings: The keys of a study's `[tac]` table: `split`, `seasons` and `limits`.

        Returns:
            A new stock.
        """
        names = self.operating_models if operating_models is None else operating_models
        checked, models = validate(TacSettings, settings), {}
        for model in self.select(names):
            with located(model.name):
                models[model.name] = self._with_real_landings(model.with_tac(checked))
        return replace(self, operating_models=models)

    def with_implementation(self, **settings: Any) -> Self:
        """This stock with the errors of an `Implementation` under every OM.

        Args:
            **settings: The keys of a study's `[implementation]` table, such as `catch_sd`.

        Returns:
            A new stock.
        """
        return self._with_fishery(implementation=validate(Implementation, settings))

    def with_assessment(self, **settings: Any) -> Self:
        """This stock with an `Estimation` of its spawning biomass, for rules to see.

        Args:
            **settings: The keys of a study's `[assessment]` table.

        Returns:
            A new stock.
        """
        return self._with_fishery(assessment=validate(Estimation, settings))

    def with_target_and_limit(self, **settings: Any) -> Self:
        """This stock with the target or the limit of those who manage it.

        Args:
            **settings: The keys of a study's `[reference_points]` table: `target` and `limit`.
                The stock keeps its own of any that is not given.

        Returns:
            A new stock.

        Example:
            stock = mse.load_stock("pei").with_target_and_limit(
                target={"share_of_k": 0.5}, limit={"biomass": 6000, "name": "B_lim"}
            )
        """
        own = self.fishery.reference_points or ReferencePoints()
        points = own.model_copy(update=validate(ReferencePoints, settings).stated)
        stock = self._with_fishery(reference_points=points)
        stock._require_fitting_points()
        return stock

    def _require_fitting_points(self) -> None:
        if (points := self.fishery.reference_points) and self.operating_models:
            k_sp = [np.median(model.k_sp) for model in self.operating_models.values()]
            points.require_fitting(self._units, np.array(k_sp))

    def with_mean_length_base(self, first: int, last: int) -> Self:
        """This stock with other years as the base of relative mean length.

        Args:
            first: The first year of the base period, which must be a projected one.
            last: The last year of the base period.

        Returns:
            A new stock.
        """
        start = self.fishery.first_year
        if not (start <= first <= last and first % 1 == last % 1 == 0):
            raise InputError(f"mean_length_base: give a first and a last year, from {start} on")
        return self._with_fishery(mean_length_base=(int(first), int(last)))

    def with_draws(self, draws: Iterable[int]) -> Self:
        """This stock with only these draws of each OM, counting from 0.

        Args:
            draws: The positions of the draws to keep.

        Returns:
            A new stock.
        """
        chosen, models = list(draws), {}
        for name, model in self.operating_models.items():
            with located(name):
                models[name] = model.with_draws(chosen)
        return replace(self, operating_models=models)

    def _with_fishery(self, **changes: Any) -> Self:
        return replace(self, fishery=self.fishery.model_copy(update=changes))

    def with_trial(
        self,
        name: str,
        base: str,
        description: str = "",
        weight: float | None = None,
        **changes: Any,
    ) -> Self:
        """This stock with `base` under the settings of a `Trial`. With a `weight`, it is pooled.

        Args:
            name: The name of the new OM.
            base: The name of the OM whose future is changed.
            description: What sets the trial apart. By default, its settings.
            weight: Its weight in the pool. By default it is a robustness trial, and is not pooled.
            **changes: The settings of a trial, such as `illegal_catch` and `from_year`.

        Returns:
            A new stock, with the trial as one more OM.

        Example:
            stock = mse.load_stock("pei").with_trial("poached", "OM01", illegal_catch=200)
        """
        if not isinstance(base, str):
            raise InputError("base: name one operating model")
        trial, start = validate(Trial, changes), self.fishery.summary_from
        for year in (trial.from_year, trial.to_year, *(trial.missing_years or ())):
            if year is not None and year < start:
                raise InputError(f"a trial cannot change {year}: the future starts in {start}")
        for year in trial.missing_years or ():
            series = [self.fishery.index_series.get(index, "") for index in trial.indices or ()]
            every = self.fishery.observed.keys() - {"tac", "catch", "tag_releases"}
            if any(year in self.fishery.real(each) for each in series or every):
                raise InputError(f"missing_years: {year} has real data, which cannot go missing")
        trial = trial.model_copy(update={"from_year": trial.from_year or start})
        stock = self.with_model(self[base].with_trial(name, trial, description))
        return stock if weight is None else stock.with_weights({name: weight})

    def with_weights(self, weights: Mapping[str, float]) -> Self:
        """This stock with new weights for pooling. A trial with one joins the reference OMs.

        Args:
            weights: The new weights, by the name of the OM. Other OMs keep theirs.

        Returns:
            A new stock.
        """
        models = dict(self.operating_models)
        for name, weight in weights.items():
            if self[name].role != "reference" and not self[name].trials:
                raise InputError(f"{name} is not a reference OM, so it has no weight in the pool")
            if not 0 <= weight < float("inf"):
                raise InputError(f"the weight of {name} must be 0 or more (got {weight})")
            models[name] = replace(self[name], weight=float(weight), role="reference")
        return replace(self, operating_models=models)
