from collections import Counter

import numpy as np

import agents
from tests.support import small_env
from tl_bandit_lab.studies.trials.rejected_rounds import proposer_for


class Tangled:
    def __init__(self):
        self.table = np.zeros((2, 2))
        self.asked, _ = self.table
        self.seen = seen = []
        self.count = lambda: len(seen)
        self.turns, self.tally = iter(range(9)), Counter()
        self.inner = agents.make("sklearn", small_env(n_source=0).task, seed=0)

    def act(self, context):
        self.asked += 1
        self.seen.append(context)
        self.tally[context] += 1
        self.latest = context
        return next(self.turns)


def test_a_decision_is_taken_back_in_place():
    agent = Tangled()
    inner, proposer = agent.inner, proposer_for(agent)
    for context, accepted in enumerate([False, True, False, False, True, False]):
        turn = proposer.propose(context)
        proposer.settle(context, accepted)
    assert (turn, agent.latest, agent.seen, agent.count(), agent.tally) == (2, 4, [1, 4], 2, {1: 1, 4: 1})
    assert agent.table.tolist() == [[2, 2], [0, 0]] and agent.inner is inner


global_turn = 0


def next_global_turn():
    global global_turn
    global_turn += 1
    return global_turn


def test_class_attributes_globals_and_enclosed_variables_are_taken_back_too():
    enclosed, updates = 0, []

    class Base:
        shared = inherited = 0

    class Scattered(Base):
        def act(self, context):
            nonlocal enclosed
            Base.shared += 1
            type(self).inherited += 1
            enclosed += 1
            return self.shared, self.inherited, enclosed, next_global_turn()

    proposer = proposer_for(Scattered())
    for accepted in (False, True, False, False, True, True):
        turns = proposer.propose(0)
        proposer.settle(0, accepted)
        updates += [turns] if accepted else []
    assert updates == [(turn,) * 4 for turn in (1, 2, 3)]
