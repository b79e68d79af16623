import pytest
from matplotlib.figure import Figure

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


def test_panels_share_a_legend_and_an_axis_and_fit_a_column():
    envs = [SIZES | {"horizon": horizon} for horizon in (50, 400)]
    results = Study(envs, ["uniform", "linucb"], trials=2).run(workers=1)
    figure = results.plot(width="column")
    figure.draw_without_rendering()
    (legend,), (short, long), box = figure.legends, figure.axes, figure.get_tightbbox()
    assert [text.get_text() for text in legend.get_texts()] == ["uniform", "linucb"] and not short.get_legend()
    assert short.get_ylim() == long.get_ylim() and short.get_ylim()[1] > results.summary().regret.max()
    assert box.x0 >= 0 and box.x1 <= figure.get_figwidth() == 3.25
    own = Figure()
    assert results.plot(ax=own.subplots(1, 2), sharey=False) is own
    assert own.axes[0].get_ylim()[1] < own.axes[1].get_ylim()[1]
    with pytest.raises(ValueError, match="2 panels"):
        results.plot(ax=own.axes[0])
