"""A model's labels, and the many ways in which a client may spell one."""

import json
from collections.abc import Sequence
from contextlib import suppress
from math import inf, isfinite

from oracles.conditions import spell
from oracles.table import Value
from service.common.errors import BadValue
from service.features.durations import read_duration
from service.features.text import folded, plain
from service.features.values import parse_value, read_decimal

Label = bool | int | float | str

Baseline = float | tuple[float, ...]
"""An existing model's answer: a label's position, or a probability for each label known at the time.

Under regression it is a number.
"""

_TRUTH: dict[Value, Value] = {"true": 1.0, "false": 0.0}
NO_AND_YES: tuple[tuple[Value, Value], ...] = ((0.0, 1.0), ("no", "yes"))
"""The keys of the pairs of labels in which everyone knows which is the event."""
_ROUNDING = 0.02
OVERSHOOT = 0.001
"""A probability that rounding has left this far below 0 or above 1 is taken as 0 or 1."""


def label_key(raw: object, field: str = "label") -> Value:
    """What all spellings of a label share: text folded like a category, and `1`, `"1.0"`, `true` alike."""
    key = _narrow_key(raw, field)
    if isinstance(key, str) and (text := folded(key)):
        key = read_decimal(text)
    return _TRUTH.get(key, key)


def _narrow_key(raw: object, field: str) -> Value:
    """The same, but full-width letters and the like still differ. A stored model may declare both forms."""
    if isinstance(raw, list | dict):
        raise BadValue(field, "A label is a string, a number or a boolean.")
    value = parse_value(raw.strip().casefold() if isinstance(raw, str) else raw, field)
    if value is None or value == "":
        raise BadValue(field, "The label is empty; send a string, a number or a boolean.")
    return _TRUTH.get(value, value)


class Labels:
    """The declared labels. Inside the service a label is its position among them. So it is for actions."""

    def __init__(self, declared: Sequence[Label], field: str = "labels") -> None:
        """`field` is the setting that declares them, which may be `actions`."""
        self.declared, self._kind = tuple(declared), "an action" if field == "actions" else "a label"
        self.texts = tuple(_text(label) for label in declared)
        self._field = field
        self._positions: dict[Value, int] = {}
        for position, label in enumerate(declared):
            first = self._positions.setdefault(_narrow_key(label, field), position)
            if first != position:
                raise self._listed_twice(first, position)
        for position, label in enumerate(declared):
            self._positions.setdefault(label_key(label, field), position)

    def refuse_lookalikes(self, earlier: "Labels | None") -> None:
        """Raise `BadValue` if two labels are spellings of one, unless the model has had both before."""
        had = earlier.declared if earlier else ()
        firsts: dict[Value, int] = {}
        for position, label in enumerate(self.declared):
            first = firsts.setdefault(label_key(label), position)
            if first != position and not (label in had and self.declared[first] in had):
                raise self._listed_twice(first, position)

    def _listed_twice(self, first: int, second: int) -> BadValue:
        both = f"{self.declared[first]!r} and {self.declared[second]!r}"
        return BadValue(self._field, f"{both} are one {self._field[:-1]}; list it once.")

    def __len__(self) -> int:
        return len(self.declared)

    @property
    def affirmative(self) -> int | None:
        """If the labels are no and yes in any spelling, the position of yes."""
        keys = [label_key(label) for label in self.declared]
        return next((keys.index(yes) for no, yes in NO_AND_YES if set(keys) == {no, yes}), None)

    def find(self, raw: object, field: str = "label") -> int | None:
        """Where a label stands, however it is spelled. None if it is not one of these."""
        position = self._positions.get(_narrow_key(raw, field))
        return self._positions.get(label_key(raw, field)) if position is None else position

    def position(self, raw: object, field: str = "label") -> int:
        """The same, but anything else is refused."""
        position = self.find(raw, field)
        if position is None:
            known = json.dumps(self.declared, ensure_ascii=False)
            raise BadValue(
                field, f"{str(raw)[:80]!r} is not {self._kind} of this model. Send one of {known}."
            )
        return position

    def read(self, raw: object, field: str = "label") -> float:
        """A label as the service holds it."""
        return self.position(raw, field)

    def shown(self, held: float) -> Label:
        """The inverse of `read`."""
        return self.declared[int(held)]

    def held(self, stored: float) -> float:
        """A label as an export has it."""
        if stored not in range(len(self)):
            raise BadValue("", f"It names label {stored}, and the model has {len(self)}.")
        return int(stored)

    def check_shares(self, shares: Sequence[float]) -> None:
        """Raise `BadValue` unless an export's probabilities can be those of the first labels."""
        if len(shares) > len(self):
            raise BadValue("", f"It names label {len(shares) - 1}, and the model has {len(self)}.")
        if not all(-1e-9 <= share <= 1 + 1e-9 for share in shares):
            raise BadValue("", "A probability is a number from 0 to 1.")

    def text(self, held: float) -> str:
        """For a sentence."""
        return self.texts[int(held)]

    def extends(self, earlier: "Labels") -> bool:
        """Whether these are the earlier labels in their order, with perhaps more at the end."""
        positions = [self.find(label) for label in earlier.declared]
        return type(earlier) is type(self) and positions == list(range(len(earlier)))

    def baseline(self, raw: object, field: str = "baseline") -> Baseline | None:
        """Read a label, or an object from label to probability. Labels left out share what remains."""
        if raw is None:
            return None
        if not isinstance(raw, dict):
            try:
                return self.position(raw, field)
            except BadValue as error:
                example = json.dumps({self.texts[-1]: 0.8}, ensure_ascii=False)
                raise BadValue(
                    field, f"{error} For probabilities send an object, such as {example}."
                ) from None
        if len(raw) == 1 and len(self) == 2:
            ((label, share),) = raw.items()
            if label in self.texts and type(share) is float and 0 <= share <= 1:
                return two_shares(self.texts.index(label), share)
        given: dict[int, float] = {}
        for label, share in raw.items():
            position = self.position(label, field)
            number = _probability(parse_value(share, field), f"{field}.{label}")
            if given.setdefault(position, number) != number:
                raise BadValue(f"{field}.{label}", "This label has two probabilities; give it one.")
        total, unnamed = sum(given.values()), len(self) - len(given)
        if not given or total > 1 + _ROUNDING or (not unnamed and total < 1 - _ROUNDING):
            raise BadValue(field, f"The probabilities sum to {total:g}; make them sum to 1, or send a label.")
        rest = max(0.0, 1 - total) / max(unnamed, 1)
        return tuple(given.get(position, rest) / (total + rest * unnamed) for position in range(len(self)))


class Numbers(Labels):
    """Those of regression: none is declared, and each is held as its number; a duration as its seconds."""

    def __init__(self) -> None:
        super().__init__(())

    def read(self, raw: object, field: str = "label") -> float:
        number = inf
        if isinstance(raw, int | float | str) and not isinstance(raw, bool):
            with suppress(ValueError, OverflowError):
                number = float(raw) if "_" not in str(raw) else inf
        if not isfinite(number) and isinstance(raw, str):
            seconds = read_duration(plain(raw))
            number = inf if seconds is None else seconds
        if not isfinite(number):
            raise BadValue(field, f"This model predicts numbers, and {str(raw)[:80]!r} is no finite number.")
        return number + 0.0

    def shown(self, held: float) -> Label:
        return held

    def held(self, stored: float) -> float:
        return self.read(stored, "")

    def text(self, held: float) -> str:
        return in_digits(held, 4)

    def baseline(self, raw: object, field: str = "baseline") -> Baseline | None:
        return None if raw is None else self.read(raw, field)


def is_probability(number: float) -> bool:
    """Whether it is from 0 to 1, give or take rounding."""
    return -OVERSHOOT <= number <= 1 + OVERSHOOT


def _probability(value: Value | None, field: str) -> float:
    if isinstance(value, float) and is_probability(value):
        return min(max(value, 0.0), 1.0)
    rule = "A probability is a number from 0 to 1"
    if not isinstance(value, float):
        raise BadValue(field, f"{rule}, and this is {'missing' if value is None else repr(value[:80])}.")
    raise BadValue(
        field,
        f"{rule}, and this is {spell(value)}. Divide a percentage by 100, and send a logit x as "
        "1 / (1 + exp(-x)). Any other score must be calibrated first, or be sent as a feature.",
    )


def two_shares(position: int, share: float) -> tuple[float, float]:
    """The quick way for the usual baseline: the probability of one of two labels."""
    return (1 - share, share + 0.0) if position else (share + 0.0, 1 - share)


def in_digits(number: float, digits: int) -> str:
    """With so many significant digits, but all that are before the point."""
    if 10 ** (digits - 1) <= abs(number) < 1e15:
        return f"{number:,.0f}"
    return f"{number + 0.0:,.{digits}g}"


def _text(label: Label) -> str:
    if isinstance(label, bool):
        return "true" if label else "false"
    return spell(label) if isinstance(label, float) else str(label)
