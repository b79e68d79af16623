"""The steps that Algorithm 1 adds to ABSE.

They allow both the handout's method and the paper's. The paper has a larger logarithm in the deviation, and tests an
arm only when its turn comes. Neither is held to an order among the arms that need pulls.
"""

import math
from collections.abc import Sequence

import numpy as np

from tl_bandit_envs import SourceData
from tl_bandit_lab.course.checks.scripted_problems import (
    HORIZON,
    HUGE,
    Bench,
    Fault,
    deviation,
    log_of,
    points,
    require,
)

_LOGGED, _UNLOGGED = 0.2, 0.8  # two contexts, in different halves
_BIAS = 0.5  # of the first bin
_QUIET, _LOUD = 0.001, 10.0  # noise at which the radius is the bias, and at which it is the deviation
_FEW, _MANY = 4, 400


def _log_at_a_point(means: Sequence[float], rows: Sequence[int] | int = _MANY) -> SourceData:
    arms = np.repeat(np.arange(len(means)), rows)
    return SourceData(np.full((len(arms), 1), _LOGGED), arms, np.array(means, float)[arms])


def _first_bin_drops(bench: Bench, gap: float, noise: float, rows: Sequence[int] | int = _MANY) -> bool:
    """Whether the log alone rules arm 0 out, even where it has no rows."""
    bench.begin(2, noise, dim=1, log=_log_at_a_point([0, gap], rows))
    return 0 not in bench.play([_UNLOGGED] * 6, [0, -HUGE])


def _radius(bench: Bench, noise: float, rows: Sequence[int] | int) -> float:
    """The mean of the two arms' radii in the first bin: half the least gap at which one is dropped."""
    low, high = 0.01, 10_000.0
    while high > 1.03 * low:
        middle = math.sqrt(low * high)
        if _first_bin_drops(bench, middle, noise, rows):
            high = middle
        else:
            low = middle
    return math.sqrt(low * high) / 2


def _has_split(bench: Bench, noise: float, rows: int, ties: int) -> bool:
    """Whether a bad arm has to be tried in each half, once the log and `ties` rounds have shown no difference."""
    bench.begin(2, noise, dim=2, log=log_of(np.full((2 * rows, 2), 0.2), 2, lambda x: [0, 0]))
    bench.play([(0.2, 0.2)] * ties, [0, 0])
    return all(0 in bench.play([corner] * 250, [-HUGE, 0]) for corner in ((0.8, 0.8), (0.2, 0.8)))


def _splits_on_the_log(bench: Bench) -> bool:
    return _has_split(bench, 1.5, rows=200, ties=10)


def _follows_each_half(bench: Bench) -> bool:
    contexts = np.repeat([[_LOGGED], [_UNLOGGED]], _MANY, axis=0)
    bench.begin(2, 0.02, dim=1, log=log_of(contexts, 2, lambda x: [100, 0] if x[0] < 0.5 else [0, 100]))
    twice_each = [_LOGGED, _LOGGED, _UNLOGGED, _UNLOGGED]  # or taking turns would look right
    return bench.play(twice_each * 10, [50, 50])[12:].tolist() == [0, 0, 1, 1] * 7


def _starts_with_the_unknown_arm(bench: Bench) -> bool:
    bench.begin(3, 0.5, dim=1, log=_log_at_a_point([0.5, 0.5]))
    return bool((bench.play([_LOGGED] * 6, [0.5, 0.5, 0.4]) == 2).all())


def drops_arms(bench: Bench) -> None:
    bench.begin(2, 0.5, dim=1, log=_log_at_a_point([0, 0], 1))
    require(
        bench.play([_LOGGED] * 60, [-HUGE, 0])[-20:].all(),
        "An arm that paid far less was still pulled after 40 rounds.",
        "After each update, drop the arms whose upper bound is below the best lower bound (step 3).",
    )
    require(
        bench.play([_LOGGED] * 60, [0, -10 * HUGE]).all(),
        "An arm that had paid far less came back when the other's mean fell.",
        "It was never dropped for good. Test the arms after each update, and store which are active (step 3).",
    )


def reads_the_log(bench: Bench) -> None:
    bench.begin(2, 0.02, dim=1, log=_log_at_a_point([-HUGE, 0]))
    require(
        bench.play([_LOGGED] * 40, [0, 0])[10:].all(),
        "The log showed one arm to be far worse, and you went on pulling it.",
        "The log goes unused. Start each arm's count and mean from the rows of task.source (step 1).",
    )


def counts_the_log(bench: Bench) -> None:
    # Either fault alone has a step of its own below. Both at once come from counts that start at 0.
    require(
        _first_bin_drops(bench, 1000, 0.02) or _starts_with_the_unknown_arm(bench),
        "You treated an arm with hundreds of rows in the log as if it had none.",
        "Start each arm's count from the log too, and not only its mean (step 1).",
    )


def compares_means(bench: Bench) -> None:
    def dropped_with_fewer_rows(reward: float) -> bool:
        bench.begin(2, 0.02, dim=1, log=_log_at_a_point([reward, reward], [_MANY // 2, _MANY]))
        return 0 not in bench.play([_UNLOGGED] * 6, [0, -HUGE])

    require(
        not dropped_with_fewer_rows(1) or dropped_with_fewer_rows(0),
        "Two arms paid the same in the log, and you dropped the one with fewer rows.",
        "Compare means, and not sums: divide an arm's rewards by its own count (step 1).",
    )


def drops_before_pulling(bench: Bench) -> None:
    require(
        _first_bin_drops(bench, 1000, 0.02),
        "The log alone ruled an arm out in the first bin, and you pulled it.",
        "Drop arms as soon as a bin is made, before any pull, and for good (step 3).",
    )


def children_take_only_their_rows(bench: Bench) -> None:
    # Borrowed rows and a missing bias both drop the arm here. Only borrowed rows also hide the halves.
    if _first_bin_drops(bench, _BIAS, _QUIET) and _splits_on_the_log(bench) and not _follows_each_half(bench):
        raise Fault(
            "Rows of the log in one half decided what you did in the other.",
            "A child must take only the rows inside it, and not all of its parent's (step 1).",
        )


def radius_has_the_bias(bench: Bench) -> None:
    require(
        not _first_bin_drops(bench, 0.1, _QUIET),
        "The first bin dropped an arm that the log showed to be only a little worse, though it may be best elsewhere.",
        "The bias is missing from your radius, which must never be below 2 · C · side^β (step 2).",
    )


def each_arm_has_its_radius(bench: Bench) -> None:
    few = _radius(bench, _LOUD, _FEW)
    require(
        few > 1.5 * _radius(bench, _QUIET, _MANY),
        "Four noisy rows an arm were trusted as much as hundreds of exact ones.",
        "The deviation is missing from your radius, which is the larger of the deviation and the bias (step 2).",
    )
    uneven = (_radius(bench, _LOUD, [_FEW, _MANY]) + _radius(bench, _LOUD, [_MANY, _FEW])) / 2
    require(
        0.35 < uneven / few < 0.8,
        "One arm had few rows in the log and the other many, and you gave them the same radius.",
        "Work out each arm's deviation from its own count (step 2).",
    )


def radius_has_its_size(bench: Bench) -> None:
    bias = _radius(bench, _QUIET, _MANY) / _BIAS
    spread = _radius(bench, _LOUD, _FEW) / deviation(_LOUD, _FEW)
    require(
        not (0.45 < bias < 0.55 and 0.45 < spread < 0.6),
        "You drop an arm at half the gap that is needed.",
        "The radius counts twice: compare an arm's upper bound with the best lower bound (step 3).",
    )
    require(
        0.8 < bias < 1.25,
        f"With a large and exact log, your radius was {bias:.2g} times the handout's.",
        "The bias has the wrong size. It is 2 · C · side^β (step 2).",
    )
    require(
        0.8 < spread < 1.3,
        f"With a small and noisy log, your radius was {spread:.2g} times the handout's.",
        "The deviation has the wrong size. Check its formula, with W and task.noise (step 2).",
    )
    require(
        _first_bin_drops(bench, 3 * _BIAS, 0.9 * _BIAS / deviation(1, _FEW), _FEW),
        "Where the deviation and the bias were alike, your radius was much more than either.",
        "Take the larger of the two, and not their sum (step 2).",
    )


def pulls_only_unknown_arms(bench: Bench) -> None:
    require(
        _starts_with_the_unknown_arm(bench),
        "The log knew two arms well and the third not at all, so the first pulls should all go to the third.",
        "Pull only the arms whose deviation is above the bias (step 4).",
    )


def drops_an_unlogged_arm(bench: Bench) -> None:
    bench.begin(3, 0.5, dim=2, log=log_of(points(2_000, 2), 2, lambda x: [0.5, 0.5]))
    wasted = np.sum(bench.play(points(200, 2, 1), [0.5, 0.5, -HUGE]) == 2)
    require(
        1 <= wasted <= 20,
        f"An arm that the log lacked was far worse everywhere, and you pulled it {wasted} times.",
        "The first bin should try it and drop it. Split only when no active arm needs pulls (step 4).",
    )


def splits(bench: Bench) -> None:
    advice = "Bins do not split. Split when several arms remain and no deviation is above the bias (step 4)."
    require(_splits_on_the_log(bench), "The log knew both arms well, and your first bin stayed whole.", advice)
    require(
        _has_split(bench, 0.5, rows=1, ties=100),
        "Your pulls had made both arms well known, and your first bin stayed whole.",
        advice,
    )


def children_use_the_log(bench: Bench) -> None:
    require(
        _follows_each_half(bench),
        "The log showed a clear best arm in each half, and you did not follow it.",
        "Children start without the log. Every new bin, and not only the first, takes the rows inside it (step 1).",
    )


def children_inherit_arms(bench: Bench) -> None:
    bench.begin(3, 0.02, dim=1, log=_log_at_a_point([0, 0, -1000]))
    require(
        2 not in bench.play([_UNLOGGED] * 30, [0, 0, 0]),
        "An arm that the first bin had dropped was pulled again after the split.",
        "Children inherit only the arms that are still active, as in ABSE.",
    )


def bias_shrinks(bench: Bench) -> None:
    bench.begin(2, _QUIET, dim=1, log=_log_at_a_point([0, 0.4]))
    bench.play([_LOGGED] * 20, [0, 0.4])
    require(
        bench.play([_LOGGED] * 6, [0, -HUGE]).all(),
        "A gap that was too small for the first bin was not acted on in a smaller bin either.",
        "The bias must shrink with each bin's own side (step 2).",
    )


def pulls_add_to_the_log(bench: Bench) -> None:
    bench.begin(2, _LOUD, dim=1, log=_log_at_a_point([0, 0], 100))
    (unlucky,) = bench.play([_LOGGED], [-20 * _LOUD] * 2)
    require(
        unlucky in bench.play([_LOGGED] * 6, np.where(np.arange(2) == unlucky, 0, -HUGE)),
        "One bad reward outweighed 100 rows of the log.",
        "An arm's mean is over its rows in the log and its pulls together.",
    )


def finds_a_pocket(bench: Bench) -> None:
    def pocket(x: np.ndarray) -> list[float]:
        return [0.5, 0.6] if 20 / 64 < x[0] < 21 / 64 else [0.6, 0.5]

    bench.begin(2, 0.005, dim=1, log=log_of(points(8_000, 1), 2, pocket), horizon=100 * HORIZON)
    outside, inside = 21.5 / 64, 20.5 / 64
    arms = bench.play([outside, outside, inside, inside] * 8, [0.55, 0.55])
    require(
        np.mean(arms[16:] == [0, 0, 1, 1] * 4) >= 0.9,
        "By the log, another arm was best in a pocket 1/64 wide, and you missed it.",
        "Small bins go wrong. Check the depth at which you stop, and which rows such a bin takes.",
    )
