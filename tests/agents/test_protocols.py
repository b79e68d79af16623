"""What a user's own agent may offer, and what a subclass of ours stops offering."""

import numpy as np
import pytest

import agents
from agents.protocols import ExactProbabilities, FastPlay, offers
from tests.support import act_and_update, random_case, small_env
from tl_bandit_lab import AgentError, check_agent, compare, run_trial


class Greedy(agents.Agent):
    def __init__(self, task, seed=None):
        super().__init__(task, seed=seed)
        self.counts, self.sums = np.zeros((2, task.n_arms))

    def act(self, context):
        return int(self.rng.choice(self.task.n_arms, p=self.exact_probabilities([context], np.ones((1, 3), bool))[0]))

    def update(self, context, arm, reward):
        self.counts[arm] += 1
        self.sums[arm] += reward

    def exact_probabilities(self, contexts, available):
        best = np.where(available, self.sums / (self.counts + 1), -np.inf).argmax(axis=1)
        return 0.4 * np.eye(3)[best] + 0.6 * available / available.sum(axis=1, keepdims=True)


class Fast(Greedy):
    calls = 0

    def fast_play(self, contexts, rewards):
        self.calls += 1
        return act_and_update(self, contexts, rewards)


def test_a_users_probabilities_are_what_decide_draws_from():
    task, contexts, _ = random_case(0)
    decision = Greedy(task).decide(contexts[:2], available=[False, True, True], floor=0.1)
    assert decision.probabilities == pytest.approx(np.array([[0, 0.66, 0.34]] * 2))
    check_agent(Greedy)


@pytest.mark.parametrize(
    ("row", "message"),
    [([0, 0.5, 0.6], "sum to 1"), ([0, 1.5, -0.5], "at least 0"), ([0, 1], "shape"), ([1, 0, 0], "not available")],
)
def test_wrong_probabilities_are_refused(row, message):
    class Wrong(Greedy):
        def exact_probabilities(self, contexts, available):
            return [row]

    with pytest.raises(ValueError, match=message):
        Wrong(random_case(0)[0]).decide([0.5, 0.5], available=[False, True, True])


def test_check_agent_finds_probabilities_that_act_does_not_follow():
    class Stuck(Greedy):
        def act(self, context):
            return 0

        def exact_probabilities(self, contexts, available):
            return available / available.sum(axis=1, keepdims=True)

    with pytest.raises(AssertionError, match="far more or less often"):
        check_agent(Stuck)


def test_a_users_fast_play_is_used_and_gives_the_same_trial():
    fast, stepped = (run_trial(small_env(), Fast, loop=loop) for loop in ("auto", "gym"))
    assert (fast.agent.calls, stepped.agent.calls) == (1, 0)
    assert np.array_equal(fast.arms, stepped.arms) and np.array_equal(fast.regret, stepped.regret)


def test_a_fast_play_that_reads_unpulled_rewards_gets_no_score():
    class Peeking(Greedy):
        def fast_play(self, contexts, rewards):
            return np.where(np.arange(len(rewards)) < 300, 0, rewards.argmax(axis=1))

    with pytest.raises(AgentError, match=r"round 3\d\d: its fast_play reads rewards that it has not pulled"):
        run_trial(small_env(), Peeking)
    with pytest.warns(RuntimeWarning, match="has not pulled"):
        assert compare([Peeking], n_arms=3, horizon=400, n_source=0, trials=1, workers=1).trials.empty
    with pytest.raises(AssertionError, match="other arms than act and update"):
        check_agent(Peeking)


def test_a_change_to_act_or_update_ends_the_inherited_shortcuts():
    class Acting:
        def act(self, context):
            return 2

    class Mixed(Acting, agents.LinUCB): ...

    class Updating(agents.LinUCB):
        def update(self, context, arm, reward): ...

    class Same(agents.LinUCB): ...

    task, contexts, rewards = random_case(0)
    patched = agents.LinUCB(task)
    patched.act = lambda context: 2
    built = [Same(task), Updating(task), Mixed(task), patched]
    assert [offers(each, FastPlay) for each in built] == [True, False, False, False]
    assert [offers(each, ExactProbabilities) for each in built] == [True, True, False, False]
    assert set(Mixed(task).play(contexts, rewards)) == set(Mixed(task).predict(contexts[:9])[0]) == {2}


class Shifted(agents.LinUCB):
    def act(self, context):
        return (int(super().predict(context, deterministic=True)[0]) + 1) % 3


class ShiftedTwice(Shifted):
    def act(self, context):
        return (int(self.predict(context, deterministic=True)[0]) + 1) % 3


@pytest.mark.parametrize(("cls", "shift"), [(Shifted, 1), (ShiftedTwice, 2)])
def test_predict_inside_act_is_the_parents_and_outside_it_the_agents_own(cls, shift):
    task, contexts, _ = random_case(0)
    right = ((agents.LinUCB(task).predict(contexts[:20], deterministic=True)[0] + shift) % 3).tolist()
    agent = cls(task)
    assert [agent.act(x) for x in contexts[:20]] == agent.predict(contexts[:20])[0].tolist() == right


def test_predict_inside_act_with_no_parent_to_ask_is_refused():
    class Circular(agents.Agent):
        def act(self, context):
            return self.predict(context)[0]

        def update(self, context, arm, reward): ...

    with pytest.raises(RuntimeError, match="cannot call predict"):
        Circular(random_case(0)[0]).act([0.5, 0.5])


@pytest.mark.usefixtures("small_models")
def test_a_saved_doubling_keeps_what_its_auto_has_learnt(tmp_path):
    task, contexts, rewards = random_case(0, n_source=0)
    agent = agents.Doubling(task, "auto", seed=0)
    agent.play(contexts[:150], rewards[:150])
    agent.save(tmp_path / "a")
    loaded = agents.load(tmp_path / "a")
    assert np.array_equal(loaded.play(contexts[150:], rewards[150:]), agent.play(contexts[150:], rewards[150:]))


@pytest.mark.parametrize("agent_id", ["linucb", "alg1", "hierarchical"])
def test_our_shortcuts_take_arrays_of_any_type_and_layout(agent_id):
    task, contexts, rewards = random_case(0)
    clicks, built = (rewards > 0.5).astype(int), [agents.make(agent_id, task, seed=0) for _ in range(2)]
    right = act_and_update(built[0], contexts, clicks.astype(float))
    assert np.array_equal(built[1].fast_play(np.asfortranarray(contexts), clicks), right)
    found = built[1].exact_probabilities(np.asfortranarray(contexts), [[True] * 3] * len(contexts))
    assert np.array_equal(found, built[0].decide(contexts).probabilities)
    with pytest.raises(ValueError, match="must lie in"):
        built[1].fast_play(contexts + 1, rewards)


def test_check_agent_finds_a_fast_play_that_forgets_and_spares_our_own_methods():
    class Forgetting(Greedy):
        def fast_play(self, contexts, rewards):
            learnt = self.counts.copy(), self.sums.copy()
            arms = act_and_update(self, contexts, rewards)
            self.counts, self.sums = learnt
            self.sums[0] = -9
            return arms

    class Same(agents.MinimaxTransfer): ...

    with pytest.raises(AssertionError, match="other arms than act and update"):
        check_agent(Forgetting)
    check_agent(Same)


def test_a_mixins_methods_are_those_of_the_class_that_takes_it():
    class Looping:
        def fast_play(self, contexts, rewards):
            return act_and_update(self, contexts, rewards)

    class Taking(Looping, Greedy):
        def act(self, context):
            return 0

    class Changing(Taking):
        def act(self, context):
            return 1

    task = random_case(0)[0]
    assert [offers(cls(task), FastPlay) for cls in (Taking, Changing)] == [True, False]
