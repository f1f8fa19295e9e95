"""One expert for each pair, asleep outside its group (Blum and Lykouris), under AdaNormalHedge."""

import numpy as np

from oracles.arrays import Floats
from service.learners.paper.listed import Listed


class SleepingExperts(Listed):
    """On any sequence, every group's expected regret is O(sqrt(T_g·log(|G|·|H|·log T)))."""

    counts_stakes = True

    def weigh(self, record: Floats) -> Floats:
        return hedge_weights(record[0], record[1])


def hedge_weights(regrets: Floats, stakes: Floats) -> Floats:
    """AdaNormalHedge's weights (Luo and Schapire), up to a common factor that keeps them finite."""
    weights, live = np.zeros(regrets.shape), regrets > -1
    regrets, spread = regrets[live], 3 * (stakes[live] + 1)
    above, below = (regrets + 1) ** 2 / spread, np.maximum(regrets - 1, 0) ** 2 / spread
    weights[live] = np.exp(above - above.max(initial=0)) * -np.expm1(below - above)
    return weights
