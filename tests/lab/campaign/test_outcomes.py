import numpy as np
import pandas as pd
import pytest

import agents
from tests.lab.campaign.shop import begun, models, paid, people, week
from tl_bandit_lab import evaluate


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def shop(tmp_path):
    """Amounts, and five customers who have been decided on."""
    campaign = begun(tmp_path / "a", rewards=[0, 0, 10, 0, 20, 0, 30])
    campaign.decide({"id": ["007", "Ada@x.ch", "Total Wine", "4", "5"], "age": [30, 40, 50, 60, 70]}, key="id")
    return campaign


def rewards(campaign):
    return campaign.log().source.rewards.tolist()


@pytest.mark.parametrize(("combine", "first"), [("sum", 35), ("max", 20), ("last", 15)])
def test_a_shops_orders_find_their_decisions(combine, first, shop, tmp_path):
    orders = tmp_path / "orders.csv"
    orders.write_text("buyer,amount\n7,20\nguest,99\nada@x.ch,12\n,50\n7,15\nTotal Wine,8\nTotal,204\n")
    with pytest.raises(ValueError, match=r"more than once.*lines 2, 6"):
        shop.update(orders, key="buyer", reward="amount")
    done = shop.update(orders, key="buyer", reward="amount", combine=combine, otherwise=0)
    assert rewards(shop) == [first, 12, 8, 0, 0] and "their key: 3, such as 'guest'" in str(done)


def test_later_rewards_replace_or_add_but_one_file_counts_once(shop):
    shop.update({"id": ["4"], "reward": [10]}, otherwise=0)
    late = {"id": ["4", "5"], "reward": [5, 7]}
    assert shop.update(late, add=True).replaced == 2 and rewards(shop)[3:] == [15, 7]
    with pytest.raises(ValueError, match="nothing new"):
        shop.update(late, add=True)
    assert shop.update(late | {"order": [8, 9]}, add=True).replaced == 2 and rewards(shop)[3:] == [20, 14]
    assert shop.update(late).replaced == 2 and rewards(shop)[3:] == [5, 7]


def test_a_key_in_several_batches_needs_the_batch(shop, tmp_path):
    shop.decide({"id": ["004"], "age": [61]}, tmp_path / "june.csv", key="id")
    with pytest.raises(ValueError, match="batches 1, 2"):
        shop.update({"id": ["4"], "reward": [10]})
    for reward, batch in enumerate((2, "last", "june", "june.csv"), start=10):
        shop.update({"id": ["4"], "reward": [reward]}, batch=batch, otherwise=0)
    assert rewards(shop) == [13] and shop.status()["waiting"] == 5


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"id": ["1.23457E+017"], "reward": [10]}, "rounded the long ids"),
        ({"id": ["4", "5"], "reward": ["10", "#REF!"]}, "#REF!"),
        ({"id": ["nobody"], "reward": [10]}, "is the key of a decision"),
        ({"decision_id": ["d0_0"], "reward": [10]}, "not on record, so the contexts"),
        ({"id": ["4", "4"], "arm": ["A", "B"], "reward": [10, None]}, "different arms"),
        ({"id": ["4"], "arm": ["Z"], "reward": [10]}, "'Z'"),
    ],
)
def test_a_bad_table_is_refused_by_name(table, cause, shop):
    before = shop.path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        shop.update(table)
    assert shop.path.read_bytes() == before


def test_a_batch_is_held_until_both_kinds_have_come(tmp_path, rng):
    campaign = begun(tmp_path / "a")
    done, before = week(campaign, rng, 200), models(tmp_path / "a")
    buyers, others = done[done.reward > 0], done[done.reward == 0]
    for part in (buyers, pd.concat([buyers, others[:3]]), others):
        assert campaign.update(part).held == [1] and np.array_equal(models(tmp_path / "a"), before)
        assert not len(campaign.log().source) and campaign.status()["mean"] is None
        campaign.undo()
    assert campaign.update(done[:60]).held == []
    assert campaign.update(buyers).held == [1]  # the first 60 have their zeros, but the rest do not
    assert campaign.update(batch=1, otherwise=0).held == [] and rewards(campaign) == done.reward.tolist()


@pytest.mark.parametrize("reward", [0.0, 1.0])
@pytest.mark.filterwarnings("ignore:.*so they wait")
def test_the_campaign_holds_what_the_agent_would_and_teaches_it_the_rest(reward, tmp_path, rng):
    campaign = begun(tmp_path / "a", "auto")
    done = week(campaign, rng, 200)
    part, alone = done[done.reward == reward], agents.load(tmp_path / "a")
    alone.update_many(part[["age"]], part.arm, part.reward)
    assert campaign.update(part).held == [1] and len(alone._export()["waiting"]) == len(part)
    assert campaign.update(done.assign(reward=reward)).held == []  # the campaign knows that none is missing
    state = agents.load(tmp_path / "a")._export()
    assert (len(state["rows"]), len(state["waiting"])) == (200, 0)


def test_an_override_is_learnt_as_given_and_judged_as_drawn(tmp_path, rng):
    campaign = begun(tmp_path / "a", "uniform")
    table = campaign.decide(people(rng, 6_000), seed=0).table
    keen = rng.random(len(table)) < 0.2  # they buy whatever they get, and the shop gives them A
    done = table.assign(arm=table.arm.mask(keen, "A"), reward=1 * (keen | (rng.random(len(table)) < 0.2)))
    assert "overridden decisions" in str(campaign.update(done))
    assert campaign.status()["arms"]["A"]["decisions"] == np.sum(done.arm == "A")
    low, high = evaluate("A", campaign.log()).difference(evaluate("B", campaign.log())).interval
    assert low < 0 < high < 0.06  # by the given arms it would be 0.27


def test_a_table_with_no_ids_finds_its_batch_or_becomes_one(tmp_path, rng):
    campaign = begun(tmp_path / "a")
    done, foreign = week(campaign, rng), paid(rng, people(rng, 20).assign(arm="B"))
    campaign.update(done.drop(columns="decision_id")[::-1])
    campaign.update(foreign)
    for again in (done, foreign[::-1]):
        with pytest.raises(ValueError, match="nothing new"):
            campaign.update(again)
    assert rewards(campaign) == [*done.reward, *foreign.reward] and campaign.log().source.propensities is None
    campaign.undo()
    assert campaign.status()["decisions"] == 40


@pytest.mark.parametrize(
    ("known", "new"),
    [(range(500, 9000, 70), [12.5, 80, 45]), ([0, 0, 12, 0, 80], [0, 1200, 0, 4500])]
    + [([0, 1, 0], coded) for coded in ([-1, 0], [1, 1, 2], [0, 100])],
)
def test_another_unit_or_coding_is_refused_until_accepted(known, new, tmp_path, rng):
    campaign = begun(tmp_path / "a", rewards=list(known))
    first, second = (week(campaign, rng).assign(reward=np.resize(new, 40)) for _ in "12")
    with pytest.raises(ValueError, match=r"same unit|coded alike"):
        campaign.update(first)
    assert campaign.update(first, new_scale=True).new == campaign.update(second).new == 40


def test_clean_weeks_of_heavy_tailed_revenue_draw_no_warning(tmp_path, rng):
    def revenue(n):
        return rng.lognormal(3, 1.5, n) * (rng.random(n) < 0.3)

    campaign = begun(tmp_path / "a", rewards=revenue(200))
    for size in rng.integers(10, 300, 40):
        assert campaign.update(week(campaign, rng, size).assign(reward=revenue(size))).new == size


def test_written_units_and_accountants_zeros_are_read(tmp_path, rng):
    campaign = begun(tmp_path / "a", rewards=["0 min", "30 min", "100 min"])
    done = week(campaign, rng, 2)
    with pytest.warns(UserWarning, match="converted to the log's min"):
        campaign.update(done.assign(reward=["1.5 h", " -   "]))
    assert rewards(campaign) == [90, 0]
    with pytest.raises(ValueError, match="in kg, but the log's was in min"):
        campaign.update(done.assign(reward="3 kg"))
    with pytest.raises(ValueError, match="in €, but"):
        campaign.update(done.assign(reward="€3"))
    with pytest.warns(UserWarning, match="dashes"):
        campaign.update(done.assign(reward=["-", "20"]))


def test_arms_that_a_spreadsheet_made_numbers_are_known(tmp_path, rng):
    campaign = begun(tmp_path / "a", arm_names=["A", "B", "10%", "$5"])
    campaign.update(week(campaign, rng, 2).assign(arm=[0.1, 5], reward=[0, 1]))
    assert [arm["decisions"] for arm in campaign.status()["arms"].values()] == [0, 0, 1, 1]


def test_a_change_between_batches_is_seen_however_they_arrive(tmp_path, rng):
    campaign = begun(tmp_path / "a", "auto")
    weeks = [week(campaign, rng, 800) for _ in range(3)]
    weeks[2]["reward"] = 1.0 * (rng.random(800) < 0.8)
    assert "changed after 1,600" in str(campaign.update(pd.concat(weeks[::-1])))
    assert agents.load(tmp_path / "a").changes == [1_600]


def test_other_decisions_on_the_same_customers_are_a_batch_of_their_own(shop):
    shop.update({"id": ["4"], "reward": [10]}, otherwise=0)
    done = shop.update({"id": ["4", "5"], "age": [61, 71], "arm": ["A", "B"], "reward": [20, 0]})
    assert (done.new, done.replaced, rewards(shop)) == (2, 0, [0, 0, 0, 10, 0, 20, 0])


@pytest.mark.parametrize(
    ("known", "early", "advice"),
    [([1, 1, 2], [2] * 7, "otherwise=1"), ([0, 0, 0, 9], [9] * 7 + [0], "otherwise=0"), (range(11), range(1, 8), None)],
)
def test_what_counts_as_a_failure_goes_by_the_log(known, early, advice, tmp_path, rng):
    campaign = begun(tmp_path / "a", rewards=list(known))
    done = campaign.update(week(campaign, rng)[: len(early)].assign(reward=list(early)))
    assert advice in str(done) if advice else done.held == []


def test_a_second_order_at_the_same_price_is_added_but_a_file_saved_again_is_not(shop):
    shop.update({"order": [501], "id": ["007"], "reward": [19.99]}, otherwise=0)
    shop.update({"order": [777], "id": ["007"], "reward": [19.99]}, add=True)
    with pytest.raises(ValueError, match="given before"):
        shop.update({"order": [777], "id": [7], "reward": [19.99]}, add=True, combine="max")
    assert rewards(shop)[0] == 39.98


def test_a_full_refund_leaves_nothing(shop):
    shop.update(
        {"id": ["4", "4", "5", "5", "5"], "reward": [19.99, 14.5, 19.99, 14.5, -34.49]}, combine="sum", otherwise=0
    )
    shop.update({"id": ["4"], "reward": [-34.49]}, add=True)
    assert rewards(shop) == [0] * 5


def test_keys_that_were_sorted_without_their_ids_are_refused(tmp_path, rng):
    campaign = begun(tmp_path / "a")
    done = week(campaign, rng, key="customer")
    with pytest.raises(ValueError, match="sorted without the rest"):
        campaign.update(done.assign(customer=done.customer[::-1].to_numpy()))
    assert campaign.update(done.assign(customer="#VALUE!")).new == 40


def test_orders_of_another_batch_are_named(tmp_path, rng):
    campaign, buyers = begun(tmp_path / "a"), {"customer": [f"c{i}" for i in range(12)], "reward": [1] * 12}
    week(campaign, rng, 50, key="customer")
    week(campaign, rng, 40, key="customer")
    campaign.update(buyers, batch=1, otherwise=0)
    with pytest.warns(UserWarning, match="same 12 people had a reward in batch 1"):
        campaign.update(buyers, batch=2, otherwise=0)
    assert "in another batch: 1, such as 'c45'" in str(
        campaign.update({"customer": ["c20", "c45"], "reward": [1, 1]}, batch=2)
    )


def test_the_buyers_of_an_unrecorded_week_are_held(tmp_path, rng):
    campaign = begun(tmp_path / "a")
    done = week(begun(tmp_path / "b"), rng, 200)
    held = campaign.update(done[done.reward > 0], otherwise=0)
    assert held.held == [1] and "cannot reach them" in str(held) and campaign.status()["mean"] is None
    assert campaign.update(done).held == [] and rewards(campaign) == done.reward.tolist()
