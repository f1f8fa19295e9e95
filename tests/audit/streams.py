"""Made-up traffic for the audit's tests."""

import random

from service.audit.history import History
from service.model.rounds import Round
from service.model.settings import ModelSettings
from tests.audit.reference import Row

COSTS = [[0, 2.5, 7], [1, 0.25, 3.1], [4, 1.5, -1]]
PLANTED = [
    {"feature": "channel", "op": "==", "value": "phone"},
    {"feature": "tenure", "op": ">=", "value": 15},
]
OVERLAPPING = [
    {"name": "young", "where": [{"feature": "age", "op": "<=", "value": 30}]},
    {
        "name": "young, not north",
        "where": [
            {"feature": "age", "op": "<", "value": 35},
            {"feature": "region", "op": "!=", "value": "north"},
        ],
    },
    {"name": "no age", "where": [{"feature": "age", "op": "missing"}]},
    {"name": "some codes", "where": [{"feature": "mixed", "op": "in", "value": [1, "n/a"]}]},
    {"name": "other codes", "where": [{"feature": "mixed", "op": "not in", "value": [2]}]},
    {"name": "nobody", "where": [{"feature": "planet", "op": "==", "value": "mars"}]},
]


def messy_rows(count, seed):
    """Three labels, missing values, a feature of numbers and text, a late feature, and some baselines."""
    rng, rows = random.Random(seed), []
    for at in range(count):
        context = {
            "age": float(rng.randrange(18, 45)),
            "region": rng.choice(["north", "south", "east"]),
            "mixed": rng.choice([1.0, 2.0, 3.5, "n/a", "soon"]),
            "postcode": float(rng.choice([10, 20, 30, 40])),
            **({"late": rng.randrange(-5, 6) / 10} if at > count / 2 else {}),
        }
        context = {name: value for name, value in context.items() if rng.random() < 0.8}
        usual = 2 if context.get("age", 0) > 33 else int(context.get("postcode") == 20)
        label = usual if rng.random() < 0.7 else rng.randrange(3)
        rows.append(Row(context, label, rng.randrange(3), rng.choice([None, 0, 1, 2])))
    return rows


def is_planted(context):
    return context["channel"] == "phone" and context["tenure"] >= 15


def shadow_rows(count, seed, wrong=lambda context: False, noise=0.1):
    """The best rule is served as the baseline, except that it is reversed wherever `wrong` says."""
    rng, rows = random.Random(seed), []
    for _ in range(count):
        context = {
            "channel": rng.choice(["web", "phone", "store", "app"]),
            "tenure": float(rng.randrange(20)),
            "score": rng.random(),
            "spend": rng.gauss(50, 10),
            "sex": rng.choice("fm"),
        }
        best = int(context["score"] > 0.5)
        baseline = best ^ wrong(context)
        rows.append(Row(context, best ^ (rng.random() < noise), baseline, baseline))
    return rows


def rounds_of(rows):
    return [Round(row.context, row.label, row.baseline, row.served, row.served) for row in rows]


def history_of(rows, **settings):
    history = History(ModelSettings.model_validate({"labels": [0, 1], **settings}))
    history.add(rounds_of(rows))
    return history


def send(client, model, rows):
    """Serve rows over HTTP and label them."""
    for start in range(0, len(rows), 1_000):
        batch = rows[start : start + 1_000]
        items = [{"context": row.context, "baseline": row.baseline} for row in batch]
        answers = client.post("/predict/batch", json={"model": model, "items": items}).json()["items"]
        items = [{"id": answer["id"], "label": row.label} for answer, row in zip(answers, batch, strict=True)]
        assert client.post("/feedback/batch", json={"model": model, "items": items}).json()["refused"] == 0
