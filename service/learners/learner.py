"""The game's loop, the same for every algorithm and for every way of running it."""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np

from oracles.arrays import Data, Floats
from service.common import codec
from service.learners.history import History
from service.learners.player import UNPLAYED, Labelled
from service.learners.policy import Policy, Published, baseline_matrix
from service.learners.registry import new_player
from service.model.rounds import Round
from service.model.settings import ModelSettings

_MILESTONES = 2**12
"""Chores are done at each power of two and each multiple of this, wherever the blocks happen to end."""
_NOT_FOR_LEARNING = {"mode", "comparator", "feedback_window", "history_limit", "refresh_every"}


class Learner:
    """Learns from each label at once, and hands the slow work of a refresh to its caller as jobs.

    Its state is a function of the settings, the rounds, and the points at which refreshes were planned
    and adopted.
    """

    def __init__(self, settings: ModelSettings) -> None:
        """Raises `BadValue` for settings that the algorithm cannot run."""
        self.policy = Policy(new_player(settings))
        self.history = History()
        self._refreshed_at = 0
        self._planned_at: int | None = None
        self._stale = False
        self._structure: tuple[str, bytes] | None = None

    @property
    def settings(self) -> ModelSettings:
        """The settings in force."""
        return self.policy.settings

    @property
    def rounds(self) -> int:
        """How many labels it has learned."""
        return self.policy.rounds

    def learn(self, rounds: Sequence[Round]) -> list[int]:
        """Learn from rounds in order, and return the learner's own action in each."""
        actions: list[int] = []
        while len(actions) < len(rounds):
            milestone = min(2 ** self.rounds.bit_length(), (self.rounds // _MILESTONES + 1) * _MILESTONES)
            actions += self._learn_block(rounds[len(actions) : len(actions) + milestone - self.rounds])
            if self.rounds == milestone:
                self.history.tidy()
                if self.policy.player.glance(self.history):
                    self._structure = None
        return actions

    def until_refresh(self) -> int:
        """How many more labels make a refresh due. It stays due until one is adopted."""
        if self._stale:
            return 0
        interval = self.settings.refresh_every or self.policy.player.refresh_interval(self._refreshed_at)
        return max(0, self._refreshed_at + interval - self.rounds)

    def plan_refresh(self) -> list[Data]:
        """The jobs of a refresh, for `run_job`. Learning may go on while they run."""
        self._planned_at = self.rounds
        if not len(self.history):
            return []
        return self.policy.player.plan(self.history, np.random.default_rng([self.settings.seed, self.rounds]))

    def adopt(self, results: Sequence[Data]) -> None:
        """End the planned refresh with its jobs' results, in order and without those that failed."""
        if self._planned_at is None:  # planned under settings that have since been replaced
            return
        self.policy.player.adopt(list(results), self.history)
        self._refreshed_at, self._planned_at = self._planned_at, None
        self._stale, self._structure = False, None

    def reconfigure(self, settings: ModelSettings) -> None:
        """Go on under new settings, with the history and whatever else of the player still holds."""
        earlier, player = self.policy.player, new_player(settings)
        before, after = (s.model_dump(exclude=_NOT_FOR_LEARNING) for s in (self.settings, settings))
        if before == after:
            earlier.settings = settings
        else:
            self.history.adapt(lambda feature: settings.role(feature) == "input")
            player.inherit(earlier, self.history)
            self.policy = Policy(player, self.history.features, self.rounds)
            self._planned_at, self._stale = None, self.rounds > 0
        self._structure = None

    def publish(self) -> Published:
        """The policy, for `Policy.load`."""
        if self._structure is None:
            structure = codec.pack(self.policy.structure())
            self._structure = blake2b(structure, digest_size=8).hexdigest(), structure
        return Published(*self._structure, self.policy.weights())

    def snapshot(self) -> bytes:
        """The whole state, in a size that does not grow beyond that of a full `History`."""
        policy, history = self.policy, self.history.to_data()
        data = {
            "structure": policy.structure(),
            "weights": policy.weights(),
            "memory": policy.player.memory(),
        }
        return codec.pack(
            data | {"history": history, "refreshed_at": self._refreshed_at, "stale": self._stale}
        )

    @classmethod
    def restore(cls, snapshot: bytes) -> "Learner":
        """The inverse of `snapshot`. A refresh that was under way is due again."""
        data = codec.unpack(snapshot)
        policy = Policy.from_structure(data["structure"])
        policy.load_weights(data["weights"])
        policy.player.load_memory(data["memory"])
        learner = cls(policy.settings)
        learner.policy, learner.history = policy, History.from_data(data["history"])
        learner._refreshed_at, learner._stale = data["refreshed_at"], data["stale"]
        return learner

    def _learn_block(self, rounds: Sequence[Round]) -> list[int]:
        contexts, labels, baselines, played, _ = zip(*rounds, strict=True)
        block = Labelled(
            self.history.encode(contexts, lambda feature: self.settings.role(feature) == "input"),
            baseline_matrix(baselines, len(self.settings.labels)),
            np.array(labels, np.int64),
            np.array([UNPLAYED if action is None else action for action in played], np.int64),
            uniforms(self.settings.seed, self.rounds, len(rounds)),
        )
        if self.policy.features != self.history.features:
            self.policy.features, self._structure = self.history.features, None
        actions = self.policy.player.learn(block)
        self.history.extend(block.table, block.labels, actions)
        self.policy.rounds += len(rounds)
        return list(actions.tolist())


def uniforms(seed: int, start: int, count: int) -> Floats:
    """A stretch of the seed's one endless sequence of numbers in [0, 1)."""
    return np.random.Generator(np.random.PCG64(seed).advance(start)).random(count)
