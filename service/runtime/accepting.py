"""Checking what a client has sent, and putting it in the form that is stored. Nothing here does I/O."""

import os
from collections.abc import Iterator
from math import nan
from time import time_ns
from typing import NamedTuple

from oracles.table import Context
from service.common import limits
from service.common.errors import BadValue, TooLarge
from service.features.moments import parse_time
from service.features.values import parse_context
from service.learners.bounds import are_left_alone
from service.model.rounds import Round, parse_weight
from service.runtime.messages import Example, Feedback, Query, parse_id
from service.runtime.policies import Current
from service.store import records
from service.store.traffic import NewLabel
from service.tasks.labels import Baseline, Labels

_ID_BYTES, _IDS_AT_ONCE = 12, 32


class Row(NamedTuple):
    """A query that has been accepted. The fields but the last are those of `Round`."""

    id: str
    context: Context
    fingerprint: bytes | None
    baseline: Baseline | None
    time: int
    weight: float
    baseline_version: str | None
    baseline_action: float | None
    challengers: dict[str, Baseline] | None
    explain: bool


def new_ids() -> Iterator[str]:
    """Random ids, for queries that bring none."""
    while True:
        yield from os.urandom(_ID_BYTES * _IDS_AT_ONCE).hex(" ", _ID_BYTES).split()


def accept_query(current: Current, spare_ids: Iterator[str], query: Query) -> Row:
    """Each of these raises `BadValue` for an item that the model cannot take."""
    settings = current.version.settings
    labels, action = settings.label_set, query.baseline_action
    row = Row(
        next(spare_ids) if query.id is None else parse_id(query.id),
        *_context(current, query.context),
        labels.baseline(query.baseline),
        _time(query.time),
        parse_weight(query.weight),
        _version(query.baseline_version),
        None if action is None else settings.action_set.read(action, "baseline_action"),
        None if query.challengers is None else _challengers(labels, query.challengers),
        query.explain is True,
    )
    if query.explain is not None and not isinstance(query.explain, bool):
        raise BadValue("explain", "`explain` is true or false.")
    if row.baseline is None and settings.is_bounded and (bound := _bound_on(current, row.context)):
        raise BadValue("baseline", f"`{bound}` holds this answer to your model's; send that as `baseline`.")
    if row.baseline is None and settings.mode == "shadow":
        raise BadValue("baseline", "In shadow mode the answer is your model's; send it as `baseline`.")
    return row


def accept_example(current: Current, example: Example) -> tuple[Round, float]:
    """The round, and the time that it came with, or NaN."""
    labels, identity = (
        current.version.settings.label_set,
        None if example.id is None else parse_id(example.id),
    )
    (context, fingerprint), time = _context(current, example.context), _time(example.time)
    entry = Round(
        context,
        labels.read(example.label),
        labels.baseline(example.baseline),
        time=time,
        id=identity,
        weight=parse_weight(example.weight),
        baseline_version=_version(example.baseline_version),
        fingerprint=fingerprint,
    )
    return entry, nan if example.time is None else time


def accept_feedback(current: Current, item: Feedback) -> NewLabel:
    """A label, or the news that there will be none."""
    for field, flag in ("replace", item.replace), ("censored", item.censored):
        if flag is not None and not isinstance(flag, bool):
            raise BadValue(field, f"`{field}` is true or false.")
    if item.censored and item.label is not None:
        raise BadValue(
            "censored", "`censored` says that the label will never be known. Send one or the other."
        )
    if not item.censored and item.label is None:
        raise BadValue("label", '`label` is missing. Send an object such as {"id": "order-1", "label": 1}.')
    return NewLabel(
        parse_id(item.id),
        nan if item.censored else current.version.settings.label_set.read(item.label),
        nan if item.time is None else parse_time(item.time),
        item.replace is True,
    )


def _bound_on(current: Current, context: Context) -> str | None:
    """The setting that needs this context's baseline, if any."""
    settings = current.version.settings
    if settings.max_shift is not None or settings.rollout < 1:
        return "rollout" if settings.max_shift is None else "max_shift"
    return "leave_alone" if are_left_alone(settings, current.answering.reader, [context])[0] else None


def _context(current: Current, raw: object) -> tuple[Context, bytes | None]:
    """Without its ignored features, and if it had any, with the fingerprint of the whole."""
    settings, fingerprint = current.version.settings, None
    context = whole = parse_context(raw, exact=settings.exact, is_ignored=settings.is_ignored)
    if settings.features:
        context = {name: value for name, value in whole.items() if not settings.is_ignored(name)}
        fingerprint = records.fingerprint(whole) if len(context) < len(whole) else None
    if current.policy.checks_contexts:
        current.policy.check(context)
    return context, fingerprint


def _time(raw: object) -> int:
    return time_ns() // 10**6 if raw is None else parse_time(raw)


def _version(raw: object) -> str | None:
    return None if raw is None else parse_id(raw, "baseline_version")


def _challengers(labels: Labels, raw: object) -> dict[str, Baseline] | None:
    if not isinstance(raw, dict):
        raise BadValue("challengers", "`challengers` is an object from a model's name to its answer.")
    if len(raw) > limits.CHALLENGERS:
        raise TooLarge("challengers", f"A decision may have {limits.CHALLENGERS} challengers; send fewer.")
    read = {
        parse_id(name, "challengers"): labels.baseline(own, f"challengers.{name}")
        for name, own in raw.items()
    }
    return {name: answer for name, answer in read.items() if answer is not None} or None
