import pytest

from tl_bandit_lab import Study, compare

SIZES = {"horizon": 200, "n_source": 0}


def test_a_sweep_over_an_agents_keyword_is_drawn_against_that_keyword():
    agents = ["uniform", {"id": "linucb", "sweep": {"alpha": [1, 0.01, 0.1]}}]
    results = Study(SIZES, agents, trials=2).run(workers=1)
    (axes,), regret = results.plot().axes, results.summary().regret
    assert axes.get_xlabel() == "alpha (log scale)"
    assert axes.lines[0].get_xdata().tolist() == [0.01, 0.1, 1]
    assert axes.lines[0].get_ydata() == pytest.approx(regret[[2, 3, 1]])
    assert axes.lines[1].get_ydata()[0] == pytest.approx(regret[0])


def test_an_agent_keeps_its_colour_whatever_stands_beside_it():
    first, second = (
        [line.get_color() for line in compare(agents, trials=1, workers=1, **SIZES).plot().axes[0].lines]
        for agents in (["uniform", "thompson", "linucb"], ["linucb", "thompson"])
    )
    assert first[:0:-1] == second and len(set(first)) == 3
