"""Asking about any group on the live page, and an address that keeps what is shown."""

import re

import pytest
from playwright.sync_api import expect

from service.audit.inversion import SEEMS_INVERTED
from tests.harness import wait_until
from tests.traffic import batch

ROUNDS = {"asking": 90, "asking-too": 30}
CITIES = ["Paris, TX", 'The "Hub"', "Lyon"]
QUERY = re.compile("/regret/query")


@pytest.fixture(scope="module")
def home(service):
    """The address of the first of two small models."""
    for model, rounds in ROUNDS.items():
        service.client.put(f"/models/{model}", json={"labels": [0, 1]})
        contexts = [
            {"city": CITIES[at % 3], "tenure": at % 10, "tags": ["vip"] * (at % 2)} for at in range(rounds)
        ]
        items = [{"id": at, "context": context, "baseline": 0} for at, context in enumerate(contexts)]
        batch(service.client, "/predict/batch", model, items)
        batch(
            service.client,
            "/feedback/batch",
            model,
            [{"id": at, "label": int(at % 7 == 0)} for at in range(rounds)],
        )
    wait_until(
        lambda: all(
            service.client.get(f"/regret?model={model}").json()["rounds"] == ROUNDS[model] for model in ROUNDS
        )
    )
    yield f"{service.url}/?model=asking"
    for model in ROUNDS:
        service.client.delete(f"/models/{model}")


def ask(page, feature, op, value=None):
    page.get_by_label("Feature", exact=True).fill(feature)
    page.get_by_label("Operator").select_option(op)
    if value is not None:
        page.get_by_label("Value", exact=True).fill(value)
    page.get_by_role("button", name="Measure this group").click()


def shows(page, rounds, group):
    expect(page.locator("#figures dd").first).to_have_text(str(rounds))
    expect(page.locator("#detail-name")).to_have_text(group)


def test_a_value_may_hold_a_comma_a_list_a_tag_and_a_misspelt_feature_is_named(page, home):
    page.goto(home)
    ask(page, "city", "in", '"Paris, TX", "The ""Hub""",')
    expect(page.locator("#detail-verdict")).to_contain_text("60 rounds")
    ask(page, "city", "in", '"Paris, TX')
    expect(page.locator("#ask-error")).to_contain_text("must end with one")
    ask(page, "tags", "has", "vip")
    expect(page.locator("#detail-verdict")).to_contain_text("45 rounds")

    ask(page, "tenur", "missing")
    expect(page.locator("#detail-unknown")).to_contain_text("'tenur'. Did you mean 'tenure'?")
    expect(page.locator("#detail-status")).to_have_text("! Unknown feature")
    expect(page.locator("#detail-verdict")).to_be_hidden()
    page.get_by_role("button", name="everyone").click()
    expect(page.locator("#detail-verdict")).to_be_visible()


def test_a_slow_answer_is_dropped_once_another_model_or_period_is_chosen(page, home):
    page.goto(home)
    page.route(QUERY, lambda route: None)  # it is never answered
    for choice, value in ("#period", "1000"), ("#model", "asking-too"):
        with page.expect_request(QUERY):
            ask(page, "tenure", "<", "4")
        with page.expect_event("requestfailed", lambda request: QUERY.search(request.url)):
            page.locator(choice).select_option(value)
        expect(page.locator("#ask-state")).to_contain_text("something else was chosen")
        expect(page.locator("body")).not_to_have_class(re.compile("stale"))
    shows(page, 30, "everyone")


def test_back_and_reload_keep_to_the_model_the_period_and_the_group(page, home):
    page.goto(home)
    page.get_by_role("button", name="city = Lyon", exact=True).click()
    ask(page, "tenure", "in", "1, 8")
    shows(page, 90, "tenure in {1, 8}")
    page.reload()
    shows(page, 90, "tenure in {1, 8}")
    page.locator("#model").select_option("asking-too")
    page.get_by_label("Period").select_option("1000")
    shows(page, 30, "everyone")

    page.go_back()
    expect(page.get_by_label("Period")).to_have_value("")
    for group in "tenure in {1, 8}", "city = Lyon", "everyone":
        page.go_back()
        shows(page, 90, group)
    expect(page.locator("#model")).to_have_value("asking")
    expect(page).to_have_url(home)


def test_the_services_warning_of_an_inverted_baseline_takes_back_the_verdict(page, home):
    monitor = {"incidents": [], "notes": [], "behind": 0, "warnings": [f"{SEEMS_INVERTED}: look at it."]}
    page.route(re.compile(r"/incidents\?"), lambda route: route.fulfill(json=monitor))
    page.goto(home)
    expect(page.locator("#verdict-summary")).to_contain_text("No verdict")


def test_a_lag_of_one_label_is_no_plural(page, home, service):
    status = service.client.get("/status").json()
    status["models"] = [model | {"lag": 1, "stalled_seconds": 0} for model in status["models"]]
    page.route("**/status", lambda route: route.fulfill(json=status))
    page.goto(home)
    expect(page.locator("#activity div", has_text="Learner lag").locator("dd")).to_have_text("1 label")
