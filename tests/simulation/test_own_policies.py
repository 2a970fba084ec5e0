"""`--policy module:function`, as a researcher runs it."""

import subprocess
import sys
from pathlib import Path

import pytest

from support import detc, detc_json

MODULE = """\
import functools
from detc_async import policies

async def explore(bandit, each=10):
    await bandit.pull(dict.fromkeys(bandit.arms, each))
    await bandit.commit("A")

longer = functools.partial(explore, each=30)
unnamed = lambda bandit: explore(bandit, 20)
tuned = policies.detc_auto(rounds=3)

async def forgetful(bandit):
    await bandit.pull({"A": 10, "B": 10})

async def broken(bandit):
    await bandit.pull({"A": 1 // 0})

async def greedy(bandit):
    await bandit.pull({"A": 1000})

def plain(bandit):
    pass

number = 3
"""
PROBLEM = ["--means=1,0", "--horizon=100"]
COMMANDS = pytest.mark.parametrize(
    "command", [["simulate"], ["compare", "--runs=60", "--processes=2"]], ids=lambda words: words[0]
)


@pytest.fixture(autouse=True)
def _module():
    Path("mine.py").write_text(MODULE)


def regrets(results):
    return {row["policy"]: row.get("regret", row.get("regret_mean")) for row in results}


@COMMANDS
def test_a_policy_is_found_in_the_working_folder(command):
    expected = {"mine:explore": 10, "mine.py:longer": 30, "mine:unnamed": 20, "uniform": 50}
    found = detc_json(*command, *PROBLEM, *(f"--policy={name}" for name in expected))
    assert regrets(found["results"]) == expected


def test_it_reaches_processes_that_are_spawned():
    Path("spawning.py").write_text(
        "import multiprocessing, detc_async._cli\n"
        "if __name__ == '__main__':\n"
        "    multiprocessing.set_start_method('spawn')\n"
        "    detc_async._cli.main()\n"
    )
    Path("lab").mkdir()
    Path("lab/ideas.py").write_text(f"{MODULE}\nprint('loaded in', __import__('os').getpid())")
    options = ["compare", *PROBLEM, "--runs=60", "--processes=2", "--policy=lab/ideas.py:unnamed"]
    shown = subprocess.check_output([sys.executable, "spawning.py", *options], text=True)
    assert len({line for line in shown.splitlines() if line.startswith("loaded in")}) > 1
    assert " 20.0 " in shown


def test_a_module_may_share_its_name_with_a_built_in_policy():
    assert "NAME:key=value" in detc("simulate", "--policy=ucb:sd", status=2).stderr
    Path("ucb.py").write_text(MODULE)
    policies = ["--policy=ucb:explore", "--policy=ucb:sd=2", "--policy=ucb:tuned"]
    found = regrets(detc_json("simulate", *PROBLEM, *policies)["results"])
    assert list(found) == ["ucb:explore", "ucb:sd=2.0", "detc-auto:rounds=3"]


@COMMANDS
def test_a_policy_that_forgets_to_commit_is_warned_of_once(command):
    said = detc(*command, *PROBLEM, "--policy=mine:forgetful").stderr
    assert said.count("Warning: mine:forgetful left part of its budget unspent") == 1
    assert "20 of its 100 pulls" in said


@COMMANDS
def test_a_policy_that_raises_is_told_by_its_line(command):
    said = detc(*command, *PROBLEM, "--policy=mine:broken", status=2).stderr
    assert "mine:broken failed at line 16 of mine.py, with ZeroDivisionError" in said


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("mine:greedy", "line 19 of mine.py. The policy overspent"),
        ("mine:plain", "must be an `async def`"),
        ("mine:number", "is not a policy"),
        ("mine:absent", "no attribute 'absent'"),
        ("absent:explore", "the folder that holds the module"),
        ("mine", "module:function"),
        ("mine:explore:speed=3", "has no parameter 'speed'"),
    ],
)
def test_a_mistake_gets_one_message(policy, message):
    said = detc("simulate", *PROBLEM, f"--policy={policy}", status=2).stderr
    assert message in said
    assert said.count("\n") == 1
