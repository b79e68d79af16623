import itertools
import json
import re
import sqlite3

import numpy as np
import pandas as pd
import pytest

import agents
from tl_bandit_envs import read_log
from tl_bandit_lab import Campaign, explain
from tl_bandit_lab.cli import main
from tl_bandit_lab.offpolicy.rules.search import Bins, search

VOUCHER = "Bob's voucher"


def people(rng, n):
    regions = rng.choice(["North", "O'Hare", "Zürich", "ÉST", "west"], n)
    return pd.DataFrame({"age": rng.integers(20, 81, n), 'home "region"': regions, "noise": rng.random(n)})


def fits(table):
    return (table.age > 52) & table['home "region"'].isin(["O'Hare", "ÉST"])


def log_of(table, lift, rng, **reading):
    arms = rng.choice(["none", VOUCHER], len(table))
    past = table.assign(arm=arms, y=rng.normal(lift * (arms == VOUCHER), 0.5), p=0.5)
    return read_log(past, list(table), "arm", "y", propensity="p", **reading)


def by_sqlite(rules, table):
    database = sqlite3.connect(":memory:")
    table.to_sql("people", database, index=False)
    arms = [row[0] for row in database.execute(f"SELECT {rules.sql()} FROM people")]
    database.close()
    return arms


def test_it_finds_the_true_rule_and_what_it_earns(tmp_path):
    rng = np.random.default_rng(0)
    table = people(rng, 4_000)
    log = log_of(table, np.where(fits(table), 2, -1), rng)
    rules = explain(log)
    assert re.fullmatch('age over 5[123] and home "region" O\'Hare or ÉST', rules[0].condition)
    assert [rule.arm for rule in rules] == [VOUCHER, "none"] and rules[1].condition == "everyone else"
    assert rules[0].share == np.mean(rules.choose(table) == VOUCHER) and rules[0].gain == pytest.approx(2, abs=0.25)
    assert rules.evaluation.value == pytest.approx(2 * fits(table).mean(), abs=0.08) and "rules beat" in str(rules)
    assert "one arm is best for everyone: none" in str(explain(log, costs={VOUCHER: 3}))
    rules.plot(tmp_path / "rules.png")


@pytest.mark.parametrize("lift", [0.5, 0])
def test_where_one_arm_is_best_for_all_it_says_so(lift):
    found = []
    for rng in map(np.random.default_rng, range(4)):
        found.append(explain(log_of(people(rng, 1_000), lift, rng)))
    assert sum("one arm is best for everyone" in str(rules) for rules in found) >= (4 if lift else 3)
    assert not any("rules beat the best single arm, " in rules.notes[0][:40] for rules in found)
    assert by_sqlite(found[0], people(rng, 2)) == found[0].choose(people(rng, 2)).tolist()


@pytest.mark.filterwarnings("ignore:column .* never saw")
@pytest.mark.parametrize("seed", range(4))
def test_the_sql_picks_what_choose_does(seed):
    def gappy(n):
        more = {
            "vip": rng.random(n) < 0.4,
            "store": rng.choice([7, 12, 100], n),
            "smoker": rng.choice(["yes", "no"], n),
        }
        table = people(rng, n).assign(
            **more, since=pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(99, size=n), "D")
        )
        return table.astype({"vip": object}).mask(rng.random(table.shape) < 0.1 * (n == 500 or seed % 2))

    rng = np.random.default_rng(seed)
    table, later = gappy(2_000), gappy(500)
    signs = (
        table.age > 40,
        fits(table),
        table.vip.eq(True),
        table.store == 12,
        table.smoker == "yes",
        table.since > "2024-02",
    )
    lift = sum(rng.choice([-1, 1]) * (sign - sign.mean()) for sign in signs)
    rules = explain(log_of(table, lift, rng, missing="fill", categorical="store"), max_rules=12)
    later.loc[:20, 'home "region"'], later.loc[21:40, 'home "region"'], later.loc[41:50, "store"] = (
        "Abroad",
        " NORTH",
        99,
    )
    assert len(rules) > 4 and by_sqlite(rules, later) == rules.choose(later).tolist()


def test_one_rule_is_as_good_as_the_best_of_all_ranges():
    rng = np.random.default_rng(0)
    codes = rng.integers(6, size=(1, 600))
    scores = np.column_stack([np.zeros(600), rng.normal(size=6)[codes[0]]])
    first, last = search(Bins(codes, [6], [True]), scores, 2)
    earned = scores[np.arange(600), np.where(first.conditions[0][codes[0]], first.arm, last.arm)].sum()
    inside = [(low <= codes[0]) & (codes[0] < high) for low, high in itertools.combinations(range(7), 2)]
    assert earned == pytest.approx(max(scores[rows == side, 1].sum() for rows in inside for side in (True, False)))


def test_the_commands_describe_a_saved_agent_and_keep_to_a_budget(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table, week = people(rng, 2_000), people(rng, 400)
    agents.AutoTransfer(log_of(table, np.where(fits(table), 2, -1), rng).task(999), seed=0).save("a")
    assert main(["explain", "a", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["rules"][0]["condition"].startswith("age over 5") and facts["evaluation"] is None
    week.to_csv("week.csv", index=False)
    budget = ["--price", f"{VOUCHER}=0.5", "--limit", f"{VOUCHER}=30", "--expected"]
    assert main(["decide", "a", "week.csv", "--out", "out.csv", *budget]) == 0
    given = pd.read_csv("out.csv").query("arm != 'none'")
    assert 28 <= len(given) <= 30 and fits(given).mean() > 0.9 and Campaign("a").status()["decisions"] == 400
    assert given[["expected_reward", "gain_over_next_best"]].median().tolist() == pytest.approx([2, 1.5], abs=0.4)


def test_an_odd_header_and_values_with_many_digits_give_the_same_arms():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({" my  share": rng.integers(4, size=600) / 3})
    wanted = np.where(table[" my  share"] > 0.5, VOUCHER, "none").tolist()
    rules = explain(log_of(table, np.where(table[" my  share"] > 0.5, 1, -1), rng))
    assert by_sqlite(rules, table) == rules.choose(table).tolist() == wanted


def test_a_written_unit_is_in_the_words_and_the_sql_says_that_it_needs_plain_numbers():
    rng = np.random.default_rng(0)
    kilos = rng.integers(5, 11, 900) * 10
    rules = explain(
        log_of(pd.DataFrame({"weight": [f"{each} kg" for each in kilos]}), np.where(kilos > 70, 2, -2), rng)
    )
    assert re.fullmatch("weight (over|up to) 70 kg", rules[0].condition)
    with pytest.warns(UserWarning, match="'weight'.*plain numbers, in kg"):
        assert by_sqlite(rules, pd.DataFrame({"weight": [70, 80]})) == ["none", VOUCHER]


def test_the_sql_knows_how_the_log_spelt_a_missing_category():
    rng = np.random.default_rng(0)
    table = people(rng, 900).assign(plan=rng.choice(["basic", "plus", "N/A", "?"], 900))
    rules = explain(log_of(table, 2 * table.plan.isin(["N/A", "?"]) - 1, rng, missing="fill"))
    assert by_sqlite(rules, table) == rules.choose(table).tolist() and "missing" in str(rules)
