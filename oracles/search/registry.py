"""The (G, H) oracles by their names in the settings."""

from oracles.problem import Oracle
from oracles.search.alternating import alternating
from oracles.search.exact import exact
from oracles.search.ternary import ternary

ORACLES: dict[str, Oracle] = {"alternating": alternating, "ternary": ternary, "exact": exact}
