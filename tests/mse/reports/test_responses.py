"""What the report says of each rule and trial is true to it, and needs none of the user's code."""

import json

import numpy as np
import pytest

import mse
from helpers import CMP40, EVERY_RULE, PUBLISHED, ROOT, observed_in_full, write
from mse.decisions.responses import responses_attribute, responses_of
from mse.engine.plan import make_plan
from mse.reports.contents import opening, procedure_notes, procedures_in_words
from mse.reports.curves import curves_of
from mse.reports.om_words import FACTORS, om_notes
from mse.reports.rule_words import LIMITS, rule_in_words
from mse.studies.extending import add_to_run
from operating_models.trials import Trial
from procedures.limits import LIMIT_RANGES

CODE = '''
import numpy as np
def steps(data):
    """Take 300 t when CPUE is low, and otherwise 900 t."""
    return 300.0 if data.cpue[-1] < 0.8 else 900.0
def picky(data):
    assert len(data.tac) < 100 or data.cpue[:, -1].min() > 0.1
    return data.tac[:, -1] * 0.9
'''


def responses(stock, procedures):
    plan = make_plan(stock, procedures, operating_models=["OM01"])
    return json.loads(responses_attribute(plan)["responses"])


def test_the_curve_is_the_published_formula_within_its_limits(pei):
    (curve,) = responses(pei, {"a": CMP40 | {"max_tac": 600}})["a"]["curves"]
    assert curve["years"] == [2017, 2018, 2019]
    expected = np.minimum(543 * np.clip(np.array(curve["x"]) / 0.768, 0.85, 1.15), 600)
    np.testing.assert_allclose(curve["tac"], expected)
    assert expected.min() == pytest.approx(0.85 * 543) and expected.max() == 600


def test_every_built_in_rule_has_a_curve_for_what_it_reads(pei):
    found = responses(observed_in_full(pei), EVERY_RULE | PUBLISHED)
    read = {name: [curve["indicator"] for curve in own["curves"]] for name, own in found.items()}
    assert all(read.values())
    assert read["tags"] == ["cpue", "tag_recaptures"] and read["ices_msy"] == ["biomass_estimate"]
    (chapman,) = found["ccamlr_chapman"]["curves"]
    assert chapman["tac"][0] > chapman["tac"][-1], "more recaptures mean fewer fish"


def test_a_users_rules_are_described_after_their_code_has_gone(tmp_path):
    code = write(tmp_path / "code.py", CODE)
    study = {"stock": "pei", "operating_models": ["OM01"], "replicates": 3}
    own = {
        "steps": {"rule": f"{code}:steps", "per_replicate": True, "max_increase_mass": 100},
        "picky": {"rule": f"{code}:picky"},
    }
    out = tmp_path / "out"
    assert not mse.run_study(
        mse.load_study(study | {"procedures": own}), out, report=False
    ).failures
    code.unlink()
    add_to_run(mse.load_study(study | {"procedures": {"added": CMP40}}), out, report=False)
    with mse.open_results(out) as results:
        curves = {
            name: curves_of(results, name, own) for name, own in responses_of(results).items()
        }
        words = procedures_in_words(results)[0]["words"]
    assert words == (
        "Take 300 t when CPUE is low, and otherwise 900 t. It sets the TAC each year, from CPUE up "
        "to the year before. The TAC rises by at most 100 t at a time."
    )
    cpue, _, tac = np.transpose(curves["steps"]["plots"][0]["points"])
    np.testing.assert_array_equal(tac, np.where(cpue < 0.8, 300, 643))
    assert [own["simulated"] for own in curves.values()] == [False, True, False]
    assert {point[1] for point in curves["picky"]["plots"][0]["points"]} == {-10}


@pytest.mark.parametrize("version", [1, 2])
def test_older_results_show_their_simulated_decisions(version):
    with mse.open_results(ROOT / f"tests/data/format_{version}") as results:
        (plot,) = curves_of(results, "A", {})["plots"]
        assert "does not say that its objectives are agreed" in opening(results)["standing"]
    cpue, change, _ = np.transpose(plot["points"])
    np.testing.assert_allclose(change, 100 * np.clip(cpue / 6 - 1, -0.15, 0.15), atol=1e-3)


def test_a_tuning_says_where_its_target_applies():
    tune = {"parameter": "t", "target": 0.4, "replicates": 5}
    procedures = {"one": CMP40 | {"tune": tune | {"om": "OM01"}}, "pool": CMP40 | {"tune": tune}}
    study = {
        "stock": "pei",
        "operating_models": ["OM01"],
        "replicates": 2,
        "procedures": procedures,
    }
    notes = procedure_notes(mse.load_study(study).evaluate())
    assert [note["targetApplies"] for note in notes] == ["under OM01", "over the pooled OMs"]


def test_a_limit_that_another_overrides_is_not_claimed(pei):
    table = {"rule": "mine.py:rule", "max_change": 0.2, "max_decrease": 0.5, "tac_interval": 2}
    assert rule_in_words(table, {}, pei.fishery)["words"] == (
        "The rule is mine.py:rule, which has no description. It sets the TAC every 2 years. "
        "The TAC rises by at most 20% at a time. The TAC falls by at most 50% at a time."
    )


def test_every_limit_and_every_kind_of_trial_has_words(pei):
    assert LIMITS.keys() == LIMIT_RANGES.keys() - {"reopen_after"}
    assert FACTORS.keys() == Trial.model_fields.keys() - {"from_year", "to_year", "indices"}
    changes = {"missing_years": [2024, 2025, 2030], "catchability_creep": 0.02}
    stock = pei.with_trial("both", "OM01", "Bad luck", **changes)
    results = mse.evaluate(stock, {"a": CMP40}, operating_models=["OM18", "both"], replicates=1)
    assert om_notes(results) == [
        {"words": "OM01 with no bias in future CPUE", "factor": "Robustness OMs"},
        {
            "words": "Bad luck. As OM01, but catchability changes by 2% a year and data are "
            "missing in 2024–2025, 2030.",
            "factor": "Trials: several factors",
        },
    ]
