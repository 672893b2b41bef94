"""The words and tables that the report and the workbook share."""

import json
import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

from mse.cube.results import fishery_of, labels, references_of, shown_name, study_of
from mse.cube.summary import replicates_of
from mse.decisions.responses import responses_of
from mse.performance.custom import statistics_of
from mse.performance.objectives import objectives_of, unjudged_objectives
from mse.reports.rule_words import rule_in_words, written
from operating_models.stock.names import POOLED

OWN_TABLES = [("cpue",), ("f_over_fmsy",), ("kobe_green",)]  # by what their statistics need
STANDING = {
    "agreed": "The study says that its objectives are agreed.",
    "examples": "The objectives are only examples, and have not been agreed.",
    "unknown": "The study does not say that its objectives are agreed, so read them as examples.",
    "none": "This study states no objectives, so a common one stands in for them as an example.",
}


def statistic_tables(results: xr.Dataset) -> Mapping[str, list[str]]:
    """The statistics of each table. The first three follow the PEI paper's layout."""
    fishery, known = fishery_of(results), statistics_of(results)
    lengths = sorted(
        int(n.rpartition("_")[2])
        for n in known
        if n.startswith(("mean_tac_", "aav_")) and n.rpartition("_")[2].isdigit()
    )
    spans = dict.fromkeys([lengths[-1], lengths[0]] if lengths else [])
    soon = fishery.summary_from + min(spans, default=1) - 1
    tables = {
        "Biomass, TAC and AAV": [
            "final_depletion",
            f"final_over_{fishery.first_year - 1}",
            "final_over_target",
            f"b{soon}_over_target",
            "final_over_bmsy",
            f"b{soon}_over_bmsy",
            *(f"{kind}_{length}" for kind in ("mean_tac", "aav") for length in spans),
        ],
        "Removals": [name for name in known if name.startswith(("mean_removals_", "removals_"))],
        "CPUE": [name for name, statistic in known.items() if statistic.needs == ("cpue",)],
        "Risks": [
            name
            for name, statistic in known.items()
            if name.startswith(("lowest_", "p_")) and statistic.needs not in OWN_TABLES
        ],
        "Fishing pressure": [name for name, each in known.items() if each.needs in OWN_TABLES[1:]],
        "The first TACs": [name for name in known if name.startswith("tac_")],
    }
    tables = {title: [name for name in names if "[" not in name] for title, names in tables.items()}
    tables["Risks"] += [name for name in known if name.startswith("ices_risk_")]
    tables["Fishing pressure"] += [name for name in known if "_f_bar" in name]
    for part in ("stock", "area", "fleet"):
        is_of_part = (s for s in known.values() if s.needs and f"_by_{part}[" in s.needs[0])
        tables[f"By {part}"] = [statistic.name for statistic in is_of_part]
    own = study_of(results).get("statistics", {})
    tables = {title: [name for name in names if name not in own] for title, names in tables.items()}
    tables["The study’s own"] = list(own)
    present = {title: [name for name in names if name in known] for title, names in tables.items()}
    return {title: names for title, names in present.items() if names}


def opening(results: xr.Dataset) -> dict[str, Any]:
    """Who made the study and why, and how far its objectives can be relied on."""
    study = study_of(results)
    paragraphs = (
        " ".join(each.split()) for each in re.split(r"\n\s*\n", study.get("introduction", ""))
    )
    return {
        "author": study.get("author", ""),
        "introduction": [each for each in paragraphs if each],
        "standing": STANDING[standing_of(results)],
    }


def standing_of(results: xr.Dataset) -> str:
    """A key of STANDING."""
    if not (objectives_of(results) or unjudged_objectives(results)):
        return "none"
    agreed = study_of(results).get("objectives_agreed")
    return "unknown" if agreed is None else "agreed" if agreed else "examples"


def procedure_notes(results: xr.Dataset) -> list[dict[str, Any]]:
    tables, tunings = (
        study_of(results)["procedures"],
        json.loads(results.attrs.get("tunings", "{}")),
    )
    notes = []
    for name in labels(results, "procedure"):
        settings, tuning = dict(tables.get(name, {})), tunings.get(name)
        description, target = settings.pop("description", ""), settings.pop("tuning_target", None)
        om = settings.pop("tuning_om", None)
        where = _target_applies(om, target, tuning)
        if tuning:
            goal = f"the {tuning['measure']} is {tuning['target']:g}"
            verb = "Tuned" if tuning.get("on_target", True) else "Not successfully tuned"
            description += f" {verb} by {tuning['parameter']} so that {goal}."
        if target is not None and not (tuning and tuning["target"] == target):
            description += f" Its tuning target is a median final depletion of {target:g} {where}."
        if name in references_of(results):
            description += " A reference rule, which may see the truth. It is not a candidate."
        notes.append(
            {
                "name": name,
                "label": shown_name(results, name),
                "description": description.strip(),
                "target": target,
                "targetApplies": where,
                "tunedToPool": POOLED in (om, _tuned_under(tuning)),
                "settings": ", ".join(f"{k} = {written(v)}" for k, v in settings.items()),
            }
        )
    return notes


def _tuned_under(tuning: Mapping[str, Any] | None) -> str | None:
    """Its measure is stored in the words of `Measure.describe`."""
    return (tuning["measure"].partition(" under ")[2] or POOLED) if tuning else None


def _target_applies(om: str | None, target: float | None, tuning: Mapping[str, Any] | None) -> str:
    if om is None and tuning and tuning["target"] == target:
        om = _tuned_under(tuning)
    if om is None:
        return "under an OM that the study does not name"
    return "over the pooled OMs" if om == POOLED else f"under {om}"


def procedures_in_words(results: xr.Dataset) -> list[dict[str, Any]]:
    tables, fishery = study_of(results)["procedures"], fishery_of(results)
    responses = responses_of(results)
    return [
        rule_in_words(tables.get(name, {}), responses.get(name, {}), fishery)
        for name in labels(results, "procedure")
    ]


def provenance(results: xr.Dataset) -> list[tuple[str, str]]:
    study, years = study_of(results), results["year"].to_numpy()
    replicates = (
        "none: this run has no noise" if study["deterministic"] else f"{replicates_of(results):,}"
    )
    facts = [
        ("Stock", study["stock"]),
        ("Projection", f"{years[0]} to {years[-1]}"),
        ("Replicates for each operating model", replicates),
        ("Seed", str(results.attrs["seed"])),
        ("Simulated with", f"toothfish-mse {results.attrs['package_version']}"),
    ]
    if "created" in results.attrs:
        facts.append(("Simulated on", results.attrs["created"]))
    if files := json.loads(results.attrs.get("user_code", "{}")):
        facts.append(("The study’s own code, stored in results.nc", ", ".join(files)))
    return facts
