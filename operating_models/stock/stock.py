"""A stock: its operating models, and the facts about its fishery that they all share."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from operating_models.interface import OperatingModel, TacSettings
from operating_models.observation.assessment_error import Estimation
from operating_models.overview import QUANTITIES
from operating_models.population.age_structured import structure_of
from operating_models.sample_design import MAX_SAMPLES, SampleDesign, check_sample_name
from operating_models.stock.fishery import Fishery, Sampling, members_of, msy_kind_of
from operating_models.stock.names import check_om_name
from operating_models.stock.om_table import OperatingModels, table_of_models
from operating_models.stock.samples import settled
from operating_models.support.display import Card, Shown, counted
from operating_models.support.errors import InputError, listed, located, notify, require_known
from operating_models.support.settings_file import validate
from operating_models.targets import MSY_WORDS, ReferencePoints, Units
from operating_models.trials import Implementation, ProcessError, Trial

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
MAX_COLOURED = 6  # OMs in a stock's plot, unless they are named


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

    def with_sample(self, name: str, **settings: Any) -> Self:
        """This stock with a sample of ages or lengths, which rules read as `data.samples[name]`.

        Args:
            name: Its name: a letter, and then letters, digits or underscores.
            **settings: The keys of a study's `[samples.NAME]` table.

        Returns:
            A new stock.

        Example:
            stock = mse.load_stock("pei").with_sample("ages", fleet="trotline", by="age", size=300)
        """
        fishery = self.fishery
        if isinstance(data := settings.get("data"), os.PathLike):
            settings["data"] = str(data)
        design = validate(SampleDesign, settings)
        if check_sample_name(name) in fishery.samples:
            raise InputError(f"there is already a sample named '{name}'")
        if len(fishery.samples) >= MAX_SAMPLES:
            raise InputError(f"a stock can have at most {MAX_SAMPLES} samples")
        if not (ages := members_of(self.operating_models.values()).get("age")):
            raise InputError("samples need age-structured operating models")
        if design.index:
            require_known(design.index, fishery.indices, "index")
        structures = filter(None, map(structure_of, self.operating_models.values()))
        fleets = (
            i.fleet for s in structures for i in s.population.indices if i.name == design.index
        )
        source, fleet = design.data or name, design.fleet or next(fleets, "")
        design, real = settled(design, fishery.real_samples.get(name), ages, fleet)
        if real and (first := min(real.by_year)) < fishery.data_from:
            start = fishery.data_from
            raise InputError(f"{source} has {first}, but the stock's data start in {start}")
        if min(design.years or [fishery.first_year]) < fishery.first_year:
            raise InputError(f"years: the projection starts in {fishery.first_year}")
        if design.simulate_past and design.simulate_past[0] < fishery.data_from:
            raise InputError(f"simulate_past: the stock's data start in {fishery.data_from}")
        return self._with_fishery(
            samples=fishery.samples | {name: design},
            real_samples=fishery.real_samples | ({name: real} if real else {}),
        )

    def with_fbar_ages(self, first: int, last: int) -> Self:
        """This stock with the variable `f_bar`, the mean instantaneous F over some ages.

        Args:
            first: The youngest of those ages.
            last: The oldest.

        Returns:
            A new stock.
        """
        if not (0 <= first <= last and first % 1 == last % 1 == 0):
            raise InputError("fbar_ages: give the youngest age and the oldest, as whole numbers")
        return self._with_fishery(fbar_ages=(int(first), int(last)))

    def with_process_error(self, **settings: Any) -> Self:
        """This stock with a `ProcessError` under every OM, in place of any that it had.

        Args:
            **settings: The keys of a study's `[process_error]` table, such as `survival_sd`.

        Returns:
            A new stock.
        """
        return self._with_fishery(process_error=validate(ProcessError, settings))

    def with_draws_in_turn(self, in_turn: bool = True) -> Self:
        """This stock with replicates that take each OM's draws in turn, and not at random.

        Args:
            in_turn: If false, they take them at random, with replacement.

        Returns:
            A new stock.
        """
        models = {n: replace(m, draws_in_turn=in_turn) for n, m in self.operating_models.items()}
        return replace(self, operating_models=models)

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
