"""The live page's server: its figures are those of `mse run`, and it serves no one else."""

import http.client
import json
import socket
import threading
import tomllib

import numpy as np
import pytest

import mse
from helpers import write
from live import RULES, STUDY, figures_on_page, serving
from mse.performance.objectives import assess
from mse.workbench import jobs
from mse.workbench.changes import Changes, TuneRequest
from mse.workbench.meeting import Meeting
from mse.workbench.server import MAX_REQUEST_BYTES

EVERYTHING = {
    "procedures": [
        {"name": "cap", "base": "CMP40", "settings": {"max_change": 0.1, "years": 2}},
        {"name": "free", "base": "CMP40", "settings": {"max_change": None, "min_tac": 200}},
        {"name": "Brandão’s", "base": "own", "settings": {"gain": 1, "shares": [0.2, 0.8]}},
        {"name": "twin", "base": "tuned@0.5"},
    ],
    "trials": [{"base": "OM17", "setting": "illegal_catch", "value": 150, "from_year": 2025}],
    "weights": {"OM01": 3},
    "limit": 0.3,
    "bounds": {2: 0.45},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    write(folder / "rules.py", RULES)
    write(folder / "study.toml", STUDY)
    return folder


@pytest.fixture(scope="module")
def meeting(folder):
    return Meeting(folder / "study.toml", seed=7)


@pytest.fixture(scope="module")
def server(meeting):
    with serving(meeting) as running:
        yield running


def ask(work, changes):
    return jobs.Job().do(lambda job: work(Changes(**changes), job))


def send(server, path="/answer", body="{}", method="POST", token=None, **headers):
    own = server.address.partition("?")[2]
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    connection.request(method, f"{path}?{own if token is None else token}", body, headers)
    return connection.getresponse()


def outcome(server, question, path="/answer"):
    return json.loads(send(server, path, json.dumps(question)).read().splitlines()[-1])


def changed(base, **settings):
    return {"procedures": [{"name": "new", "base": base, "settings": settings}]}


def test_a_saved_study_gives_the_figures_of_the_page(meeting, tmp_path):
    for part in EVERYTHING:  # each earlier answer is a chance to keep something that is stale
        ask(meeting.answer, {key: value for key, value in EVERYTHING.items() if key != part})
        page = ask(meeting.answer, EVERYTHING)
        if part == "procedures":
            saved = write(tmp_path / "saved.toml", ask(meeting.save, EVERYTHING)["text"])
            run = mse.run_study(mse.load_study(saved), tmp_path / "out", report=False)
            table = run.statistics.set_index(["procedure", "om", "statistic"])
        figures = figures_on_page(page)
        assert len(figures) == 8 * 4 * 10  # procedures, OMs with the pool, and statistics
        np.testing.assert_allclose(figures, table.loc[figures.index, figures.columns], rtol=1e-12)
        assert [row[3] for row in page["verdicts"]] == pytest.approx(list(run.verdicts["value"]))
    assert set(run.verdicts.query("objective == 2")["bound"]) == {0.45}
    assert page["stamp"].startswith(
        "Changed from the study: weight of OM01 = 3; limit = 0.3; bound of objective 2 = 0.45; added "
        "trial OM17 illegal_catch 150 from 2025; cap: CMP40 with max_change = 0.1, years = 2; free"
    )


def test_each_change_is_the_one_that_was_asked_for(meeting, pei):
    stock = pei.with_trial("T", "OM17", illegal_catch=150, from_year=2025).with_weights({"OM01": 3})
    rule = {"rule": "cpue_target", "t": 0.768, "max_change": 0.1, "years": 2}
    results = mse.evaluate(
        stock, {"cap": rule}, operating_models=["OM01", "OM17", "T"], replicates=20, seed=7
    )
    final = results["depletion"].isel(procedure=0, year=-1).to_numpy()
    page = figures_on_page(ask(meeting.answer, EVERYTHING))["median"]["cap"]
    assert page["OM17 illegal_catch 150 from 2025", "final_depletion"] == np.median(final[2])
    risk = np.average((final[:2] < 0.3).mean(axis=1), weights=[3, 1])
    assert page["pooled", "p_final_below_limit"] == pytest.approx(risk)


def test_the_originals_stay_as_the_study_has_them(meeting, folder):
    study = mse.load_study(folder / "study.toml", seed=7)
    results = study.evaluate()
    assert [row[3] for row in ask(meeting.answer, {})["verdicts"]] == list(assess(results)["value"])
    saved = tomllib.loads(ask(meeting.save, EVERYTHING)["text"])
    assert saved["procedures"]["tuned@0.5"]["t"] == study.tunings["tuned@0.5"].value
    # They were tuned to another pool, and their objectives were agreed with other bounds.
    assert not any("tuning_target" in table for table in saved["procedures"].values())
    assert "objectives_agreed" not in saved


@pytest.mark.parametrize(("quantile", "point"), [(None, "median"), (0.05, "lower")])
def test_tuning_puts_the_page_on_its_target(meeting, quantile, point):
    to = {"parameter": "t", "statistic": "final_depletion", "om": "OM01", "target": 0.55}
    to["quantile"] = quantile
    request = TuneRequest(changes=changed("CMP40", max_change=0.1), procedure="new", to=to)
    value = jobs.Job().do(lambda job: meeting.tune(request, job))["value"]
    page = figures_on_page(ask(meeting.answer, changed("CMP40", max_change=0.1, t=value)))
    assert page[point]["new", "OM01", "final_depletion"] == pytest.approx(0.55, abs=1e-3)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (changed("CMP40", max_change=2), "max_change: must be at least 0 and at most 1"),
        (changed("CMP40", t=None), "t: this rule needs a value"),
        (changed("CMP40", t=[1]), "t: must be one number"),
        (changed("CMP40", t=10**400), "t: this is too large"),
        (changed("CMP40", rule=1), "unknown numeric setting 'rule'"),
        (changed("own", log=1), "unknown numeric setting 'log'"),
        (changed("rules.py:own"), "unknown procedure"),
        ({"procedures": [{"name": "own", "base": "CMP40"}]}, "already a procedure named 'own'"),
        ({"trials": [{"base": "OM01", "setting": "weight", "value": 1}]}, "unknown kind of trial"),
        ({"trials": [{"base": "OM01", "setting": "depredation", "value": 0}]}, "depredation"),
        ({"weights": {"OM01": 0, "OM17": 0}}, "every reference OM has a weight of 0"),
        ({"weights": {"OM02": 1}}, "unknown operating model"),
        ({"limit": 1}, "limit"),
        ({"bounds": {0: 1}}, "there is no objective 0"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused_by_name(server, question, message):
    for path in "/answer", "/save":
        assert message in outcome(server, question, path)["error"]


@pytest.mark.parametrize(
    "body",
    [
        json.dumps(changed("CMP40", t="rules.py:own")),
        json.dumps(changed("CMP40", t=True)),
        json.dumps(changed("CMP40", t=float("nan"))),
        json.dumps({"procedures": changed("CMP40")["procedures"] * 13}),
        '{"stock": "elsewhere"}',
        '{"replicates": 1000000}',
        '{"\\ud800": 1}',
        "[" * 50_000,
        "[]",
        b"\xff",
        "",
    ],
    ids=lambda body: repr(body[:70]),
)
def test_the_page_can_send_only_numbers_and_names(server, body):
    assert send(server, body=body).status == 400


def test_a_percentage_in_place_of_a_probability_is_pointed_out(meeting):
    assert "Write 5% as 0.05" in ask(meeting.answer, {"bounds": {2: 5}})["notices"][0]


def test_a_request_is_bounded(server, folder):
    assert send(server, body=" " * MAX_REQUEST_BYTES + "{}").status == 413
    with pytest.raises(mse.InputError, match="fewer --replicates"):
        Meeting(folder / "study.toml", replicates=500_000)


@pytest.mark.parametrize(("method", "path"), [("GET", "/"), ("POST", "/save"), ("GET", "/other")])
def test_only_its_own_page_is_served(server, method, path):
    def status(**options):
        return send(server, path, "{}" if method == "POST" else None, method, **options).status

    assert status() == (404 if path == "/other" else 200)
    assert status(Host=f"localhost:{server.port}") == status()
    assert status(Origin=f"http://127.0.0.1:{server.port}") == status()
    assert {status(token=""), status(token="token=guess"), status(token="token=%C3%A3")} == {403}
    assert {status(Host="example.org"), status(Host=f"example.org:{server.port}")} == {403}
    assert {status(Origin="http://example.org"), status(Origin="null")} == {403}
    assert status(Origin=f"http://127.0.0.1:{server.port + 1}") == 403


def test_it_listens_on_loopback_and_says_if_its_port_is_taken(server, meeting):
    assert server._socket.getsockname()[0] == "127.0.0.1"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(mse.InputError, match=f"--port {port}: cannot be used"):
            type(server)(meeting, port)


def test_a_failing_rule_leaves_the_others(server):
    answer = outcome(server, changed("own", gain=9))["result"]
    assert "procedure new failed under OM01" in answer["failures"]
    assert "too much gain" in answer["failures"]
    assert set(figures_on_page(answer).index.get_level_values(0)) == {
        *("CMP40", "own", "tuned@0.4", "tuned@0.5")
    }


def test_slow_work_reports_progress_and_stops_when_no_one_waits(server, monkeypatch):
    stopped, run = threading.Event(), jobs.Job._run
    monkeypatch.setattr(jobs.Job, "_run", lambda *given: (run(*given), stopped.set()))
    response = send(server, body=json.dumps(changed("own", pause=2)))  # for each year and check
    progress = json.loads(response.readline())["progress"]
    assert progress["words"] == "Simulating new" and progress["share"] < 1
    response.close()
    assert stopped.wait(30)
    assert "result" in outcome(server, {})


def test_work_is_stopped_when_it_takes_too_long(server, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_SECONDS", 0)
    assert "was stopped after" in outcome(server, changed("own", pause=0.5))["error"]
