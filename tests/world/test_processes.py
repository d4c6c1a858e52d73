"""Workers, and taking pyworld's place by name."""

import multiprocessing
import sys

import pytest

from ..helpers import python


@pytest.mark.slow
def test_workers_of_any_kind_get_ours_on_one_thread_and_the_parent_keeps_its_own():
    result = python("-m", "tests.world.pools")
    workers = ["True,200,1"] * len(multiprocessing.get_all_start_methods())
    expected = ["True,200,2", *workers, "True,200,2", "torch_yangsaf.world"]
    assert result.stdout.split() == expected, result.stderr
    assert "Warning" not in result.stderr


@pytest.mark.slow
def test_nothing_is_replaced_unasked_and_asking_late_warns_once():
    script = """
from torch_yangsaf import world
import pyworld
print(pyworld is world)
world.replace_pyworld()
world.replace_pyworld()
import pyworld
print(pyworld is world)
"""
    result = python("-c", script)
    assert result.stdout.split() == ["False", "True"]
    assert result.stderr.count("the real pyworld is already imported") == 1


@pytest.mark.slow
def test_a_program_that_cannot_be_edited():
    script = (
        "import sys, pyworld.pyworld; print(pyworld.pyworld.__name__, sys.argv[1]); sys.exit(3)"
    )
    result = python("-m", "torch_yangsaf.world", sys.executable, "-c", script, "--help")
    assert (result.returncode, result.stdout.split()) == (3, ["torch_yangsaf.world", "--help"])


@pytest.mark.slow
def test_the_launcher_imports_no_torch():
    result = python("-X", "importtime", "-m", "torch_yangsaf.world", sys.executable, "-c", "pass")
    imported = [line.split("|")[-1].strip() for line in result.stderr.splitlines()]
    assert (
        result.returncode == 0 and "torch_yangsaf.launcher" in imported and "torch" not in imported
    )
