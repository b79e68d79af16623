import json

import numpy as np
import pytest

from tests.envs.problems.test_table_envs import table
from tests.support import command_here, small_env
from tl_bandit_envs import SourceData
from tl_bandit_lab.offpolicy.coverage import estimate_coverage, estimate_kappa


def without_propensities(source):
    return SourceData(source.contexts, source.arms, source.rewards)


@pytest.mark.parametrize("n_arms", [2, 4])
@pytest.mark.parametrize("kappa", [0, 0.2, 0.6, 1])
def test_kappa_estimate(kappa, n_arms):
    source = small_env(n_arms=n_arms, kappa=kappa, n_source=3000).task.source
    assert estimate_kappa(source, n_arms) == pytest.approx(kappa)
    assert estimate_kappa(without_propensities(source), n_arms) == pytest.approx(kappa, abs=0.15)


def test_kappa_estimate_sees_an_arm_that_is_rare_in_one_region():
    source = small_env(
        n_arms=2, n_source=20_000, source_policy=lambda x: np.where(x[:, :1] < 0.5, [0.1, 0.9], [0.9, 0.1])
    ).task.source
    assert estimate_kappa(without_propensities(source), 2) == pytest.approx(0.2, abs=0.15)


@pytest.mark.parametrize(("dim", "rows"), [(1, 5000), (2, 3000), (2, 20_000), (3, 20_000)])
def test_gamma_estimates_are_in_order(dim, rows):
    target = np.random.default_rng(0).random((rows // 2, dim))
    sources = (small_env(dim=dim, gamma=gamma, n_source=rows).task.source.contexts for gamma in (0, 1, 2, 4))
    estimates = [estimate_coverage(source, target).gamma for source in sources]
    assert estimates[0] < 0.25 and (np.diff(estimates) > 0.1).all() and np.isfinite(estimates).all(), estimates


@pytest.mark.slow
def test_inspect_command(tmp_path):
    frame = table(3000)
    log = frame[frame.x < 0.5].rename(columns={"z": "$z_$"})
    log.to_csv(tmp_path / "log.csv", index=False)
    frame.rename(columns={"z": "$z_$"})[["$z_$", "x"]].to_csv(tmp_path / "target.csv", index=False)
    arguments = [
        "inspect",
        "log.csv",
        "--context",
        "x,$z_$",
        "--arm",
        "drug",
        "--reward",
        "gain",
        "--target",
        "target.csv",
    ]
    facts = json.loads(command_here(*arguments, "--json", cwd=tmp_path).stdout)
    expected = {
        str(arm): {"count": len(g), "mean_reward": pytest.approx(g.mean())} for arm, g in log.groupby("drug").gain
    }
    assert (facts["rows"], facts["arms"]) == (len(log), expected)
    assert facts["columns"]["x"]["type"] == "number" and facts["columns"]["drug"]["type"] == "2 arms"
    assert facts["uncovered"] == pytest.approx(0.45, abs=0.08)
    assert (tmp_path / "coverage.png").stat().st_size > 10_000
    assert "kappa is about 0." in command_here(*arguments, cwd=tmp_path).stdout


def test_kappa_is_near_0_for_a_rule_that_no_one_column_shows():
    x = np.random.default_rng(0).random((3000, 4))
    arms = (x[:, 0] > 0.5) ^ (x[:, 1] > 0.5)
    assert estimate_kappa(SourceData(x, arms, x[:, 0]), 2) < 0.2


@pytest.mark.parametrize(("chance", "n_arms", "kappa"), [(1, 2, 0), (0.9, 2, 0.2), (0.8, 3, 0.3)])
def test_a_high_propensity_leaves_little_to_the_other_arms(chance, n_arms, kappa):
    source = SourceData(np.full((30, 1), 0.5), np.arange(30) % n_arms, np.zeros(30), np.full(30, chance))
    assert estimate_kappa(source, n_arms) == pytest.approx(kappa)


@pytest.mark.parametrize("dim", [1, 2, 12])
@pytest.mark.parametrize("gap", [(0, 1), (0.5, 1), (0.3, 0.7)])
def test_gamma_is_infinite_where_the_log_has_a_hole(gap, dim):
    source, target = np.random.default_rng(0).random((2, 4000, dim))
    source[:, 0] = 1.2 * source[:, 0] - 0.2
    assert estimate_coverage(source[(source[:, 0] < gap[0]) | (source[:, 0] > gap[1])], target).gamma == np.inf


def test_a_row_of_totals_is_not_left_out_in_silence(tmp_path):
    (tmp_path / "log.csv").write_text(table(60)[["x", "drug", "gain"]].to_csv(index=False) + "Total,,30\n")
    run = command_here("evaluate", "log.csv", "--context", "x", "--arm", "drug", "--reward", "gain", cwd=tmp_path)
    assert "left out" in " ".join(run.stdout.split())
