"""Vowpal Wabbit's logs, against its own parser."""

import json

import numpy as np
import pytest

from tl_bandit_envs import read_log

TEXT = {"arm": "action", "reward": "cost", "propensity": "probability", "cost": True}
JSON = {"arm": "_label_Action", "reward": "_label_cost", "propensity": "_label_probability", "cost": True}
PAYS = {"boots": 3, "hats": 2, "socks": 1}
ORDERS = [["boots", "hats", "socks"], ["socks", "boots", "hats"], ["hats", "boots", "socks"]]


def workspace(options):
    return pytest.importorskip("vowpalwabbit").Workspace(f"{options} --quiet")


def value_in(vw, example, space, name):
    wanted, mask = vw.hash_feature(name, vw.hash_space(space)), 2**18 - 1
    return sum(value for index, value in example.iter_features() if index & mask == wanted & mask)


def event(i, context, won=0, **more):
    label = {"_label_cost": -won, "_label_probability": 0.5, "_label_Action": i % 2 + 1, "_labelIndex": i % 2}
    return json.dumps(label | {"a": [1, 2], "p": [0.5, 0.5], "c": context | {"_multi": [{"a": 1}, {"b": 1}]}} | more)


def test_text_is_read_as_vowpal_wabbit_reads_it(saved):
    vw, rng = workspace("--cb 3"), np.random.default_rng(0)
    labels = ["{} ", "{} 10:03", "{} 'a:b ", "{} 3:1 ", "3 {} tag", "3:5:0 {} "]
    features = ["|u n:2", "|u:3 n:1.5 m", "|u n n:-4e-1", "|u m:2 |v k:9", "|u :7 n:0", "|u  n:.5\tm |u n"]
    lines = [
        rng.choice(labels).format(f"{i % 2 + 1}:{rng.normal():.2f}:{rng.uniform(0.1, 1):.2f}") + rng.choice(features)
        for i in range(80)
    ]
    log = read_log(saved("\n".join(lines), "log.txt"), "n,m,0", **TEXT)
    for line, row, *ours in zip(
        lines, log.table().to_numpy(), log.source.arms + 1, -log.source.rewards, log.source.propensities, strict=True
    ):
        example = vw.parse(line)
        taken = next(each for each in example.get_label().costs if each.probability > 0)
        assert ours == pytest.approx([taken.action, taken.cost, taken.probability])
        assert row == pytest.approx([value_in(vw, example, "u", name) for name in "nm0"], abs=1e-6)


def test_json_is_read_as_vowpal_wabbit_reads_it(saved):
    vw = workspace("--cb_adf --dsjson --chain_hash")
    spaces = [{"n": 2, "m": True}, [{"n": 1}, {"m": False}, {"n": 4}], {"_n": 5, "m": True}, {"n": -1.5}]
    lines = [event(i, {"u": spaces[i % 4]}, i, _skipLearn=i % 5 == 0) for i in range(40)]
    learnt = [examples for examples in map(vw.parse, lines) if len(examples) > 1]
    log = read_log(saved("\n".join(lines)), "n,m", **JSON)
    assert len(log.source) == len(learnt) == 32 and "_skipLearn" in log.notes[0]
    for (shared, *actions), row, arm, reward in zip(
        learnt, log.table().to_numpy(float), log.source.arms, log.source.rewards, strict=True
    ):
        assert actions[arm].get_label().costs[0].cost == -reward
        assert row == pytest.approx([value_in(vw, shared, "u", name) for name in "nm"])


def test_events_that_were_sampled_count_in_proportion(saved):
    path = saved("\n".join(event(i, {"n": i}, i < 1_000, pdrop=0.75 * (i < 1_000)) for i in range(2_000)))
    with pytest.warns(match="pdrop"):
        log = read_log(path, "n", **JSON)
    assert log.source.rewards.mean() == pytest.approx(4 / 5, abs=0.03)  # three standard errors
    assert len(log.encode(path)) == 2_000


def adf(orders, action="|a item={item} price:{i}"):
    lines = []
    for i in range(60):
        lines.append(f"shared |u n:{i}")
        for place, item in enumerate(orders[i // 3 % len(orders)]):
            lines.append(
                f"0:{-PAYS[item]}:0.3 " * (place == i % 3)
                + action.format(item=item, i=i, size=len(item) + ord(item[0]))
            )
    return "\n".join(lines)


def means(log):
    return {name: log.source.rewards[log.source.arms == arm].mean() for arm, name in enumerate(log.arm_names)}


@pytest.mark.parametrize(
    "action", ["|a item={item} price:{i}", "| {item}", "|{item} price:{i}", "|a kind={item} stock=low"]
)
def test_actions_that_change_places_go_by_name(action, saved):
    assert means(read_log(saved(adf(ORDERS, action)), "n", **TEXT)) == PAYS


def test_actions_keep_their_numbers_until_another_file_has_another_order(saved):
    files = [saved(adf([order]), f"{i}.vw") for i, order in enumerate(ORDERS)]
    assert means(read_log(files[0], "n", **TEXT)) == {"1": 3, "2": 2, "3": 1}
    assert means(read_log(files[0], "n", **TEXT | {"arm": "action.item"})) == PAYS
    assert means(read_log(files, "n", **TEXT)) == PAYS


def test_actions_that_change_places_in_json(saved):
    def line(i):
        order, record = ORDERS[i // 2 % 3], json.loads(event(i, {"n": i}))
        record["c"]["_multi"] = [{"_tag": item, "j": [{"price": i}]} for item in order]
        return json.dumps(record | {"_label_cost": -PAYS[order[i % 2]]})

    assert means(read_log(saved("\n".join(map(line, range(60)))), "n", **JSON)) == PAYS


def test_actions_that_nothing_names_are_pointed_out(saved):
    with pytest.warns(match="goes by its place"):
        read_log(saved(adf(ORDERS, "|a score:{size}.{i}")), "n", **TEXT)


def test_a_feature_may_have_the_name_of_a_part_of_the_label(saved):
    path = saved("".join(f"{i % 2 + 1}:{i % 3}:0.5 | cost:{10 + i}\n" for i in range(12)))
    for log in (read_log(path, "cost", "action", "reward"), read_log(path, "^cost", **TEXT)):
        assert log.table().iloc[:, 0].tolist() == list(range(10, 22))
        assert log.source.rewards.tolist() == [0, -1, -2] * 4


def test_several_categories_of_one_name_are_one_in_any_order(saved):
    likes = ["x=golf x=jazz", "x=jazz x=golf", "x=golf x=jazz:0"]
    path = saved("".join(f"{i % 2 + 1}:1:0.5 | {each}\n" for i, each in enumerate(likes)))
    assert read_log(path, "x", **TEXT).table()["x"].tolist() == ["golf & jazz", "golf & jazz", "golf"]


def test_a_label_that_touches_the_bar_is_read_and_pointed_out(saved):
    with pytest.warns(match="takes it for a tag"):
        assert len(read_log(saved("1:0:0.5| n:1\n2:1:0.5| n:2\n"), "n", **TEXT).source) == 2


def test_a_word_that_several_actions_have_is_no_part_of_a_name(saved):
    text = adf(ORDERS, "|a {item} stock:{i}").replace("stock:2\n", "sale\n")
    assert means(read_log(saved(text), "n", **TEXT)) == PAYS


def test_lists_of_actions_with_no_shared_line_are_refused(saved):
    with pytest.raises(ValueError, match='with a "shared" line'):
        read_log(saved("1:0:0.5 | n:1 boots\n| n:1 hats\n\n" * 9, "log.vw"), "n", **TEXT, missing="drop")


def test_a_later_file_may_lack_a_feature_that_some_rows_of_the_log_lacked(saved):
    log = read_log(saved("1:0:0.5 | age:34\n2:-1:0.5 | age:51 returning\n"), "age,returning", **TEXT)
    assert np.array_equal(log.encode(saved("| age:34\n", "later.vw")), log.source.contexts[:1])
    with pytest.raises(ValueError, match="no column 'age'"):
        log.encode(saved("| returning\n", "later.vw"))
