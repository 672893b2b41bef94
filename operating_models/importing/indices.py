"""Which indices of an imported stock rules see, and how those are observed in future."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from operating_models.importing.assessment import Assessment, Survey, plain_index
from operating_models.importing.settings import (
    Choices,
    ImportSettings,
    IndexChoices,
    key,
    refuse_idle,
)
from operating_models.observation.indices import Index
from operating_models.population.description import (
    Moment,
    Mortality,
    Observe,
    Population,
    Spawn,
    Step,
)
from operating_models.population.tracing import Trace
from operating_models.stock.fishery import Sampling
from operating_models.stock.management import Series, sampling_of
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, require_known

STAND_IN = "assumed_cpue"
RECENT_VALUES, RECENT_YEARS = 5, 10
MIN_RESIDUALS = 3
UNDERSTATED = 1.5  # residuals this many times the stated error earn a warning


@dataclass(frozen=True)
class Offered:
    """An index that rules can see."""

    index: Index
    catchability: Floats  # (draw,) as the assessment defines it
    sampling: Sampling
    observed: Series
    fitted: Floats  # (year,) the median over the draws
    rows: Sequence[tuple[object, ...]]  # for the report: year, observed, fitted, residual
    excess_scatter: float | None  # of its data about the assessment, if well above its error


def with_stand_in(assessment: Assessment) -> Assessment:
    """With the CPUE that the largest fleet would have, for a stock that has no usable index."""
    population = assessment.population
    if STAND_IN in assessment.surveys:
        raise InputError(f"'{STAND_IN}' is reserved and cannot name an index")
    main = max(population.gears, key=lambda gear: gear.tac_share.max())
    mass = np.broadcast_to(main.mass, (*main.mass.shape[:-1], len(population.ages)))
    observe = Observe(
        index=STAND_IN, selectivity=main.selectivity, worth=mass, when=Moment(form="mean")
    )
    steps = tuple(
        replace(step, measures=(*step.measures, observe))
        if isinstance(step, Mortality) and main in step.gears
        else step
        for step in population.steps
    )
    indices = *population.indices, plain_index(STAND_IN, "mass", main.fleet)
    return replace(assessment, population=replace(population, steps=steps, indices=indices))


def observing(population: Population, indices: Iterable[Index]) -> Population:
    """With only `indices`, and without the steps of timings that are no longer used."""
    names = {index.name: index for index in indices}

    def is_kept(step: Step) -> bool:
        if isinstance(step, Spawn):
            return step.output.any()
        return not isinstance(step, Observe) or (step.index in names and step.selectivity.any())

    steps = tuple(
        replace(s, measures=tuple(filter(is_kept, s.measures))) if isinstance(s, Mortality) else s
        for s in filter(is_kept, population.steps)
    )
    return replace(population, steps=steps, indices=tuple(names.values()))


def offer(
    assessment: Assessment,
    history: Trace,
    unusable: Mapping[str, float],
    settings: ImportSettings,
    choices: Choices,
) -> dict[str, Offered]:
    surveys = {name: s for name, s in assessment.surveys.items() if name not in unusable}
    for name, own in settings.indices.items():
        with located("indices"):
            require_known(name, [*surveys, STAND_IN], "index that the import reproduces")
        if not own.use and own.model_fields_set & {*IndexChoices.model_fields} - {"use"}:
            raise InputError(f"indices.{name}: an index that is not used takes no other settings")
        if name == STAND_IN and not own.use:
            raise InputError(f"indices.{name}.use: it is used only if it is main_index")
        if min(own.later, default=9999) <= assessment.last_year:
            raise InputError(f"indices.{name}.later: give years after {assessment.last_year}")
    given = {name: settings.indices.get(name, IndexChoices()) for name in (*surveys, STAND_IN)}
    surveys = {
        name: replace(survey, observed=survey.observed | given[name].later)
        for name, survey in surveys.items()
        if given[name].use
    }
    for index in assessment.population.indices:
        if index.fleet in settings.tac.outside and index.name in surveys:  # it never closes
            surveys[index.name] = replace(surveys[index.name], needs_fishing=False)
    main = _main_index(surveys, given, assessment.last_year, settings, choices)
    if main == STAND_IN:
        surveys[main] = _stand_in(assessment, history, given[main].later)
    else:
        refuse_idle(f"indices.{STAND_IN}", settings.indices.get(STAND_IN), "it is not main_index")
    return {
        name: _offered(assessment, history, name, survey, name == main, given[name], choices)
        for name, survey in surveys.items()
    }


def left_out(unusable: Mapping[str, float]) -> Iterator[str]:
    for name, error in unusable.items():
        how = f"misses it by {error:.2%}" if error < 1 else "gives nothing like it"
        yield f"The index {name} is not offered, as the replay {how}."


def doubts(offered: Mapping[str, Offered]) -> Iterator[str]:
    if STAND_IN in offered:
        yield (
            "Rules see an assumed CPUE, not a real index. Its past is the model's own, without "
            "noise, and 1 in the last year."
        )
    understated = [
        f"{name} ({each.excess_scatter:.2f} against {np.median(each.index.sd):.2f})"
        for name, each in offered.items()
        if each.excess_scatter
    ]
    if understated:
        yield (
            "Real data scatter about the assessment by more than the error that is simulated, for "
            f"{', '.join(understated)}. To change that, set indices.NAME.sd."
        )


def _main_index(
    surveys: Mapping[str, Survey],
    given: Mapping[str, IndexChoices],
    last_year: int,
    settings: ImportSettings,
    choices: Choices,
) -> str:
    def merit(name: str) -> tuple[object, ...]:
        survey = surveys[name]
        goes_on = sampling_of(given[name], survey.observed, last_year, False).years != ()
        recent = sum(year > last_year - RECENT_YEARS for year in survey.observed)
        return goes_on, recent, max(survey.observed), -(_stated_error(survey) or np.inf)

    reason = "rules see it as CPUE; it has the most recent values"
    usual = max(surveys, key=merit, default=STAND_IN)  # type: ignore[arg-type]
    main = choices.pick(
        "main_index", settings.main_index, usual, reason if surveys else "there is no real index"
    )
    with located("main_index"):
        require_known(main, [*surveys, STAND_IN], "index in use")
    return main


def _stand_in(assessment: Assessment, history: Trace, later: Series) -> Survey:
    abundance = history.abundance[STAND_IN]
    last = np.maximum(abundance[:, -1], 1e-300)
    relative = np.median(abundance / last[:, None], axis=0)
    past = dict(zip(assessment.years.tolist(), relative.tolist(), strict=True))
    return Survey(past | later, sd=assessment.index_sd, catchability=1 / last, needs_fishing=True)


def _stated_error(survey: Survey) -> float | None:
    recent = [survey.errors[year] for year in sorted(survey.errors)[-RECENT_VALUES:]]
    return float(np.sqrt(np.mean(np.square(recent)))) if recent else None


def _offered(
    assessment: Assessment,
    history: Trace,
    name: str,
    survey: Survey,
    is_main: bool,
    given: IndexChoices,
    choices: Choices,
) -> Offered:
    first, abundance, setting = assessment.years[0], history.abundance[name], f"indices.{key(name)}"
    years = [year for year in sorted(survey.observed) if first <= year <= assessment.last_year]
    observed = np.array([survey.observed[year] for year in years])
    ratios = np.log(observed / np.maximum(abundance[:, np.array(years) - first], 1e-300))
    errors = np.array([survey.errors.get(year, np.nan) for year in years])
    weights = 1 / errors**2 if (errors > 0).all() else np.ones(len(years))
    shift = np.nan_to_num(errors) ** 2 / 2 * survey.is_mean
    catchability = survey.catchability
    if catchability is None:
        catchability = np.exp(np.average(ratios + shift, axis=1, weights=weights))
    fitted = np.median(catchability[:, None] * abundance, axis=0)
    expected = np.array([survey.fitted.get(year, fitted[year - first]) for year in years])
    residuals = np.log(observed / np.maximum(expected, 1e-300)) + shift
    scatter = float(np.sqrt((residuals**2).sum() / max(len(years) - 1, 1)))

    sampling = sampling_of(given, survey.observed, assessment.last_year, is_main)
    usual_sd: float | Floats
    if (stated := _stated_error(survey)) is not None:
        usual_sd, reason = stated, "the assessment's error, over its last five values"
    elif survey.sd:
        usual_sd, reason = survey.sd
    else:
        usual_sd, reason = scatter, "the scatter of its data about the assessment"
        if len(years) < MIN_RESIDUALS and given.sd is None and sampling.years != ():
            raise InputError(f"{setting}.sd: give it, as {len(years)} values cannot show its error")
    sd, excess = usual_sd, None
    if sampling.years == ():
        for idle in ("sd", "needs_fishing"):
            refuse_idle(f"{setting}.{idle}", getattr(given, idle), "the index has ended")
        ended = f"it ended in {max(survey.observed)}; `every` restarts it"
        choices.pick(f"{setting}.future_years", given.future_years, (), ended)
    else:
        sd = choices.pick(f"{setting}.sd", given.sd, usual_sd, reason)
        kind = "CPUE, which a closed fishery lacks" if survey.needs_fishing else "a survey"
        usual = survey.needs_fishing, f"taken as {kind}"
        needs_fishing = choices.pick(f"{setting}.needs_fishing", given.needs_fishing, *usual)
        sampling = sampling.model_copy(update={"needs_fishing": needs_fishing})
        if len(years) >= MIN_RESIDUALS and scatter > UNDERSTATED * np.median(sd):
            excess = scatter
    index = replace(
        next(each for each in assessment.population.indices if each.name == name),
        catchability=(catchability * np.exp(-np.square(sd) / 2 * survey.is_mean))[:, None],
        sd=np.reshape(sd, (-1, 1)),
        last_abundance=abundance[:, -1],
        is_main=is_main,
    )
    scaled = residuals / np.where(errors > 0, errors, max(scatter, 1e-300))
    rows = [] if name == STAND_IN else list(zip(years, observed, expected, scaled, strict=True))
    return Offered(index, catchability, sampling, survey.observed, fitted, rows, excess)
