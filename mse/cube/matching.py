"""Whether two runs met the same futures, so that their procedures can be compared.

What only follows from another difference is left unsaid, so that each phrase is a thing to mend.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mse.cube.differences import Difference, unequal
from mse.cube.results import labels, study_of
from mse.cube.summary import stored_summary, summary_of
from operating_models.support.errors import listed, spans

JUDGED = ("limit", "large_cut", "statistics")
NOT_SIMULATED = ("focus", "reference_points", "msy_kind", "members")  # of the fishery
OF_AN_OM = ("k_sp", "b_msy", "last_biomass")


def differences(one: xr.Dataset, other: xr.Dataset) -> list[str]:
    """A phrase for each thing that keeps two cubes from being joined."""
    found = [
        *(each.between_runs() for each in unequal(_facts(one), _facts(other))),
        *_of_replicates(one, other),
        *_of_stocks(one, other),
    ]
    if not found and (summarised := list(_of_summaries(one, other))):
        return [f"with `keep_replicates` they must be summed up alike, but {listed(summarised)}"]
    return found


def _facts(results: xr.Dataset) -> dict[str, Any]:
    years = results["year"].to_numpy()
    return {
        "the seed": int(results.attrs["seed"]),
        "the projection": f"{years[0]} to {years[-1]}",
        "`deterministic`": study_of(results)["deterministic"],
        "the version of toothfish-mse": results.attrs["package_version"],
    }


def _of_replicates(one: xr.Dataset, other: xr.Dataset) -> Iterator[str]:
    if study_of(one)["deterministic"] != study_of(other)["deterministic"]:
        return
    summaries = [stored_summary(each) for each in (one, other)]
    held = [each["replicate"].to_numpy().tolist() for each in (one, other)]
    run = [s.replicates if s else len(own) for s, own in zip(summaries, held, strict=True)]
    kept = [summary.kept if summary else None for summary in summaries]
    if run[0] != run[1]:
        what = "the number behind the statistics" if any(kept) else "the number of replicates"
        yield Difference(what, *run).between_runs()
    if kept[0] != kept[1]:
        yield Difference("`keep_replicates`", *kept).between_runs()
    if run[0] == run[1] and kept[0] == kept[1] and held[0] != held[1]:
        yield Difference("the choice of replicates", *map(spans, held)).between_runs()


def _of_stocks(one: xr.Dataset, other: xr.Dataset) -> Iterator[str]:
    ours, theirs = labels(one, "om"), labels(other, "om")
    shared = [name for name in ours if name in theirs]
    fisheries = [json.loads(each.attrs["fishery"]) for each in (one, other)]
    data = list(_of_data(*(fishery.pop("observed") for fishery in fisheries)))
    stocks = [study_of(each)["stock"] for each in (one, other)]
    if data and stocks[0] != stocks[1]:
        yield Difference("the stock", *stocks).between_runs()
        yield f"the real data differ, in {listed(data)}"
        return
    if data:
        yield f"the real data differ, in {listed(data)}"
    if alone := [name for name in (*ours, *theirs) if name not in shared]:
        yield f"only one has the operating models {listed(alone)}"
    for key in (key for key in fisheries[0] | fisheries[1] if key not in NOT_SIMULATED):
        if found := list(unequal(fisheries[0].get(key), fisheries[1].get(key), key=key)):
            yield f"their `{key}` differs{_in_brackets(found)}"
    if shared:
        yield from _of_models(one.sel(om=shared), other.sel(om=shared))


def _of_data(ours: dict[str, Any], theirs: dict[str, Any]) -> Iterator[str]:
    for series in ours | theirs:
        if series == "tag_releases":  # older results lack them
            continue
        if series not in ours or series not in theirs:
            yield series
        elif years := [int(each.key) for each in unequal(ours[series], theirs[series])]:
            yield f"{series} ({spans(years)})"


def _of_models(one: xr.Dataset, other: xr.Dataset) -> Iterator[str]:
    """They have the same OMs, in the same order."""
    names, studies = labels(one, "om"), [study_of(each) for each in (one, other)]
    sums = [json.loads(each.attrs.get("om_checksums", "{}")) for each in (one, other)]
    changed = [name for name in names if len({each[name] for each in sums if name in each}) > 1]
    for position, name in enumerate(names):
        own, others = ([float(each[key][position]) for key in OF_AN_OM] for each in (one, other))
        if not np.allclose(own, others, rtol=1e-6, atol=0) and name not in changed:
            changed.append(name)
    if changed:
        causes = unequal(*(_what_makes(changed, study) for study in studies))
        yield f"the operating models {listed(changed)} are not the same{_in_brackets(causes)}"
    if (reweighted := (one["weight"].to_numpy() != other["weight"].to_numpy())).any():
        which = np.array(names)[reweighted].tolist()
        roles = [each["role"].sel(om=which).to_series().to_dict() for each in (one, other)]
        recast = [each._replace(key=f"the role of {each.key}") for each in unequal(*roles)]
        yield f"the weights of {listed(which)} differ{_in_brackets(recast)}"
    codes = [json.loads(each.attrs.get("user_code", "{}")) for each in (one, other)]
    for name, table in studies[0].get("models", {}).items():
        file = table["model"].rpartition(":")[0]
        if name in names and codes[0].get(file) != codes[1].get(file):
            theirs = studies[1].get("models", {}).get(name, {}).get("model")
            if theirs == table["model"]:
                yield f"the code of operating model {name} differs, in {file}"
            else:
                yield Difference(f"models.{name}.model", table["model"], theirs).between_runs()


def _what_makes(oms: Sequence[str], study: dict[str, Any]) -> dict[str, Any]:
    """The study's settings that bear on these OMs."""
    settings = {"stock": study["stock"], "tac": study.get("tac")}
    for kind in ("trials", "models"):
        tables = study.get(kind, {})
        settings[kind] = {n: tables[n] | {"description": ""} for n in oms if n in tables}
    return settings


def _of_summaries(one: xr.Dataset, other: xr.Dataset) -> Iterator[str]:
    ours, theirs = stored_summary(one), stored_summary(other)
    if ours is None or theirs is None:
        return
    studies = study_of(one), study_of(other)
    found = list(unequal(*({key: study.get(key) for key in JUDGED} for study in studies)))
    found += unequal(*({"reference_points": _stated_points(each)} for each in (one, other)))
    if sorted(ours.oms) != sorted(theirs.oms):
        found.append(Difference("the set of OMs that was run", ours.oms, theirs.oms))
    elif ours.oms != theirs.oms:
        found.append(Difference("the order of the OMs", ours.oms, theirs.oms))
    elif ours.weights != theirs.weights:
        found.append(Difference("the weighting that was run", ours.weights, theirs.weights))
    elif ours.final_year != theirs.final_year:
        found.append(Difference("the final year that was run", ours.final_year, theirs.final_year))
    elif not found and ours != theirs:
        key = "variables" if ours.statistics != theirs.statistics else "objectives"
        found += unequal(*({key: study.get(key)} for study in studies))
        if not found:
            yield "they have other statistics"
    yield from (each.between_runs() for each in found)
    if ours == theirs and (summary_of(one) is None) != (summary_of(other) is None):
        yield "only one has been cut or reordered since its run"


def _stated_points(results: xr.Dataset) -> Any:
    return json.loads(results.attrs["fishery"]).get("reference_points")


def _in_brackets(found: Iterable[Difference]) -> str:
    words = listed((each.between_runs() for each in found), 3)
    return f" ({words})" if words else ""
