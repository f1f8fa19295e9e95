"""Payments under a fraud model that is exactly right, until the odds of some group change."""

import numpy as np

from service.incidents.monitor import Monitor
from service.model.rounds import Round
from service.model.settings import ModelSettings

DAY = 86_400_000
FIRST_DAY = 20_513 * DAY  # 1 March 2026
PREPAID_IN_APP = [
    {"feature": "card", "op": "==", "value": "prepaid"},
    {"feature": "channel", "op": "==", "value": "app"},
]
SHADOW = {"labels": ["fine", "fraud"], "mode": "shadow"}


def prepaid_in_app(columns):
    return (columns["card"] == "prepaid") & (columns["channel"] == "app")


def old_accounts_in_app(columns):
    return (columns["account_days"] >= 1_700) & (columns["channel"] == "app")


def everyone(columns):
    return np.ones(np.shape(columns["card"]), bool)


def payments(count, seed, *changes, odds=0.01, each_day=None):
    """Rounds in shadow mode. A change is a group, a factor on its odds, and a range of rounds."""
    rng = np.random.default_rng(seed)
    columns = {
        "channel": rng.choice(["web", "app", "store", "phone"], count, p=[0.4, 0.3, 0.2, 0.1]),
        "card": rng.choice(["debit", "credit", "prepaid"], count, p=[0.5, 0.35, 0.15]),
        "country": rng.choice(list("abcdefgh"), count),
        "amount": np.exp(rng.normal(3.5, 1, count)).round(2),
        "account_days": rng.integers(2_000, size=count).astype(float),
    }
    expected = odds * (columns["amount"] / 33) ** 0.7
    true, at = expected.copy(), np.arange(count)
    for group, factor, rounds in changes:
        true[group(columns) & (at >= rounds.start) & (at < rounds.stop)] *= factor
    frauds, risks = (rng.random(count) < true / (1 + true)).tolist(), (expected / (1 + expected)).tolist()
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [
        Round(
            dict(zip(columns, row, strict=True)),
            int(fraud),
            (1 - risk, risk),
            0,
            int(risk > 0.5),
            time=each_day and FIRST_DAY + number * DAY // each_day,
            shadow=True,
        )
        for number, (row, fraud, risk) in enumerate(zip(rows, frauds, risks, strict=True))
    ]


def watch(rounds, **settings):
    """The incidents at the end."""
    monitor = Monitor(ModelSettings(**SHADOW | settings))
    monitor.add(rounds)
    return monitor.incidents()


def events_until_found(rounds, group, start, incident):
    """How many of a group's frauds it took."""
    return sum(
        bool(entry.label and group(entry.context)) for entry in rounds[start : incident["found"]["round"]]
    )


def send(client, model, rounds):
    """Serve rounds over HTTP and label them."""
    for start in range(0, len(rounds), 2_000):
        batch = rounds[start : start + 2_000]
        items = [
            {"context": r.context, "baseline": {"fraud": r.baseline[1]}, "time": r.time and r.time / 1_000}
            for r in batch
        ]
        answers = client.post("/predict/batch", json={"model": model, "items": items}).json()["items"]
        items = [
            {"id": a["id"], "label": SHADOW["labels"][r.label]} for a, r in zip(answers, batch, strict=True)
        ]
        assert client.post("/feedback/batch", json={"model": model, "items": items}).json()["refused"] == 0
