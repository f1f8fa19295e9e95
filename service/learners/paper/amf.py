"""Exponential weights over a listed G × H, against the minimax player (Lee, Noarov, Pai and Roth)."""

from math import log, sqrt

import numpy as np

from oracles.arrays import Floats
from service.learners.paper.listed import Listed


class Amf(Listed):
    """On any sequence, every group's expected regret is O(sqrt(T·log(|G|·|H|))), however small the group."""

    def weigh(self, record: Floats) -> Floats:
        options, regrets = self.settings.algorithm_options, record[0]
        tuned = sqrt(2 * log(self.record[0].size) / (options.horizon or self.rounds + 1))
        weights: Floats = np.exp((tuned if options.eta is None else options.eta) * (regrets - regrets.max()))
        return weights
