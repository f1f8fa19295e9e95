"""The algorithms by their names in the settings."""

from service.learners.classes import choose
from service.learners.guarded.player import Guarded
from service.learners.player import Player
from service.settings import ModelSettings

ALGORITHMS: dict[str, type[Player]] = {
    "guarded": Guarded,
}


def new_player(settings: ModelSettings) -> Player:
    """A player that knows nothing yet. Raises `BadValue` for settings that it cannot run."""
    return choose(ALGORITHMS, settings.algorithm, "algorithm")(settings)
