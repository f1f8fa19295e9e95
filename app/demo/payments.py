"""Made-up card payments, whether each is fraud, and the forecast of a model fitted before the change."""

import random
from typing import Any, NamedTuple

LABELS = ["genuine", "fraud"]
CHANGED_GROUP = "online payments for electronics"
ODDS_FACTOR = 13

_CHANNELS = {"online": (40, 1.3), "in store": (45, 0.7), "phone": (15, 1.1)}
_MERCHANTS = {"groceries": (35, 0.7), "electronics": (25, 1.2), "travel": (20, 1.3), "fashion": (20, 1.0)}
"""The share of the payments in percent, and a factor on the odds of fraud."""
_USUAL_ODDS = 0.005


class Payment(NamedTuple):
    """What is sent to the service, and the label that follows."""

    context: dict[str, Any]
    baseline: dict[str, float]
    label: str


def draw_payment(rng: random.Random, changed: bool) -> Payment:
    """About 0.6% are fraud. Once things have `changed`, one group has more, unknown to the old model."""
    channel, merchant = (
        rng.choices(list(kinds), [share for share, _ in kinds.values()])[0]
        for kinds in (_CHANNELS, _MERCHANTS)
    )
    amount = round(rng.lognormvariate(4, 0.9), 2)
    context = {
        "channel": channel,
        "merchant": merchant,
        "amount": amount,
        "region": rng.choice(["north", "east", "south", "west"]),
        "card_months": rng.randrange(60),
    }
    odds = _USUAL_ODDS * _CHANNELS[channel][1] * _MERCHANTS[merchant][1] * (2.5 if amount > 150 else 1)
    forecast = odds / (1 + odds)
    if changed and (channel, merchant) == ("online", "electronics"):
        odds *= ODDS_FACTOR
    is_fraud = rng.random() < odds / (1 + odds)
    return Payment(context, {"genuine": 1 - forecast, "fraud": forecast}, LABELS[is_fraud])
