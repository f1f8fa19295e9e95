"""A list in a context is a set of tags. Their order, repeats and spelling do not matter."""

from collections.abc import Sequence
from math import isnan
from types import NoneType

from oracles.table import Context, Value
from oracles.tags import EMPTY_LIST, FILLED_LIST, HELD, Tag, tag_of
from service.common import limits
from service.features.text import folded, shortened

NOT_TAGS = (
    "A list is a set of tags, so it holds only text and whole numbers. Send an object with a key for each "
    'item, such as {"width": 1.5, "height": 0.2}, send a summary such as a total, or ignore the feature.'
)

_TAG_LENGTH = 128
_ITEM_TYPES = (str, int, float, NoneType)


def tag_features(list_name: str, items: Sequence[object]) -> dict[str, str] | None:
    """The features that stand for a list, or None if it holds something that is no tag.

    Reading stops once there are more tags than any context may have.
    """
    if not all(kind is not bool and issubclass(kind, _ITEM_TYPES) for kind in set(map(type, items))):
        return None
    texts: set[str] = set()
    for item in dict.fromkeys(items):
        if (text := tag_text(item)) is None:
            return None
        texts.add(text)
        if len(texts) > limits.CONTEXT_FEATURES + 1:
            break
    tags = {Tag(list_name, text).feature: HELD for text in sorted(texts) if text}
    return {list_name: FILLED_LIST if tags else EMPTY_LIST, **tags}


def tag_text(item: object) -> str | None:
    """What all spellings of a tag share. It is empty for a missing item, and None for what is no tag."""
    if isinstance(item, str):
        return shortened(folded(item), _TAG_LENGTH)
    if item is None or (isinstance(item, float) and isnan(item)):
        return ""
    if isinstance(item, float) and item.is_integer():
        item = int(item)
    if isinstance(item, int) and not isinstance(item, bool):
        return shortened(str(item), _TAG_LENGTH)
    return None


def with_lists(context: Context) -> dict[str, Value | list[str]]:
    """A flat context with each list's features put together again, for people to read."""
    lists: dict[str, list[str]] = {
        name: [] for name, value in context.items() if value in (EMPTY_LIST, FILLED_LIST)
    }
    others: Context = {}
    for name, value in context.items():
        tag = tag_of(name)
        if tag and tag.list_name in lists and value == HELD:
            lists[tag.list_name].append(tag.text)
        else:
            others[name] = value
    return {**others, **lists}
