"""With missing="fill", a missing category or yes/no is a value of its own."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.envs.tables.tables import read, table
from tl_bandit_envs.tables.columns.encoder import Encoder


def codes(log, values):
    return (log.encode({"x": values})[:, 0] * log.task(1).categories[0]).astype(int).tolist()


def test_a_gap_is_neither_a_known_category_nor_an_unseen_one():
    log = read(table(x=["plus", "basic", "basic", None, "NA"]), missing="fill")
    assert log.task(1).categories == {0: 4}
    assert log.source.contexts[:5, 0].tolist() == [0.375, 0.125, 0.125, 0.625, 0.625]
    assert codes(log, ["", "?", None, "gold"]) == [2, 2, 2, 3]
    assert log.encoder.user_columns()[0].ticks(log.source.contexts[:, 0])[1] == ["basic", "plus", "(missing)"]


def test_ordered_levels_keep_their_order():
    frame = table(x=["high", "low", None, "medium"])
    own_order = frame.assign(x=pd.Categorical(frame.x, ["medium", "low", "high"], ordered=True))
    asked = ["low", "medium", "high", None]
    assert [codes(read(each, missing="fill"), asked) for each in (frame, own_order)] == [[0, 1, 2, 3], [1, 0, 2, 3]]


def test_where_the_log_had_no_gap_a_later_one_gets_the_commonest_category():
    # The only gaps are in rows that are dropped.
    log = read(table(x=["a", "b", "b", None], y=[1, 2, 3, None]), missing="fill")
    assert (log.task(1).categories, codes(log, [None, "b"])) == ({0: 3}, [1, 1])


@pytest.mark.parametrize("answers", [["no", "no", "yes", ""], [1, 1, 0, None], ["yes", ""]])
def test_a_missing_answer_lies_between_no_and_yes(answers):
    log = read(table(x=answers), missing="fill")
    for encoder in log.encoder, Encoder(json.loads(json.dumps(log.encoder.describe()))):
        no, gap, yes = encoder.encode({"x": ["FALSE", None, "TRUE"]})[:, 0]
        assert no + 0.1 < gap < yes - 0.1 and gap == log.source.contexts[len(answers) - 1, 0]


@pytest.mark.parametrize("values", [["a", "b", "b"], ["no", "yes", "yes"]])
@pytest.mark.parametrize("others_gap", [[], [None]])
def test_a_gap_is_recoded_as_the_other_encoder_reads_one(values, others_gap):
    frame = table(x=[*values, None])
    log, other = read(frame, missing="fill"), read(table(x=values * 2 + others_gap), missing="fill")
    recode = log.encoder.recoder(other.encoder) or np.asarray
    recoded = recode(log.source.contexts.astype(np.float32).astype(float))
    np.testing.assert_allclose(recoded, other.encode(frame), atol=1e-4)


def test_a_saved_encoder_still_fills_with_the_commonest():
    part = {"column": "x", "categories": ["a", "b"], "commonest": 1, "only_blank_is_missing": False, "more_marks": True}
    described = {"fills": True, "decimal": None, "cost": False, "parts": [part]}
    assert Encoder(described).encode({"x": [None, "b"]}).tolist() == [[0.5], [0.5]]
    assert Encoder(described).describe() == described
