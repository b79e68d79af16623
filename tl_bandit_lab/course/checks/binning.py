"""The steps that ABSE adds to elimination. A bin shows itself by how far a dropped arm stays dropped."""

import numpy as np

from tl_bandit_lab.course.checks.scripted_problems import HORIZON, HUGE, Bench, points, pulls_until, require

_RULE = "u ≤ 4 · C · side^β"
_CORNER = (0.1, 0.1)
Point = tuple[float, float]


def _apart(bench: Bench, noise: float, ties: int, one: Point = (0.9, 0.9), other: Point = (0.1, 0.9)) -> bool:
    """Whether two points are in different bins, after each arm has had `ties` equal rewards in a corner."""
    bench.begin(2, noise, dim=2)
    bench.play([_CORNER] * 2 * ties, [0, 0])
    bench.play([one] * 4, [-HUGE, 0])
    return 0 in bench.play([other] * 4, [-HUGE, 0])


def starts_with_one_bin(bench: Bench) -> None:
    bench.begin(2, 0.02, dim=2)
    wasted = np.sum(bench.play(points(200, 2), [-HUGE, 0]) == 0)
    require(
        wasted <= 3,
        f"One arm was far worse everywhere, and you pulled it {wasted} times.",
        "Start with one bin, the whole cube, where one pull of each arm is enough to drop it.",
    )


def waits_to_split(bench: Bench) -> None:
    require(
        not _apart(bench, 100.0, 3),
        "With very noisy rewards, your first bin split within a few rounds.",
        f"Bins split without waiting. Split only once {_RULE}.",
    )


def splits_every_axis(bench: Bench) -> None:
    along = [_apart(bench, 0.001, 100, other=other) for other in ((0.1, 0.9), (0.9, 0.1))]
    require(
        any(along),
        "Long after the first bin should have split, an arm dropped in one corner was gone from the others too.",
        f"Either bins never split, or the children share one list of arms. Split once {_RULE}, and give each a copy.",
    )
    require(all(along), "Your first bin split along one axis only.", "Halve a bin along every axis.")


def splits_on_time(bench: Bench) -> None:
    due = pulls_until(1.0, 2.0)
    seen = f"The first bin should split after about {due} pulls of each arm."
    early, late = int(0.6 * due), int(1.6 * due)
    require(
        not _apart(bench, 2.0, early),
        f"{seen} Yours had split after {early}.",
        f"Bins split too early. Check the constants in {_RULE}.",
    )
    require(
        _apart(bench, 2.0, late),
        f"{seen} Yours had not after {late}.",
        f"Bins split too late. Check the constants in {_RULE}.",
    )


def children_inherit_arms(bench: Bench) -> None:
    bench.begin(3, 0.02, dim=2)
    bench.play([_CORNER] * 90, [0, 0, -HUGE])
    require(
        2 not in bench.play(1 - points(100, 2) / 4, [0, 0, 0]),
        "An arm that the first bin had dropped was pulled again after the split.",
        "Children inherit only the arms that are still active.",
    )


def children_start_afresh(bench: Bench) -> None:
    bench.begin(2, 2.0, dim=2)
    bench.play([_CORNER] * 600, [0, 0])
    wasted = np.sum(bench.play([(0.9, 0.9)] * 30, [0, 20]) == 0)
    require(
        1 <= wasted <= 2,
        f"The arms were tied in one corner for long. In another, one was far worse, and you pulled it {wasted} times.",
        "A child keeps its parent's samples. It must start with none.",
    )


def smaller_bins_wait_longer(bench: Bench) -> None:
    ties = pulls_until(1.0, 2.0) + pulls_until(0.5, 2.0, HORIZON / 4) // 2
    require(
        not _apart(bench, 2.0, ties, (0.4, 0.4), (0.1, 0.4)),
        "A bin of side 1/2 split after half the pulls that it needs.",
        f"Use each bin's own side in {_RULE}.",
    )


def keeps_splitting(bench: Bench) -> None:
    bench.begin(2, 0.001, dim=1, horizon=100_000)
    pair = [8.5 / 32, 8.5 / 32, 9.5 / 32, 9.5 / 32] * 15  # each twice, or taking turns would look right
    bench.play(pair, [0.5, 0.5])
    arms = bench.play(pair, lambda x: [0.6, 0.4] if x[0] < 9 / 32 else [0.4, 0.6])
    require(
        arms[-20:].tolist() == [0, 0, 1, 1] * 5,
        "Two points 1/32 apart had tied arms for long, and then different best arms. Your bins did not part them.",
        "Small bins go wrong. Check the depth at which you stop, and that a bin is halved at its own middle.",
    )
