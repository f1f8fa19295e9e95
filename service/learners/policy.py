"""What answers a context: a player and how it reads features, here or loaded in another process."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oracles.arrays import Data
from oracles.checks import Damaged, checked, whole
from oracles.table import Context, Table
from service.common import codec, limits
from service.common.errors import BadValue, UnreadableData
from service.features.naming import Naming
from service.features.reader import FeatureReader
from service.learners import upgrade
from service.learners.player import Decisions
from service.learners.registry import new_player
from service.learners.shifts import Shift, allowed
from service.model.settings import ModelSettings
from service.tasks.departures import as_baseline
from service.tasks.labels import Baseline


class Published(NamedTuple):
    """A policy as it is stored. The structure is large and changes seldom, always with its id."""

    structure_id: str
    structure: bytes
    weights: bytes
    columns: bytes
    unused_features: int
    """How many features the learner has no room for."""


@contextmanager
def reading() -> Iterator[None]:
    """Report what fails a check as any other stored data that cannot be read."""
    try:
        yield
    except Damaged as error:
        raise UnreadableData(f"The stored data is damaged ({error}). Restore it from a backup.") from error


class Policy:
    """Deciding changes nothing, and never reads a feature that is not an input."""

    def __init__(self, settings: ModelSettings, reader: FeatureReader) -> None:
        """One that knows nothing yet. Raises `BadValue` for settings that the algorithm cannot run."""
        self.settings, self.reader = settings, reader
        self.player = new_player(settings.as_read(reader))
        self.features: tuple[str, ...] = ()
        self.rounds = 0
        nothing = np.empty(0, settings.resolved_task.label_type), np.empty(0)
        self.usual = settings.resolved_task.departures.usual(*nothing)
        """The answer of someone who knows no feature, as of the last refresh."""
        self.shifts: list[Shift] = []
        """The corrections of the baseline that the monitor has asked for. `serving` applies them."""

    @classmethod
    def load(cls, structure: bytes, weights: bytes) -> "Policy":
        """The policy that a learner published."""
        policy = cls.from_structure(upgrade.read_structure(structure))
        policy.load_weights(weights)
        return policy

    @classmethod
    @reading()
    def from_structure(cls, data: Data) -> "Policy":
        """The inverse of `structure`. It needs its weights before it can decide."""
        settings = ModelSettings.model_validate(data["settings"])
        policy = cls(settings, FeatureReader.from_data(settings.features, data["reader"]))
        policy.features, policy.player.naming = tuple(data["features"]), Naming.from_data(data["naming"])
        policy.player.load_structure(data["player"])
        if "usual" in data:  # formats 1 and 2 have none
            policy.usual = as_baseline(
                checked(data["usual"], "the usual answer", (settings.outputs,), -np.inf, np.inf).tolist()
            )
        return policy

    def structure(self) -> Data:
        """All that changes only at a refresh, with new settings or with a new feature."""
        return {
            "settings": self.settings.model_dump(mode="json"),
            "features": list(self.features),
            "reader": self.reader.to_data(),
            "naming": self.player.naming.to_data(),
            "player": self.player.structure(),
            "usual": np.atleast_1d(self.usual),
        }

    def weights(self) -> bytes:
        """All that changes with a label."""
        shifts = [shift.to_data() for shift in self.shifts]
        return codec.pack({"rounds": self.rounds, "player": self.player.weights(), "shifts": shifts})

    @reading()
    def load_weights(self, weights: bytes) -> None:
        """Catch up with weights that were published under the same structure."""
        data = upgrade.read_weights(weights)
        rounds = whole(data["rounds"], "the round")
        self.player.load_weights(data["player"])
        self.rounds, self.shifts = rounds, [*map(Shift.from_data, data.get("shifts", ()))]

    @cached_property
    def checks_contexts(self) -> bool:
        """Whether `check` can refuse one."""
        return (
            bool(self.settings.numeric or self.settings.resolved_task.cost_features)
            or self.player.checks_contexts
        )

    def check(self, context: Context) -> None:
        """Raise `BadValue` for a context that the settings rule out."""
        for feature in self.settings.numeric:
            if isinstance(context.get(feature), str):
                raise BadValue(
                    f"context.{feature}",
                    "This feature is declared a number; send one, or null if it is missing.",
                )
        for feature in self.settings.resolved_task.cost_features:
            if not isinstance(amount := context.get(feature), float) or abs(amount) > limits.AMOUNT:
                raise BadValue(
                    f"context.{feature}",
                    "The model's `loss` depends on this feature, so every context needs a number for it, "
                    f"within ±{limits.AMOUNT:g}.",
                )
        self.player.check(context, self.reader)

    def decide(
        self,
        contexts: Sequence[Context],
        baselines: Sequence[Baseline | None],
        versions: Sequence[str] | None = None,
    ) -> Decisions:
        """The forecast, the mix of actions and the groups that changed it, for each context."""
        given = self.settings.resolved_task.baselines(baselines)
        return self.player.decide_for(self.table(contexts), given, versions or [""] * len(contexts))

    @property
    def columns(self) -> tuple[str, ...]:
        """Its features; and those that the costs depend on, even before a label has shown them."""
        lacking = [own for own in self.settings.resolved_task.cost_features if own not in self.features]
        return (*self.features, *lacking) if lacking else self.features

    def table(self, contexts: Sequence[Context]) -> Table:
        """The contexts as the player sees them."""
        return Table(features := self.columns, self.reader.cells(contexts, features), {})

    def corrections(self) -> list[Data]:
        """The groups now being corrected, the weightiest first."""
        labels, shifts = self.settings.labels, allowed(self.shifts, self.settings)
        departures = self.settings.resolved_task.departures
        proved = [
            self.player.naming.group(shift.group).to_data()
            | {"name": shift.name, "weight": 1.0, "regret": 0.0, "rounds": 0, "since_round": self.rounds}
            | {"rule": departures.words(shift.log_factors[-1], labels[shift.label], digits=2)}
            for shift in shifts
            if shift.log_factors[-1]
        ]
        return proved + self.player.corrections()
