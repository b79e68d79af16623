"""Direct checks of what each handout teaches. Each plays a small scripted problem, and says what went wrong.

The rewards have no noise, so that a check never fails by luck. The margins allow for other readings of a handout.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tl_bandit_envs import SourceData, Task
from tl_bandit_lab.grading.submission import Submission

Means = Callable[[Any], Any]


class CheckFailed(Exception):
    """Its text is for the student."""


def _require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise CheckFailed(otherwise)


def _begin(agent: Submission, n_arms: int, noise: float, horizon: int = 10_000, **facts: Any) -> None:
    known: Any = {"beta": 1.0, "holder_constant": 0.25, "gamma": 0.0, "kappa": 1.0} if "dim" in facts else {}
    agent.begin(Task(n_arms=n_arms, horizon=horizon, noise=noise, **known, **facts), 0)


def _play(agent: Submission, contexts: Any, means: Any) -> np.ndarray:
    """`means` is a reward for each arm, or a function from a context to those."""
    arms = []
    for context in contexts:
        arms.append(agent.act(context))
        agent.update(context, arms[-1], float((means(context) if callable(means) else means)[arms[-1]]))
    return np.array(arms)


def _points(n: int, dim: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).random((n, dim), np.float32)


def _log(contexts: np.ndarray, n_logged: int, means: Means) -> SourceData:
    arms = np.arange(len(contexts)) % n_logged
    return SourceData(contexts, arms, [means(context)[arm] for context, arm in zip(contexts, arms, strict=True)])


def _in_turn(arms: np.ndarray, among: list[int]) -> bool:
    return bool(np.ptp(np.cumsum(arms[:, None] == among, axis=0), axis=1).max() <= 2)


def turns(agent: Submission) -> None:
    _begin(agent, 3, 0.5, n_states=2)
    arms = _play(agent, [0, 1] * 90, [0.4, 0.5, 0.45])
    _require(
        _in_turn(arms[::2], [0, 1, 2]) and _in_turn(arms[1::2], [0, 1, 2]),
        "While no arm can be dropped yet, each state must pull its arms in turn. Yours favoured one.",
    )


def radius(agent: Submission) -> None:
    for noise in (0.05, 0.2):
        _begin(agent, 2, noise, 2_000, n_states=1)
        due = next(n for n in range(1, 999) if noise * math.sqrt(2 * max(math.log(2_000 / n), 1) / n) < 0.05)
        arms = _play(agent, [0] * (5 * due), [0.4, 0.5])
        pulls, last = np.sum(arms == 0), max(np.flatnonzero(arms == 0), default=0)
        seen = f"pulled it {pulls} times, last in round {last}" if last < len(arms) - 4 else "had still not dropped it"
        _require(
            0.7 * due <= pulls <= 1.4 * due and last <= 2 * pulls + 4,
            f"With task.noise = {noise} and two arms 0.1 apart, the worse should be pulled in turn about {due} times, "
            f"and then dropped. Yours {seen}. Check U for both arms.",
        )


def dropping(agent: Submission) -> None:
    _begin(agent, 2, 0.05, n_states=2)
    _require(
        _play(agent, [0] * 20, [0.1, 0.9])[10:].all(),
        "An arm that was far worse was still pulled after 10 rounds. Either it is never dropped, or U is too wide.",
    )
    _require(_play(agent, [0] * 60, [0.1, -5]).all(), "An arm that was clearly worse came back. Drop it for good.")
    _require(not _play(agent, [1] * 20, [0.9, 0.1])[10:].any(), "An arm dropped in one state must stay in the others.")


def bins(agent: Submission) -> None:
    _begin(agent, 2, 0.02, dim=2)
    wasted = np.sum(_play(agent, _points(200, 2), [0.1, 0.9]) == 0)
    _require(
        wasted <= 3,
        f"One arm was far worse everywhere, and you pulled it {wasted} times. Start with one bin, the whole cube, "
        "where one pull of each arm is enough to drop it.",
    )
    _begin(agent, 2, 2.0, dim=2)
    _play(agent, _points(60, 2) / 4, [0, 6])
    _require(
        _play(agent, 1 - _points(20, 2) / 4, [0, 6]).all(),
        "With much noise, the first bin should drop an arm that is far worse long before it splits. You pulled "
        "that arm again in another corner. Split only once u ≤ 4 · C · side^β.",
    )
    _begin(agent, 2, 0.001, 100_000, dim=1)
    pair = np.array([[8.5 / 32], [9.5 / 32]] * 30, np.float32)
    _play(agent, pair, [0.5, 0.5])
    arms = _play(agent, pair, lambda x: [0.6, 0.4] if x[0] < 9 / 32 else [0.4, 0.6])
    _require(
        arms[-20:].tolist() == [0, 1] * 10,
        "Two points 1/32 apart had tied arms for long, and then different best arms. Your bins did not tell them "
        "apart. Keep splitting a bin in which several arms remain, once u ≤ 4 · C · side^β.",
    )


def inheritance(agent: Submission) -> None:
    _begin(agent, 3, 0.02, dim=2)
    _play(agent, _points(30, 2) / 4, [0.8, 0.8, 0.1])
    arms = _play(agent, 1 - _points(100, 2) / 4, [-1, -1, 0.1])
    _require(
        2 not in arms, "An arm that the first bin should have dropped was pulled elsewhere. Children inherit its arms."
    )
    arms = _play(agent, np.full((20, 2), [0.9, 0.1], np.float32), [0.1, 0.9, 0.1])
    _require(
        {0, 1} == set(arms[:2]) and (arms[5:] == 1).all(),
        "A new bin must start with no samples, pull its active arms in turn, and drop the one that is far worse.",
    )
    _begin(agent, 2, 2.0, dim=2)
    _play(agent, _points(300, 2) / 4, [0, 0])
    wasted = np.sum(_play(agent, np.full((30, 2), 0.9, np.float32), [0, 20]) == 0)
    _require(
        wasted <= 2,
        f"The arms were tied in one corner for long. In another corner one was far worse, and you pulled it {wasted} "
        "times. Either a child keeps its parent's samples, or the first bin splits too late.",
    )


def log_in_bins(agent: Submission) -> None:
    def halves(x: Any) -> list[float]:
        return [0.7, 0.3] if x[0] < 0.5 else [0.3, 0.7]

    _begin(agent, 2, 0.02, dim=1, source=_log(_points(4_000, 1), 2, halves))
    contexts = np.array([[0.2], [0.8]] * 20, np.float32)
    _require(
        np.mean(_play(agent, contexts, [0.5, 0.5])[10:] == [0, 1] * 15) >= 0.9,
        "The log showed a clear best arm in each half, and you did not follow it. Start each new bin from the rows of "
        "task.source inside it.",
    )

    def pocket(x: Any) -> list[float]:
        return [0.5, 0.6] if 20 / 64 < x[0] < 21 / 64 else [0.6, 0.5]

    _begin(agent, 2, 0.005, 1_000_000, dim=1, source=_log(_points(8_000, 1), 2, pocket))
    contexts = np.array([[21.5 / 64], [20.5 / 64]] * 15, np.float32)
    _require(
        np.mean(_play(agent, contexts, [0.55, 0.55])[14:] == [0, 1] * 8) >= 0.9,
        "By the log, another arm was best in a small pocket, and you missed it. A radius is never below the bias, so "
        "a large bin must split, and not drop an arm that is only a little worse.",
    )


def log_and_radii(agent: Submission) -> None:
    two_of_three = _log(_points(2_000, 2), 2, lambda x: [0.5, 0.5])
    _begin(agent, 3, 0.5, dim=2, source=two_of_three)
    _require(
        (_play(agent, np.full((6, 2), 0.3, np.float32), [0.5, 0.5, 0.4]) == 2).all(),
        "The log knew two arms well and the third not at all, so the first pulls should all go to the third. Give "
        "each arm its own count, and pull only those whose deviation is above the bias.",
    )
    _begin(agent, 3, 0.02, dim=2, source=two_of_three)
    _require(
        1 <= np.sum(_play(agent, _points(200, 2, 1), [0.5, 0.5, -2]) == 2) <= 3,
        "An arm that the log lacked was far worse everywhere. The first bin should try it and drop it.",
    )
    _begin(agent, 2, 0.02, dim=2, source=_log(_points(200, 2), 2, lambda x: [-1, 1]))
    _require(
        _play(agent, _points(200, 2, 1), [-1, -20]).all(),
        "The log alone ruled an arm out, and you pulled it. Drop arms before the first pull too, and for good.",
    )


def _thirds(x: Any) -> np.ndarray:
    return 0.2 + 0.6 * (np.arange(3) == min(int(3 * x[0]), 2))


def _network_knows(agent: Submission, otherwise: str) -> None:
    def share_right() -> float:
        return float(np.mean([_thirds(x)[agent.act(x)] > 0.5 for x in _points(200, 2, 2)]))

    trained = share_right()
    _require(agent.erase_networks(), "No PyTorch network was found. Build the DQN as the handout shows.")
    _require(trained >= 0.6, f"On an easy problem, only {trained:.0%} of your choices were right {otherwise}")
    _require(
        share_right() < trained - 0.15,
        "Your choices were as good with the network's weights set to 0, so it is not the network that decides.",
    )


def network_from_log(agent: Submission) -> None:
    _begin(agent, 3, 0.05, 2_000, dim=2, source=_log(_points(3_000, 2), 3, _thirds))
    _network_knows(agent, "in the first round. Train on the log in __init__, and explore less when there is one.")


def network_from_play(agent: Submission) -> None:
    _begin(agent, 3, 0.05, 1_500, dim=2)
    _play(agent, _points(1_400, 2), _thirds)
    _network_knows(agent, "after 1,400 rounds with no log. Store each outcome, and train every few rounds.")


CHECKS = {
    check.__name__: check
    for check in (
        turns,
        radius,
        dropping,
        bins,
        inheritance,
        log_in_bins,
        log_and_radii,
        network_from_log,
        network_from_play,
    )
}
