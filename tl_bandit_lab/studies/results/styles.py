"""An agent's colour follows from its name, so it is the same in every plot. Dashes tell lines apart in grey too."""

import re
import zlib
from typing import Any

from tl_bandit_envs.rendering import COLOURS

_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY, _BLACK = COLOURS
_OURS = {
    _RED: ("auto", "autotransfer"),
    _BLUE: ("alg1", "algorithm 1", "minimaxtransfer", "alg3", "tabulartransfer"),
    _GREEN: ("alg2", "algorithm 2", "adaptivetransfer"),
    _PINK: ("abse",),
    _ORANGE: ("linucb",),
    _SKY: ("knn-ucb", "knnucb"),
    _BLACK: ("oracle",),
    "#808080": ("uniform",),
}
_OTHERS = (
    "#332288",
    "#882255",
    "#999933",
    "#44AA99",
    "#8C564B",
    "#4B0082",
    "#117733",
    "#556B2F",
    "#6A5ACD",
    "#B8860B",
    "#2F4F4F",
)
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 4)))
_MARKERS = "osD^vP"


def colour_of(name: str) -> str:
    family = re.split(r" \(|, ", name)[0].casefold()
    own = (colour for colour, names in _OURS.items() if family in names)
    return next(own, _OTHERS[zlib.crc32(family.encode(errors="replace")) % len(_OTHERS)])


def styles_of(names: list[str]) -> dict[str, dict[str, Any]]:
    styles, taken = {}, set()
    for place, name in enumerate(dict.fromkeys(names)):
        colour, turns = colour_of(name), [(place + step) % len(_DASHES) for step in range(len(_DASHES))]
        turn = next((turn for turn in turns if (colour, turn) not in taken), turns[0])
        taken.add((colour, turn))
        styles[name] = {"color": colour, "linestyle": _DASHES[turn], "marker": _MARKERS[turn]}
    return styles
