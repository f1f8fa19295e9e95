"""A model's scores as its library gives them, and other libraries' tables."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from multigroup import Client
from multigroup.items import context_items, label_items
from multigroup.values import plain
from tests.client.mock import problem

ROWS = [{"a": 1}, {"a": 2}, {"a": 3}]
PROBA = np.array([[0.75, 0.25], [np.nan, np.nan], [0.0, 1.0]])


@pytest.fixture
def stand_in(mock):
    """A client of a mock that has these settings, or refuses to tell them; and the mock's requests."""

    def made(settings):
        def respond(request):
            if request.method == "GET":
                return (200, {"name": "default", **settings}) if settings else problem(403)
            return 200, {"items": [{"id": item["id"], "action": 0} for item in request.json["items"]]}

        server = mock(respond)
        clients.append(Client(server.url))
        return clients[-1], server.requests

    clients = []
    yield made
    for client in clients:
        client.close()


@pytest.mark.parametrize(
    "scores",
    [
        PROBA,
        PROBA.tolist(),
        PROBA[:, 1],
        PROBA[:, 1:],
        pl.Series(PROBA[:, 1]),
        pa.array(PROBA[:, 1]),
        pd.DataFrame(PROBA, columns=["fine", "fraud"]),
        pd.Series(PROBA[:, 0], name="fine"),
    ],
    ids=lambda scores: type(scores).__name__,
)
def test_scores_reach_the_service_under_their_labels(client, scores):
    client.put_model(labels=["fine", "fraud"])
    client.predict_batch(ROWS, ids=range(3), baselines=scores, challengers={"new": scores})
    first, none, sure = map(client.decision, range(3))
    assert first["baseline"] == first["challengers"]["new"] == {"fine": 0.75, "fraud": 0.25}
    assert (none["baseline"], none["challengers"], sure["answer"]["action"]) == (None, {}, "fraud")


def test_one_row_and_history_take_them_too(connect, service, model_name):
    client = connect(service.url, model=model_name)
    client.put_model(labels=[0, 1])
    for id, baseline in enumerate([PROBA[0], PROBA[:1], PROBA[0, 1]]):
        client.predict(ROWS[0], id=id, baseline=baseline)
        assert client.decision(id)["baseline"] == {"0": 0.75, "1": 0.25}
    assert len(client.learn(ROWS, [0, 1, 1], baselines=PROBA, baseline_versions=["v1"] * 3)["items"]) == 3


@pytest.mark.parametrize(
    ("settings", "scores", "labels", "first"),
    [
        ({"labels": ["stay", "leave"]}, PROBA, np.array(["leave", "stay"]), {"leave": 0.75, "stay": 0.25}),
        (None, PROBA[:, 1], "leave", {"leave": 0.25}),
        (None, PROBA[:, 1], ["leave", "stay"], {"stay": 0.25}),
        ({"labels": ["yes", "no"]}, PROBA[:, 1], None, {"yes": 0.25}),
        ({"labels": ["fraud", "legit"], "default_label": "legit"}, PROBA[:, 1], None, {"fraud": 0.25}),
        ({"labels": [1, 2]}, [1.0, 2.0, 1.0], None, 1.0),
        ({"labels": []}, PROBA[:, 1:], None, 0.25),
        (None, PROBA[:, 1], None, 0.25),
    ],
)
def test_whose_a_score_is(stand_in, settings, scores, labels, first):
    client, requests = stand_in(settings)
    for _ in range(2):
        client.predict_batch(ROWS, baselines=scores, baseline_labels=labels)
    assert requests[-1].json["items"][0]["baseline"] == first
    assert [request.method for request in requests] == ["GET"] * (labels is None) + ["POST"] * 2


@pytest.mark.parametrize(
    ("settings", "scores"),
    [
        ({"labels": ["stay", "leave"]}, PROBA),
        ({"labels": ["stay", "leave"]}, PROBA[:, 1]),
        ({"labels": [0, 1, 2]}, PROBA),
        (None, PROBA),
    ],
)
def test_scores_whose_labels_are_in_doubt_are_not_sent(stand_in, settings, scores):
    client, requests = stand_in(settings)
    with pytest.raises(ValueError, match="baseline_labels"):
        client.predict_batch(ROWS, baselines=scores)
    assert [request.method for request in requests] == ["GET"]


@pytest.mark.parametrize("table", [pl.DataFrame, pa.table, pa.record_batch])
def test_a_table_of_polars_or_arrow_gives_the_items_that_its_rows_would(table):
    columns = {
        "amount": [1.5, None],
        "at": [datetime(2026, 3, 1, tzinfo=UTC), None],
        "waited": [timedelta(seconds=90), None],
        "tags": [["new", "gift"], []],
        "y": [0, 1],
    }
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    expected = context_items(rows, {"label": "y", "id": [7, 8]})
    assert context_items(table(columns), {"label": "y", "id": table({"id": [7, 8]})["id"]}) == expected
    assert label_items(table({"id": ["a"], "label": [1]}), False) == [{"id": "a", "label": 1}]


def test_any_collection_of_tags_is_a_list():
    tags = ["gift", "new", "sale"]
    for kind in set, frozenset, tuple, list, np.array, pl.Series, pa.array:
        assert plain({"tags": kind(tags)}) == {"tags": tags}
