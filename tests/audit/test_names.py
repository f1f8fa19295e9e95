"""What may name a group, and how rules read."""

import random
from datetime import date, timedelta
from math import log

import numpy as np
import pytest

from oracles.conditions import Condition
from oracles.groups.base import Conjunction
from oracles.groups.conjunctions import Conjunctions
from oracles.hypotheses.trees import Split, Tree
from oracles.table import Table
from service.audit.differences import Compared
from service.audit.history import History
from service.audit.report import audit
from service.evidence.search import Search
from service.features.reader import FeatureReader
from service.learners.ordering import without_counters, without_trends
from service.model.rounds import Round
from service.model.settings import ModelSettings
from tests.audit.reference import Row
from tests.audit.streams import history_of
from tests.harness import wait_until

BINARY = ModelSettings(labels=[0, 1])


def day(number):
    return str(date(2024, 3, 1) + timedelta(number))


def accounts(count=1_200):
    """The served action is wrong in the second half. Each `opened` steps back, as after late labels."""
    rng, price, rows = random.Random(0), 100.0, []
    for at in range(count):
        price += rng.gauss(0.5, 1.5)
        context = {"row": float(at), "opened": day(at // 4 + rng.randrange(9)), "price": price, "land": "fr"}
        context |= {"renewal": day(rng.randrange(200))} if rng.random() < 0.7 else {}
        context |= {"flag": "true"} if rng.random() < 0.3 else {}
        rows.append(Row(context, int(at > count / 2), 0, 0))
    return rows


def named_features(groups):
    return {condition["feature"] for group in groups for condition in group["where"]}


def test_no_counter_and_nothing_constant_names_a_group_of_the_audit():
    named = named_features(audit(history_of(accounts()))["groups"])
    assert named >= {"price", "flag", "renewal", "renewal.weekday"}
    assert not named & {"row", "opened", "land", "opened.hour", "renewal.hour"}
    assert "row" in named_features(
        audit(history_of(accounts(), features={"row": {"type": "number"}}))["groups"]
    )


def test_the_same_holds_before_any_label(service, model_name):
    service.client.put(f"/models/{model_name}", json={"labels": [0, 1]}).raise_for_status()
    items = [{"context": row.context} for row in accounts(400)]
    service.client.post("/predict/batch", json={"model": model_name, "items": items}).raise_for_status()

    def report():
        return service.client.get("/regret", params={"model": model_name}).json()

    wait_until(lambda: report()["groups"] and not report()["decisions_behind"])
    named = named_features(report()["groups"])
    assert "flag" in named and not named & {"row", "land", "opened.hour", "renewal.hour"}


def test_no_counter_names_a_correction():
    compared = Compared(BINARY, FeatureReader({}), [row.context for row in accounts()])
    [group] = compared.best(np.where(compared.rows > 600, 1.0, -1.0)[:, None], 0, 1)
    assert group.features and not group.features & {"row", "opened"}


def test_the_hour_of_plain_dates_is_in_no_fit():
    table = Table.of([FeatureReader({}).context(row.context) for row in accounts(200)])
    for chosen in without_trends, without_counters:
        features = chosen(table, np.ones(200, bool), BINARY)
        assert "renewal.hour" not in features and {"renewal.weekday", "flag"} <= set(features)


def test_a_cut_lies_among_the_dates():
    table = Table.of([FeatureReader({}).context({"due": day(at)}) for at in range(100)])
    search = Search(table, ["due"], (), Conjunctions(), np.random.default_rng(0))
    [cut] = search.polished(Conjunction((Condition("due", ">", 45_360.0),)), np.full(100, 0.1)).conditions
    assert cut == Condition("due", ">=", table.column("due").min())


def test_a_date_for_never_puts_no_cut_in_a_far_century():
    rng = random.Random(0)
    dues = [day(rng.randrange(300)) if rng.random() < 0.5 else "9999-12-31" for _ in range(600)]
    report = audit(history_of([Row({"due": due}, int(due > "3"), 0, 0) for due in dues]))
    cuts = [c["value"] for group in report["groups"] for c in group["where"] if c["feature"] == "due"]
    assert cuts and {cut[:4] for cut in cuts} <= {"2024", "9999"}
    assert report["overall"]["rule"].startswith("0 if due ≤ 2024-")


def test_each_group_says_which_of_three_labels_it_counts():
    labels, rng = ["stay", "pause", "leave"], random.Random(0)
    rounds = []
    for _ in range(900):
        plan = rng.randrange(3)
        label = plan if rng.random() < 0.5 else rng.randrange(3)
        rounds.append(Round({"plan": "abc"[plan]}, label, action=0, served=0, forecast=(1 / 3,) * 3))
    history = History(ModelSettings(labels=labels))
    history.add(rounds)
    groups = {group["name"]: group for group in audit(history)["groups"]}
    for at, plan in enumerate("abc"):
        group = groups[f"plan = {plan}"]
        count = sum(entry.context["plan"] == plan and entry.label == at for entry in rounds)
        assert (group["risk"]["label"], group["risk"]["observed"]) == (labels[at], count)
        assert group["series"]["observed"][-1] == count


def test_a_tree_reads_as_cases_in_turn():
    old, web = Condition("age", ">=", 60.0), Condition("channel", "==", "web")
    assert Tree(Split(old, Split(web, 0, 1), Split(web, 2, 0))).describe(["call", "write", "wait"]) == (
        "call if age ≥ 60 and channel = web, otherwise write if age ≥ 60, "
        "otherwise wait if channel = web, otherwise call"
    )
    assert Tree(Split(old, 0, 1)).describe(["call", "call"]) == "always call"


@pytest.mark.parametrize(
    ("shift", "label", "words"),
    [
        (log(6), "leave", "multiply the odds of leave by 6"),
        (log(0.56), 1, "divide the odds of the label 1 by 1.8"),
        (1e-5, True, "barely change the odds of the label true"),
        (-26_040.0, None, "lower the forecast by 26,000"),
        (0.25, None, "raise the forecast by 0.25"),
        (0.0, None, "keep the forecast"),
    ],
)
def test_a_shift_reads_as_something_to_do(shift, label, words):
    settings = ModelSettings(task="regression") if label is None else BINARY
    assert settings.resolved_task.departures.words(shift, label) == words
