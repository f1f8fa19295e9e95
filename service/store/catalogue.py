"""The models of one store: creating, changing, listing and deleting them."""

import json
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from itertools import chain
from typing import NamedTuple

from service.common import limits
from service.common.codec import FORMAT_VERSION
from service.common.errors import TooLarge
from service.model.settings import ModelSettings
from service.store import keys, scripts
from service.store.archiving import delete_files
from service.store.checkpoints import changed_settings
from service.store.connection import Client, reaching
from service.store.errors import ArchiveAway, Conflict, Unavailable, UnknownModel
from service.store.keys import ModelKeys
from service.store.model import ModelStore
from service.store.state import ModelState, encode_settings


class Survey(NamedTuple):
    """The models that could be read, and by name why each of the others could not."""

    states: list[ModelState]
    unavailable: dict[str, str]


def collect_some(client: Client, name: str) -> bool:
    """Delete some pages of a name's earlier models, and say whether more can be deleted now."""
    left = scripts.run(client, "collect", ModelKeys.of(name))
    if isinstance(left, bytes):
        delete_files(name, left.decode())
        left = scripts.run(client, "collect", ModelKeys.of(name), left)
    return left not in (0, 1)


class Catalogue:
    """Safe to share between threads.

    In a Cluster the set of names is on another server than a model, so no one step can change both. A name is
    listed before its model is made and unlisted after it is deleted, so a crash can only leave a spare name.
    """

    def __init__(self, client: Client) -> None:
        self.client = client

    def names(self) -> list[str]:
        """The models' names, in order."""
        with reaching():
            return sorted(name.decode() for name in self.client.smembers(keys.MODELS))

    def state(self, name: str) -> ModelState:
        """The settings and counts of the model that has this name now."""
        if not keys.is_model_name(name):
            raise UnknownModel(name)
        return ModelState.read(name, scripts.run(self.client, "state", ModelKeys.of(name)))

    def survey(self, names: Sequence[str] | None = None) -> Survey:
        """The states of some models, or else of all. One that cannot be read does not hide the others."""
        names = self.names() if names is None else names
        replies = scripts.run_many(self.client, "state", [(ModelKeys.of(name), ()) for name in names])
        survey = Survey([], {})
        for name, reply in zip(names, replies, strict=True):
            if isinstance(reply, Unavailable):
                survey.unavailable[name] = str(reply)
            elif not isinstance(reply, UnknownModel):
                try:
                    survey.states.append(ModelState.read(name, reply))
                except (KeyError, ValueError):
                    survey.unavailable[name] = (
                        "Its settings or counts are damaged. Delete it, and import a backup."
                    )
        return survey

    def states(self, names: Sequence[str] | None = None) -> list[ModelState]:
        """The same, but it raises `Unavailable` unless every one can be read."""
        states, unavailable = self.survey(names)
        for reason in unavailable.values():
            raise Unavailable(reason)
        return states

    def store(self, state: ModelState) -> ModelStore:
        """The model whose state this is."""
        return ModelStore(self.client, state.name, state.incarnation)

    def put(self, name: str, settings: ModelSettings) -> bool:
        """Create a model, which gives True, or replace its settings and keep its history."""
        keys.check_model_name(name)
        while True:
            try:
                earlier = self.state(name)
            except UnknownModel:
                earlier = None
                # A full Redis takes other settings, but no further model.
                scripts.run(self.client, "writable", [ModelKeys.of(name).garbage])
            settings.label_set.refuse_lookalikes(earlier.settings.label_set if earlier else None)
            settings.action_set.refuse_lookalikes(earlier.settings.action_set if earlier else None)
            with suppress(scripts.Stale), nullcontext() if earlier else self.listing(name):
                self._replace(name, earlier, settings)
                with suppress(ArchiveAway):  # a learner deletes the files once it is back
                    self.collect(name)
                return earlier is None

    def delete(self, name: str) -> None:
        """Remove every key of a model."""
        if not keys.is_model_name(name):
            raise UnknownModel(name)
        existed = scripts.run(self.client, "delete", ModelKeys.of(name))
        self.collect(name)
        self.unlist(name)
        if not existed:
            raise UnknownModel(name)

    def collect(self, name: str) -> None:
        """Delete the pages of a name's earlier models, in bounded steps."""
        while collect_some(self.client, name):
            pass

    def sample(self, count: int) -> list[str]:
        """Up to so many names, at random."""
        with reaching():
            return [name.decode() for name in self.client.srandmember(keys.MODELS, count)]

    def enlist(self, name: str) -> None:
        """List a name. Raises `TooLarge` if there are too many."""
        if not scripts.run(self.client, "enlist", [keys.MODELS], name, limits.MODELS):
            raise TooLarge("name", f"A service may have {limits.MODELS:,} models; delete one first.")

    def unlist(self, name: str) -> None:
        """Take a name off the list, unless a model has it or has left pages that a learner must delete."""
        own = ModelKeys.of(name)
        with reaching():
            if self.client.exists(own.state, own.garbage):
                return
            if self.client.srem(keys.MODELS, name) and self.client.exists(own.state, own.garbage):
                self.client.sadd(keys.MODELS, name)

    @contextmanager
    def listing(self, name: str) -> Iterator[None]:
        """Around the making of a model. A learner may meanwhile take its name for a spare one."""
        self.enlist(name)
        yield
        with reaching():
            self.client.sadd(keys.MODELS, name)

    def _replace(self, name: str, earlier: ModelState | None, settings: ModelSettings) -> None:
        encoded = encode_settings(settings)
        if earlier and encode_settings(earlier.settings) == encoded:
            # It may be a repeat, which the replicas must confirm as they would the first.
            scripts.run(
                self.client, "put", ModelKeys.of(name), earlier.incarnation, earlier.revision, "", 1, ""
            )
            return
        outcome = scripts.run(
            self.client,
            "put",
            ModelKeys.of(name),
            *((earlier.incarnation, earlier.revision) if earlier else ("", "")),
            secrets.token_hex(8),
            int(earlier is not None and settings.extends(earlier.settings)),
            changed_settings(earlier.settings, settings) if earlier else "",
            *chain(*encoded.items(), ("format", FORMAT_VERSION)),
        )
        if outcome == b"history" and earlier and earlier.settings.task != settings.task:
            raise Conflict(
                "task",
                f"The model {name!r} has history or open predictions for {earlier.settings.task}. "
                "Use another name, or delete the model first.",
            )
        if outcome == b"history" and earlier:
            before = earlier.settings
            field = "actions" if settings.label_set.extends(before.label_set) else "labels"
            listed = json.dumps((field == "actions" and before.actions) or before.labels, ensure_ascii=False)
            raise Conflict(
                field,
                f"The model {name!r} has history or open predictions with the {field} {listed}. "
                "Keep those in their order and append new ones, or delete the model first.",
            )
