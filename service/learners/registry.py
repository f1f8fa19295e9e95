"""The algorithms by their names in the settings."""

from service.common.errors import BadValue
from service.learners.classes import choose
from service.learners.guarded.player import Guarded
from service.learners.paper.amf import Amf
from service.learners.paper.ftpl import Ftpl
from service.learners.paper.gftpl import Gftpl
from service.learners.paper.list_update import ListUpdate
from service.learners.paper.per_group import PerGroup
from service.learners.paper.sleeping_experts import SleepingExperts
from service.learners.player import Player
from service.learners.regression.guarded import GuardedRegression
from service.learners.regression.per_group import RidgePerGroup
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

REGRESSORS: dict[str, type[Player]] = {"guarded": GuardedRegression, "per_group": RidgePerGroup}


def new_player(settings: ModelSettings) -> Player:
    """A player that knows nothing yet. Raises `BadValue` for settings that it cannot run."""
    algorithm = choose(ALGORITHMS, settings.algorithm, "algorithm")
    if settings.is_regression and settings.algorithm not in REGRESSORS:
        raise BadValue(
            "algorithm",
            f"`{settings.algorithm}` plays over a finite list of actions, so it cannot predict a number. "
            f"For regression choose from: {', '.join(REGRESSORS)}.",
        )
    return (REGRESSORS[settings.algorithm] if settings.is_regression else algorithm)(settings)
