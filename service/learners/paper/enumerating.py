"""What the players that list G have in common: a vocabulary that grows, and may grow too large."""

from abc import abstractmethod

import numpy as np

from oracles.arrays import Data, Ints
from oracles.bins import Bins
from oracles.checks import LARGEST_COUNT, checked
from oracles.enumeration import TooMany
from service.common.errors import BadValue
from service.learners.classes import LISTED_CONDITIONS
from service.learners.paper.game import Game
from service.learners.paper.vocabulary import declared_bins
from service.model.settings import ModelSettings

CORRECTIONS = 10


class Enumerating(Game):
    """`_since` holds the round at which each group was listed."""

    conditions = LISTED_CONDITIONS
    moves_each_round = True
    _since: Ints

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        if not self._list(declared_bins(settings)):
            raise BadValue(*self.refusal or ())

    def structure(self) -> Data:
        return {**super().structure(), "bins": self._bins.to_data(), "since": self._since}

    def load_structure(self, data: Data) -> None:
        self._list(Bins.from_data(data["bins"]))
        super().load_structure(data)
        self._since = checked(
            data["since"], "the first rounds", self._since.shape, 0, LARGEST_COUNT, np.int64
        )

    def _vocabulary(self) -> Data:
        """What `grown_bins` needs. Cuts that come from declared contexts never move."""
        return {"bins": self._bins.to_data(), "recut": not self.settings.algorithm_options.contexts}

    @abstractmethod
    def _start(self, bins: Bins) -> None:
        """List the classes over these bins, with clean records. Raises `TooMany` before changing anything."""

    def _list(self, bins: Bins) -> bool:
        try:
            self._start(bins)
            self._bins, self.refusal = bins, None
        except TooMany as error:
            self.refusal = [
                "algorithm",
                f"{error} `{self.settings.algorithm}` has to list them. Use `guarded` or `ftpl`, which never "
                "do; or shrink G with `group_features`, `algorithm_options.conditions` or "
                '`group_class: "declared"`.',
            ]
        return self.refusal is None
