import os
import shutil

from tests.support import ROOT, python


def test_a_read_only_install_still_compiles(tmp_path):
    # Files where the cache folders would go stop even root from writing.
    shutil.copytree(ROOT / "agents", tmp_path / "agents", ignore=shutil.ignore_patterns("__pycache__"))
    for package in tmp_path.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    code = "import agents, tl_bandit_envs as e; task = e.Task(n_arms=2, horizon=9, dim=1)\n"
    code += "print(agents.__file__, agents.ABSE(task).act([0.5]))"
    run = python("-c", code, cwd=tmp_path, env=environment)
    assert run.stdout.strip() == f"{tmp_path / 'agents' / '__init__.py'} 0", run.stderr
