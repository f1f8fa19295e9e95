"""The models of one store: creating, changing, listing and deleting them."""

import json
import secrets
from contextlib import suppress
from itertools import chain

from service.common import limits
from service.common.errors import TooLarge
from service.model.settings import ModelSettings
from service.store import keys, scripts
from service.store.connection import Client, reaching
from service.store.errors import Conflict, UnknownModel
from service.store.keys import ModelKeys
from service.store.model import ModelStore
from service.store.state import ModelState, encode_settings

TOO_MANY = f"A service may have {limits.MODELS:,} models; delete one first."


class Catalogue:
    """Safe to share between threads."""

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

    def states(self) -> list[ModelState]:
        """Those of every model."""
        states = []
        for name in self.names():
            with suppress(UnknownModel):
                states.append(self.state(name))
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
            with suppress(scripts.Stale):
                self._replace(name, earlier, settings)
                return earlier is None

    def delete(self, name: str) -> None:
        """Remove every key of a model."""
        if not keys.is_model_name(name):
            raise UnknownModel(name)
        scripts.run(self.client, "delete", (*ModelKeys.of(name), keys.MODELS), name)

    def _replace(self, name: str, earlier: ModelState | None, settings: ModelSettings) -> None:
        encoded = encode_settings(settings)
        if earlier and encode_settings(earlier.settings) == encoded:
            return
        outcome = scripts.run(
            self.client,
            "put",
            (*ModelKeys.of(name), keys.MODELS),
            *((earlier.incarnation, earlier.revision) if earlier else ("", "")),
            name,
            secrets.token_hex(8),
            int(earlier is not None and settings.label_set.extends(earlier.settings.label_set)),
            limits.MODELS,
            *chain(*encoded.items()),
        )
        if outcome == b"too many":
            raise TooLarge("name", TOO_MANY)
        if outcome == b"history" and earlier:
            labels = json.dumps(earlier.settings.labels, ensure_ascii=False)
            raise Conflict(
                "labels",
                f"The model {name!r} has history or open predictions with the labels {labels}. "
                "Keep those in their order and append new ones, or delete the model first.",
            )
