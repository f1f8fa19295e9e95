"""AdaNormalHedge (Luo and Schapire, 2015): weights for experts that may sleep, with no rate to tune.

Write r for our regret to an expert in a round, in [-1, 1] and 0 while it sleeps. Its *regret* R is the sum of
r, and its *variation* C the sum of |r|. With Φ(R, C) = exp(max(R, 0)² / 3C), its weight is
(Φ(R + 1, C + 1) − Φ(R − 1, C + 1)) / 2.
"""

import numpy as np

from oracles.arrays import Floats, kernel

_LARGEST_EXPONENT = 200.0


@kernel
def weight(regret: float, variation: float, shift: float = 0.0) -> float:
    """One expert's weight, divided by exp(shift). It stops growing long before it would overflow."""
    above = min(max(regret + 1, 0.0) ** 2 / (3 * (variation + 1)) - shift, _LARGEST_EXPONENT + 1)
    below = min(max(regret - 1, 0.0) ** 2 / (3 * (variation + 1)) - shift, _LARGEST_EXPONENT)
    return float(np.exp(above) - np.exp(below)) / 2


def weights(regrets: Floats, variations: Floats) -> Floats:
    """The weights of many experts, up to a common factor that keeps them small."""
    shift = (np.maximum(regrets + 1, 0) ** 2 / (3 * (variations + 1))).max(initial=0)
    return _each(regrets.ravel(), variations.ravel(), shift).reshape(regrets.shape)


@kernel
def _each(regrets: Floats, variations: Floats, shift: float) -> Floats:
    each = np.zeros(len(regrets))
    for at in range(len(regrets)):
        if regrets[at] > -1:
            each[at] = weight(regrets[at], variations[at], shift)
    return each
