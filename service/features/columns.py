"""`columns`: how each feature is read, whether it is used, and what was left out."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Literal, NamedTuple, TypedDict

from oracles.tags import EMPTY_LIST, FILLED_LIST, name_as_sent, tag_of
from service.common import limits
from service.features.profiles import Profile, Profiles
from service.features.settings import ROW_INDEX, FeatureSettings, role_of

ReadAs = Literal["number", "category", "time", "duration", "tags"]

INDEX_NOTE = "It is a saved table's row index, which can give the label away."
CROWDED_NOTE = "The learner has no room for it. It takes a rarer feature's place once it is sent more often."
MOST_UNUSED = 1_000
"""How many of the features that there is no room for are listed."""

_TELLING_ROWS = 32


class Column(TypedDict):
    """One entry of `columns`."""

    read_as: ReadAs | None
    used: bool
    note: str | None


class Note(NamedTuple):
    """Something that a feature's owner should know."""

    text: str
    used: bool = True


def describe_columns(
    profiles: Profiles, held: Collection[str], more: Mapping[str, Note]
) -> dict[str, Column]:
    """Every feature that was sent. `held` are those that the learner has room for; `more`, its own notes."""
    declared, columns, unheld = profiles.reader.declared, dict[str, Column](), 0
    tags = [feature for feature in profiles if tag_of(feature) and feature not in declared]
    listed = {tag for tag in tags if name_as_sent(tag) in profiles}
    unheld_tags = Counter(name_as_sent(tag) for tag in listed.difference(held))
    for feature in sorted(profiles.keys() - listed):
        profile, role = profiles[feature], role_of(feature, declared)
        if profile.calendar_of is not None:
            continue
        if role != "input":
            why = "It is `audit_only`: reported on, but never able to change an action."
            notes = [
                Note(INDEX_NOTE if feature not in declared and ROW_INDEX.fullmatch(feature) else why, False)
            ]
        elif feature not in held:
            if (unheld := unheld + 1) > MOST_UNUSED:
                continue
            notes = [Note(CROWDED_NOTE, False)]
        elif _is_list(profile):
            text = f"The learner has no room for {unheld_tags[feature]:,} of its rarer tags."
            notes = [Note(text)] if unheld_tags[feature] else []
        else:
            notes = [*_notes(profiles, feature), *([more[feature]] if feature in more else [])]
        columns[feature] = Column(
            read_as=_read_as(profile, declared.get(feature)),
            used=all(note.used for note in notes),
            note=" ".join(note.text for note in notes) or None,
        )
    return columns | {
        name: left_out("It is ignored.") for name in declared if declared[name].role == "ignore"
    }


def left_out(note: str, read_as: ReadAs | None = None) -> Column:
    """A column whose values never reach the learner."""
    return Column(read_as=read_as, used=False, note=note)


def crowding_note(unheld: int) -> str:
    """What `/status` says of a model that is sent more features than it holds."""
    return (
        f"{unheld:,} of its features are sent too seldom to be among the {limits.MODEL_FEATURES:,} or fewer "
        "that the learner holds. Its `columns` name them."
    )


def _is_list(profile: Profile) -> bool:
    return EMPTY_LIST in profile.spellings or FILLED_LIST in profile.spellings


def _read_as(profile: Profile, declared: FeatureSettings | None) -> ReadAs:
    if _is_list(profile):
        return "tags"
    kind = profile.kind
    return "category" if declared and declared.is_category else "time" if kind == "time of day" else kind


def _notes(profiles: Profiles, feature: str) -> Iterator[Note]:
    profile, reader = profiles[feature], profiles.reader
    kinds, declared = profile.kinds, reader.declared.get(feature)
    if kinds.total() >= _TELLING_ROWS:
        if profile.low == profile.high and kinds.total() == profiles.rounds:
            yield Note("It has always had the same value.", False)
        elif kinds["category"] == kinds.total() and not profile.recurs:
            yield Note("No value has come twice, as with an id or free text.", False)
    if profile.kind != "category" and kinds["category"] and feature not in reader.inherited:
        yield Note("Some of its values are other text. Those are categories, outside the order.")
    if (
        profile.guessed
        and reader.date_orders.get(feature) != "dmy"
        and not (declared and declared.date_order)
    ):
        yield Note(
            "Dates such as 01/02/2024 were read with the day first"
            + (" until one had the month first." if feature in reader.date_orders else ".")
            + " Declare its `date_order` to settle that."
        )
    if any(not isinstance(value, str) for value in reader.inherited.get(feature, ())):
        yield Note("The values that were learned as categories in format 1 stay categories to the learner.")
