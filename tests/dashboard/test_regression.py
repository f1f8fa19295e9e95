"""A model that predicts numbers: in saved reports that the real audit and monitor made, and live."""

import csv
import re
from functools import cache
from math import sqrt

import pytest
from playwright.sync_api import expect

from service.audit.history import History
from service.audit.report import audit, empty_report
from service.incidents.monitor import Monitor
from service.model.rounds import Round
from service.model.settings import ModelSettings
from service.tasks.regression import Interval
from tests.harness import wait_until
from tests.regression.streams import parcels
from tests.traffic import play

SETTINGS = ModelSettings(task="regression", mode="shadow")
LATE = "region = north and size = bulky"
OUT_OF_PLACE = re.compile(
    r"mistake|probabilit|confusion|\brates?\b|recall|observed|in cost|null|undefined|\bNaN\b|∞", re.IGNORECASE
)


def shadowed(count, scale=1.0):
    """The baseline misses that some parcels become 2.1 days slower, and the learner is nearly right."""
    contexts, labels, means = parcels(count, shift=2.1, start=count // 2)
    rounds = []
    for context, label, mean in zip(
        contexts, (labels * scale).tolist(), (means * scale).tolist(), strict=True
    ):
        spread = scale * (1.5 if context["by"] == "air" else 0.5)
        interval = Interval(mean - 1.645 * spread, mean + 1.645 * spread, spread)
        rounds.append(Round(context, label, mean, (mean + label) / 2, mean, interval, shadow=True))
    return rounds


@cache
def report_on(count, scale=1.0):
    rounds, history, monitor = shadowed(count, scale), History(SETTINGS), Monitor(SETTINGS)
    history.add(rounds)
    monitor.add(rounds)
    return audit(history, incidents=monitor.incidents()) | {"incidents": monitor.incidents()}


def cells(page, *names):
    return [page.locator(f"#rows [aria-current=true] td.{name}").inner_text() for name in names]


def as_number(text):
    return float(text.replace("−", "-").replace(",", "").replace("M", "e6").replace("%", "e-2"))


def test_a_biased_group_is_told_in_the_labels_units(page, show):
    report = report_on(2_000)
    worst, [incident] = report["groups"][0], report["incidents"]
    show(report)
    gap = (incident["observed"] - incident["expected"]) / incident["rounds"]
    expect(page.locator("h1")).to_have_text(
        f"“{LATE}” has labels {gap:.3g} higher than forecast, on average."
    )
    expect(page.locator("#open-incidents .facts")).to_contain_text("Bias: higher than forecast")
    expect(page.locator("#detail-name")).to_have_text(LATE)
    regret = worst["rmse"] - sqrt(worst["best_loss"] / worst["rounds"])
    wanted = {name: worst[name] for name in ("bias", "rmse", "coverage", "width")} | {"regret": regret}
    assert [*map(as_number, cells(page, *wanted))] == pytest.approx([*wanted.values()], rel=0.01)
    assert as_number(page.locator("#risk-chart .legend b").inner_text()) == pytest.approx(-2.1, abs=0.5)
    saving = page.locator("#figures div", has_text="Going live would have saved").locator("dd").inner_text()
    assert as_number(saving.removesuffix(" in RMSE")) == pytest.approx(
        report["overall"]["rmse"] / 2, rel=0.01
    )
    assert not OUT_OF_PLACE.findall(page.locator("main").inner_text())

    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        _, row, *_ = csv.DictReader(file)
    wanted |= {"rmse_regret": regret, "regret": worst["regret"]}
    assert {name: float(row[name]) for name in wanted} == pytest.approx(wanted)

    page.set_viewport_size({"width": 380, "height": 700})
    wait_until(lambda: page.evaluate("document.documentElement.scrollWidth") == 380)


def test_without_an_incident_the_headline_names_the_bias(page, show):
    report = report_on(2_000)
    show(report | {"incidents": [], "groups": [report["groups"][0] | {"status": "ok"}]})
    expect(page.locator("h1")).to_have_text(f"“{LATE}” had higher labels than forecast.")
    expect(page.locator("#subline")).to_contain_text("higher than forecast, on average over")


@pytest.mark.parametrize("scale", [1e-7, 0.01, 1e7])
def test_figures_of_any_size_are_short_and_keep_three_digits(page, show, scale):
    report = report_on(200, scale)
    show(report)
    page.get_by_role("button", name="everyone").click()
    names = "bias", "rmse", "width"
    shown = cells(page, *names)
    assert [*map(as_number, shown)] == pytest.approx([report["overall"][name] for name in names], rel=0.01)
    assert max(map(len, shown)) <= 9


def test_no_figure_is_cut_off_at_any_width(page, show):
    show(report_on(200, 54_321))
    overflow = "table => table.scrollWidth - table.clientWidth"
    for width in 320, 390, 701, 861, 1041, 1241:
        page.set_viewport_size({"width": width, "height": 700})
        assert page.locator("#groups .scroller").evaluate(overflow) == 0, width
        for name in "bias", "rmse", "coverage":
            expect(page.locator(f"#rows .overall .{name}")).to_be_visible()


def test_each_bias_in_a_groups_detail_says_which_rounds_it_is_of(page, show):
    report = report_on(2_000)
    worst = report["groups"][0]
    show(report | {"groups": [worst | {"rounds": worst["rounds"] + 1}]})
    expect(page.locator("#detail-risk")).to_contain_text(re.compile("^From round .* Over the whole period, "))
    expect(page.locator("#detail-risk")).to_contain_text("this leaves out the group's first round,")
    expect(page.locator("#rates dd").first).to_contain_text("over the whole period")
    expect(page.locator("#risk-chart .legend")).to_contain_text("At the end:Moving average")
    page.locator("#risk-chart .u-over").hover()
    expect(page.locator("#risk-chart .legend")).to_contain_text("At the pointer:")


def test_no_rounds_and_a_few_give_no_verdict(page, show):
    untested = report_on(200) | {"overall": report_on(200)["overall"] | {"risk": None}, "groups": []}
    for report, headline in (
        (empty_report(SETTINGS), "No data yet"),
        (report_on(3), "too few to judge"),
        (untested | {"incidents": []}, "No group can be judged yet"),
    ):
        show(report)
        expect(page.locator("h1")).to_contain_text(headline)
        assert not OUT_OF_PLACE.findall(page.locator("main").inner_text())


def test_the_live_page_goes_from_a_first_request_to_any_group(page, service, model_name):
    service.client.put(f"/models/{model_name}", json={"task": "regression"})
    page.goto(f"{service.url}/?model={model_name}")
    expect(page.locator("#request")).to_contain_text('"label":12.5')
    contexts, labels, _ = parcels(120)
    for rows in slice(60), slice(60, None):
        play(service.client, model_name, zip(contexts[rows], labels[rows].tolist(), strict=True))
    expect(page.locator("#figures dd").first).to_have_text("120")
    expect(page.locator("#groups-help")).to_contain_text("the 60 rounds answered before")
    page.get_by_label("Feature", exact=True).fill("by")
    for value, verdict in ("road", "round"), ("sea", "No served round is in this group"):
        page.get_by_label("Value", exact=True).fill(value)
        page.get_by_role("button", name="Measure this group").click()
        expect(page.locator("#detail-name")).to_have_text(f"by = {value}")
        expect(page.locator("#detail-verdict")).to_contain_text(verdict)
        assert not OUT_OF_PLACE.findall(page.locator("#report").inner_text())
