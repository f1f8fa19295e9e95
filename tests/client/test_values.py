from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from http import HTTPStatus
from uuid import UUID

import numpy as np
import pandas as pd
import pytest

from multigroup import BatchError, Refused
from multigroup.items import context_items
from multigroup.values import plain
from service.features.durations import read_duration


@pytest.mark.parametrize(
    ("value", "sent"),
    [
        (np.int64(2**60 + 1), 2**60 + 1),
        (np.float32(0.5), 0.5),
        (np.float64(0.1), 0.1),
        (np.longdouble(2), 2.0),
        (np.bool_(True), True),
        (np.str_("a"), "a"),
        (np.array(3), 3),
        (Decimal("19.99"), 19.99),
        (Decimal("12345678901234567891"), 12345678901234567891),
        (HTTPStatus.OK, 200),
        (UUID(int=0), "00000000-0000-0000-0000-000000000000"),
        (date(2026, 3, 1), "2026-03-01"),
        (time(7, 59), "07:59:00"),
        (pd.Timestamp("2026-03-01 10:00+02:00"), "2026-03-01T10:00:00+02:00"),
        (np.datetime64("2026-03-01T10:00", "ns"), "2026-03-01T10:00:00"),
        (np.timedelta64(90 * 10**9, "ns"), "90s"),
        (pd.Period("2026-03"), "2026-03"),
        (pd.Interval(0, 5), "(0, 5]"),
        ({np.True_: np.float32(0.25), 2: 1, ("a", "b"): 1}, {"true": 0.25, "2": 1, "a.b": 1}),
    ],
)
def test_a_value_becomes_one_of_jsons(value, sent):
    assert (plain(value), type(plain(value))) == (sent, type(sent))


def test_every_missing_value_is_null():
    missing = [float("nan"), np.float32("nan"), pd.NA, pd.NaT, Decimal("NaN"), Decimal("sNaN")]
    missing += [np.datetime64("NaT", "ns"), np.timedelta64("NaT", "ns")]
    assert plain(missing) == [None] * 8


@pytest.mark.parametrize("seconds", [0, 100, -90.5, 1e-6, 86_400 * 4_000])
def test_the_service_reads_a_timedelta_as_its_length(seconds):
    for value in timedelta(seconds=seconds), pd.Timedelta(timedelta(seconds=seconds)):
        assert read_duration(plain(value)) == seconds


def frame():
    return pd.DataFrame(
        {
            "count": pd.array([1, None, 3], "Int64"),
            "amount": np.array([0.1, 2, np.nan], "float32"),
            "price": [Decimal("1.50"), None, Decimal(2)],
            "region": pd.Categorical(["north", None, "south"]),
            "signup": pd.to_datetime(["2026-03-01", None, "2025-01-05"], utc=True),
            "waited": pd.to_timedelta(["90s", "2D", None]),
        },
        index=[10, 11, 12],
    )


def test_the_service_reads_a_dataframe_and_each_of_its_rows_alike(client):
    table = frame()
    batch = client.predict_batch(table, ids=table.index)["items"]
    # A known id with another context would be a conflict.
    assert [client.predict(table.loc[id], id=id) for id in table.index.to_numpy()] == batch
    assert client.predict(next(table.itertuples(index=False)), id=10) == batch[0]
    client.feedback_batch(pd.Series([True, False], index=[10, 11]))
    client.feedback_batch(pd.DataFrame({"id": [12], "label": [1.0]}))
    client.learn(table.assign(outcome=[0, 1, 0]), "outcome", times=table["signup"], wait=True)
    assert {
        name: column["read_as"] for name, column in client.get_model()["columns"].items() if "." not in name
    } == {
        "count": "number",
        "amount": "number",
        "price": "number",
        "region": "category",
        "signup": "time",
        "waited": "duration",
    }


def test_baselines_and_times_reach_the_service(client):
    client.put_model(labels=[0, 1], mode="shadow")
    table = pd.DataFrame({"a": [1, 2], "at": pd.to_datetime(["2020-01-01", "2021-01-01"])})
    served = client.predict_batch(table, baselines=pd.DataFrame([[0.9, 0.1], [0.2, 0.8]]), times="at")[
        "items"
    ]
    assert [answer["action"] for answer in served] == [0, 1]
    client.feedback_batch({answer["id"]: np.int8(1) for answer in served})
    everyone = [{"feature": "a", "op": "in", "value": np.array([1, 2])}]
    assert client.regret_query(everyone, since=datetime(2020, 6, 1, tzinfo=UTC))["rounds"] == 1


def test_the_callers_rows_are_not_changed():
    rows = [{"a": 1, "y": 0}]
    assert context_items(rows, {"label": "y", "id": [5]}) == [{"context": {"a": 1}, "label": 0, "id": 5}]
    assert rows == [{"a": 1, "y": 0}]


@pytest.mark.parametrize(
    ("items", "labels", "kind", "words"),
    [
        ([{"a": 1}, {"a": object()}], [0, 1], TypeError, r"items\[1\]\.a"),
        ([{"a": b"bytes"}], [0], TypeError, "bytes"),
        (np.zeros((2, 2)), [0, 1], TypeError, "names"),
        ({"a": 1}, [0], TypeError, "list"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), [0], ValueError, "twice"),
        ([{"a": 1}], [0, 1], ValueError, "1 rows but 2 labels"),
        ([{"a": 1}], "outcome", ValueError, "outcome"),
        ([{"a": 1}], None, ValueError, "no labels"),
    ],
)
def test_a_mistaken_batch_is_refused_before_any_of_it_is_sent(client, items, labels, kind, words):
    with pytest.raises(kind, match=words):
        client.learn(items, labels)
    assert client.get_model()["labelled"] == 0


def test_what_the_service_cannot_take_is_refused_by_name(client):
    with pytest.raises(Refused) as caught:
        client.predict({"ratio": np.inf})
    assert caught.value.field == "context.ratio"
    with pytest.raises(BatchError) as caught:
        client.learn([{"a": "\ud800"}, {"a": "é"}, {"a": 1}], [0, 0, np.nan])
    assert {at: problem["field"] for at, problem in caught.value.refused.items()} == {
        0: "context.a",
        2: "label",
    }
