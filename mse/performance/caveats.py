"""What a reader must know before trusting a figure: what was assumed, left out or missed."""

import json
from collections.abc import Sequence

import pandas as pd
import xarray as xr

from mse.cube.results import fishery_of, labels, references_of, study_of
from mse.cube.summary import replicates_of, stored_summary, summary_of
from mse.performance.lowest_stock import COLLAPSED, LOWEST
from mse.performance.objectives import unjudged_objectives
from operating_models.stock.names import POOLED
from operating_models.support.errors import listed
from operating_models.variables import member_of


def caveats(results: xr.Dataset) -> list[str]:
    """Those of the stock and its OMs."""
    return json.loads(results.attrs["caveats"])


def incidents(results: xr.Dataset, table: pd.DataFrame) -> list[str]:
    """What happened in this run. `table` is `statistics(results, errors=True)`."""
    tunings = json.loads(results.attrs.get("tunings", "{}"))
    sentences = [
        f"{name}: {warning}"
        for name in labels(results, "procedure")
        for warning in tunings.get(name, {}).get("warnings", ())
    ]
    sentences += [
        f"{name} is a reference rule: a yardstick that may see the truth, and not a candidate."
        for name in labels(results, "procedure")
        if name in references_of(results)
    ]
    if unjudged := unjudged_objectives(results):
        sentences.append(f"These results cannot judge the objectives on: {listed(unjudged)}.")
    return (
        sentences
        + _weak_stocks(table)
        + _cuts(results)
        + _kept(results)
        + _fallbacks(results)
        + _remnants(results, table)
    )


def _weak_stocks(table: pd.DataFrame) -> list[str]:
    """The verdict's lowest stock is that of the sum, in which one of several could hide."""
    by_stock = table[table["statistic"].str.startswith(f"{LOWEST}[") & (table["om"] != POOLED)]
    collapses = by_stock[by_stock["median"] < COLLAPSED].groupby(
        ["procedure", "statistic"], sort=False
    )
    return [
        f"{procedure}: the stock {member_of(statistic)} collapses under {listed(rows['om'])}. Its "
        f"median lowest level is down to {rows['median'].min():.2g} of its own K."
        for (procedure, statistic), rows in collapses
    ]


def _cuts(results: xr.Dataset) -> list[str]:
    run: Sequence[str] = study_of(results).get("operating_models", ())
    if absent := [name for name in run if name not in labels(results, "om")]:
        return [f"This cube was cut, so the pool and the verdicts leave out {listed(absent)}."]
    return []


def _kept(results: xr.Dataset) -> list[str]:
    if not (whole := stored_summary(results)):
        return []
    kept = f"{results.sizes['replicate']:,}"
    if summary_of(results):
        return [
            f"Statistics are of all {whole.replicates:,} replicates, and trajectories of {kept}."
        ]
    return [f"This cube was cut, so its figures are of {kept} of {whole.replicates:,} replicates."]


def _remnants(results: xr.Dataset, table: pd.DataFrame) -> list[str]:
    total = replicates_of(results)
    short = table[table["replicates"].between(1, total - 1)]
    return [
        f"{procedure}: replicates with no value are left out of "
        f"{listed(rows['statistic'].unique(), 3)}. As few as {rows['replicates'].min():,} of "
        f"{total:,} remain, and they may not be typical. "
        "No objective counts as met on such a figure."
        for procedure, rows in short.groupby("procedure", sort=False)
    ]


def _fallbacks(results: xr.Dataset) -> list[str]:
    sentences, study = [], study_of(results)
    agreed = fishery_of(results).real("tac")
    # The counts are those of the whole run, even if the cube has been cut since.
    years = sum(y not in agreed for y in range(int(results["year"][0]), study["final_year"] + 1))
    replicates = study.get("replicates", results.sizes["replicate"])
    for name, counts in zip(
        labels(results, "procedure"), results["fallbacks"].to_numpy(), strict=True
    ):
        if counts.any():
            worst = labels(results, "om")[counts.argmax()]
            interval = study["procedures"].get(name, {}).get("tac_interval", 1)
            per_om = replicates * -(-years // interval)
            sentences.append(
                f"{name} fell back in {counts.sum():,.0f} of {per_om * len(counts):,} decisions; "
                f"most often, {counts.max() / per_om:.1%}, under {worst}."
            )
    return sentences
