"""Results as a file for Slick, an R application for exploring them."""

import html
from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from pathlib import Path

import pandas as pd
import xarray as xr

from mse.cube.results import failures_of, labels, shown_name, study_of
from mse.cube.summary import replicates_of
from mse.performance.caveats import caveats, incidents
from mse.performance.table import statistics
from mse.reports.rds import EmptyArray, Frame, Object, Text, start_of, write_rds
from mse.reports.slick_charts import PACKAGE, Charts, positions
from operating_models.support.errors import InputError, listed, notify
from operating_models.support.files import atomic

MAX_BYTES = 200_000_000  # the largest upload that Slick accepts
BYTES_PER_VALUE = 8
MARK = "Exported by toothfish-mse"
NO_WEIGHTS = (
    "Slick has no weights for operating models (OMs). It takes plain means over the OMs that are "
    "ticked, robustness trials included, so its figures differ from the weighted, pooled medians "
    "of the report."
)


def write_slick(
    results: xr.Dataset,
    path: Path,
    colours: Sequence[str],
    variables: Sequence[str] | None = None,
    replicates: int | None = None,
) -> None:
    """`variables` are the time series, and `replicates` limits the charts that show each one."""
    charts = Charts(results, variables)
    replicates = min(replicates or results.sizes["replicate"], results.sizes["replicate"])
    _require_room(path, charts, replicates)
    table = statistics(results, errors=True)
    drawn = charts.by_replicate(replicates) | charts.by_om(table)
    unused = [name for name, chart in drawn.items() if isinstance(chart.slots["Value"], EmptyArray)]
    remarks = list(_remarks(results, replicates, unused))
    for remark in remarks:
        notify(remark)
    study = study_of(results)
    slots = {
        "Title": results.attrs["title"],
        "Subtitle": f"{MARK}, from results of version {results.attrs['package_version']}",
        "Date": results.attrs.get("created", "")[:10],
        "Author": study.get("author", ""),
        "Email": "",
        "Institution": "",
        "Introduction": _introduction(results, table, remarks),
        "MPs": _procedures(results, colours),
        "OMs": _operating_models(results),
    }
    with atomic(path) as scratch:
        write_rds(scratch, Object("Slick", PACKAGE, slots | drawn))
        if scratch.stat().st_size > MAX_BYTES:
            raise InputError(
                f"{path}: {_limit()}, and this file is larger. Give fewer --replicates."
            )


def is_slick_export(path: Path) -> bool:
    return MARK.encode() in start_of(path, 100_000)


def _limit() -> str:
    return f"Slick accepts files of up to {MAX_BYTES / 1e6:g} MB"


def _require_room(path: Path, charts: Charts, replicates: int) -> None:
    """Counted before compression, so that the answer is known before any work."""
    each = charts.values_per_replicate * BYTES_PER_VALUE
    if replicates * each > MAX_BYTES:
        most = MAX_BYTES // each
        remedy = f"--replicates {most} or fewer" if most else "fewer procedures or OMs"
        raise InputError(
            f"{path}: {_limit()}, and {replicates:,} replicates make "
            f"{replicates * each / 1e6:,.1f} MB before compression. Give {remedy}, or choose "
            "fewer time series with --variable."
        )


def _remarks(results: xr.Dataset, replicates: int, unused: Sequence[str]) -> Iterator[str]:
    """How this file differs from the results."""
    yield NO_WEIGHTS
    if replicates < (total := replicates_of(results)):
        yield (
            f"Boxplot, Kobe and Timeseries show the first {replicates:,} of {total:,} replicates. "
            "Quilt, Spider and Tradeoff sum up them all."
        )
    if unused:
        yield f"These results lack the variables for {listed(unused)}, which Slick will not show."
    failures = failures_of(results)
    for procedure in labels(results, "procedure"):
        failed = {failure.om for failure in failures if failure.procedure == procedure}
        if oms := [om for om in labels(results, "om") if om in failed]:
            yield (
                f"{procedure} failed under {listed(oms)}, and has no values there. Untick those "
                "OMs to compare it fairly."
            )


def _introduction(results: xr.Dataset, table: pd.DataFrame, remarks: Sequence[str]) -> str:
    paragraphs = [
        study_of(results).get("introduction", "").strip(),
        *remarks,
        "Quilt and Tradeoff hold each OM's median over replicates, or a probability.",
        *caveats(results),
        *incidents(results, table),
    ]
    return html.escape("\n\n".join(filter(None, paragraphs)), quote=False)  # it is read as Markdown


def _procedures(results: xr.Dataset, colours: Sequence[str]) -> Object:
    names, tables = labels(results, "procedure"), study_of(results)["procedures"]

    def described(name: str) -> str:
        settings = dict(tables.get(name, {}))
        words = settings.pop("description", "")
        given = ", ".join(
            f"{key} = {value}" for key, value in settings.items() if value is not None
        )
        return f"{words} ({given})" if words else given or name

    slots = {
        "Code": Text(names),
        "Label": Text([shown_name(results, name) for name in names]),
        "Description": Text([described(name) for name in names]),
        "Color": Text(list(islice(cycle(colours), len(names)))),
        "Preset": [],
    }
    return Object("MPs", PACKAGE, slots)


def _operating_models(results: xr.Dataset) -> Object:
    names, pooled = labels(results, "om"), results["weight"].to_numpy() > 0
    descriptions = [
        own or name for name, own in zip(names, labels(results, "description"), strict=True)
    ]
    groups = {
        "Reference": [name for name, is_in in zip(names, pooled, strict=True) if is_in],
        "Others": [name for name, is_in in zip(names, pooled, strict=True) if not is_in],
        "All": names,
    }
    slots = {
        "Factors": Frame(
            {"Factor": ["OM"] * len(names), "Level": names, "Description": descriptions}
        ),
        "Design": Frame({"OM": names}, row_names=names),
        "Preset": {title: positions(own, names) for title, own in groups.items() if own},
    }
    return Object("OMs", PACKAGE, slots)
