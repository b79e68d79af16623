"""A program loads only what it uses, and each package's three lists of its names agree."""

import ast
import inspect

import pytest

import agents
import tl_bandit_envs
import tl_bandit_lab
from tests.support import python
from tl_bandit_envs import tables


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        (
            "from agents import MinimaxTransfer",
            ("numba", "scipy", "agents.auto", "agents.ad", "tl_bandit_envs.tables."),
        ),
        ("import tl_bandit_lab.cli", ("numba", "pandas", "sklearn", "matplotlib", "scipy.special")),
        ("from tl_bandit_lab import compare", ("tl_bandit_lab.campaign", "tl_bandit_lab.offpolicy", "agents.auto")),
    ],
)
def test_an_import_leaves_the_rest_unloaded(line, unwanted):
    loaded = python("-c", f"{line}; import sys; print(*sys.modules)").stdout.split()
    assert "gymnasium" in loaded and [name for name in loaded if name.startswith(unwanted)] == []


@pytest.mark.parametrize("package", [agents, tl_bandit_envs, tl_bandit_lab, tables])
def test_type_checkers_see_the_names_that_programs_get(package):
    (block, *_) = (node for node in ast.parse(inspect.getsource(package)).body if isinstance(node, ast.If))
    assert {alias.name: node.module for node in block.body for alias in node.names} == package.HOMES
    assert set(package.HOMES) <= set(package.__all__) <= set(dir(package))


def test_benchmark_stays_the_function_when_its_folder_is_imported_first():
    code = "import tl_bandit_lab.benchmark.suite; from tl_bandit_lab import benchmark; print(callable(benchmark))"
    assert python("-c", code).stdout.strip() == "True"
