"""Probabilities without labels, as `predict_proba` gives them. The service takes each under its label."""

from collections.abc import Mapping, Sequence
from typing import Any

from multigroup.answers import Label, Model
from multigroup.items import Item, PerRow
from multigroup.labels import label_key
from multigroup.values import text

_OVERSHOOT = 0.001
"""How far beyond 0 or 1 the service lets rounding take a probability."""
_ONE_LABEL = "Say whose it is with `baseline_labels=LABEL`."
_ALL_LABELS = "Say whose they are with `baseline_labels=model.classes_`, or another list in their order."


class Scores:
    """The baselines and the challengers' answers in some items. `name` rewrites them there."""

    def __init__(self, items: Sequence[Item], given: Mapping[str | None, PerRow]) -> None:
        """`given` has each challenger's argument by its name, and the baseline's under None."""
        holders: dict[str | None, list[Item]] = {None: [item for item in items if "baseline" in item]}
        for item in items:
            if isinstance(challengers := item.get("challengers"), dict):
                for name in challengers:
                    holders.setdefault(name, []).append(challengers)
        self._columns = [_Column(held, name, given.get(name)) for name, held in holders.items()]

    @property
    def lack_labels(self) -> bool:
        """Whether any may be probabilities that do not say whose they are."""
        return any(column.has_rows or column.may_be_scores for column in self._columns)

    def name(self, labels: Any, model: Model | None) -> None:
        """By the `labels` that the caller gave, or else by the model's, if it could be read."""
        stated = labels if isinstance(labels, list) or labels is None else [labels]
        for column in self._columns:
            if column.has_rows:
                column.name_rows(stated or _in_order(model))
            if column.may_be_scores and (label := column.scored_label(stated, model)) is not None:
                column.name_scores(label)


class _Column:
    """One model's answers. Each is under the same key of some dictionary."""

    def __init__(self, holders: list[Item], challenger: str | None, source: PerRow) -> None:
        self._holders, self._key = holders, "baseline" if challenger is None else challenger
        self._title = source if isinstance(source, str) else getattr(source, "name", None)
        for holder in holders:
            holder[self._key] = _tidied(holder[self._key])
        answers = [holder[self._key] for holder in holders]
        self.has_rows = any(isinstance(answer, list) for answer in answers)
        self._numbers = [answer for answer in answers if type(answer) in (int, float)]
        self.may_be_scores = any(
            type(number) is float and -_OVERSHOOT <= number <= 1 + _OVERSHOOT for number in self._numbers
        )

    def name_rows(self, labels: Sequence[Label]) -> None:
        """Each list has a probability for each of the labels."""
        names = [text(label) for label in labels]
        for holder in self._holders:
            if isinstance(row := holder[self._key], list):
                if len(row) != len(names) or len(set(names)) < len(names):
                    raise ValueError(f"{self._key}: {len(row)} probabilities for {names}. {_ALL_LABELS}")
                holder[self._key] = dict(zip(names, row, strict=True))

    def name_scores(self, label: Label) -> None:
        """Each number is the probability of this label."""
        for holder in self._holders:
            if type(score := holder[self._key]) in (int, float):
                holder[self._key] = {text(label): score}

    def scored_label(self, stated: Sequence[Label] | None, model: Model | None) -> Label | None:
        """Whose probability the numbers are. None if they are to be sent as they are."""
        if stated and len(stated) == 1:
            return stated[0]
        labels = stated or (model["labels"] if model else [])
        by_key = {label_key(label): label for label in labels}
        if len(labels) != 2 or by_key.keys() >= set(self._numbers):
            return None
        if stated:
            return stated[1]
        if isinstance(self._title, str) and label_key(self._title) in by_key:
            return by_key[label_key(self._title)]
        for no, yes in (0, 1), ("no", "yes"):
            if by_key.keys() == {no, yes}:
                return by_key[yes]
        if model and (default := model.get("default_label")) is not None:
            return next(label for key, label in by_key.items() if key != label_key(default))
        if not _are_sorted(labels):
            raise ValueError(f"{self._key}: the score may be that of either of {labels}. {_ONE_LABEL}")
        return labels[1]


def _tidied(answer: Any) -> Any:
    """An array of one row is that row, and a row of one number is that number. A row of NaN is no answer."""
    while isinstance(answer, list) and len(answer) == 1:
        answer = answer[0]
    if answer and isinstance(answer, list | dict):
        values = answer.values() if isinstance(answer, dict) else answer
        return None if all(value is None for value in values) else answer
    return answer


def _in_order(model: Model | None) -> Sequence[Label]:
    """scikit-learn sorts its labels. Where the model has them in another order, either could be meant."""
    if model is None:
        raise ValueError(
            "The probabilities have no labels, and the model is unknown or this key may not read it. "
            + _ALL_LABELS
        )
    if not (labels := model["labels"]):
        raise ValueError("The model predicts a number, so a baseline is one number.")
    if not _are_sorted(labels):
        raise ValueError(f"The probabilities may be in the order {labels}, or in sorted order. {_ALL_LABELS}")
    return labels


def _are_sorted(labels: Sequence[Any]) -> bool:
    is_one_kind = len({isinstance(label, str) for label in labels}) == 1
    return is_one_kind and list(labels) == sorted(labels)
