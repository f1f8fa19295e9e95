import time

import pytest

from service.common.errors import BadValue
from service.features.moments import parse_time, write_moment
from tests.harness import wait_until


@pytest.mark.parametrize(
    "written",
    [
        "2026-03-11",
        "2026-03-11T00:00:00Z",
        "2026-03-11t01:00:00+01:00",
        "2026-03-11T01:00:00 01:00",
        "20260311",
        "2026-03-11 00:00",
        "11 March 2026",
        1_773_187_200,
        1_773_187_200.0,
        "1773187200",
        20260311,
        20260311.0,
        2026031100,
        202603110000,
        20260311000000,
        "20260311000000",
        "2026-03-10 20:00:00 EDT",
        "2026-03-10 8:00 PM EDT",
        "Wed Mar 11 01:00:00 CET 2026",
        "2026-03-11 01:00:00 Europe/Berlin",
        "2026-03-11T01:00:00[Europe/Berlin]",
        "2026-03-11T01:00:00+01:00[Europe/Berlin]",
        "2026-03-10 20:00 America/New_York",
        "2026-03-11 05:30:00 +0530 IST",
        "2026-03-11 12:00 AM",
    ],
)
def test_a_time_is_read_in_every_usual_form(written):
    assert write_moment(parse_time(written)) == "2026-03-11T00:00:00Z"


@pytest.mark.parametrize(
    "written",
    [
        "",
        "soon",
        "2026-13-01",
        "03/04/2026",
        True,
        [],
        {},
        1_773_187_200_000,
        float("nan"),
        10**400,
        "\ud800",
    ],
)
def test_what_is_no_time_is_refused_by_name(written):
    with pytest.raises(BadValue) as refused:
        parse_time(written)
    assert refused.value.field == "time"


@pytest.mark.parametrize(
    ("written", "reason"),
    [
        ("2026-03-11 09:00 IST", "zone IST is unknown or has several meanings"),
        ("2026-03-11 09:00:00 (CST)", "zone CST"),
        ("2026-03-11 09:00 Europe/Nowhere", "zone Europe/Nowhere"),
        (46092.375, "spreadsheet"),
        (1_773_187_200_000_000, "microseconds, divide it by 1,000,000."),
        ("1773187200000000000", "nanoseconds"),
    ],
)
def test_a_time_in_doubt_is_refused_with_the_reason(written, reason):
    with pytest.raises(BadValue, match=reason):
        parse_time(written)


@pytest.mark.parametrize("seconds", [0, 0.5, 2026, 46_092, 86_400.25, 202_603, 20_260_332, 1_773_187_200])
def test_a_clock_may_count_seconds_from_0(seconds):
    assert parse_time(seconds) == seconds * 1_000


def test_the_digits_of_a_date_are_that_date_in_every_route(model, problem):
    model.ok("/predict", id="a", context={"x": 1}, time=20240325)
    model.ok("/feedback", id="a", label=1, time=202403260900)
    model.ok("/predict", id="b", context={"x": 1}, time=20240327093000)
    model.ok("/feedback", id="b", label=0)
    found = model.client.get(f"/decisions/a?model={model.name}").json()
    assert (found["time"], found["label_time"]) == ("2024-03-25T00:00:00Z", "2024-03-26T09:00:00Z")
    wait_until(lambda: model.ok("/regret/query", where=[])["rounds"] == 2)
    assert model.ok("/regret/query", where=[], since=20240326, until=202403280000)["rounds"] == 1
    problem(model.post("/predict", context={}, time=45376.375), 422, "time")
    taught = model.post("/learn", items=[{"context": {}, "label": 0, "time": 45376.375}])
    assert "spreadsheet" in taught.text


def test_reports_go_by_the_time_of_the_decision(model, problem):
    times = ["2020-01-01", "2020-01-02T12:00:00+02:00", 1_578_009_600, time.time() - 7_200, None]
    answers = model.ok("/predict/batch", items=[{"context": {"x": 1}, "time": own} for own in times])["items"]
    model.ok("/feedback/batch", items=[{"id": answer["id"], "label": 1} for answer in answers])

    def rounds(**period):
        def report():
            found = model.client.get("/regret", params={"model": model.name, **period}).json()
            return None if found["behind"] else found

        counted = wait_until(report)["rounds"]
        assert model.ok("/regret/query", where=[], **period)["rounds"] == counted
        return counted

    assert rounds(until="2020-01-03") == 2
    assert rounds(since="2020-01-02T10:00:00Z", until=1_600_000_000) == 2
    assert [rounds(since="1h"), rounds(since="1d"), rounds(since="1d", window=1)] == [1, 2, 1]
    problem(model.post("/predict", context={}, time="yesterday"), 422, "time")
    problem(model.client.get(f"/regret?model={model.name}&since=3x"), 422, "since")
    problem(model.client.get(f"/regret?model={model.name}&since=2020-01-02&until=2020-01-01"), 422, "until")
    problem(model.client.get("/incidents?model=absent"), 404, "model")
