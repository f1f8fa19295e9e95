"""Incidents on the page: their words, their addresses, their handling, and every model's at a glance."""

import csv
import re
from contextlib import closing
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from service.audit.history import History
from service.audit.period import Period
from service.audit.report import audit
from service.model.settings import ModelSettings
from service.store.catalogue import Catalogue
from service.store.connection import connect
from service.store.handling import Handling
from service.store.incidents import write_incidents
from tests.audit.test_before_labels import FRAUD, WEB
from tests.audit.test_before_labels import payments as decisions
from tests.harness import wait_for_roles, wait_until
from tests.incidents.streams import DAY, FIRST_DAY, SHADOW, everyone, payments, prepaid_in_app, watch
from tests.traffic import batch

MARKUP = "<img src=x onerror=alert(1)>"
PREPAID = "card = prepaid and channel = app"
BROKEN = {
    "id": "7",
    "kind": "input",
    "feature": "amount",
    "name": "channel = web",
    "where": WEB,
    "state": "open",
    "began": {"round": 400, "time": None},
    "found": {"round": 450, "time": None},
    "resolved": None,
    "echoes": ["The baseline fell"],
    "summary": "amount is missing for channel = web: 41 of 41 decisions, where it was in none before.",
    "baseline_failing": None,
    "rounds": 41,
    "cases": 41,
    "label": None,
    "rule": None,
    "observed": 41,
    "expected": 0,
    "cost": 12.5,
}


def report_on(rounds, incidents, **period):
    history = History(ModelSettings(**SHADOW))
    history.add(rounds)
    return audit(history, Period(**period), incidents=incidents) | {"incidents": incidents}


@pytest.fixture(scope="module")
def attack():
    """Twenty days, in which one group is attacked from the tenth on; and the monitor's incident."""
    rounds = payments(6_000, 1, (prepaid_in_app, 60, range(3_000, 6_000)), odds=0.02, each_day=300)
    [incident] = watch(rounds)
    assert incident["name"] == PREPAID
    return rounds, incident


def failing_groups(page):
    return page.locator("#figures div", has_text="Failing groups").locator("dd")


def names(page):
    return page.locator("#rows tr:not(.overall) .choose")


def fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    return wait_until(lambda: page.evaluate("document.documentElement.scrollWidth") == 360)


def test_one_cause_is_one_failing_group_with_its_echoes_folded_under_it(page, show, attack):
    rounds, incident = attack
    show(report := report_on(rounds, [incident]))
    echoes = [group["name"] for group in report["groups"] if group["echo_of"] == PREPAID]
    assert len(echoes) > 1
    expect(failing_groups(page)).to_have_text(f"1 and {len(echoes)} echoes")
    expect(page.locator("#rows tr.failing:not(.overall)")).to_have_count(1)
    page.get_by_role("button", name=f"{len(echoes)} echoes").click()
    expect(page.locator("#rows tr.failing:not(.overall) .choose")).to_have_text([PREPAID, *echoes])
    names(page).nth(1).click()
    expect(page.locator("#detail-echo")).to_contain_text(f"because it overlaps “{PREPAID}”")

    page.reload()
    page.get_by_label("Search groups").fill(echoes[0])
    expect(page.locator("#rows tr", has_text=f"echo of “{PREPAID}”").first).to_be_visible()


def test_a_period_counts_an_incident_only_from_its_beginning(page, show, attack):
    rounds, incident = attack
    show(report_on(rounds, [incident], since=FIRST_DAY, until=FIRST_DAY + 7 * DAY))
    expect(failing_groups(page)).to_have_text(re.compile("^0 of"))
    expect(page.locator("h1")).to_contain_text("No group is shown to be failing")
    expect(page.locator("#subline")).to_contain_text("1 incident that began after this period is open")
    expect(page.locator("#incident-count")).to_have_text("1 open; 0 in this period")
    expect(page.locator("#open-incidents")).to_contain_text("Outside this period")

    show(report_on(rounds, [incident], since=FIRST_DAY + 12 * DAY, until=FIRST_DAY + 13 * DAY))
    expect(failing_groups(page)).to_have_text(re.compile("^1 "))
    expect(page.locator("#incident-count")).to_have_text("1 open; 1 in this period")

    past = incident | {"state": "resolved", "resolved": {"round": 4_000, "time": "2026-03-14T00:00:00Z"}}
    for period in {"since": FIRST_DAY + 15 * DAY}, {"window": 1_000}:
        show(report_on(rounds, [past], **period))
        expect(page.locator("#incident-count")).to_have_text("None is open; 0 in this period")
        expect(page.locator("h1")).to_have_text(f"“{PREPAID}” had more “fraud” than forecast.")


def test_the_headline_the_badge_and_the_figures_go_one_way(page, show, attack):
    rounds, incident = attack
    show(report_on(rounds, [incident]))
    expect(page.locator("h1")).to_contain_text("more “fraud” than forecast")
    expect(page.locator("#detail-status")).to_have_text("▲ More than forecast")

    # Far less fraud than forecast at first, and then a little more, so that the totals say "more".
    changes = (everyone, 1 / 6, range(500)), (everyone, 1.2, range(500, 6_000))
    rounds = payments(6_000, 0, *changes, odds=0.3, each_day=300)
    show(report := report_on(rounds, []))
    risk = report["overall"]["risk"]
    assert risk["observed"] > risk["expected"]
    expect(page.locator("h1")).to_have_text("Overall there was less “fraud” than forecast.")
    expect(page.locator("#subline")).to_contain_text(f"it came {risk['stretch']['observed']} times")
    expect(page.locator("#rows .overall .standing")).to_have_text("▲ Less than forecast")
    expect(page.locator("#rows .overall .stretch")).to_contain_text(f"{risk['stretch']['observed']} / ")

    show(report_on(rounds, [incident | {"name": "everyone", "where": []}]))
    expect(page.locator("h1")).to_have_text("“everyone” has more “fraud” than forecast.")
    expect(page.locator("#detail-status")).to_have_text("▲ Open incident")
    expect(page.locator("#detail-incident")).to_have_text(incident["summary"])


@pytest.mark.parametrize(
    ("feature", "headline"),
    [
        (MARKUP, f"The input “{MARKUP}” has broken for “channel = web”."),
        ("baseline", "The baseline has broken for “channel = web”."),
        (None, "The traffic has stopped for “channel = web”."),
    ],
)
def test_a_broken_input_leads_and_is_no_failing_group(page, show, feature, headline):
    show(report_on(payments(3_000, 0, odds=0.1), [BROKEN | {"feature": feature}]))
    expect(page.locator("h1")).to_have_text(headline)
    expect(failing_groups(page)).to_have_text(re.compile("^0 of"))
    expect(page.locator("#rows tr").first).to_contain_text(re.compile("channel = web.*Broken input"))
    expect(page.locator("#open-incidents")).to_contain_text("Began about decision 400")
    expect(page.locator("#open-incidents summary")).to_have_text("1 other thing broke with it")


def test_every_incident_of_a_replay_opens_its_group_in_the_saved_page(page, replay, tmp_path, monkeypatch):
    where = [*WEB, {"feature": "amount", "op": "<", "value": 7.0}]
    past = BROKEN | {"where": where, "state": "resolved", "resolved": BROKEN["found"]}
    monkeypatch.setattr("service.incidents.monitor.Monitor.incidents", lambda monitor: [past])
    lines = [f"{['web', 'app'][at % 2]},{at % 20},{at % 3 % 2}" for at in range(100)]
    assert replay("\n".join(["channel,amount,churn", *lines]), "--report", "report.html").failure is None
    page.goto((tmp_path / "report.html").as_uri())
    page.get_by_role("link", name="Link to it").click()
    expect(page.locator("#detail-name")).to_have_text("channel = web and amount < 7")
    expect(page.locator("#detail-decided dd").first).to_have_text("20")


def test_a_model_with_no_label_shows_its_groups_and_each_incident_has_an_address(page, service, model_name):
    service.client.put(f"/models/{model_name}", json=FRAUD)
    batch(service.client, "/predict/batch", model_name, sent := decisions(300))
    web = [row["context"] for row in sent if row["context"]["channel"] == "web"]
    home = f"{service.url}/?model={model_name}"
    page.goto(home)
    expect(page.locator("#decided dd").first).to_have_text("300 for 480 cases")
    expect(page.locator("#decided")).to_contain_text("assume that the forecasts are right")
    expect(page.locator("#rows tr", has_text="channel = web").locator(".decisions")).to_have_text(
        str(len(web))
    )
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        overall, *_ = csv.DictReader(file)
    figures = service.client.get("/regret", params={"model": model_name}).json()["overall"]["before_labels"]
    assert float(overall["before_labels.expected_events.fraud"]) == figures["expected_events"]["fraud"]

    small = {"id": "3", "where": [*WEB, {"feature": "amount", "op": "<", "value": 50}], "summary": "Earlier."}
    incidents = [BROKEN, BROKEN | small | {"state": "resolved", "resolved": BROKEN["found"]}]
    page.route(
        re.compile(r"/incidents\?"),
        lambda route: route.fulfill(json={"incidents": incidents, "notes": [], "behind": 0, "warnings": []}),
    )
    page.goto(f"{home}&incident=3")
    expect(page.locator("h1")).to_contain_text("“amount” has broken")
    expect(page.locator("#resolved-incidents [aria-current=true] .sentence")).to_be_focused()
    expect(page.locator("#detail-name")).to_have_text("channel = web and amount < 50")
    expect(page.locator("#detail-decided dd").first).to_contain_text(str(sum(c["amount"] < 50 for c in web)))

    page.get_by_role("button", name=BROKEN["summary"]).click()
    expect(page.locator("#detail-name")).to_have_text("channel = web")
    expect(page).to_have_url(f"{home}&incident=7")
    assert page.locator("#open-incidents .address").evaluate("link => link.href") == f"{home}&incident=7"
    page.get_by_role("button", name="everyone").click()
    expect(page).to_have_url(f"{home}&group=everyone")
    assert fits_a_phone(page)

    page.goto(f"{home}&incident=99")
    expect(page.locator("#notice")).to_contain_text("no incident “99”")


def test_the_page_leads_with_what_is_open_anywhere_and_an_admin_handles_it(page, cluster, attack):
    api = cluster.start("api", env={"MULTIGROUP_API_KEY": "all", "MULTIGROUP_READ_KEYS": "reader"})
    wait_for_roles(api, apis=1)
    page.expected += ["401", "403"]
    page.goto(api.url)
    page.get_by_label("API key").fill("reader")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("No data yet.")
    for name, count in ("busy", 50), ("quiet", 2):  # a tab that was opened on the empty service follows them
        api.client.put(f"/models/{name}", json=FRAUD)
        batch(api.client, "/predict/batch", name, decisions(count))
    expect(page.locator("#model")).to_have_value("busy")
    expect(page.locator("#models-count")).to_have_text("No incident needs attention.")

    with closing(connect(cluster.redis.url)) as client:  # as the monitor would, in a worker
        catalogue, monitor = Catalogue(client), {"shown": [attack[1]], "notes": [], "rounds": 0}
        assert write_incidents(catalogue.store(catalogue.state("quiet")), 0, monitor, Handling(), [])
    expect(page.locator("h1")).to_contain_text(PREPAID)
    expect(page.locator("#models-count")).to_have_text("1 open incident, in 1 of 2 models")
    expect(page.locator("#model-list a")).to_have_text(["quiet ▲ 1 risk", "busy none open"])

    def marks():
        incident = api.client.get("/incidents/1", params={"model": "quiet"}).json()
        return incident["acknowledged"], incident["muted"], incident["note"]

    page.get_by_role("button", name="Acknowledge").click()
    page.get_by_label("Admin key").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.locator("#admin-error")).to_contain_text("no admin key")
    assert marks() == (False, False, None)
    page.get_by_label("Admin key").fill("all")
    page.keyboard.press("Enter")
    expect(page.locator("#open-incidents .facts")).to_contain_text("Acknowledged")

    page.get_by_role("button", name="Add a note").click()
    page.keyboard.type(MARKUP)
    with page.expect_response(re.compile("/changes")):  # a poll leaves what is being typed
        pass
    page.get_by_role("button", name="Save the note").click()
    expect(page.locator("#open-incidents .note")).to_have_text(MARKUP)
    assert fits_a_phone(page)

    page.get_by_role("link", name="busy").click()
    expect(page.locator("#model")).to_have_value("busy")
    expect(page.locator("#models")).to_have_class(re.compile("alarm"))
    page.get_by_role("link", name="quiet").click()
    page.get_by_role("button", name="Mute").click()
    expect(page.locator("h1")).to_have_text(f"The incident in “{PREPAID}” is open, and muted.")
    expect(page.locator("#model-list")).to_contain_text("quiet 1 muted")
    assert marks() == (True, True, MARKUP)
    assert parse_qs(urlsplit(page.url).query) == {"model": ["quiet"]}
