"""The keyword `sites` of the mixed problem."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tl_bandit_envs import checks

REVERSED = -1
_EXAMPLE = '[[800, 0, 0], {"size": 3000, "drift": -1, "offset": 0.5}]'


class Site(NamedTuple):
    size: int
    drift: float = 0.0  # 0 for the target's arms, up to 1 for unrelated ones; or REVERSED
    offset: float = 0.0

    def arm_effects(self, targets: np.ndarray, unrelated: np.ndarray) -> np.ndarray:
        """The blend is as large as either of its parts, so a drift changes the arms and not how much they matter."""
        if self.drift == REVERSED:
            return -targets
        return math.sqrt(1 - self.drift**2) * targets + self.drift * unrelated


def checked_sites(given: object) -> list[Site]:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple):
        raise TypeError(f"sites must be a list with each site's size, drift and offset, as {_EXAMPLE}; got {given!r}")
    checks.integer("the number of sites", len(given), 1, checks.MAX_SITES)
    return [_checked_site(f"sites[{number}]", each) for number, each in enumerate(given)]


def _checked_site(name: str, given: object) -> Site:
    if isinstance(given, Mapping):
        checks.known_keywords(name, given, Site._fields)
        if "size" not in given:
            raise ValueError(f"{name} needs a size, its number of rows")
        site = Site(**given)
    elif isinstance(given, list | tuple) and 1 <= len(given) <= len(Site._fields):
        site = Site(*given)
    else:
        raise TypeError(f"{name} must be a size, drift and offset, as in sites={_EXAMPLE}; got {given!r}")
    drift = checks.number(f"the drift of {name}", site.drift, REVERSED, 1)
    if REVERSED < drift < 0:
        raise ValueError(f"the drift of {name} must be from 0 to 1, or -1 for reversed arms; got {drift:g}")
    size = checks.integer(f"the size of {name}", site.size, 0, checks.MAX_SOURCE_ROWS)
    return Site(size, drift, checks.number(f"the offset of {name}", site.offset, -100, 100))
