"""An incident: what is stored of it, and how it is shown."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from oracles.arrays import Bools, Data, Floats
from oracles.conditions import Condition
from service.audit.candidates import Conjunction
from service.incidents.failures import Failure, Regret, WrongMean, WrongRisk, failure_from_data
from service.incidents.window import Recent
from service.model.labels import in_digits
from service.model.settings import ModelSettings


@dataclass(eq=False)
class Incident:
    """`began`, `found` and `resolved` are moments."""

    id: str
    group: Conjunction
    failure: Failure
    began: Data
    found: Data
    resolved: Data | None = None
    name: str = ""
    where: list[Data] = field(default_factory=list)
    echoes: list[str] = field(default_factory=list)
    totals: Floats = field(default_factory=lambda: np.zeros(3))
    """The failure's, from `began` up to the last look."""
    severity: float = 0.0
    recovery: float = 0.0
    """The evidence that the group's latest rounds were served well."""
    last_seen: int = 0
    """The group's latest round."""
    revised_at: int = 0

    def rows(self, recent: Recent) -> Bools:
        """Which rounds it is about."""
        rows = recent.holds(self.group)
        rows[: max(self.began["round"] - 1 - recent.first, 0)] = False
        if self.resolved:
            rows[max(self.resolved["round"] - recent.first, 0) :] = False
        return rows

    def to_data(self) -> Data:
        """Plain data."""
        return vars(self) | {"group": [c.to_data() for c in self.group], "failure": self.failure.to_data()}

    @classmethod
    def from_data(cls, data: Data) -> "Incident":
        """The inverse of `to_data`."""
        group = tuple(map(Condition.from_data, data["group"]))
        read: Data = {"group": group, "failure": failure_from_data(data["failure"])}
        return cls(**data | read)

    def shown(self, settings: ModelSettings, more: Floats | float = 0.0) -> Data:
        """The form that `/incidents` answers with. `more` are the totals since the last look."""
        digits = 13 if settings.is_regression else 7
        rounds, observed, expected = (float(f"{total:.{digits}g}") for total in self.totals + more)
        texts, failure = settings.label_set.texts, self.failure
        label = rule = None
        if isinstance(failure, WrongMean):
            mean, forecast = observed / max(rounds, 1), expected / max(rounds, 1)
            cost, side = rounds * (mean - forecast) ** 2, "higher" if mean > forecast else "lower"
            words = f"the label was {in_digits(abs(mean - forecast), 3)} {side} than forecast"
            words += f" ({in_digits(mean, 3)} against {in_digits(forecast, 3)})"
            words += f", on average over {_counted(rounds, 'round')}"
        elif isinstance(failure, WrongRisk):
            label, cost = settings.labels[failure.label], abs(observed - expected) * settings.costs.range
            event = texts[failure.label]
            event = event if isinstance(label, str) and len(event) > 3 else f"the label {event}"
            words = f"{event} came {_counted(observed, 'time')} in {_counted(rounds, 'round')}"
            words += f", {_amount(expected)} expected"
        else:
            assert isinstance(failure, Regret)
            swaps = [
                f"{texts[new]} instead of {texts[old]}"
                for old, new in enumerate(failure.better)
                if new != old
            ]
            rule, cost = " and ".join(swaps), observed - expected
            lost = (
                _counted(observed, "mistake") if settings.loss is None else f"a loss of {_amount(observed)}"
            )
            words = f"{lost} in {_counted(rounds, 'round')}, against {_amount(expected)} with {rule}"
        when = (
            f"From {_day(self.began)} to {_day(self.resolved)}"
            if self.resolved
            else f"Since {_day(self.began)}"
        )
        return {
            "id": self.id,
            "kind": failure.kind,
            "name": self.name,
            "where": self.where,
            "state": "resolved" if self.resolved else "open",
            "began": self.began,
            "found": self.found,
            "resolved": self.resolved,
            "echoes": self.echoes,
            "summary": f"{when}, {self.name}: {words}.",
            "rounds": int(rounds),
            "label": label,
            "rule": rule,
            "observed": observed,
            "expected": expected,
            "cost": float(f"{cost:.7g}"),
        }


def _day(moment: Data) -> str:
    if moment["time"] is None:
        return f"round {moment['round']:,}"
    time = datetime.fromisoformat(moment["time"])
    return f"{time.day} {time:%B %Y}"


def _amount(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 10 else f"{number:.2g}"


def _counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * (number != 1)}"
