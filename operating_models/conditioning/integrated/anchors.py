"""Anchors: published estimates, fitted as pseudo-observations where the data are not to be had."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from operating_models.conditioning import STATIC
from operating_models.conditioning.integrated.biology import Values
from operating_models.conditioning.integrated.model import Evaluation, Model, PreparedModel
from operating_models.conditioning.stock_file import StockFile
from operating_models.support.arrays import Array, Floats
from operating_models.support.errors import InputError, located, require_known, suggest

# What each quantity is indexed by, in the order of `AnchorData.predictions`.
QUANTITIES = {
    "k_sp": (),
    "depletion": ("year",),
    "b_over_bmsy": ("year",),
    "exploitable_biomass": ("year", "fleet"),
    "index_sigma": ("index",),
    "index_over_last": ("year",),
}
FUTURE_REMOVALS = "future_removals"


class Anchor(NamedTuple):
    quantity: str
    year: int
    of: str  # a fleet or an index
    value: float
    log_sd: float
    under: str  # the name of changed settings, if the estimate was made under others

    def __str__(self) -> str:
        parts = self.quantity, self.of, self.year, self.under and f"({self.under})"
        return " ".join(str(part) for part in parts if part)


def read_anchors(stock: StockFile, file: str) -> dict[str, list[Anchor]]:
    """The anchors of each operating model."""
    table = stock.table(file, "om", "quantity", "value", "log_sd")
    blank = [""] * len(table)
    years = np.nan_to_num(table.numbers("year") if "year" in table else np.zeros(len(table)))
    columns = (
        table.text("quantity"),
        years.astype(int).tolist(),
        table.text("of") if "of" in table else blank,
        table.numbers("value", gaps=False, positive=True).tolist(),
        table.numbers("log_sd", positive=True).tolist(),
        table.text("under") if "under" in table else blank,
    )
    oms, rows = table.text("om"), list(map(Anchor, *columns))
    table.require_unique([f"{om} {anchor}" for om, anchor in zip(oms, rows, strict=True)])
    anchors: dict[str, list[Anchor]] = {}
    for row, (om, anchor) in enumerate(zip(oms, rows, strict=True)):
        for column, name, valid in (
            ("om", om, list(stock.specifications)),
            ("quantity", anchor.quantity, [*QUANTITIES, FUTURE_REMOVALS]),
        ):
            if name not in valid:
                raise table.error(row, f"'{name}' is unknown. {suggest(name, valid)}", column)
        if np.isnan(anchor.log_sd) and anchor.quantity != FUTURE_REMOVALS:
            raise table.error(row, "a value is missing", "log_sd")
        axes = QUANTITIES.get(anchor.quantity, ("year",))
        if anchor.of and axes in ((), ("year",)):
            raise table.error(row, f"{anchor.quantity} is not of a fleet or an index", "of")
        anchors.setdefault(om, []).append(anchor)
    return anchors


def index_bias(observed: Array, predicted: Array, in_bias_years: Array) -> Array:
    """Theta: mean observed over mean fitted index in the chosen years, or 1 if there are none."""
    nothing = 1.0 - in_bias_years.max()
    return (observed @ in_bias_years + nothing) / (predicted @ in_bias_years + nothing)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AnchorData:
    """Targets for every quantity that could be anchored, so that OMs share compiled code."""

    index: str = field(metadata=STATIC)
    log_target: Array
    precision: Array  # 0 where there is no anchor
    in_bias_years: Array  # (year,)
    last_index_value: Array
    msyl: Array  # held fixed within a fit, and updated between fits

    def predictions(self, model: Model, values: Values, evaluation: Evaluation) -> Array:
        k_sp, stock = values["biology.k_sp"], evaluation.stock
        predicted = evaluation.indices[self.index].predicted
        bias = index_bias(model.indices[self.index].observed, predicted, self.in_bias_years)
        parts = (
            k_sp,
            stock.spawning_biomass / k_sp,
            stock.spawning_biomass / k_sp / self.msyl,
            stock.exploitable_biomass,
            jnp.array([evaluation.indices[name].sigma for name in sorted(model.indices)]),
            bias * predicted / self.last_index_value,
        )
        return jnp.concatenate([jnp.ravel(part) for part in parts])

    def nll(self, model: Model, values: Values, evaluation: Evaluation) -> Array:
        predicted = jnp.where(self.precision > 0, self.predictions(model, values, evaluation), 1.0)
        return self.precision @ (jnp.log(predicted) - self.log_target) ** 2 / 2


def _axes(assessment: PreparedModel) -> dict[str, list[str]]:
    return {
        "year": [str(year) for year in assessment.population.years],
        "fleet": assessment.fleets,
        "index": sorted(assessment.model.indices),
    }


def _sizes(assessment: PreparedModel) -> list[int]:
    axes = _axes(assessment)
    return [int(np.prod([len(axes[axis]) for axis in dims])) for dims in QUANTITIES.values()]


def position(anchor: Anchor, assessment: PreparedModel) -> int:
    """Where `anchor` stands among the predictions."""
    axes, within = _axes(assessment), 0
    for axis in QUANTITIES[anchor.quantity]:
        label = str(anchor.year) if axis == "year" else anchor.of
        with located(f"anchor '{anchor}'"):
            require_known(label, axes[axis], axis)
        within = within * len(axes[axis]) + axes[axis].index(label)
    return sum(_sizes(assessment)[: list(QUANTITIES).index(anchor.quantity)]) + within


def in_bias_years(assessment: PreparedModel) -> Floats:
    years = assessment.population.years
    return np.isin(years, assessment.settings.projection.bias_years).astype(float)


def build_anchors(anchors: Sequence[Anchor], assessment: PreparedModel) -> AnchorData:
    log_target, precision = np.zeros((2, sum(_sizes(assessment))))
    for anchor in anchors:
        at = position(anchor, assessment)
        log_target[at], precision[at] = np.log(anchor.value), anchor.log_sd**-2
    if "cpue" not in assessment.observed:
        raise InputError("anchors: they can be used only for a stock that has an index")
    cpue = assessment.observed["cpue"]
    return AnchorData(
        index=assessment.settings.projected_index,
        log_target=log_target,
        precision=precision,
        in_bias_years=in_bias_years(assessment),
        last_index_value=cpue[max(year for year in cpue if year <= assessment.last_year)],
        msyl=1.0,
    )
