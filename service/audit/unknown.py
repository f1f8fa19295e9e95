"""The features of an asked group that no decision has. Such a group is empty, or with `missing` everyone."""

from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

from oracles.arrays import Data
from oracles.conditions import Condition
from oracles.tags import Tag, name_as_sent, tag_of
from service.features.lists import tag_text
from service.model.batch import Batch


def unknown_features(
    conditions: Sequence[Condition], labelled: Collection[str], decisions: Iterable[Batch], is_sampled: bool
) -> list[Data]:
    """Each with the nearest known name. The decisions are read only if the `labelled` features lack one."""
    asked, known = list(dict.fromkeys(condition.feature for condition in conditions)), set(labelled)
    for batch in () if known.issuperset(asked) else decisions:
        known.update(batch.contexts.columns)
        if known.issuperset(asked):
            break
    nobody = "No sampled decision" if is_sampled else "No decision in this period"
    unknown = [_described(feature, known, nobody) for feature in asked if known and feature not in known]
    return unknown + [found for condition in conditions if (found := _list_as_value(condition, known))]


def _list_as_value(condition: Condition, known: Collection[str]) -> Data | None:
    """`tags == "vip"` is about a single value, where the decisions have a list."""
    name = condition.feature
    for value in condition.values:
        if (text := tag_text(value)) and (meant := Tag(name, text).feature) in known:
            note = f"{name!r} is a list. Ask whether it `has` or `lacks` {text!r}."
            return {"feature": name, "nearest": meant, "note": note}
    return None


def _described(feature: str, known: Collection[str], nobody: str) -> Data:
    tag = tag_of(feature)
    if tag and tag.list_name in known:
        tags = [other for other in map(tag_of, known) if other and other.list_name == tag.list_name]
        meant = _nearest(tag.text, [other.text for other in tags])
        nearest = meant and tag._replace(text=meant).feature
        note = f"{nobody} has the tag {tag.text!r} in {tag.list_name!r}."
    else:
        name = name_as_sent(feature)
        meant = _nearest(name, {name_as_sent(other) for other in known})
        nearest = tag._replace(list_name=meant).feature if tag and meant else meant
        note = f"{nobody} has the feature {name!r}."
    return {
        "feature": feature,
        "nearest": nearest,
        "note": f"{note} Did you mean {meant!r}?" if meant else note,
    }


def _nearest(name: str, known: Iterable[str]) -> str | None:
    """By spelling, whatever the case; or else a feature that is nested in it, or ends in it."""
    folded, by_folded = name.casefold(), {other.casefold(): other for other in sorted(known)}
    related = [other for other in by_folded if folded in other.split(".") or other in folded.split(".")]
    matches = get_close_matches(folded, by_folded, n=1) or related
    return by_folded[matches[0]] if matches else None
