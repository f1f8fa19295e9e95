import csv
import re
import subprocess

import pytest
from playwright.sync_api import expect

from app.dashboard.page import report_html
from oracles.conditions import Condition
from oracles.groups.base import Conjunction
from service.audit.report import audit, empty_report
from service.model.settings import ModelSettings
from tests.audit.streams import history_of, is_planted, rounds_of, send, shadow_rows
from tests.harness import environment, multigroup, wait_for_roles, wait_until

MARKUP = "<img src=x onerror=alert(1)>"
WORST = "channel = phone and tenure ≥ 15"
MODEL = "dashboard"


def hostile_rows(count):
    rows = shadow_rows(count, 0, is_planted)
    for at, row in enumerate(rows):
        row.context["note"] = [MARKUP, "=1+1", '</script><!--"a,b"'][at % 3]
        row.context["=1+1"] = "ab"[at % 2]
        row.context[MARKUP] = at
    return rows


@pytest.fixture(scope="module")
def audited(service):
    """The address of a model in shadow mode whose baseline fails one group."""
    tiny = {"name": "@tiny", "where": [{"feature": "score", "op": "<", "value": 0.002}]}
    service.client.put(f"/models/{MODEL}", json={"labels": [0, 1], "mode": "shadow", "groups": [tiny]})
    send(service.client, MODEL, hostile_rows(3_000))
    wait_until(lambda: service.client.get("/regret", params={"model": MODEL}).json()["rounds"] == 3_000)
    yield f"{service.url}/?model={MODEL}"
    service.client.delete(f"/models/{MODEL}")


@pytest.fixture
def dashboard(page, audited):
    page.goto(audited)
    expect(page.locator("h1")).to_contain_text(f"“{WORST}” is failing")
    return page


def column(page, name):
    return page.locator(f"#rows tr:not(.overall) .{name}").all_inner_texts()


def test_the_worst_group_leads_with_its_figures_rule_and_charts(dashboard, service):
    worst = service.client.get("/regret", params={"model": MODEL}).json()["groups"][0]
    cells = dashboard.locator("#rows tr").first.locator("td")
    expect(cells).to_contain_text(["Failing", *(f"{worst[name]:g}" for name in ("rounds", "loss", "regret"))])
    expect(dashboard.locator("#detail-rule")).to_contain_text(worst["rule"])
    expect(dashboard.locator("#loss-chart .legend")).to_contain_text(f"Baseline {worst['baseline_loss']:g}")
    expect(dashboard.locator("#detail canvas")).to_have_count(2)
    expect(dashboard.locator("#figures")).to_contain_text("Going live would have")
    expect(dashboard.locator("#activity")).to_contain_text(re.compile(r"Live workers\s*[1-9]"))


def test_a_tiny_group_shows_no_reassuring_number(dashboard):
    dashboard.get_by_role("button", name="@tiny").click()
    expect(dashboard.locator("#rows [aria-current=true] .regret")).to_have_text("–")
    expect(dashboard.locator("#detail-status")).to_contain_text("Too little data")


def test_the_columns_say_how_each_is_read_and_which_is_left_out(dashboard):
    expect(dashboard.locator("#columns-count")).to_contain_text("1 not used")
    dashboard.locator("#columns summary").click()
    first = dashboard.locator("#column-list li").first
    expect(first).to_contain_text(f"{MARKUP} number, not used")
    expect(first).to_contain_text("only moves one way")
    expect(dashboard.locator("#column-list")).to_contain_text("channel category")


def test_markup_in_a_category_is_shown_as_text(dashboard):
    dashboard.get_by_role("button", name=f"note = {MARKUP}", exact=True).click()
    expect(dashboard.locator("#detail-name")).to_have_text(f"note = {MARKUP}")
    expect(dashboard.locator("main img")).to_have_count(0)


def test_the_csv_holds_the_report_and_no_formula(dashboard, service):
    with dashboard.expect_download() as download:
        dashboard.get_by_role("button", name="Download CSV").click()
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    report = service.client.get("/regret", params={"model": MODEL}).json()
    assert sorted((row["name"].removeprefix("'"), float(row["regret"])) for row in rows) == sorted(
        (group["name"], group["regret"]) for group in [report["overall"], *report["groups"]]
    )
    assert {"note = =1+1", "'=1+1 = a", "'@tiny", 'note = </script><!--"a,b"'} <= {
        row["name"] for row in rows
    }
    assert not [
        row for row in rows for name in ("name", "rule", "where") if row[name].startswith(tuple("=+-@"))
    ]


def test_the_table_sorts_and_searches(dashboard):
    for descending in (True, False):
        dashboard.get_by_role("button", name=re.compile("^Rounds")).click()
        rounds = [int(text.replace(",", "")) for text in column(dashboard, "rounds")]
        assert rounds == sorted(rounds, reverse=descending)
    for query, condition in ("SEX = M", "sex = m"), ("sex==f", "sex = f"), ("tenure >= 15", "tenure ≥ 15"):
        dashboard.get_by_label("Search groups").fill(query)
        found = column(dashboard, "name .choose")
        assert found and all(condition in name for name in found)
    dashboard.get_by_label("Search groups").fill("nothing like it")
    expect(dashboard.locator("#no-rows")).to_contain_text("No group matches")


def test_the_keyboard_walks_the_table_and_polling_leaves_it_there(dashboard):
    second = column(dashboard, "name .choose")[1]
    dashboard.locator("#headings button:visible").last.focus()
    dashboard.keyboard.press("Tab")
    dashboard.keyboard.press("ArrowDown")
    for _ in range(2):
        with dashboard.expect_response(re.compile("/regret")):
            pass
    expect(dashboard.locator("#detail-name")).to_have_text(second)
    expect(dashboard.locator(":focus")).to_have_text(second)


def test_any_group_can_be_asked_about_and_a_bad_question_is_explained(dashboard):
    dashboard.get_by_label("Feature").fill("channel")
    dashboard.get_by_label("Operator").select_option("in")
    dashboard.get_by_label("Value").fill("web, app")
    dashboard.get_by_role("button", name="Add a condition").click()
    dashboard.get_by_label("Feature").last.fill("tenure")
    dashboard.get_by_label("Operator").last.select_option("<")
    dashboard.get_by_label("Value").last.fill("7")
    dashboard.keyboard.press("Enter")
    count = sum(
        r.context["channel"] in ("web", "app") and r.context["tenure"] < 7 for r in hostile_rows(3_000)
    )
    expect(dashboard.locator("#detail-name")).to_have_text("channel in {web, app} and tenure < 7")
    expect(dashboard.locator("#detail-verdict")).to_contain_text(f"{count} rounds")

    dashboard.expected.append("422")
    dashboard.get_by_label("Value").last.fill("seven")
    dashboard.keyboard.press("Enter")
    expect(dashboard.locator("#ask-error")).to_contain_text("compares numbers")


def test_the_period_can_be_narrowed(dashboard):
    dashboard.get_by_label("Period").select_option("1000")
    expect(dashboard.locator("#figures dd").first).to_have_text("1,000")


def test_a_period_by_time_is_kept_in_the_address_and_a_bad_one_is_explained(dashboard, audited):
    dashboard.get_by_label("Period").select_option(label="Last 7 days")
    expect(dashboard.locator("#scope")).to_contain_text("Rounds from")
    expect(dashboard.locator("#figures dd").first).to_have_text("3,000")
    expect(dashboard).to_have_url(f"{audited}&since=7d")

    dashboard.get_by_label("Period").select_option(label="Between dates")
    dashboard.get_by_label("Until").fill("2020-02-01")
    expect(dashboard).to_have_url(f"{audited}&until=2020-02-01")
    dashboard.reload()
    expect(dashboard.get_by_label("Until")).to_have_value("2020-02-01")
    expect(dashboard.locator("h1")).to_have_text("No labelled round is in this period.")
    expect(dashboard.locator("#subline")).to_have_text("Rounds before 1 Feb 2020.")

    dashboard.expected.append("422")
    dashboard.get_by_label("From", exact=True).fill("2021-01-01")
    expect(dashboard.locator("#subline")).to_contain_text("swap them")


def test_an_empty_model_shows_requests_that_work_as_copied(dashboard, service, model_name):
    service.client.put(f"/models/{model_name}", json={"labels": ["no", "it's so"], "mode": "shadow"})
    dashboard.locator("#model").select_option(model_name)
    expect(dashboard.locator("h1")).to_have_text("No data yet.")
    requests = dashboard.locator("#request").inner_text()
    subprocess.run(
        ["bash", "-ec", requests], check=True, capture_output=True, env=environment({"no_proxy": "*"})
    )
    expect(dashboard.locator("h1")).to_contain_text("Only 1 labelled round so far")


def test_a_phone_needs_no_sideways_scrolling_and_the_theme_follows_the_system_until_chosen(dashboard):
    dashboard.set_viewport_size({"width": 340, "height": 700})
    wait_until(lambda: dashboard.evaluate("document.documentElement.scrollWidth") == 340)
    dashboard.emulate_media(color_scheme="dark")
    expect(dashboard.locator("html")).to_have_attribute("data-theme", "dark")
    dashboard.get_by_role("button", name="light theme").click()
    dashboard.reload()
    expect(dashboard.locator("html")).to_have_attribute("data-theme", "light")


def test_a_key_is_asked_for_and_faults_are_named_until_they_end(page, cluster):
    api = cluster.start("api", env={"MULTIGROUP_API_KEY": "all", "MULTIGROUP_READ_KEYS": "reader"})
    wait_for_roles(api, apis=1)
    page.expected += ["401", "503", "net::ERR_"]
    page.goto(api.url)
    page.get_by_label("API key").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.locator("#key-error")).not_to_be_empty()
    page.get_by_label("API key").fill("reader")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("No data yet.")
    expect(page.locator("#notice")).to_contain_text("worker")
    assert "reader" not in page.url + page.locator("body").inner_text()

    api.kill()
    expect(page.locator("h1")).to_have_text("Service unreachable.")
    api.start()
    expect(page.locator("h1")).to_have_text("No data yet.")
    cluster.redis.kill()
    expect(page.locator("#subline")).to_contain_text("Redis")


def test_a_saved_report_is_the_same_view_in_one_file(page, tmp_path):
    correction = {"name": MARKUP, "rule": "always 1", "rounds": 50, "since_round": 900}
    path, requests = tmp_path / "report.html", []
    path.write_text(report_html(audit(history_of(hostile_rows(3_000))), [correction], MARKUP), "utf-8")
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    expect(page.locator("h1")).to_contain_text(f"“{WORST}” is failing")
    expect(page.locator("#corrections")).to_contain_text(MARKUP)
    expect(page).to_have_title(f"{MARKUP} · multigroup")
    expect(page.locator("#detail canvas")).to_have_count(2)
    expect(page.locator("#ask")).to_be_hidden()
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]

    path.write_text(report_html(empty_report(ModelSettings(labels=[0, 1])), [], "empty"), "utf-8")
    page.reload()
    expect(page.locator("h1")).to_contain_text("No data yet")


def test_a_group_that_the_audit_and_the_learner_spell_differently_is_corrected_once(page, tmp_path):
    history, path = history_of([]), tmp_path / "report.html"
    history.add(
        [entry._replace(action=entry.label) for entry in rounds_of(shadow_rows(4_000, 0, is_planted))]
    )
    found = Conjunction((Condition("channel", "==", "phone"), Condition("tenure", ">", 14.0)))
    own = history.span().naming.group(found).to_data() | {"rule": "always 1", "rounds": 50}
    path.write_text(report_html(audit(history), [own], "mended"), "utf-8")
    page.goto(path.as_uri())
    expect(page.locator("#corrections b")).to_have_text([WORST])
    expect(page.locator("#corrections p")).to_have_text(re.compile(r"^0 mistakes, .* Rule: always 1"))


def test_replay_writes_a_report_that_opens(page, tmp_path):
    rows = shadow_rows(400, 0)
    with (tmp_path / "rows.csv").open("w", newline="") as file:
        csv.writer(file).writerows([[*rows[0].context, "y"], *([*r.context.values(), r.label] for r in rows)])
    done = multigroup("replay", "rows.csv", "--label", "y", "--report", "report.html", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#figures dd").first).to_have_text("400")
