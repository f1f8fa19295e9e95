"""How a list of tags stands in a flat context, so that no table or kernel has to know about lists.

`{"tags": ["vip", "new"]}` is `{"tags": "[...]", "tags.[new]": "true", "tags.[vip]": "true"}`. A tag that the
list lacks is a missing feature. The list's own feature tells an empty list from one that was not sent.
"""

from collections.abc import Collection
from typing import NamedTuple

HELD = "true"
EMPTY_LIST, FILLED_LIST = "[]", "[...]"


class Tag(NamedTuple):
    """One possible item of a list."""

    list_name: str
    text: str

    @property
    def feature(self) -> str:
        """The feature that is `HELD` where the list has this item."""
        return f"{self.list_name}.[{self.text}]"


def tag_of(feature: str) -> Tag | None:
    """The tag that a feature stands for, if it stands for one."""
    if not feature.endswith("]"):
        return None
    list_name, opening, text = feature[:-1].partition(".[")
    return Tag(list_name, text) if opening else None


def name_as_sent(feature: str) -> str:
    """The name of a tag's list, or else the feature's own."""
    tag = tag_of(feature)
    return tag.list_name if tag else feature


def every_tag(list_name: str) -> str:
    """What stands for all of a list's tags in `is_allowed`. No real tag is empty."""
    return Tag(list_name, "").feature


def is_allowed(feature: str, allowed: Collection[str] | None) -> bool:
    """Whether a feature is among some, itself or through `every_tag`. None allows every feature."""
    if allowed is None or feature in allowed:
        return True
    tag = tag_of(feature)
    return tag is not None and every_tag(tag.list_name) in allowed
