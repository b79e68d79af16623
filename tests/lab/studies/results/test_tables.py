import re
import shutil
import subprocess

import pytest

from tl_bandit_lab import Study, compare
from tl_bandit_lab.output.markup import latex_table, markdown_table

AWKWARD = [["agent", "n_P"], [r"[a] & 5% #1 \input{x}", "-1 ± 2"], ["*γ|<b>$~^", "a\nb"]]


def test_a_table_has_each_agents_mean_and_interval_in_each_setting():
    env = {"horizon": 300, "sweep": {"n_source": [0, 500]}}
    results = Study(env, ["linucb", "uniform"], trials=3).run(workers=1)
    rows = results.summary().sort_values("agent", kind="stable")
    for form in ("markdown", "latex"):
        cells = re.findall(r"([\d.]+) (?:±|\$\\pm\$) ([\d.]+)", results.table(form))
        for (mean, margin), row in zip(cells, rows.itertuples(), strict=True):
            right = row.regret_high - row.regret
            assert (float(mean), float(margin)) == pytest.approx((row.regret, right), abs=0.05 * right)
        assert r"n\_source = 500" in results.table(form)
    with pytest.raises(ValueError, match="did you mean 'latex'"):
        results.table("latx")


def test_failed_trials_show_in_the_table():
    with pytest.warns(RuntimeWarning):
        results = compare([lambda context: 9], horizon=9, n_source=0, trials=2, workers=1)
    assert "- (0 of 2 trials)" in results.table()


def test_text_is_escaped():
    assert r"{[}a] \& 5\% \#1 \textbackslash{}input\{x\}" in latex_table(AWKWARD)
    assert r"$-$1 $\pm$ 2" in latex_table(AWKWARD)
    lines = markdown_table(AWKWARD).splitlines()
    assert [len(re.findall(r"(?<!\\)\|", line)) for line in lines] == [3] * 4 and "<" not in lines[3]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_the_latex_compiles_without_a_package(tmp_path):
    page = rf"\documentclass{{article}}\begin{{document}}{latex_table(AWKWARD)}\end{{document}}"
    (tmp_path / "page.tex").write_text(page, "utf-8")
    run = subprocess.run(["pdflatex", "-halt-on-error", "-draftmode", "page.tex"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout
