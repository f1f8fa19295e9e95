"""Contexts as clients send them, checked and put in the flat form that the log keeps."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import lru_cache
from math import isfinite
from typing import Any

from oracles.conditions import spell
from oracles.table import LARGEST_NUMBER, Context, Value
from oracles.tags import name_as_sent, tag_of
from service.common import limits
from service.common.errors import BadValue, TooLarge
from service.features.lists import NOT_TAGS, tag_features

_DECIMAL = re.compile(r"-?((0|[1-9][0-9]*)(\.[0-9]+)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_EXACT = 2**53
_SHORT = 64


def _never(feature: str) -> bool:
    return False


def parse_context(
    raw: object,
    field: str = "context",
    exact: Collection[str] = (),
    is_ignored: Callable[[str], bool] = _never,
) -> Context:
    """Flatten a JSON object with dots, drop what is missing, and put each value in its one form.

    The features that are `exact` are read by `parse_spelled`. An ignored feature is there too, for the caller
    to drop, but it is held to no rule or limit.
    """
    if not isinstance(raw, dict):
        raise BadValue(field, 'A context is an object of features, such as {"age": 31, "region": "north"}.')
    context = _parse_plain(raw) or _parse_any(raw, field, is_ignored)
    for name, item in flatten(raw, field, is_ignored) if exact else ():
        if type(item) is str and name in exact:
            context[name] = _as_spelled(item, context[name])
    return context


def parse_spelled(raw: object, field: str) -> Value | None:
    """`parse_value`, but text is a number only if it is that number's own spelling: `3.1`, and not `3.10`."""
    value = parse_value(raw, field)
    return _as_spelled(raw, value) if isinstance(raw, str) and value is not None else value


def _as_spelled(text: str, value: Value) -> Value:
    return value if spell(value) == text else text


def parse_value(raw: object, field: str) -> Value | None:
    """A number as a float, text as text, a boolean as "true" or "false", and None for null or NaN.

    Text that spells a finite decimal is that number. A whole number that a float cannot hold exactly
    is an identifier, and stays text.
    """
    if isinstance(raw, str):
        if len(raw) > limits.TEXT_LENGTH:
            raise TooLarge(field, f"Text may have {limits.TEXT_LENGTH:,} characters; shorten or drop it.")
        try:
            return _read_short_text(raw) if len(raw) <= _SHORT else read_decimal(raw)
        except UnicodeEncodeError:
            raise BadValue(field, "The text holds half of a surrogate pair; send valid Unicode.") from None
    if isinstance(raw, int):
        return from_integer(raw)
    if isinstance(raw, float):
        if abs(raw) > LARGEST_NUMBER:
            raise BadValue(field, "A number must be finite and within ±1e300; send null for a missing value.")
        return raw + 0.0 if isfinite(raw) else None
    if raw is None:
        return None
    raise BadValue(field, "A value is a number, a string, a boolean or null.")


def from_integer(raw: int) -> Value:
    """The value of a whole number or a boolean."""
    return str(raw).lower() if isinstance(raw, bool) or abs(raw) > _EXACT else float(raw)


def read_decimal(text: str) -> Value:
    """The number that a text spells, or else the text."""
    if not _DECIMAL.fullmatch(text):
        text.encode()
        return text
    number = float(text)
    inexact = abs(number) >= _EXACT and text.lstrip("-").isdigit() and text.lstrip("-") != str(_EXACT)
    return text if inexact or abs(number) > LARGEST_NUMBER else number + 0.0


_read_short_text = lru_cache(maxsize=1 << 14)(read_decimal)


def _parse_plain(raw: Mapping[str, Any]) -> Context | None:
    """The quick way for the usual context: flat, with short ASCII names and ordinary values. Else None."""
    context: Context = {}
    for name, item in raw.items():
        kind = type(item)
        if kind is str and len(item) <= _SHORT and item.isascii():
            context[name] = _read_short_text(item)
        elif (kind is int or kind is float) and -_EXACT <= item <= _EXACT:
            context[name] = item + 0.0
        elif item is not None:
            return None
    return context if _are_plain(tuple(raw)) else None


@lru_cache(maxsize=16)
def _are_plain(names: tuple[str, ...]) -> bool:
    is_short = max(map(len, names), default=0) <= limits.NAME_LENGTH
    return is_short and len(names) <= limits.CONTEXT_FEATURES and "".join(names).isascii()


def flatten(
    raw: Mapping[str, Any],
    field: str,
    is_ignored: Callable[[str], bool] = _never,
    prefix: str = "",
    depth: int = 1,
) -> Iterator[tuple[str, Any]]:
    """The items of nested objects, under names joined by dots, and the features of each list of tags.

    Any other list comes as it is. So does an ignored object that nests too deep.
    """
    for key, item in raw.items():
        name = prefix + key
        if isinstance(item, dict) and depth < limits.NESTING:
            yield from flatten(item, field, is_ignored, f"{name}.", depth + 1)
        elif isinstance(item, dict) and not is_ignored(name):
            raise TooLarge(field, f"Objects may nest {limits.NESTING} deep; flatten the context.")
        elif isinstance(item, list) and (features := _of_list(name, item, is_ignored)):
            yield from features.items()
        else:
            yield name, item


def _of_list(name: str, items: list[Any], is_ignored: Callable[[str], bool]) -> dict[str, str] | None:
    """A long list that is ignored is not worth reading."""
    return None if len(items) > limits.CONTEXT_FEATURES and is_ignored(name) else tag_features(name, items)


def _parse_any(raw: Mapping[str, Any], field: str, is_ignored: Callable[[str], bool]) -> Context:
    context: Context = {}
    ignored: Context = {}
    for name, item in flatten(raw, field, is_ignored):
        if not is_ignored(name):
            _add(context, name, item, field)
        elif (value := _parse_ignored(item)) is not None:
            ignored[name.encode(errors="replace").decode()] = value
    return context | ignored


def _add(context: Context, name: str, item: object, field: str) -> None:
    if len(name) > limits.NAME_LENGTH:
        raise TooLarge(field, f"A feature's name may have {limits.NAME_LENGTH} characters; shorten it.")
    if not name.isascii() and name != name.encode(errors="replace").decode():
        raise BadValue(field, "A feature's name holds half of a surrogate pair; send valid Unicode.")
    if isinstance(item, list):
        raise BadValue(f"{field}.{name}", NOT_TAGS)
    value = parse_value(item, f"{field}.{name}")
    if value is not None and context.setdefault(name, value) != value:
        raise BadValue(f"{field}.{name}", "This feature is given twice, nested and dotted; send it once.")
    if len(context) > limits.CONTEXT_FEATURES:
        limit = f"A context may have {limits.CONTEXT_FEATURES:,} features"
        if tag_of(name):
            remedy = "Send fewer, or ignore the list."
            raise TooLarge(f"{field}.{name_as_sent(name)}", f"{limit}, and each tag is one. {remedy}")
        raise TooLarge(field, f"{limit}; send fewer.")


def _parse_ignored(item: object) -> Value | None:
    """It only serves to tell a repeated request from another, so any text for it will do."""
    try:
        return parse_value(item, "")
    except BadValue:
        try:
            return ascii(item)
        except RecursionError:
            return "nested"
