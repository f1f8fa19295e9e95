"""A saved report: what it says was run, its warnings, its statuses beside the terminal's, and printing it."""

import os
import random
import re
import shutil
import subprocess
from copy import deepcopy

import pytest
from playwright.sync_api import expect

from app.replay.standing import ranked, status_of
from service.audit.report import audit
from tests.audit.streams import history_of, messy_rows, shadow_rows

RISK = {
    "label": 1,
    "rounds": 600,
    "cases": 600,
    "observed": 90,
    "expected": 30.0,
    "p_value": 0.001,
    "stretch": None,
}
INCIDENT = {
    "kind": "risk",
    "state": "open",
    "feature": None,
    "label": 1,
    "observed": 90,
    "expected": 30,
    "cases": 600,
    "began": {"round": 1, "time": None},
    "found": {"round": 2, "time": None},
    "resolved": None,
    "echoes": [],
    "summary": "Something went wrong.",
}


@pytest.fixture(scope="module")
def calm():
    """A report in which no group fails."""
    return audit(history_of(shadow_rows(600, 0)))


def group_like(report, name, value, **fields):
    group = deepcopy(report["overall"]) | {"where": [{"feature": name, "op": "==", "value": value}]}
    group["series"] |= {"observed": group["series"]["loss"], "expected": group["series"]["loss"]}
    return group | {"name": f"{name} = {value}", **fields}


def names(page):
    return page.locator("#rows tr:not(.overall) .choose")


def statuses(page):
    return [text[2:] for text in page.locator("#rows tr:not(.overall) td.standing").all_inner_texts()]


def test_a_replays_report_says_what_was_run_and_gives_the_terminals_statuses(page, replay, tmp_path):
    draw = random.Random(0)
    lines = [
        f"{shop},0.1,2024-03-01 {at // 60:02}:{at % 60:02},{int(draw.random() < 0.1)}"
        for at, shop in enumerate(draw.choices("abc", [50, 49, 1], k=400))
    ]
    flags = "--baseline", "<b>score", "--time", "at", "--delay", "1h", "--report", "report.html"
    config = {"groups": [{"where": [{"feature": "shop", "op": "==", "value": "c"}]}]}
    told = replay("\n".join(["shop,<b>score,at,churn", *lines]), *flags, config=config, words=True).stdout
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#run dd")).to_have_text(["churn", "<b>score", "at", re.compile("^1 ?h"), "offline"])
    expect(page.locator("#run-read-as")).to_contain_text("comma-separated text")
    expect(page.locator("#subline")).to_contain_text("A replay")
    expect(page.locator("main")).not_to_contain_text("Live mode")
    shown = list(zip(statuses(page), names(page).all_inner_texts(), strict=True))
    assert shown == re.findall(r"^(\w.*?)  .*  (shop = \w)", told, re.MULTILINE)
    assert "Too little data" in statuses(page)


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_the_page_and_the_terminal_agree_on_every_status_and_on_their_order(page, show, calm, task):
    risks = [
        None,
        *(RISK | {"status": status} for status in ("too_little_data", "ok", "too_low", "too_high")),
    ]
    risks.append(risks[1] | {"rounds": 5})
    troubles = [None, {}, {"observed": 0}, {"kind": "regret"}, {"kind": "input"}]
    troubles.append({"state": "resolved", "resolved": INCIDENT["found"]})
    groups, incidents = [], []
    for status in "too_little_data", "ok", "failing":
        for risk in risks:
            for trouble in troubles:
                groups.append(group := group_like(calm, "case", len(groups), status=status, risk=risk))
                if trouble is not None:
                    about = {"id": str(len(groups)), "name": group["name"], "where": group["where"]}
                    incidents.append(INCIDENT | about | trouble)
    report = calm | {"task": task, "groups": groups, "incidents": incidents}
    show(report)
    in_terminal = ranked(report)
    assert names(page).all_inner_texts() == [group["name"] for group in in_terminal]
    assert statuses(page) == [status_of(report, group) for group in in_terminal]
    assert [*dict.fromkeys(statuses(page))][-3:] == ["Broken input", "OK", "Too little data"]


def test_under_a_warning_nothing_has_a_green_tick_and_no_gain_is_taken_for_sound(page, show, calm):
    report = calm | {"verdict": calm["verdict"] | {"summary": "It saved 139."}}

    def warned(kind, **about):
        show(report | {"warnings": [{"kind": kind, "message": "Beware.", **about}]})

    show(report)
    expect(page.locator("#mark")).to_have_text("✓")
    for kind, is_told in ("leak", True), ("inverted_baseline", False), ("baseline_scale", False):
        warned(kind)
        expect(page.locator("h1")).to_contain_text("These figures are in doubt")
        expect(page.locator("#verdict-summary")).to_contain_text("No verdict")
        expect(page.locator("#figures")).to_contain_text("Saved against the baselineunknown")
        assert "✓" not in page.locator("main").inner_text()
        assert ("mistaken: It saved 139." in page.locator("main").inner_text()) == is_told
    for kind, about in ("rare_label", {}), ("inverted_baseline", {"challenger": "v2"}):
        warned(kind, **about)
        expect(page.locator("#mark")).to_have_text("!")
        expect(page.locator("#verdict-summary")).to_have_text("It saved 139.")


def test_print_has_every_group_with_the_headings_on_each_page(page, show, calm):
    if shutil.which("pdftotext") is None:
        assert not os.environ.get("CI"), "CI must install poppler-utils"
        pytest.skip("there is no pdftotext on PATH")
    groups = [group_like(calm, "shop", f"s{at:03}") for at in range(100)]
    groups[0]["status"] = "failing"
    for echo in groups[1:6]:
        echo |= {"status": "failing", "echo_of": groups[0]["name"]}
    page.emulate_media(color_scheme="dark")
    show(calm | {"groups": groups})
    printed = subprocess.run(
        ["pdftotext", "-layout", "-", "-"], input=page.pdf(format="A4"), capture_output=True, check=True
    )
    row = re.compile(r"(shop = s\d+) .* 600 ")
    sheets = [sheet for sheet in printed.stdout.decode().split("\f") if row.search(sheet)]
    assert [name for sheet in sheets for name in row.findall(sheet)] == [group["name"] for group in groups]
    assert len(sheets) > 1
    assert all(re.search(r"Group +Status.* Rounds +Loss +Regret", sheet) for sheet in sheets)
    expect(names(page)).to_have_count(95)
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_a_search_takes_a_condition_whole(page, show, calm):
    cases = ("age", 3), ("age", 30), ("mileage", 3), ("city", "New York"), ("tags.[vip]", "true")
    show(calm | {"groups": [group_like(calm, *case) for case in cases]})
    for query, found in {
        "age=3": ["age = 3"],
        "city = new": ["city = New York"],
        "city == ne": ["city = New York"],
        "age != 3": [],
        "tags has vip": ["tags.[vip] = true"],
    }.items():
        page.get_by_label("Search groups").fill(query)
        expect(names(page)).to_have_text(found)


def test_of_three_labels_each_row_names_the_one_that_it_counts(page, show):
    report = audit(history_of(messy_rows(100, 0), labels=["a", "b", "c"]))
    risks = [RISK | {"label": label, "status": "ok"} for label in "abc"]
    groups = [group_like(report, "shop", at, risk=risk, status="ok") for at, risk in enumerate(risks)]
    show(report | {"groups": groups})
    expect(page.locator("#rows tr:not(.overall) .risk")).to_have_text(
        [f"90 / 30“{label}”" for label in "abc"]
    )


def test_one_of_a_thing_is_no_plural(page, show, calm):
    show(calm | {"overall": calm["overall"] | {"saved": 1.0001}})
    expect(page.locator("#figures dd").last).to_have_text("1 mistake")


def test_the_address_of_a_saved_report_keeps_the_group(page, show, calm):
    show(calm)
    page.get_by_role("button", name="sex = m", exact=True).click()
    page.reload()
    expect(page.locator("#detail-name")).to_have_text("sex = m")
    page.go_back()
    expect(page.locator("#detail-name")).to_have_text("everyone")
    page.goto(f"{page.url}?group=nobody")
    expect(page.locator("#detail-error")).to_contain_text("“nobody” cannot be shown")
