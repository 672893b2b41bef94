"""From fitted parameters to an operating model, and the description of its future."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from operating_models.conditioning.integrated.anchors import in_bias_years, index_bias
from operating_models.conditioning.integrated.biology import DEVIATIONS, Values, length_given_age
from operating_models.conditioning.integrated.likelihood import Problem
from operating_models.conditioning.integrated.model import Evaluation, PreparedModel, gears_by_year
from operating_models.conditioning.integrated.past import Fits, fitted_past
from operating_models.conditioning.integrated.tables import chosen_years
from operating_models.conditioning.integrated.tags import (
    RECENT_YEARS,
    future_share,
    recaptures_by_year,
)
from operating_models.interface import History, index_variable
from operating_models.observation.indices import Index
from operating_models.population.age_structured import AgeStructured
from operating_models.population.biology import grow_older
from operating_models.population.description import (
    Fleet,
    Gear,
    Observe,
    Population,
    Recruitment,
    Tags,
)
from operating_models.population.one_group import by_draw, observed, one_year
from operating_models.population.recruitment import with_steepness
from operating_models.population.reference_points import Equilibria, Equilibrium, msy_by_draw
from operating_models.support.arrays import Floats, Integers
from operating_models.support.parts import until_steady

_length_given_age = jax.jit(length_given_age)


def describe(assessment: PreparedModel, fits: Fits, lengths: Floats) -> Population:
    """`lengths` (draw, fleet, age) are those of `measured_length`."""
    describer = _Describer(assessment, fits)
    indices, observations = describer.indices()
    mean_length = assessment.settings.projection.mean_length
    return describer.population(
        describer.gears(assessment.tac_share, assessment.fixed_catch, lengths),
        observations,
        indices=tuple(indices),
        uncertainty=assessment.settings.recruitment.sigma * _uncertain_ages(assessment),
        mean_length_sd=mean_length.sd if mean_length else None,
        tags=describer.tags(),
    )


def maximum_yield(assessment: PreparedModel, values: Values, evaluation: Evaluation) -> Equilibrium:
    return Equilibria(_fishery(assessment, [(values, evaluation)], None)).msy()


def maximum_yields(assessment: PreparedModel, fits: Fits, alone: int | None = None) -> Equilibrium:
    """By draw: under the future fishery, or if one fleet fished `alone`."""
    return msy_by_draw(_fishery(assessment, fits, alone), len(fits))


def _fishery(assessment: PreparedModel, fits: Fits, alone: int | None) -> Population:
    describer = _Describer(assessment, fits)
    shares, fixed = assessment.tac_share, assessment.fixed_catch
    if alone is not None:
        shares, fixed = np.eye(len(shares))[alone], 0 * fixed
    return describer.population(describer.gears(shares, fixed), ())


def measured_length(assessment: PreparedModel, values: Values, evaluation: Evaluation) -> Floats:
    """(fleet, age) the mean over the length classes, where mean length is observed."""
    settings, length = assessment.settings, evaluation.stock.life.length
    spreads = [settings.length_cv_of(fleet) for fleet in assessment.fleets]
    means = dict.fromkeys(spreads, 0 * length if settings.projection.mean_length else length)
    if given := settings.projection.mean_length:
        width = given.class_width
        classes = np.arange(given.first_class, given.last_class + width / 2, width)
        for name in filter(None, means):
            means[name] = np.asarray(_length_given_age(length, values[name], classes)) @ classes
    return np.array([means[name] for name in spreads])


def _uncertain_ages(assessment: PreparedModel) -> Floats:
    """As given, or else the year classes after the last estimated one."""
    settings, ages = assessment.settings, assessment.population.ages
    last_estimated = (settings.recruitment.years or (0, assessment.last_year))[1]
    unseen = ages[0] + 1, ages[0] + assessment.last_year - last_estimated
    youngest, oldest = settings.projection.uncertain_ages or unseen
    return ((ages >= youngest) & (ages <= oldest)).astype(float)


class _Describer:
    def __init__(self, assessment: PreparedModel, fits: Fits) -> None:
        self.assessment, self.fits, self.settings = assessment, fits, assessment.settings
        self.first_year = assessment.last_year + 1
        self.start = assessment.fitted_years
        dated = [y for f in self.settings.fleets.values() for y in (*f.depredation, *f.selectivity)]
        self.depredation, curve_used = gears_by_year(self.settings, self.years_to(max(dated)))
        fitted, given = assessment.population, self.settings.projection.selectivity_years
        weights = chosen_years(
            given, fitted.years, assessment.last_year, "projection.selectivity_years"
        )
        shifts = np.array([weights @ each.stock.curve_shifts for _, each in fits])
        curves = self.of_stock("curves") * np.exp(shifts)
        seen = fitted.tables.get("fleet_ages", np.ones(len(assessment.fleets)))
        self.selectivity = [
            curves[:, until_steady(used, axis=0), None] * own
            for used, own in zip(curve_used.T, seen, strict=True)
        ]

    def years_to(self, last: int) -> Integers:
        return np.arange(self.first_year, max(last, self.first_year) + 1)

    def value(self, name: str) -> Floats:
        return np.array([values[name] for values, _ in self.fits], dtype=float)

    def of_stock(self, name: str) -> Floats:
        return np.array([getattr(evaluation.stock, name) for _, evaluation in self.fits])

    def of_life(self, name: str) -> Floats:
        """(draw, ...) in the reference years."""
        return np.array([getattr(each.stock.life, name)[-1] for _, each in self.fits])

    def population(
        self, gears: Sequence[Gear], observations: Sequence[Observe], **rest: Any
    ) -> Population:
        fitted, numbers = self.assessment.population, self.of_stock("numbers")[:, self.start]
        numbers[:, 0] = 0  # the year's recruits are yet to come
        fleets = (
            Fleet(name=name, legal=not fleet.illegal, depredation=until_steady(factors, axis=0))
            for (name, fleet), factors in zip(
                self.settings.fleets.items(), self.depredation.T, strict=True
            )
        )
        natural = self.of_life("natural")
        before_spawning = np.array([self.of_life(name)[0] for name in ("m_before", "f_before")])
        return Population(
            first_year=self.first_year,
            ages=fitted.ages,
            numbers=numbers[:, None],
            recruitment=(self.recruitment(),),
            fleets=tuple(fleets),
            steps=one_year(
                fitted.cycle,
                by_draw(natural if np.ptp(natural, axis=1).any() else natural[:, :1]),
                by_draw(self.of_life("output")),
                gears,
                observations,
                before_spawning.round(12),
            ),
            **rest,
        )

    def recruitment(self) -> Recruitment:
        k_sp, lag = self.value("biology.k_sp"), self.settings.cycle.recruitment_lag
        past = self.of_stock("spawning_biomass")[:, : self.start][:, ::-1]
        is_estimated = (self.settings.recruitment.years or (0, 0))[1] == self.first_year - 1
        correlation = self.settings.projection.recruitment_autocorrelation
        return Recruitment(
            r0=by_draw(self.of_stock("r0")),
            unfished=by_draw(k_sp),
            curve=(curve := self.settings.recruitment.curve),
            steepness=by_draw(with_steepness(curve, self.value("biology.steepness"))),
            sigma=self.settings.recruitment.sigma,
            autocorrelation=correlation,
            last_deviation=self.value(DEVIATIONS)[:, -1] if is_estimated and correlation else None,
            lag=lag,
            past_output=np.column_stack([past, *[k_sp] * lag])[:, : max(lag, 1)],
        )

    def gears(self, shares: Floats, fixed: Floats, lengths: Floats | None = None) -> list[Gear]:
        masses = self.of_life("catch_mass")
        catches, last = self.assessment.catches, max(self.assessment.observed["catch"])
        later = range(self.first_year, last + 1)
        return [
            Gear(
                fleet=name,
                selectivity=self.selectivity[n],
                mass=by_draw(masses[:, n]),
                length=0.0 if lengths is None else by_draw(lengths[:, n]),
                tac_share=shares[n],
                fixed_catch=fixed[n],
                known_catch=[*(catches.get(name, {}).get(year, 0.0) for year in later), np.nan],
            )
            for n, name in enumerate(self.assessment.fleets)
        ]

    def indices(self) -> tuple[list[Index], list[Observe]]:
        assessment, indices = self.assessment, []
        observations: list[Observe] = []
        for name, sampling in assessment.samplings.items():
            if sampling.years == () and not sampling.is_main:
                continue
            data = assessment.model.indices[name]
            fitted = [evaluation.indices[name] for _, evaluation in self.fits]
            biased = in_bias_years(assessment) * sampling.is_main
            q = [
                each.catchability * index_bias(data.observed, each.predicted, biased)
                for each in fitted
            ]
            indices.append(
                Index(
                    name=name,
                    catchability=by_draw(q),
                    sd=by_draw([each.sigma for each in fitted]),
                    last_abundance=[each.biomass[self.start - 1] for each in fitted],
                    fleet=assessment.fleets[data.fleet],
                    unit="numbers" if data.follows == "numbers" else "mass",
                    is_main=sampling.is_main,
                )
            )
            worth = [data.worth(each.stock) for _, each in self.fits]
            own = 1.0 if data.follows == "numbers" else by_draw([each[-1] for each in worth])
            observations += observed(
                name, data.timing, self.settings.cycle, self.selectivity[data.fleet], own
            )
        return indices, observations

    def tags(self) -> Tags | None:
        if self.settings.tags is None:
            return None
        real = self.assessment.observed["tag_releases"]
        usual = self.settings.projection.tag_releases
        past = {year: n for year, n in real.items() if year < self.first_year}
        if usual is None:
            usual = float(np.mean(list(past.values())[-RECENT_YEARS:] or [0]))
        releases = [real.get(year, usual) for year in self.years_to(max(real) + 1)]
        years = [year for year, n in past.items() if n] or [self.first_year - 1]
        at_large = [[self._at_large(fit[1], year) for year in years] for fit in self.fits]
        data = self.assessment.model.tags
        assert data is not None
        surviving = [float(data.surviving_release(values)) for values, _ in self.fits]
        split = self.assessment.tac_share
        scanned = [future_share(data, e.tags, e.stock, split) for _, e in self.fits if e.tags]
        return Tags(
            releases=np.outer(surviving, releases),
            release_survival=by_draw(surviving),
            loss=by_draw(self.value("tags.loss_rate")),
            reporting=by_draw(self.value("tags.reporting_rate")),
            scanned=by_draw(scanned),
            at_large=np.array(at_large)[:, :, None],
            release_years=tuple(years),
        )

    def _at_large(self, evaluation: Evaluation, year: int) -> Floats:
        """(age,) what is left of one year's release when projections start."""
        assert evaluation.tags is not None
        released = self.assessment.position(year)
        pool = evaluation.tags.released[released]
        for survival in evaluation.tags.survival[released : self.start]:
            pool = grow_older(pool * survival)
        return pool


def operating_model(problem: Problem, draws: Floats, **filing: Any) -> AgeStructured:
    """The OM whose replicates follow `draws` (draw, parameter)."""
    assessment, fits = problem.assessment, [problem.evaluate(x) for x in draws]
    start = assessment.fitted_years
    lengths = np.array([measured_length(assessment, *fit) for fit in fits])
    histories = [_history(assessment, fit[1], own) for fit, own in zip(fits, lengths, strict=True)]
    series = {name: np.array([each[name][:start] for each in histories]) for name in histories[0]}
    history = History(
        years=assessment.population.years[:start],
        spawning_biomass=series.pop("spawning_biomass"),
        series={name: np.median(values, axis=0) for name, values in series.items()},
    )
    k_sp = np.array([values["biology.k_sp"] for values, _ in fits])
    future = describe(assessment, fits, lengths)
    model = AgeStructured(
        population=future,
        past=fitted_past(assessment, fits, future),
        history=history,
        k_sp=k_sp,
        b_msy=np.nan * k_sp,
        **filing,
    )
    return model.with_reference_points()


def _history(
    assessment: PreparedModel, evaluation: Evaluation, lengths: Floats
) -> dict[str, Floats]:
    stock = evaluation.stock
    history = {
        "spawning_biomass": stock.spawning_biomass,
        "exploitable_biomass": stock.exploitable_biomass @ assessment.tac_share,
        "recruitment": stock.numbers[:, 0],
        "removals": stock.removals.sum(axis=1),
    }
    for name, sampling in assessment.samplings.items():
        if sampling.years != ():
            history[index_variable(name, sampling.is_main)] = evaluation.indices[name].predicted
    if assessment.settings.projection.mean_length:
        with np.errstate(invalid="ignore", divide="ignore"):
            caught = _caught_as_in_future(assessment, evaluation)
            history["mean_length"] = (caught * lengths).sum(axis=(1, 2)) / caught.sum(axis=(1, 2))
    if evaluation.tags and assessment.model.tags:
        history["tag_recaptures"] = recaptures_by_year(assessment.model.tags, evaluation.tags)
    return history


def _caught_as_in_future(assessment: PreparedModel, evaluation: Evaluation) -> Floats:
    """(year, fleet, age) with the fleets mixed as at the last catch. NaN if one did not fish."""
    population, catch = assessment.population, assessment.observed["catch"]
    fixed = population.legal * assessment.fixed_catch
    landed = fixed + assessment.tac_share * (max(catch[max(catch)] - fixed.sum(), 0) or 1e-9)
    stock = evaluation.stock
    removals = stock.removals if population.has_free_rates else population.removals
    scale = np.where(landed > 0, landed / (removals / population.depredation), 0)
    return scale[..., None] * stock.catch_at_age
