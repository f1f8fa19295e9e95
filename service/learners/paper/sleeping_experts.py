"""One expert for each pair, asleep outside its group (Blum and Lykouris), under AdaNormalHedge."""

from oracles.arrays import Floats
from service.learners import hedge
from service.learners.paper.listed import Listed


class SleepingExperts(Listed):
    """On any sequence, every group's expected regret is O(sqrt(T_g·log(|G|·|H|·log T)))."""

    counts_variation = True

    def weigh(self, record: Floats) -> Floats:
        return hedge.weights(record[0], record[1])
