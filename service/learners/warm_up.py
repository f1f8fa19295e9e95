"""Made-up rounds, on which kernels are compiled or loaded before a request needs them."""

from service.learners.learner import Learner
from service.model.rounds import Round
from service.model.settings import ModelSettings

ROUNDS = [Round({"x": float(row % 7), "y": "abc"[row % 3]}, int(row % 7 > 2)) for row in range(40)]


def warm_up_learning() -> Learner:
    """Those with which the default algorithm answers and learns. Gives the learner."""
    learner = Learner(ModelSettings(labels=[0, 1]))
    learner.learn(ROUNDS)
    return learner
