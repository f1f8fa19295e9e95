"""A list is a set of tags: how it is read, learned from, named and watched."""

import json
import random

import numpy as np
import pytest

from service.features.reader import FeatureReader
from service.features.traces import Traces, names_any
from service.features.values import parse_context
from service.incidents.monitor import Monitor
from service.model.batch import Batch
from service.model.settings import ModelSettings
from tests.incidents.streams import SHADOW, payments

TAGS = ["VIP", "new", "gift", "month", "night", "bulk"]


def orders(count=600):
    """The label is 1 for a VIP who is not new. The baseline knows nothing of that."""
    rng, lines = random.Random(0), []
    for _ in range(count):
        tags = rng.sample(TAGS, rng.randrange(5))
        label = int("VIP" in tags and "new" not in tags)
        lines.append(json.dumps({"tags": tags, "size": rng.randrange(9), "old": 0.1, "churn": label}))
    return "\n".join(lines)


def late_error(outcome, content):
    labels = [str(json.loads(line)["churn"]) for line in content.splitlines()]
    return np.mean(np.not_equal(outcome.actions, labels)[len(labels) // 2 :])


def test_order_repeats_and_spelling_do_not_matter():
    usual = parse_context({"tags": ["vip", "7"]})
    assert usual == {"tags": "[...]", "tags.[7]": "true", "tags.[vip]": "true"}
    assert parse_context({"tags": [7.0, " VIP", None, "", "ｖｉｐ", 7]}) == usual
    assert parse_context(usual) == usual
    assert parse_context({"cart": {"tags": []}}) == {"cart.tags": "[]"}
    assert len(parse_context({"tags": ["a" * 999 + "b", "a" * 999 + "c"]})) == 3


def test_replay_learns_from_tags_and_names_them(replay):
    groups = [{"where": [{"feature": "tags", "op": "has", "value": "Gift"}]}]
    config = {"groups": groups, "group_features": ["tags"], "mode": "shadow"}
    summary = replay(orders(), "--baseline", "old", config=config).summary
    names = [group["name"] for group in summary["groups"]]
    assert names[0] == "tags lacks new and tags has vip" and "tags has gift" in names
    assert summary["columns"]["tags"] == {"read_as": "tags", "used": True, "note": None}
    assert late_error(replay(orders()), orders()) < 0.02


@pytest.mark.parametrize("role", ["audit_only", "ignore"])
def test_a_role_holds_for_every_tag(replay, role):
    outcome = replay(orders(), config={"features": {"tags": {"role": role}}})
    assert late_error(outcome, orders()) > 0.1
    names = [group["name"] for group in outcome.summary["groups"]]
    assert ("tags has vip" in names) == (role == "audit_only")


def test_an_erased_tag_is_found_in_a_name():
    traces = Traces.of([parse_context({"tags": ["ann", "new"]})])
    traces.spare([parse_context({"tags": ["new"]})])
    words = traces.words(FeatureReader({}))
    assert names_any("tags has ann", words) and not names_any("tags has new", words)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        (lambda tags: [tag for tag in tags if tag != "sale"], []),
        (lambda tags: [*tags, "winter", "gift"], []),
        (lambda tags: None, ["`tags` is missing for everyone"]),
        (lambda tags: [], ["`tags` is always empty for everyone"]),
    ],
    ids=["a tag ends", "tags spread", "no list", "empty lists"],
)
def test_the_watch_tells_of_a_broken_list_but_not_of_a_tag(change, told):
    rng, decisions = random.Random(0), []
    for at, entry in enumerate(payments(7_000, 1)):
        tags = [tag for tag, share in [("sale", 0.8), ("gift", 0.3), ("vip", 0.5)] if rng.random() < share]
        sent = parse_context({"tags": tags if at < 4_000 else change(tags)})
        decisions.append(entry._replace(context=entry.context | sent))
    monitor = Monitor(ModelSettings(**SHADOW))
    monitor.add_decisions(
        Batch.of(decisions, monitor.settings.resolved_task, monitor.reader), np.arange(7_000)
    )
    assert [item["summary"].partition(", ")[2].partition(":")[0] for item in monitor.incidents()] == told
