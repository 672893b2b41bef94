"""One cube from several that differ only in their procedures."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mse.cube.differences import unequal_settings
from mse.cube.layout import with_all_dimensions
from mse.cube.matching import differences
from mse.cube.netcdf import LIBRARY_LOCK, open_file, write_layout
from mse.cube.results import FORMAT_VERSION, dimensions_of, labels, study_of, to_json
from mse.cube.store import SPARE_BYTES, disk_errors, reserve
from mse.engine.plan import MAX_PROCEDURES
from operating_models.support.errors import InputError, listed, notify
from operating_models.variables import further_dimensions, variables_among

OF_THE_READER = (
    "limit",
    "reference_points",
    "large_cut",
    "objectives",
    "statistics",
)  # they judge, and do not simulate


def join(*runs: xr.Dataset) -> xr.Dataset:
    """The procedures of all `runs` in one cube, in memory. Nothing is simulated.

    The runs must share their OMs, seed, replicates and years. The first gives the title, the
    objectives and the statistics.

    Args:
        *runs: Two or more cubes, from `mse.evaluate` or `mse.open_results`.

    Returns:
        The joined cube, an xarray Dataset.

    Example:
        both = mse.join(mse.open_results("output/first"), mse.open_results("output/second"))
    """
    parts = _matched(runs)
    joined = _skeleton(parts, parts[0])
    for name in variables_among(parts[0]):
        joined[name] = xr.Variable.concat([part.variables[name] for part in parts], "procedure")
    return joined.load()


def write_joined(runs: Sequence[xr.Dataset], path: Path, leader: int = 0) -> None:
    """Like `join`, a piece at a time, into a file. `leader` is the run that gives the title."""
    parts = _matched(runs)
    skeleton = _skeleton(parts, parts[leader])
    sources = [(part, n) for part in parts for n in range(part.sizes["procedure"])]
    attributes = {name: parts[0][name].attrs for name in variables_among(parts[0])}
    simulated = sum(part[name].nbytes for part in parts for name in variables_among(part))
    with disk_errors(path):
        reserve(path, simulated + skeleton.nbytes + SPARE_BYTES // 2)  # fail here, not in HDF5
        write_layout(path, skeleton, dimensions_of, attributes)
        with LIBRARY_LOCK:
            file = open_file(path, "a")
        try:
            for name, (row, (part, n)) in itertools.product(attributes, enumerate(sources)):
                for om in range(part.sizes["om"]):
                    values = part.variables[name][n, om].to_numpy()  # reading takes the lock too
                    with LIBRARY_LOCK:
                        file[name][row, om] = values
        finally:
            with LIBRARY_LOCK:
                file.close()


def _matched(runs: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """The runs with their OMs in one order, the variables that all have, and no procedure twice."""
    if len(runs) < 2:
        raise InputError("give two runs or more to join")
    first, *others = (with_all_dimensions(run) for run in runs)
    parts, names = (
        [first],
        [run.encoding.get("source", f"run {n}") for n, run in enumerate(runs, 1)],
    )
    for name, other in zip(names[1:], others, strict=True):
        if found := differences(first, other):
            raise InputError(f"{names[0]} and {name} cannot be joined: {'; '.join(found)}.")
        oms = labels(first, "om")
        if new := list(_new_procedures(other.sel(om=oms), parts, name)):
            parts.append(other.sel(om=oms, procedure=new))
        else:  # h5py cannot pick OMs from an empty selection, so that is read first
            parts.append(other.isel(procedure=slice(0)).load().sel(om=oms))
    if sum(part.sizes["procedure"] for part in parts) > MAX_PROCEDURES:
        raise InputError(f"the runs have over {MAX_PROCEDURES} procedures in all")
    if any("om_checksums" not in part.attrs for part in parts):
        notify("A run has no checksums of its OMs, so only their reference points were compared.")
    every = {str(name) for part in parts for name in part.data_vars}
    partial = sorted(name for name in every if not all(name in part for part in parts))
    if lost := variables_among(partial):
        notify(f"Not every run kept {listed(lost)}, so the joined results do without.")
    if not variables_among(every - set(partial)):
        raise InputError("the runs kept no variable in common")
    for dimension in {each for name in every - set(partial) for each in further_dimensions(name)}:
        if any(labels(part, dimension) != labels(first, dimension) for part in parts):
            raise InputError(f"the runs have been cut to different members of {dimension}")
    return [part.drop_vars(partial, errors="ignore") for part in parts]


def _new_procedures(run: xr.Dataset, earlier: Sequence[xr.Dataset], source: str) -> Iterator[str]:
    """One that an earlier run has too counts once, if its results are the same."""
    for name in labels(run, "procedure"):
        twin = next((part for part in earlier if name in labels(part, "procedure")), None)
        if twin is None:
            yield name
            continue
        for variable in variables_among(set(run) & set(twin)):
            for om in range(run.sizes["om"]):
                own, others = (each[variable].sel(procedure=name)[om] for each in (run, twin))
                if not np.allclose(own, others, rtol=1e-9, atol=0, equal_nan=True):
                    raise InputError(
                        f"{source}: an earlier run has another procedure named {name}, with "
                        f"other {variable}{_why_unlike(name, twin, run)}. Rename one, and run it "
                        "again."
                    )


def _why_unlike(procedure: str, *runs: xr.Dataset) -> str:
    tables = [study_of(run)["procedures"].get(procedure) for run in runs]
    if not all(tables):  # it has been renamed since its run
        return ""
    if found := unequal_settings(*tables):
        return f" ({listed(each.between_runs() for each in found)})"
    return " (the settings are the same, so the rule's code or what it reads differs)"


def _skeleton(parts: Sequence[xr.Dataset], leader: xr.Dataset) -> xr.Dataset:
    """All but the simulated variables."""
    small = leader.drop_vars(variables_among(leader))
    by_procedure = [name for name in small.data_vars if "procedure" in small[name].dims]
    names = [name for part in parts for name in labels(part, "procedure")]
    joined = small.drop_dims("procedure").assign_coords(procedure=np.array(names, dtype=object))
    for name in (name for name in by_procedure if _is_alike(str(name), parts)):
        joined[name] = xr.Variable.concat([part.variables[name] for part in parts], "procedure")
    joined.attrs, joined.encoding = _attributes(parts, leader), {}
    return joined


def _is_alike(variable: str, parts: Sequence[xr.Dataset]) -> bool:
    """A statistic that is code can be joined only if every run worked it out in the same way."""
    name, ways = variable.removeprefix("statistic_"), set()
    if name != variable:
        for part in parts:
            function = study_of(part)["statistics"][name]["function"]
            code = json.loads(part.attrs["user_code"]).get(function.rpartition(":")[0])
            ways.add((function, code))
    return len(ways) < 2


def _attributes(parts: Sequence[xr.Dataset], leader: xr.Dataset) -> dict[str, Any]:
    def of_own_procedures(tables: Iterable[dict[str, Any]]) -> dict[str, Any]:
        pairs = zip(parts, tables, strict=True)
        return {
            n: table[n] for part, table in pairs for n in labels(part, "procedure") if n in table
        }

    def stored(name: str, default: str = "[]") -> list[Any]:
        return [json.loads(part.attrs.get(name, default)) for part in parts]

    study, studies = study_of(leader), [study_of(part) for part in parts]
    if unlike := [
        key for key in OF_THE_READER if any(s.get(key) != study.get(key) for s in studies)
    ]:
        whose = "first" if leader is parts[0] else "new"
        notify(f"The runs differ in their {listed(unlike)}. Those of the {whose} run are used.")
    study["procedures"] = of_own_procedures(each["procedures"] for each in studies)
    study["variables"] = variables_among(leader)
    failures = [
        failure
        for part, own in zip(parts, stored("failures"), strict=True)
        for failure in own
        if failure[0] in labels(part, "procedure")
    ]
    code = json.loads(leader.attrs.get("user_code", "{}"))
    for number, files in enumerate(stored("user_code", "{}"), 1):
        code |= {
            file if code.get(file, text) == text else f"{file} (run {number})": text
            for file, text in files.items()
        }
    kept = {key: value for key, value in leader.attrs.items() if key != "fingerprint"}
    if any("stress" in part.attrs for part in parts):
        alike = [
            all(each.get(key) == study.get(key) for key in (*OF_THE_READER, "stress"))
            for each in studies
        ]
        rows = [
            row
            for part, own, is_alike in zip(parts, stored("stress"), alike, strict=True)
            for row in own
            if is_alike and row["procedure"] in labels(part, "procedure")
        ]
        kept["stress"] = to_json(rows)
        if not all(alike) and ("stress" in leader.attrs or not study.get("stress")):
            notify("The runs were not stressed alike, so some breaking points are left out.")
    caveats = [json.loads(part.attrs["caveats"]) for part in (leader, *parts)]
    return kept | {
        "format_version": FORMAT_VERSION,
        "study": to_json(study),
        "user_code": to_json(code),
        "tunings": to_json(of_own_procedures(stored("tunings", "{}"))),
        "responses": to_json(of_own_procedures(stored("responses", "{}"))),
        "caveats": to_json(list(dict.fromkeys(each for own in caveats for each in own))),
        "references": to_json([name for own in stored("references") for name in own]),
        "failures": to_json(failures),
    }
