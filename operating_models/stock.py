"""A stock: its operating models, and the facts about its fishery that they all share."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from operating_models.inputs.errors import InputError, listed, located, require_known
from operating_models.inputs.settings_file import NonNegative, Settings, Span, validate
from operating_models.interface import OperatingModel
from operating_models.trials import Trial

MAX_NAME_LENGTH = 80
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


class Fishery(Settings):
    """What the manager knows, and the years that the statistics refer to."""

    first_year: int  # of the projection
    final_year: int
    observed: dict[str, dict[int, float]]  # real series, which replace simulated values
    catch_fraction: dict[int, NonNegative] = {}  # of the TAC that is landed, where it is not 1
    index_needs_fishing: bool = True
    index_interval: Annotated[int, Field(ge=1, le=100)] | None = None  # default: as in the past
    summary_from: int  # the first year of mean TAC and AAV
    horizons: tuple[int, ...]
    recent_years: Span
    mean_length_base: Span
    focus: tuple[str, ...] = ()  # the OMs that get figures of their own
    mass_unit: str = "t"
    length_unit: str = "cm"

    @property
    def data_from(self) -> int:
        return min(min(series) for series in self.observed.values() if series)

    def real(self, name: str) -> Mapping[int, float]:
        return self.observed.get(name, {})

    @property
    def years_between_indices(self) -> int:
        """As stated, or else the spacing of the last four values if it is even, or else 1."""
        years = sorted(self.real("cpue"))[-4:]
        steps = {later - earlier for earlier, later in itertools.pairwise(years)}
        return self.index_interval or (steps.pop() if len(steps) == 1 and len(years) > 2 else 1)

    def is_gap(self, name: str, year: int) -> bool:
        """Whether a projected year goes without `name`: it is known to have, or none is due."""
        real = self.real(name)
        if not real or year in real:
            return False
        last = max(real)
        if name != "cpue":
            return year < last
        return year < max(last, self.summary_from) or (year - last) % self.years_between_indices > 0

    def assumptions(self) -> Iterator[str]:
        """What projections assume about the manager's data, where the stock file did not say."""
        tacs, index = self.real("tac"), sorted(self.real("cpue"))
        last = self.summary_from - 1
        if last == max(tacs) and tacs[last] == self.real("catch").get(last):
            yield (
                f"Rules start from a last TAC of {tacs[last]:g} {self.mass_unit}, the catch of "
                f"{last}. To change that, set management.agreed_tac."
                + " A rule that multiplies it stays at 0 without a reopen_tac."
                * (tacs[last] == 0)
            )
        if index and not self.index_interval:
            every, recent = self.years_between_indices, range(last - 4, last + 1)
            if every > 1 or not set(recent) <= {*index, *range(last - 4, index[0])}:
                often = f"every {every} years" if every > 1 else "yearly"
                yield (
                    f"The index has gaps, and is assumed to come {often} in future. "
                    "To change that, set management.index_interval."
                )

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


@dataclass(frozen=True)
class Stock:
    name: str
    fishery: Fishery
    operating_models: Mapping[str, OperatingModel] = field(repr=False)
    title: str = ""
    caveats: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> OperatingModel:
        require_known(name, self.operating_models, "operating model")
        return self.operating_models[name]

    def select(self, names: Iterable[str] | None = None) -> list[OperatingModel]:
        """The named OMs or, by default, every reference and robustness OM."""
        if names is None:
            return [model for model in self.operating_models.values() if model.role != "extra"]
        names = [names] if isinstance(names, str) else list(names)
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"operating model '{name}' is listed twice")
        return [self[name] for name in names]

    def caveats_of(self, models: Sequence[OperatingModel]) -> list[str]:
        """What a reader must know about results from `models`."""
        affected: dict[str, list[str]] = {}
        for model in models:
            for doubt in model.doubts():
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
        """This stock with one more operating model."""
        if check_om_name(model.name) in self.operating_models:
            raise InputError(f"there is already an operating model named '{model.name}'")
        with located(model.name):
            model.require_sound()
        if model.history.years[-1] != self.fishery.first_year - 1:
            raise InputError(
                f"the history of {model.name} must end in {self.fishery.first_year - 1}"
            )
        return replace(self, operating_models={**self.operating_models, model.name: model})

    def with_trial(self, name: str, base: str, description: str = "", **changes: Any) -> Self:
        """This stock with a robustness OM: `base` under the settings of a `Trial`."""
        trial, start = validate(Trial, changes), self.fishery.summary_from
        for year in (trial.from_year, trial.to_year, *(trial.missing_years or ())):
            if year is not None and year < start:
                raise InputError(f"a trial cannot change {year}: the future starts in {start}")
        for year in trial.missing_years or ():
            if year in self.fishery.real("cpue") or year in self.fishery.real("tag_recaptures"):
                raise InputError(f"missing_years: {year} has real data, which cannot go missing")
        trial = trial.model_copy(update={"from_year": trial.from_year or start})
        return self.with_model(self[base].with_trial(name, trial, description))

    def with_weights(self, weights: Mapping[str, float]) -> Self:
        """This stock with new weights for pooling its reference OMs."""
        models = dict(self.operating_models)
        for name, weight in weights.items():
            if self[name].role != "reference":
                raise InputError(f"{name} is not a reference OM, so it has no weight in the pool")
            if not 0 <= weight < float("inf"):
                raise InputError(f"the weight of {name} must be 0 or more (got {weight})")
            models[name] = replace(self[name], weight=float(weight))
        return replace(self, operating_models=models)
