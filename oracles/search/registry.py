"""The (G, H) oracles by their names in the settings."""

from oracles.problem import Oracle
from oracles.search.alternating import alternating

ORACLES: dict[str, Oracle] = {
    "alternating": alternating,
}
