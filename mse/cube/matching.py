"""Whether two runs met the same futures, so that their procedures can be compared."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mse.cube.results import labels, study_of
from mse.cube.summary import replicates_of, stored_summary
from operating_models.inputs.errors import listed

JUDGED = ("limit", "large_cut", "statistics")
OF_AN_OM = ("k_sp", "b_msy", "last_biomass")


def differences(one: xr.Dataset, other: xr.Dataset) -> Iterator[str]:
    """A phrase for each thing that keeps two cubes from being joined."""
    yield from _unequal(_facts(one), _facts(other))
    ours, theirs = labels(one, "om"), labels(other, "om")
    if alone := [name for name in (*ours, *theirs) if name not in ours or name not in theirs]:
        yield f"only one has the operating models {listed(alone)}"
        return
    other = other.sel(om=ours)
    fisheries = [json.loads(each.attrs["fishery"]) for each in (one, other)]
    for fishery in fisheries:
        fishery["observed"].pop("tag_releases", None)  # older results lack them
    for key in (key for key in fisheries[0] | fisheries[1] if key != "focus"):
        if fisheries[0].get(key) != fisheries[1].get(key):
            yield "the real data differ" if key == "observed" else f"their `{key}` differs"
    sums = [json.loads(each.attrs.get("om_checksums", "{}")) for each in (one, other)]
    changed = [name for name in ours if len({each[name] for each in sums if name in each}) > 1]
    for position, name in enumerate(ours):
        own, others = ([float(each[key][position]) for key in OF_AN_OM] for each in (one, other))
        if not np.allclose(own, others, rtol=1e-6, atol=0) and name not in changed:
            changed.append(name)
    if changed:
        yield f"the operating models {listed(changed)} are not the same"
    if (reweighted := (one["weight"].to_numpy() != other["weight"].to_numpy())).any():
        yield f"the weights of {listed(np.array(ours)[reweighted].tolist())} differ"
    if stored_summary(one) != stored_summary(other) and replicates_of(one) == replicates_of(other):
        yield "they kept summaries, and their statistics, objectives or order of OMs differ"
    elif "summary" in one.attrs and any(
        study_of(one).get(k) != study_of(other).get(k) for k in JUDGED
    ):
        yield f"they kept summaries, and differ in one of {', '.join(JUDGED)}"
    codes = [json.loads(each.attrs.get("user_code", "{}")) for each in (one, other)]
    for name, table in study_of(one).get("models", {}).items():
        file = table["model"].rpartition(":")[0]
        if codes[0].get(file) != codes[1].get(file):
            yield f"the code of operating model {name} differs, in {file}"


def _facts(results: xr.Dataset) -> dict[str, Any]:
    years, replicates = results["year"].to_numpy(), results["replicate"].to_numpy()
    is_whole = np.array_equal(replicates, np.arange(len(replicates)))
    return {
        "the seed": int(results.attrs["seed"]),
        "the number of replicates": len(replicates) if is_whole else listed(map(str, replicates)),
        "the number behind the statistics": replicates_of(results)
        if "summary" in results.attrs
        else "all that were kept",
        "the projection": f"{years[0]} to {years[-1]}",
        "`deterministic`": study_of(results)["deterministic"],
        "the version of toothfish-mse": results.attrs["package_version"],
    }


def _unequal(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> Iterator[str]:
    for key in (key for key in ours if ours[key] != theirs[key]):
        yield f"{key} is {ours[key]} in one and {theirs[key]} in the other"
