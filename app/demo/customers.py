"""Made-up subscribers, whether each leaves, and the model that was fitted to them before anything changed."""

import random
from math import exp
from typing import Any, NamedTuple

LABELS = ["stay", "leave"]
CHANGED_GROUP = "customers who came by phone and have stayed 15 months or more"

_CHANNELS = {"web": 35, "phone": 30, "store": 20, "partner": 15}
_PLANS = {"basic": 0.5, "plus": 0.0, "premium": -0.5}


class Customer(NamedTuple):
    """What is sent to the service, and the label that follows."""

    context: dict[str, Any]
    baseline: dict[str, float]
    label: str


def draw_customer(rng: random.Random, changed: bool) -> Customer:
    """Once things have `changed`, most of one group leave, which the old model knows nothing of."""
    context: dict[str, Any] = {
        "channel": rng.choices(list(_CHANNELS), list(_CHANNELS.values()))[0],
        "plan": rng.choice(list(_PLANS)),
        "region": rng.choice(["north", "east", "south", "west"]),
        "tenure": rng.randrange(24),
        "complaints": rng.choices(range(5), [50, 22, 12, 10, 6])[0],
        "spend": round(rng.lognormvariate(3.5, 0.4), 2) if rng.random() < 0.95 else None,
        "sex": rng.choice(["female", "male"]),
    }
    score = -1.5 + 1.8 * context["complaints"] - 0.4 * context["tenure"] + _PLANS[context["plan"]]
    expected = 1 / (1 + exp(-score))
    affected = changed and context["channel"] == "phone" and context["tenure"] >= 15
    leaves = rng.random() < (0.95 if affected else expected)
    return Customer(context, {"stay": 1 - expected, "leave": expected}, LABELS[leaves])
