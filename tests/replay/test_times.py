"""However a file writes and orders its times, the replay is that of the same rows in the order of time."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from app.errors import CommandError
from app.files import piles, reader
from app.files.options import ReadOptions
from app.replay.times import DecisionTimes
from service.model.delay import Delay
from tests.files.samples import as_text

START = datetime(2025, 3, 27, 9, tzinfo=UTC)
TIMES = [START + timedelta(hours=3 * n) for n in range(60)]
"""Summer time begins in Berlin among them."""
FLAGS = "--time", "t", "--delay", "1d", "--probabilities"


def read_times(tmp_path, cells, unit=None, delay=0):
    (path := tmp_path / "times.csv").write_text("t,y\n" + "".join(f"{cell},1\n" for cell in cells))
    with reader.DataFile.open(path, ReadOptions(), "y") as file:
        column = DecisionTimes(file, "t", unit, Delay(delay, timed=bool(delay)))
        return [time / 1_000 for block in file.blocks() for time in column.read(block)], column


@pytest.mark.parametrize(
    ("write", "unit", "words"),
    [
        (lambda t: round(t.timestamp() / 86_400 + 25_569, 5), None, "spreadsheet"),
        (lambda t: f"{t:%Y%m%d%H}", None, "digits"),
        (lambda t: f"{t:%Y%m%d%H%M}", None, "digits"),
        (lambda t: f"{t:%Y%m%d%H%M%S}", None, "digits"),
        (lambda t: f"{t:%Y%m%d%H%M%S}000", None, "digits"),
        (lambda t: t.timestamp(), None, "as seconds since"),
        (lambda t: int(t.timestamp()) * 10**3, None, "milliseconds"),
        (lambda t: int(t.timestamp()) * 10**6, None, "microseconds"),
        (lambda t: int(t.timestamp()) * 10**9, None, "nanoseconds"),
        (lambda t: t.timestamp() / 86_400, "days", "days"),
        (lambda t: t.timestamp() / 3_600, "hours", "hours"),
        (lambda t: f"{t.astimezone(ZoneInfo('Europe/Berlin')):%F %T %Z}", None, "'t'"),
        (lambda t: f"{t.astimezone(ZoneInfo('Europe/Berlin')):%d.%m.%Y %T} Europe/Berlin", None, "'t'"),
    ],
)
def test_a_time_is_read_in_its_unit_and_the_notes_say_which(tmp_path, write, unit, words):
    seconds, column = read_times(tmp_path, map(write, TIMES), unit)
    assert seconds == [time.timestamp() for time in TIMES]
    assert words in next(column.notes()) and column.warnings() == []


@pytest.mark.parametrize(("cell", "day"), [(20250327, 27), (202503, 1), (45743, 27)])
def test_a_number_for_a_whole_day_or_month_is_its_start(tmp_path, cell, day):
    assert read_times(tmp_path, [cell] * 3)[0] == [datetime(2025, 3, day, tzinfo=UTC).timestamp()] * 3


@pytest.mark.parametrize("cells", [range(50), range(0, 90_000, 900), range(0, 4 * 20_250_327, 20_250_327)])
def test_a_clock_that_counts_seconds_from_0_stays_one(tmp_path, cells):
    seconds, column = read_times(tmp_path, cells)
    assert seconds == list(cells) and "starts from 0" in next(column.notes())


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (range(20_170, 20_200), "--time-unit days"),
        (range(484_000, 484_030), "--time-unit hours"),
        (range(29_000_000, 29_000_030), "--time-unit minutes"),
        (range(250_301, 250_330), "year of two digits"),
        (range(30), "no label would come within a --delay of 1 day"),
        (range(638 * 10**15, 638 * 10**15 + 30), "--time-unit nanoseconds"),
        ([*(f"{t:%Y%m%d%H%M}" for t in TIMES), 202502300900], "row 62: '202502300900' is no time"),
        ([*TIMES, 7], "row 62: '7' is no time"),
        (["2025-03-27 09:00 CST"] * 3, "row 2: .* CST is unknown or has several meanings"),
    ],
)
def test_a_column_in_doubt_is_refused_with_the_remedy(tmp_path, cells, message):
    with pytest.raises(CommandError, match=message):
        read_times(tmp_path, cells, delay=86_400_000)


@pytest.mark.parametrize("year", [25, 2005, 2024, 2026, 2205, 9025])
@pytest.mark.parametrize("place", [0, 30, 59])
def test_a_mistyped_year_is_named_and_takes_its_neighbours_time(tmp_path, year, place):
    seconds, column = read_times(tmp_path, [*TIMES[:place], TIMES[place].replace(year), *TIMES[place + 1 :]])
    expected = [time.timestamp() for time in TIMES]
    expected[place] = expected[place - 1 if place else 1]
    assert seconds == expected
    assert [warning["message"].split(",")[0] for warning in column.warnings()] == [f"In row {place + 2}"]


def test_among_several_years_only_a_time_that_breaks_the_order_is_doubted(tmp_path):
    times = [START + timedelta(days=5 * n) for n in range(300)]
    assert read_times(tmp_path, random.Random(0).sample(times, 300))[1].warnings() == []
    assert read_times(tmp_path, times[::2] + times[1::2])[1].warnings() == []
    times[100] += timedelta(days=365)
    assert "In row 102," in read_times(tmp_path, times)[1].warnings()[0]["message"]


def orders():
    rng = random.Random(0)
    shops = [rng.choice("abc") for _ in TIMES]
    return [
        {"id": f"o{n}", "t": time, "shop": shop, "churn": int(rng.random() < 0.1 + 0.8 * (shop == "a"))}
        for n, (time, shop) in enumerate(zip(TIMES, shops, strict=True))
    ]


def played(replay, rows, *flags):
    outcome = replay(as_text(rows, list(rows[0])), "--id", "id", *FLAGS, *flags)
    assert [(row["row"], row["id"]) for row in outcome.rows] == [
        (str(number), row["id"]) for number, row in enumerate(rows, 2)
    ]
    return {row["id"]: (row["probability.1"], row["label"]) for row in outcome.rows}, outcome.summary


@pytest.mark.parametrize("is_large", [False, True])
def test_rows_in_any_order_are_played_in_that_of_time_and_written_in_the_files(replay, monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr(reader, "KEPT_CELLS", 100)
        monkeypatch.setattr(piles, "PILE_CELLS", 100)
    expected, summary = played(replay, rows := orders())
    assert len(set(expected.values())) > 20 and "order of time" not in str(summary["read_as"])
    for other, words in (rows[::-1], "newest first"), (sorted(rows, key=lambda r: r["shop"]), "back in time"):
        answers, summary = played(replay, other)
        assert answers == expected and words in summary["read_as"][-1]


def test_newest_first_holds_within_a_day_too(replay):
    rows = [row | {"t": row["t"].date()} for row in orders()]
    assert played(replay, rows[::-1])[0] == played(replay, rows)[0]


def test_learning_goes_on_after_a_mistyped_year(replay):
    rows = orders()
    rows[2]["t"] = rows[2]["t"].replace(year=2052)
    answers, summary = played(replay, rows)
    assert [warning["kind"] for warning in summary["warnings"]] == ["stray_time"]
    assert all(float(answers[row["id"]][0]) < 0.45 for row in rows[-15:] if row["shop"] != "a")


def test_a_service_is_sent_the_rows_in_the_order_of_time(replay, service, model_name):
    played(replay, orders()[::-1], "--url", service.url, "--model", model_name, "--batch-size", 8)
    found = service.client.post(
        f"/decisions/query?model={model_name}", json={"where": [], "limit": 100}
    ).json()
    sent = [decision["time"] for decision in found["decisions"]]
    assert sent == [f"{time:%FT%TZ}" for time in reversed(TIMES)], "the last to arrive is listed first"


def test_days_of_waiting_are_no_label_time(replay):
    rows = [row | {"waited": 3} for row in orders()]
    outcome = replay(as_text(rows, list(rows[0])), "--time", "t", "--label-time", "waited")
    assert "--label-time 'waited', row 2: '3' is no time" in outcome.failure
