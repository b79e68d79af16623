"""The steps of successive elimination. Those that take `dim` also serve for ABSE's first bin."""

import numpy as np

from tl_bandit_lab.course.checks.scripted_problems import HUGE, Bench, Fault, deviation, pulls_until, require

_LOUD = 50.0  # with this much noise, no arm is dropped and no bin splits for long
_SHORT = 2_000  # the horizon at which the radius is measured


def _one_place(rounds: int, dim: int | None) -> list[object]:
    return [0 if dim is None else [0.3] * dim] * rounds


def _in_turn(arms: np.ndarray, n_arms: int) -> bool:
    counts = np.cumsum(arms[:, None] == np.arange(n_arms), axis=0)
    return bool(np.ptp(counts, axis=1).max() <= 2)


def tries_every_arm(bench: Bench, dim: int | None = None) -> None:
    bench.begin(3, 0.01, dim=dim)
    require(
        len(set(bench.play(_one_place(6, dim), [0.9, 0.9, 0.9]))) == 3,
        "Of three equal arms, one was not tried in the first six rounds.",
        "Try every arm first: one with no pulls has an infinite radius, and cannot be dropped.",
    )


def takes_turns(bench: Bench, dim: int | None = None) -> None:
    seen, advice = "While no arm could be dropped yet, you favoured one.", "Pull the active arms in turn."
    bench.begin(3, _LOUD, dim=dim)
    require(_in_turn(bench.play(_one_place(90, dim), [0, 2e-6, 1e-6]), 3), seen, advice)
    bench.begin(3, _LOUD, dim=dim)
    arms = bench.play(_one_place(90, dim), [0, 10, 5])
    # An arm that is dropped too soon is the radius's fault, so only the rounds before that count here.
    all_active = min(max(np.flatnonzero(arms == arm), default=0) for arm in range(3))
    require(_in_turn(arms[: all_active + 1], 3), seen, advice)


def compares_means(bench: Bench, dim: int | None = None) -> None:
    bench.begin(2, 1.0, dim=dim)
    require(
        len(set(bench.play(_one_place(80, dim), [0.4, 0.5])[-10:])) == 2,
        "You dropped an arm that was behind by only a tenth of the radius.",
        "Compare sample means, and not sums: divide an arm's rewards by its own number of pulls.",
    )


def drops_the_worse_arm(bench: Bench, dim: int | None = None) -> None:
    bench.begin(2, 1.0, dim=dim)
    late = bench.play(_one_place(20, dim), [-HUGE, 0])[10:]
    require(
        late.any(),
        "You kept the far worse of two arms, and dropped the better.",
        "The comparison is the wrong way round: rewards are to be made large.",
    )
    require(late.all(), "An arm that was far worse was still pulled after 10 rounds.", "Arms are never dropped.")
    bench.begin(3, 1.0, dim=dim)
    require(
        bench.play(_one_place(20, dim), [-HUGE, 0, 0])[10:].all(),
        "One arm was far behind two tied ones, and you went on pulling it.",
        "Drop each arm as soon as it is behind the best. Do not wait for a single winner.",
    )


def keeps_states_apart(bench: Bench) -> None:
    bench.begin(2, 1.0, dim=None)
    bench.play([0] * 20, [-HUGE, 0])
    require(
        not bench.play([1] * 20, [0, -HUGE])[10:].any(),
        "An arm that was dropped in one state was the best in another, and you did not find it there.",
        "The states share something. Give each its own counts, means and list of active arms.",
    )


def takes_turns_in_each_state(bench: Bench) -> None:
    bench.begin(3, _LOUD, dim=None)
    arms = bench.play([0, 1, 2] * 30, [0, 0, 0])
    require(
        all(_in_turn(arms[state::3], 3) for state in range(3)),
        "When three states came in rotation, a state kept getting the same arm.",
        "Keep track of whose turn it is in each state, and not once for all states.",
    )


def drops_for_good(bench: Bench) -> None:
    bench.begin(2, 0.01, dim=None)
    dropped = bench.play([0] * 20, [0.5, 0.9])[10:].all()
    require(
        not dropped or bench.play([0] * 60, [0.5, 0]).all(),
        "A dropped arm came back when the other's mean fell.",
        "Drop it for good: store the active arms, and do not work them out anew in each round.",
    )


def radius_is_right(bench: Bench, dim: int | None = None) -> None:
    """Measures the agent's radius by how long it keeps an arm that is a known gap behind."""
    gap = 0.1 if dim is None else 5.0  # so that ABSE's first bin drops the arm before it splits

    def pulls_of_worse(noise: float, gap: float) -> int:
        bench.begin(2, noise, dim=dim, horizon=_SHORT)
        rounds = 10 * pulls_until(gap / 2, noise, _SHORT)
        return int(np.sum(bench.play(_one_place(rounds, dim), [4 * gap, 5 * gap]) == 0))

    noises = gap / 2, 2 * gap
    due = [pulls_until(gap / 2, noise, _SHORT) for noise in noises]
    pulls = [pulls_of_worse(noise, gap) for noise in noises]
    if all(0.7 * right <= found <= 1.4 * right for right, found in zip(due, pulls, strict=True)):
        return
    seen = (
        f"In two problems, the worse of two arms should be dropped after about {due[0]} and {due[1]} pulls. "
        f"You pulled it {pulls[0]} and {pulls[1]} times."
    )
    magnified = [pulls_of_worse(100 * noise, 100 * gap) for noise in noises]
    if not np.allclose(magnified, pulls, rtol=0.1, atol=1):
        raise Fault(seen, "Your radius is not in proportion to task.noise.")
    early, late = (gap / 2 / deviation(noise, max(n, 1), _SHORT) for noise, n in zip(noises, pulls, strict=True))
    if 0.4 < early < 0.65 and 0.45 < late < 0.55:
        raise Fault(seen, "You allow half the margin. The radius counts twice: once for each of the two arms.")
    if pulls[1] >= 4.9 * due[1]:  # it was never dropped, so the radius was not measured
        raise Fault(seen, "Your radius is much too wide. Check its formula, factor by factor.")
    if 0.85 < early / late < 1.2:
        raise Fault(seen, f"Your radius is about {late:.2g} times the handout's. Check its constant factors.")
    raise Fault(seen, "Your radius shrinks at the wrong rate. Check its square root, its logarithm and its count.")


def averages_all_rewards(bench: Bench, dim: int | None = None) -> None:
    bench.begin(2, _LOUD, dim=dim)
    bench.play(_one_place(80, dim), [0, 0])
    bench.play(_one_place(2, dim), [-5 * _LOUD, 0])
    require(
        0 in bench.play(_one_place(20, dim), [0, 0])[10:],
        "After 40 tied pulls each, one bad reward was enough to drop an arm.",
        "An arm's mean must weigh all its rewards alike, and not favour the latest.",
    )
