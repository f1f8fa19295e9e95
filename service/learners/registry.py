"""The algorithms by their names in the settings."""

from service.learners.classes import choose
from service.learners.guarded.player import Guarded
from service.learners.paper.amf import Amf
from service.learners.paper.ftpl import Ftpl
from service.learners.paper.gftpl import Gftpl
from service.learners.paper.list_update import ListUpdate
from service.learners.paper.per_group import PerGroup
from service.learners.paper.sleeping_experts import SleepingExperts
from service.learners.player import Player
from service.model.settings import ModelSettings

ALGORITHMS: dict[str, type[Player]] = {
    "guarded": Guarded,
    "ftpl": Ftpl,
    "gftpl": Gftpl,
    "list_update": ListUpdate,
    "amf": Amf,
    "sleeping_experts": SleepingExperts,
    "per_group": PerGroup,
}


def new_player(settings: ModelSettings) -> Player:
    """A player that knows nothing yet. Raises `BadValue` for settings that it cannot run."""
    return choose(ALGORITHMS, settings.algorithm, "algorithm")(settings)
