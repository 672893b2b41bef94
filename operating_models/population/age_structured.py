"""The age-structured operating model: a described population, ready to project."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np

from operating_models.interface import Advance, OperatingModel, Setup, TacSettings
from operating_models.population.changes import oldest_mortality, replaced_by, with_split
from operating_models.population.checks import require_sound
from operating_models.population.description import FittedPast, Population
from operating_models.population.structure import Structure
from operating_models.population.tagging import release_variables
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, notify
from operating_models.support.parts import Part
from operating_models.targets import MsyKind
from operating_models.trials import Trial

if TYPE_CHECKING:
    from operating_models.population.reference_points import Equilibrium

F_MSY_IS_OURS = (
    "No sustainable fishing by the future's fleets gives the assessment's spawning ratio at MSY, "
    "so F_MSY is that of the future's own maximum, though B_MSY is the assessment's."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class AssessedMsy(Part):
    """MSY as the assessment gives it."""

    msy: Annotated[Any, ("draw",)]
    b_msy: Annotated[Any, ("draw",)]
    spawning_ratio: Annotated[Any, ("draw",)]  # per recruit, over its unfished value; 0 if unknown
    is_proxy: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeStructured(OperatingModel):
    population: Population
    assessed_msy: AssessedMsy | None = None  # it stands, however the OM's own future is changed
    past: FittedPast | None = None
    msy_counts_tac: bool = False  # whether our MSY is of what the TAC counts, or of all dead mass

    trial_settings: ClassVar[frozenset[str]] = frozenset(Trial.model_fields)

    @cached_property
    def variables(self) -> frozenset[str]:
        population = self.population
        names = {"spawning_biomass", "catch", "exploitable_biomass", "recruitment", "removals"}
        if population.mean_length_sd is not None:
            names.add("mean_length")
        if population.tags:
            names.add("tag_recaptures")
        return frozenset(names | {index.variable for index in population.indices})

    def variables_on_request(self, years: Sequence[int]) -> list[str]:
        tags = self.population.tags
        return ["tag_releases", *release_variables(tags, years)] if tags else []

    @property
    def tac_counts_landings(self) -> bool:
        return self.population.tac_limits == "landed_mass"

    @property
    def index_variables(self) -> dict[str, str]:
        return {index.name: index.variable for index in self.population.indices}

    @cached_property
    def batch_key(self) -> Hashable:
        p = self.population
        observed = tuple(self.index_variables.items()), p.tags and p.tags.release_years
        parts = tuple(self._structure.members.values())
        return (
            type(self),
            self.variables,
            p.shape,
            len(p.recruitment),
            len(p.mortalities),
            observed,
            parts,
        )

    @cached_property
    def msy_kind(self) -> MsyKind:
        if assessed := self._assessed:
            return "proxy" if assessed.is_proxy else "assessment"
        if "imported_from" not in self.provenance or self.provenance.get("is_assumed"):
            return "model"
        if not self.population.has_discards:
            return "ours"
        return "landings" if self.msy_counts_tac and self.tac_counts_landings else "dead_catch"

    @property
    def _assessed(self) -> AssessedMsy | None:
        """None too if the OM has been given another B_MSY since."""
        assessed = self.assessed_msy
        return assessed if assessed and (assessed.b_msy == self.b_msy).all() else None

    def own_msy(self) -> tuple[Floats, "Equilibrium"]:
        """By draw, the largest sustainable yield of its own future, and the stock that gives it."""
        from operating_models.population.reference_points import msy_by_draw  # SciPy is slow

        if self.msy_counts_tac:
            peak = msy_by_draw(self.population, len(self.k_sp), "counted")
            return peak.counted, peak
        peak = msy_by_draw(self.population, len(self.k_sp))
        return peak.removals, peak

    def with_reference_points(self) -> Self:
        """This OM with B_MSY and the harvest rate at MSY worked out from its description."""
        from operating_models.population.reference_points import Equilibria

        require_sound(self.population, len(self.k_sp), may_be_nan=not self.converged)
        with located(self.name):
            peak = self.own_msy()[1]
        depletion = Equilibria(self.population).unfished_output() / self.k_sp[0]
        if abs(depletion - 1) > 0.05:
            notify(
                f"Left unfished, {self.name} settles at a depletion of {depletion:.2f}, not 1. "
                "Check k_sp, and the recruitment's unfished output, r0 and shares."
            )
        return replace(
            self, b_msy=peak.spawning_biomass, harvest_rate_msy=peak.overall_rate, assessed_msy=None
        )

    def with_assessed_msy(self, assessed: AssessedMsy) -> Self:
        """F_MSY becomes the rate at which its own fleets leave the assessment's spawning ratio.

        Where no rate does, the OM keeps the one that it has.
        """
        from operating_models.population.reference_points import rates_at_spawning_ratio

        b_msy, ratios = (
            x * np.ones_like(self.k_sp) for x in (assessed.b_msy, assessed.spawning_ratio)
        )
        rates, provenance = rates_at_spawning_ratio(self.population, ratios), self.provenance
        if np.isnan(rates).any() and self.harvest_rate_msy is not None:
            rates = np.where(np.isnan(rates), self.harvest_rate_msy, rates)
            warnings = dict.fromkeys([*provenance.get("warnings", ()), F_MSY_IS_OURS])
            provenance = {**provenance, "warnings": list(warnings)}
        return replace(
            self, b_msy=b_msy, harvest_rate_msy=rates, assessed_msy=assessed, provenance=provenance
        )

    def maximum_yields(self) -> Floats | None:
        if assessed := self._assessed:
            return assessed.msy * np.ones_like(self.k_sp)
        if not np.isfinite(self.b_msy).all():
            return None
        msy, peak = self.own_msy()
        # B_MSY may have been given, and then this yield would not belong with it.
        return msy if np.allclose(peak.spawning_biomass, self.b_msy, 1e-3, 0) else None

    def with_tac(self, settings: TacSettings) -> Self:
        limits = settings.limits or self.population.tac_limits
        population, history = replace(self.population, tac_limits=limits), self.history
        if settings.split or settings.seasons:
            population = with_split(population, settings.split, settings.seasons)
            of_the_split = ("exploitable_biomass", "mean_length")
            history = replace(
                history, series={k: v for k, v in history.series.items() if k not in of_the_split}
            )
        changed = replace(self, population=population, history=history).with_reference_points()
        return changed.with_assessed_msy(self._assessed) if self._assessed else changed

    def needs_fishing(self, index: str) -> bool:
        fleets = [each.fleet for each in self.population.indices if each.name == index]
        return any(gear.fleet in fleets and gear.tac_share.any() for gear in self.population.gears)

    def with_real_landings(self, years: int) -> Self:
        population = self.population
        if population.tac_limits == "landed_mass" or population.landed_years == years:
            return self
        return replace(self, population=replace(population, landed_years=years))

    def with_trial(self, name: str, trial: Trial, description: str = "") -> Self:
        if trial.recruitment_autocorrelation and not self._recruitment_varies(trial):
            raise InputError(
                f"recruitment_autocorrelation: recruitment under {self.name} is constant"
            )
        illegal = [g for g in self.population.gears if not self.population.fleet(g.fleet).legal]
        if trial.illegal_catch is not None and any(gear.fixed_catch.any() for gear in illegal):
            notify(f"{name}: illegal_catch replaces that of the last illegal fleet of {self.name}.")
        by_age = (step.natural_mortality for step in self.population.mortalities)
        if trial.natural_mortality and any(np.ptp(m, axis=-1).any() for m in by_age):
            usual = np.median(self.natural_mortality)
            notify(f"{name}: natural_mortality is that of the oldest fish, which was {usual:.3g}.")
        return super().with_trial(name, trial, description)

    def usual_value(self, setting: str) -> float | None:
        own = replaced_by(setting, self.population)
        return super().usual_value(setting) if own is None else float(np.median(own[:, -1]))

    def require_sound(self) -> None:
        super().require_sound()
        require_sound(self.population, len(self.k_sp), may_be_nan=not self.converged)
        with located("process error"):
            self._structure.require_process_error(None)
        if self.assessed_msy:
            self.assessed_msy.require_sound_arrays({"draw": len(self.k_sp)}, may_be_nan=False)
        if self.population.first_year != self.history.years[-1] + 1:
            raise InputError("its population must start in the year after its history")

    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        if not self._recruitment_varies():
            yield (
                "Recruitment sigma is 0, so the stock has no natural variation, and intervals are "
                "far too narrow. Set recruitment.sigma in the stock file."
            )
        elif len(self.k_sp) == 1 and not self.population.uncertainty.any():
            yield (
                "Even the youngest year classes count as known, though the data have hardly seen "
                "them, so the first years' intervals are far too narrow. Set "
                "projection.uncertain_ages, or sample the posterior."
            )

    def _recruitment_varies(self, *trials: Trial) -> bool:
        by_trial = any(trial.recruitment_sd for trial in (*self.trials, *trials))
        return by_trial or any(curve.sigma.any() for curve in self.population.recruitment)

    def start(self, setup: Setup) -> Advance:
        return self.prepare([self], setup)()

    @classmethod
    def prepare(cls, models: Sequence[Self], setup: Setup) -> Callable[[], Advance]:
        # Numba is slow to import.
        from operating_models.population.projection import KernelRun

        members = [model._structure.member(setup, model.draws(setup.noise)) for model in models]
        return KernelRun(members, setup).start

    @cached_property
    def _structure(self) -> Structure:
        return Structure(
            self.population, self.past, self.trials, len(self.k_sp), self.harvest_rate_msy
        )

    # A few parameters at a glance, by draw: in the first year, of the first stock and main index.

    @property
    def r0(self) -> Floats:
        return self._by_draw(self.population.recruitment[0].r0)

    @property
    def steepness(self) -> Floats:
        return self._by_draw(self.population.recruitment[0].steepness)

    @property
    def sigma_r(self) -> Floats:
        return self._by_draw(self.population.recruitment[0].sigma)

    @property
    def natural_mortality(self) -> Floats:
        return self._by_draw(oldest_mortality(self.population, 1))

    @property
    def cpue_sd(self) -> Floats:
        main = [index.sd for index in self.population.indices if index.is_main]
        return self._by_draw(main[0] if main else np.full((1, 1), np.nan))

    def _by_draw(self, rows: Floats) -> Floats:
        return np.broadcast_to(rows[:, 0], self.k_sp.shape)


def structure_of(model: OperatingModel) -> Structure | None:
    """None for an OM that has no ages, fleets, stocks or areas to tell of."""
    return model._structure if isinstance(model, AgeStructured) else None
