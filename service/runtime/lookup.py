"""Finding decisions, by their id or by what they were about."""

from time import monotonic
from typing import Any

import numpy as np
from pydantic_core import to_json

from oracles.arrays import Bools, Data, Ints
from service.audit.period import Period
from service.features.lists import with_lists
from service.features.moments import write_moment
from service.features.reader import FeatureReader
from service.learners.matching import in_group
from service.model.rounds import Round
from service.model.settings import GroupSettings, ModelSettings
from service.runtime.answers import told_of
from service.runtime.decision_log import feature_reader, served_rows
from service.runtime.period_log import PeriodLog
from service.store import records
from service.store.blocks import Block, Wanted
from service.store.errors import NotFound
from service.store.model import ModelStore
from service.store.records import BLOCK, LONG_AGO, Flag, State
from service.tasks.labels import Baseline

_SEARCH_SECONDS = 10.0


def find(store: ModelStore, identity: str) -> Data:
    """An id's latest decision."""
    store.sweep()
    if (number := store.find(identity)) is not None:
        row = number % BLOCK
        (block,) = store.blocks([Wanted(number // BLOCK, row, row)])
        if records.flagged(block.outcomes, Flag.HISTORY)[row]:
            raise NotFound(
                "id", f"The id {identity!r} belongs to a row given to /learn, which is no decision."
            )
        if records.are_kept(block.outcomes)[row]:
            return _shown(store.state().settings, block, np.array([row]))[0]
    raise NotFound(
        "id",
        f"The model {store.name!r} has no decision with the id {identity!r}. "
        "Check the id and the model. It may have been erased, or dropped under `history_limit`.",
    )


def query(store: ModelStore, payload: Data) -> bytes:
    """A page of `/decisions/query`, as JSON, which holds labels of any size."""
    found, before = _search(store, payload)
    return to_json({"decisions": found, "next": before and str(before)})


def _search(store: ModelStore, payload: Data) -> tuple[list[Data], int | None]:
    """The latest decisions `before` a number that meet the payload's conditions, and where to go on.

    A search that takes long ends early, with what it has found.
    """
    store.sweep()
    state, began, found = store.state(), monotonic(), list[Data]()
    before = state.decided if payload["before"] is None else min(payload["before"], state.decided)
    reader = feature_reader(store, state.settings)
    stretches = PeriodLog(store, state, Period(since=payload["since"], until=payload["until"])).stretches
    for block in store.blocks(map(Wanted, stretches.latest_first((before - 1) // BLOCK + 1))):
        rows = served_rows(block, 0, before)[::-1]
        rows, room = _meeting(state.settings, reader, block, rows, payload), payload["limit"] - len(found)
        found += _shown(state.settings, block, rows[:room])
        if len(rows) > room:
            return found, int(block.numbers[rows[room]]) + 1
        if monotonic() - began > _SEARCH_SECONDS and block.number > state.oldest:
            return found, block.number * BLOCK
    return found, None


def _meeting(settings: ModelSettings, reader: FeatureReader, block: Block, rows: Ints, asked: Data) -> Ints:
    if asked["since"] is not None:
        rows = rows[np.array(block.field("time", rows), np.float64) >= asked["since"]]
    if asked["until"] is not None:
        rows = rows[np.array(block.field("time", rows), np.float64) < asked["until"]]
    if asked["changed"] is not None and len(rows):
        rows = rows[_are_changed(settings, block, rows) == asked["changed"]]
    group = GroupSettings.model_validate_json(asked["group"])
    return rows[in_group(group, reader, block.field("context", rows))] if group.where and len(rows) else rows


def _are_changed(settings: ModelSettings, block: Block, rows: Ints) -> Bools:
    task, stated = settings.resolved_task, np.array(block.field("baseline_action", rows), np.float64)
    amounts = task.amounts(block.field("context", rows)) if task.cost_features else np.empty((len(rows), 0))
    theirs = task.users_actions(task.baselines(block.field("baseline", rows)), stated, amounts)
    return np.asarray(~np.isnan(theirs) & (theirs != np.array(block.field("served", rows))))


def _shown(settings: ModelSettings, block: Block, rows: Ints) -> list[Data]:
    outcomes, labels = block.outcomes[rows], settings.label_set
    shown = []
    for decision, state, label, known in zip(
        block.decisions(rows), records.states(outcomes), outcomes["label"], outcomes["known"], strict=True
    ):
        has_label = state in (State.LABELLED, State.DEFAULTED)
        outcome = {
            "state": State(state).name.lower(),
            "label": labels.shown(float(label)) if has_label else None,
            "label_time": write_moment(float(known)) if has_label and known > LONG_AGO else None,
        }
        shown.append(_described(settings, decision) | outcome)
    return shown


def _described(settings: ModelSettings, decision: Round) -> Data:
    labels, told = settings.label_set, told_of(settings, decision, explain=True)

    def as_sent(baseline: Baseline | None) -> Any:
        if isinstance(baseline, tuple):
            return dict(zip(labels.texts, baseline, strict=False))
        return None if baseline is None else labels.shown(baseline)

    return {
        "id": decision.id,
        "time": write_moment(decision.time),
        "context": {name: _as_json(value) for name, value in with_lists(decision.context).items()},
        "weight": decision.weight,
        "baseline": as_sent(decision.baseline),
        "baseline_version": decision.baseline_version,
        "baseline_action": None
        if (action := decision.baseline_action) is None
        else settings.action_set.shown(action),
        "challengers": {name: as_sent(own) for name, own in (decision.challengers or {}).items()},
        "reasons": told.pop("reasons"),
        "answer": told,
        "arm": decision.arm,
        "action_probability": decision.probability,
    }


def _as_json(value: object) -> object:
    """31, and not 31.0."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value
