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
