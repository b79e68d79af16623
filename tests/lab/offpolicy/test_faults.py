"""Logs that could fool a verdict: the truth is known, and the cause must be named. Clean ones draw no word."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import agents
from tl_bandit_envs import SourceData, read_log
from tl_bandit_lab import evaluate
from tl_bandit_lab.cli import main
from tl_bandit_lab.offpolicy.duplicate_rows import units_by_repeats


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def trial(rng, n=2_000):
    """Both arms pay 0.3."""
    columns = {"age": rng.integers(20, 80, n), "spend": rng.lognormal(3, 1, n).round(2)}
    columns |= {"region": rng.choice(["North", "South", "West"], n), "arm": rng.choice(["A", "B"], n), "p": 0.5}
    return pd.DataFrame(columns).assign(y=coin(rng, np.full(n, 0.3)))


def coin(rng, chances):
    return 1 * (rng.random(len(chances)) < chances)


def gain(table, context="age,region", **reading):
    log = read_log(table, context, "arm", "y", **reading)
    found = evaluate("A", log).difference(evaluate("B", log))
    return found, " ".join(found.warnings)


def holds(found, truth, width=1.0):
    low, high = found.interval
    return low <= truth <= high and high - low < width


def test_an_interval_counts_units_as_the_closed_form_does(rng):
    people = trial(rng, 300).assign(own=rng.normal(size=300))
    visits = people.loc[people.index.repeat(10)].reset_index(names="customer")
    visits["y"] = visits.own + 0.1 * rng.normal(size=len(visits))
    found = gain(visits, "region", propensity="p", unit="customer")[0]
    assert np.ptp(found.interval) == pytest.approx(2 * 1.96 * 2 * people.own.std() / 300**0.5, rel=0.1)
    guessed, said = gain(visits, "age,spend", propensity="p")
    assert "rows repeat" in said and np.ptp(guessed.interval) > 0.9 * np.ptp(found.interval)


@pytest.mark.parametrize(("context", "shuffled"), [("age,spend", True), ("age,spend", False), ("region", False)])
def test_a_pasted_week_is_kept_with_its_copy(context, shuffled, rng):
    table = trial(rng).reset_index(names="row")
    table = (
        pd.concat([table, table[:500]]).sample(frac=1, random_state=0) if shuffled else pd.concat([table, table[:500]])
    )
    units = units_by_repeats(read_log(table, context, "arm", "y").source, ())
    assert (pd.Series(units).groupby(table.row.to_numpy()).nunique() == 1).all() and units.max() > 1_950


def test_chance_repeats_are_no_units(rng):
    for _ in range(60):
        n, levels = rng.choice([300, 3_000]), rng.integers(2, 60, rng.integers(1, 4))
        x = np.column_stack([rng.integers(count, size=n) / count for count in [*levels]])
        x = np.column_stack([x, x[:, 0].round(1)])  # a column that another settles
        arms = coin(rng, 0.1 + 0.8 * x[:, 0] * rng.integers(2))
        rewards = rng.choice(
            [coin(rng, x[:, 0] * 0.5), rng.normal(x[:, 0] * arms).round(2), 1 * (arms == (x[:, 0] > 0.5))]
        )
        order = rng.choice([np.arange(n), np.argsort(arms), np.argsort(rewards), np.lexsort(x.T)])
        assert units_by_repeats(SourceData(x[order], arms[order], rewards[order]), ()) is None


def test_sites_with_their_own_shares_and_levels_do_not_reverse_the_arms(rng):
    table = trial(rng, 3_000).assign(site=np.repeat(["low", "high"], 1_500))
    table["arm"] = np.where(coin(rng, np.where(table.site == "low", 0.8, 0.2)), "A", "B")
    table["y"] = rng.normal(3 * (table.site == "high") + (table.arm == "A") * np.where(table.site == "low", 1, 0))
    found = gain(table, site="site")[0]
    assert holds(found, 0.5, 0.25) and holds(found.by_site["low"], 1, 0.4) and holds(found.by_site["high"], 0, 0.4)


@pytest.mark.parametrize("targeted", [False, True])
def test_a_column_from_after_the_arm_is_named(targeted, rng):
    table = trial(rng, 4_000)
    chances = np.where(targeted & (table.age > 50), 0.7, 0.5)
    first = coin(rng, chances) == 1
    table = table.assign(arm=np.where(first, "A", "B"), p=np.where(first, chances, 1 - chances))
    table["opened"] = coin(rng, np.where(first, 0.6, 0.3))
    table["y"] = coin(rng, 0.1 + 0.4 * table.opened)
    found, said = gain(table, "age,opened", propensity="p")
    assert "'opened'" in said and "'age'" not in said and holds(found, 0.12)
    assert gain(table, propensity="p")[1] == ""


def test_a_share_that_ramps_up_is_allowed_for_and_a_sorted_file_is_not_one(rng):
    table, time = trial(rng, 4_000), np.linspace(0, 1, 4_000)
    ramped = table.assign(arm=np.where(coin(rng, 0.1 + 0.7 * time), "B", "A"), y=coin(rng, 0.1 + 0.5 * time))
    ramped = ramped.assign(weekday=(28 * time).astype(int) % 7, customer=np.arange(4_000) % 500)
    for context, reading in (("age,weekday", {}), ("age", {"unit": "customer"})):
        found, said = gain(ramped, context, **reading)
        assert "drift along the file" in said and abs(found.value) < 0.04 and holds(found, 0, 0.25)
    later = table.assign(y=rng.normal(table.arm == "A"))
    assert holds(gain(later.iloc[np.argsort(later.y + rng.normal(0, 0.3, 4_000))])[0], 1, 1.3)
    table["y"] = coin(rng, np.where(table.arm == "A", 0.5, 0.2))
    for order in ("arm", "y", ["region", "y"]):
        found, said = gain(table.sort_values(order))
        assert "drift" not in said and holds(found, 0.3, 0.1)


@pytest.mark.parametrize("spread", [0, 0.6])
def test_a_column_with_the_chance_of_treatment_is_mended(spread, rng):
    table = trial(rng)
    chances = 0.85 - spread * (table.age - 20) / 60
    table["arm"] = np.where(coin(rng, chances), "B", "A")
    wrong, said = gain(table.assign(p=chances), propensity="p")
    right, quiet = gain(table.assign(p=np.where(table.arm == "B", chances, 1 - chances)), propensity="p")
    assert "chance of 'B' on every row" in said and quiet == "" and wrong.interval == pytest.approx(right.interval)


@pytest.mark.parametrize("treated", [0.9, 2 / 3])
def test_with_three_arms_that_column_is_named(treated, rng):
    table = trial(rng).assign(
        arm=rng.choice(["A", "B", "C"], 2_000, p=[1 - treated, treated / 2, treated / 2]), p=treated
    )
    found, said = gain(table, propensity="p")
    assert "any treatment" in said and holds(found, 0, 0.2)


def test_an_agent_that_saw_most_of_a_log_of_categories_is_caught(rng):
    def table():
        return trial(rng).assign(store=rng.integers(80, size=2_000))

    def log(rows):
        return read_log(rows, "store,region", "arm", "y", propensity="p", categorical="store")

    seen = table()
    agent = agents.LinUCB(log(seen.sample(frac=0.7, random_state=0)).task(9))
    assert "has seen" in evaluate(agent, log(seen)).warnings[0] and not evaluate(agent, log(table())).warnings


def test_a_rule_on_raw_columns_is_the_same_rule(rng):
    table = trial(rng).assign(vip=rng.random(2_000) < 0.3)
    table.loc[::7, "spend"] = np.nan
    log = read_log(table, "age,spend,region,vip", "arm", "y", propensity="p", missing="fill")

    def rule(rows):
        return np.where(((rows.age >= 50) & (rows.region == "North") & ~rows.vip) | rows.spend.isna(), "A", "B")

    assert evaluate(rule, log, raw=True).value == evaluate(lambda x: rule(table), log).value
    slip = evaluate(lambda x: np.where(x[:, 0] > 0.5, x[:, 3] == 1, 1), log)
    assert "raw=True" in slip.warnings[0] and not evaluate(lambda x: 1 * (x[:, 0] > 0.5), log).warnings


@pytest.mark.filterwarnings("ignore:column 'region'")
def test_the_command_judges_proposed_arms_and_counts_dropped_targets(rng, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table, target = (each.assign(mine=np.where(each.age > 50, "A", "B")) for each in (trial(rng, 900), trial(rng, 200)))
    table["y"] = coin(rng, np.where(table.arm == table.mine, 0.8, 0.2))
    table.loc[:9, "age"] = target.loc[:19, "age"] = np.nan
    target.loc[20:37, "region"] = "Abroad"
    table.to_csv("log.csv")
    target.to_csv("new.csv")
    flags = "--context age,region --arm arm --reward y --missing drop --policy mine --target new.csv --json"
    assert main(["evaluate", "log.csv", *flags.split()]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert "20 of the target's 200 rows" in facts["notes"][0]
    assert facts["proposed"]["value"] == pytest.approx(0.8, abs=0.06) and facts["proposed"]["unsupported"] == 0.1


def test_right_propensities_near_one_and_randomised_schools_draw_no_blame(rng):
    for _ in range(4):
        table = trial(rng, 1_000)
        chances = np.select([table.age > 60, table.age < 40], [0.999, 0.001], 0.5)
        first = coin(rng, chances) == 1
        nearly_sure = table.assign(arm=np.where(first, "A", "B"), p=np.where(first, chances, 1 - chances))
        schools = (
            table[:30]
            .reset_index(names="school")
            .sample(1_000, replace=True, random_state=0)
            .assign(y=table.y.to_numpy())
        )
        assert "estimated" not in gain(nearly_sure, propensity="p")[1] + gain(schools, propensity="p", unit="school")[1]


def test_copies_from_a_bad_join_are_kept_together(rng):
    table = trial(rng, 400)
    units = units_by_repeats(read_log(table.loc[table.index.repeat(5)], "age,region", "arm", "y").source, ())
    assert (units.reshape(400, 5) == units[::5, None]).all() and units.max() > 150


def test_a_pasted_week_is_found_under_new_ids(rng):
    table = trial(rng, 1_500)
    table = pd.concat([table, table[:700]]).assign(id=np.r_[0, 0:2_199])
    assert "rows repeat" in gain(table, "age,spend", propensity="p", unit="id")[1]


def test_stores_that_differ_are_not_people_and_arms_on_offer_to_some_are_no_fault(rng):
    table = trial(rng, 3_000).assign(store=rng.integers(150, size=3_000))
    stores = table.assign(y=rng.normal(2 * rng.normal(size=150)[table.store]))
    assert gain(stores, "store", propensity="p", categorical="store")[1] == ""
    offered = table.assign(arm=table.arm.mask((table.arm == "B") & (table.age > 50), "C"))
    assert not evaluate("A", read_log(offered, "age", "arm", "y", propensity="p")).warnings


@pytest.mark.parametrize(("context", "stacked"), [("age,shop", True), ("age,new_app", False)])
def test_a_column_with_one_step_does_not_hide_a_ramp(context, stacked, rng):
    rows = np.arange(4_000)
    late = rows % 2_000 >= 1_000 if stacked else rows >= 2_000
    table = trial(rng, 4_000).assign(shop=np.where(rows < 2_000, "north", "south"), new_app=1 * (rows > 3_900))
    table = table.assign(arm=np.where(coin(rng, 0.1 + 0.4 * late), "B", "A"), y=coin(rng, 0.2 + 0.2 * late))
    found, said = gain(table, context)
    assert "drift" in said and holds(found, 0) and abs(found.value) < 0.04


def test_a_small_site_with_no_rare_reward_still_gets_an_honest_interval(rng):
    intervals = []
    for _ in range(4):
        table = trial(rng, 3_000).assign(shop=rng.integers(30, size=3_000), y=coin(rng, np.full(3_000, 0.02)))
        found = evaluate("A", read_log(table, "age", "arm", "y", propensity="p", site="shop"))
        intervals += [each.interval for each in found.by_site.values()]
    low, high = np.transpose(intervals)
    assert np.mean((low <= 0.02) & (high >= 0.02)) >= 0.95 and low.min() == 0
    assert np.median(high) < 1.5 * binomtest(1, 50).proportion_ci().high  # a site's usual count


def test_a_raw_rules_answer_goes_by_its_labels_or_is_refused(rng):
    table = trial(rng)
    log, old = read_log(table, "age", "arm", "y", propensity="p"), {"age": rng.integers(55, 80, 300)}
    right = evaluate(lambda x: np.where(x.age > 50, "A", "B"), log, raw=True).value
    for rule in (
        lambda x: x.sort_values("age").age.gt(50).map({True: "A", False: "B"}),
        lambda x: pd.DataFrame({"B": 1.0 * (x.age <= 50), "A": 1.0 * (x.age > 50)}),
    ):
        assert evaluate(rule, log, raw=True).value == right
    with pytest.raises(ValueError, match="True and False"):
        evaluate(lambda x: x.age > 50, log, raw=True)
    with pytest.raises(ValueError, match="depends on the other rows"):
        evaluate(lambda x: np.where(x.age > x.age.median(), "A", "B"), log, old, raw=True)
    assert "other rows" in evaluate(lambda x: 1 * (x[:, 0] > np.median(x)), log, old).warnings[0]
    doses = read_log(table.assign(arm=rng.choice([1, 2, 3], 2_000)), "age", "arm", "y")
    with pytest.raises(ValueError, match="unknown arm '0'"):
        evaluate(lambda x: np.where(x.age > 78, 0, 2), doses, raw=True)
